import itertools

import httpx
import pytest

from loopwarden.clients import Client
from support.server import Server
from support.traffic import TANKS

_numbers = itertools.count()


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """Shared by the tests that do no harm to a server; each uses plants of its own."""
    with Server(tmp_path_factory.mktemp("data")) as running:
        yield running
    assert "Traceback" not in running.log


@pytest.fixture(scope="session")
def http(server):
    with httpx.Client(base_url=server.url, timeout=120, trust_env=False) as opened:
        yield opened


@pytest.fixture(scope="session")
def client(server):
    with Client(server.url) as opened:
        yield opened


@pytest.fixture
def new_plant(client):
    def create(document=TANKS):
        plant_id = f"plant-{next(_numbers)}"
        client.put_plant(plant_id, document)
        return plant_id

    return create


@pytest.fixture(params=["sqlite", "jetstream"])
def place(request, tmp_path):
    """Where a store is, for `with_store`."""
    return tmp_path if request.param == "sqlite" else request.getfixturevalue("cluster")
