"""Settings for the whole test run, which the processes that tests start inherit."""

import os

from hypothesis import HealthCheck, settings

# Workers and servers share a few cores; BLAS threads would only compete for them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["PYTHONIOENCODING"] = "utf-8"

# Every run tries the same examples. LOOPWARDEN_EXAMPLES=2000 makes it a longer search.
settings.register_profile(
    "seeded",
    max_examples=int(os.environ.get("LOOPWARDEN_EXAMPLES", "60")),
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")
