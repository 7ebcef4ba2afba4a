"""Settings for the whole test run, which the processes that tests start inherit."""

import itertools
import os

import pytest
from hypothesis import HealthCheck, settings

from loopwarden.service.storage.jetstream.options import NatsOptions
from support.nats import NatsServers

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

_numbers = itertools.count()


@pytest.fixture(scope="session")
def nats(tmp_path_factory):
    """Three servers, shared by the tests that do them no harm."""
    with NatsServers(tmp_path_factory.mktemp("nats")) as servers:
        yield servers


@pytest.fixture
def cluster(nats):
    """A cluster of the test's own on the shared servers."""
    return NatsOptions(urls=tuple(nats.urls.split(",")), name=f"test-{next(_numbers)}")
