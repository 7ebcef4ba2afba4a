"""Which NATS servers a node accepts, what it sends them, and how it comes back to them."""

import asyncio
import json
import logging
import shutil
import subprocess
import traceback
from contextlib import asynccontextmanager

import pytest

from loopwarden.service.errors import StartupError
from loopwarden.service.storage.jetstream import connection
from loopwarden.service.storage.jetstream.connection import connected
from loopwarden.service.storage.jetstream.options import Login, NatsOptions
from loopwarden.service.storage.jetstream.settings import Settings
from support.nats import NatsServers, free_ports
from support.nats_accounts import operator_mode
from support.receivers import until

SECRET = "hunter2"
FIT = {"version": "2.11.0", "jetstream": True, "cluster": "test", "max_payload": 2**20, "auth_required": True}


def options(urls, **more):
    return NatsOptions(urls=tuple(urls.split(",")), **more)


async def use(urls, **more):
    async with connected(options(urls, **more)) as client:
        settings = await Settings.open(client, "use")
        await settings.put("kind", "key", b"value")
        assert await settings.values("kind") == [b"value"]


async def refused(reason, urls, **more):
    with pytest.raises(StartupError, match=reason) as raised:
        await use(urls, **more)
    assert SECRET not in "".join(traceback.format_exception(raised.value))


@asynccontextmanager
async def greeting(info, port=0):
    """A mock that only greets. Gives its URL, and what each client sent it."""
    heard = []

    async def greet(reader, writer):
        try:
            writer.write(b"INFO %s\r\n" % json.dumps(info).encode())
            heard.append(await reader.read(4096))
        finally:
            writer.close()

    async with await asyncio.start_server(greet, "127.0.0.1", port) as server:
        yield f"nats://127.0.0.1:{server.sockets[0].getsockname()[1]}", heard


@pytest.mark.parametrize(
    ("info", "reason"),
    [
        ({"version": "2.9.10"}, "version 2.9.10.*needs 2.11 or later"),
        ({"version": "2.10.29"}, "version 2.10.29"),
        ({"jetstream": False}, "JetStream off"),
        ({"max_payload": 2**20 - 1}, "max_payload of 1,048,575 bytes"),
    ],
)
def test_an_unfit_server_is_refused_even_as_the_last_of_the_list_and_is_sent_nothing(nats, info, reason):
    async def scenario():
        async with greeting(FIT | info) as (url, heard):
            await refused(reason, f"{nats.urls},{url}", login=Login("ann", SECRET))
            await asyncio.to_thread(until, lambda: heard)
        assert set(heard) == {b""}

    asyncio.run(scenario())


@pytest.mark.parametrize(("count", "reason"), [(1, "not part of a cluster"), (2, "cluster of three")])
def test_fewer_than_three_servers_are_refused(tmp_path, count, reason):
    with NatsServers(tmp_path, count) as servers:
        asyncio.run(refused(reason, servers.urls))


def test_a_start_needs_one_listed_server_and_names_those_that_are_silent(nats, monkeypatch, caplog):
    monkeypatch.setattr(connection, "RETRY_FOR_SECONDS", 0.3)
    (port,) = free_ports(1)
    silent = f"nats://ann:{SECRET}@127.0.0.1:{port}"
    asyncio.run(refused(f"no NATS server answered.*:{port}: ", silent))
    asyncio.run(use(f"{silent},{nats.urls}"))
    assert f":{port} does not answer" in caplog.text
    assert SECRET not in caplog.text


def test_a_connection_waits_for_a_start_follows_discovered_servers_and_shuns_an_old_one(tmp_path, caplog):
    caplog.set_level(logging.DEBUG, "loopwarden")
    servers = NatsServers(tmp_path, settings=f"authorization {{token: {SECRET}}}")
    (spare,) = free_ports(1)
    urls = f"nats://{SECRET}@127.0.0.1:{servers.ports[0]},nats://127.0.0.1:{spare}"

    async def wait(condition):
        await asyncio.to_thread(until, condition)

    async def scenario():
        starting = asyncio.create_task(asyncio.to_thread(servers.start))
        async with (
            connected(options(urls)) as client,
            greeting(FIT | {"version": "2.10.0"}, spare) as (_, heard),
        ):
            await starting
            await refused("refused the login", servers.urls, login=Login(None, f"not-{SECRET}"))
            await wait(lambda: len(client.discovered_servers) == 2)
            servers.kill(0)
            await wait(lambda: "Connected to NATS again" in caplog.text)
            assert client.connected_url.port in servers.ports[1:]
            await client.flush()
        assert set(heard) == {b""}

    try:
        asyncio.run(scenario())
    finally:
        servers.__exit__()
    assert caplog.text.count("Lost the connection to NATS") == 1
    assert "is of version 2.10.0" in caplog.text
    assert SECRET not in caplog.text


def test_a_creds_file_logs_in_and_a_malformed_one_is_refused(tmp_path):
    (settings, text), creds = operator_mode(), tmp_path / "user.creds"
    with NatsServers(tmp_path, settings=settings) as servers:
        creds.write_bytes(text.replace("\n", "\r\n").encode())
        asyncio.run(use(servers.urls, creds=creds))
        asyncio.run(refused("refused the login", servers.urls))
        for malformed in (SECRET, text.replace("\nSU", "\nSU1")):
            creds.write_text(malformed)
            asyncio.run(refused("expected a NATS user's JWT and seed", servers.urls, creds=creds))


@pytest.fixture
def pems(tmp_path):
    if not shutil.which("openssl"):
        pytest.skip("openssl makes the certificates")
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 1"
    for name in ("server", "client", "stranger"):
        own = f"-subj /CN={name} -addext subjectAltName=IP:127.0.0.1 -keyout {name}.key -out {name}.pem"
        subprocess.run(
            ["openssl", *request.split(), *own.split()], cwd=tmp_path, check=True, capture_output=True
        )
    return tmp_path


def test_tls_needs_trust_both_ways_and_then_the_password(pems):
    files = {"cert_file": "server.pem", "key_file": "server.key", "ca_file": "client.pem"}
    tls = {key: str(pems / name) for key, name in files.items()} | {"verify": True}
    accounts = {
        "WITH": {"jetstream": "enabled", "users": [{"user": "ann", "password": SECRET}]},
        "WITHOUT": {"users": [{"user": "bob", "password": SECRET}]},
    }
    good = {"ca": pems / "server.pem", "cert": pems / "client.pem", "key": pems / "client.key"}
    good["login"] = Login("ann", SECRET)
    with NatsServers(pems, settings=f"tls: {json.dumps(tls)}\naccounts: {json.dumps(accounts)}") as servers:
        asyncio.run(use(servers.urls, **good))
        for change, reason in (
            ({"ca": pems / "stranger.pem"}, "is not trusted"),
            ({"ca": None}, "is not trusted"),
            ({"ca": pems / "client.key"}, "expected a PEM certificate"),
            ({"cert": None, "key": None}, "client certificate"),
            ({"cert": pems / "stranger.pem", "key": pems / "stranger.key"}, "client certificate"),
            ({"login": Login("ann", f"not-{SECRET}")}, "refused the login"),
            ({"login": Login("bob", SECRET)}, "JetStream is off for this NATS user's account"),
        ):
            asyncio.run(refused(reason, servers.urls, **good | change))
        asyncio.run(refused("is not trusted", servers.urls.replace("127.0.0.1", "localhost"), **good))


def test_when_tls_is_asked_for_a_server_without_it_is_sent_nothing(pems):
    async def scenario():
        async with greeting(FIT) as (url, heard):
            login = Login("ann", SECRET)
            await refused("does not offer it", url.replace("nats:", "tls:"), login=login)
            await refused("does not offer it", url, login=login, ca=pems / "server.pem")
            await asyncio.to_thread(until, lambda: len(heard) == 2)
        assert heard == [b"", b""]

    asyncio.run(scenario())
