"""Settings for the whole test run, which the processes that tests start inherit."""

import os

# Workers and servers share a few cores; BLAS threads would only compete for them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["PYTHONIOENCODING"] = "utf-8"
