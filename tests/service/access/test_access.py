"""One server, started with a first token, TLS, a folder of plants and a JSON log."""

import asyncio
import json
import re
import shutil
import ssl
import stat
import subprocess
import time

import httpx
import pytest
from fastapi import FastAPI
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from loopwarden.clients import Client, ClientError
from loopwarden.service.access.callers import Caller, Role
from loopwarden.service.access.policy import ROLES, authorize
from loopwarden.service.api.endpoints import endpoints, find
from loopwarden.service.errors import Forbidden
from loopwarden.service.server import run as server_module
from support.guarded import bearer, run, serving
from support.traffic import random_walk

EVERYONE = {"nobody", "view", "ingest", "operate", "admin"}
ANY_ROLE = EVERYONE - {"nobody"}
VIEWERS = {"view", "operate", "admin"}
SENDERS = {"ingest", "admin"}
OPERATORS = {"operate", "admin"}
ADMINS = {"admin"}

ALLOWED = {
    "GET /": EVERYONE,
    "GET /static/{}": EVERYONE,
    "GET /favicon.ico": EVERYONE,
    "GET /docs": EVERYONE,
    "GET /openapi.json": EVERYONE,
    "GET /healthz": EVERYONE,
    "GET /readyz": EVERYONE,
    "GET /v1/me": EVERYONE,
    "GET /metrics": VIEWERS,
    "GET /v1/status": VIEWERS,
    "POST /v1/check": OPERATORS,
    "GET /v1/plants": VIEWERS,
    "PUT /v1/plants/{}": ADMINS,
    "DELETE /v1/plants/{}": ADMINS,
    "GET /v1/plants/{}": VIEWERS,
    "GET /v1/plants/{}/status": ANY_ROLE,
    "GET /v1/plants/{}/results": VIEWERS,
    "GET /v1/plants/{}/samples": VIEWERS,
    "GET /v1/plants/{}/revisions": VIEWERS,
    "GET /v1/plants/{}/revisions/{}/plant": VIEWERS,
    "GET /v1/plants/{}/check": VIEWERS,
    "WS /v1/plants/{}/watch": VIEWERS,
    "WS /v1/plants/{}/stream": SENDERS,
    "POST /v1/plants/{}/samples": SENDERS,
    "POST /v1/plants/{}/tags": SENDERS,
    "POST /v1/plants/{}/ids": SENDERS,
    "POST /v1/ids": SENDERS,
    "POST /v1/plants/{}/reset": OPERATORS,
    "POST /v1/plants/{}/replay": OPERATORS,
    "GET /v1/reports/{}": EVERYONE,
    "GET /v1/demo": VIEWERS,
    "POST /v1/demo/plants/{}/attacks/{}": OPERATORS,
    "DELETE /v1/demo/plants/{}/attacks/{}": OPERATORS,
    "POST /v1/plants/{}/out-of-service": OPERATORS,
    "POST /v1/plants/{}/in-service": OPERATORS,
    "GET /v1/plants/{}/out-of-service": VIEWERS,
    "GET /v1/events": VIEWERS,
    "GET /v1/alarms": VIEWERS,
    "GET /v1/alarms/{}": VIEWERS,
    "POST /v1/alarms/{}/acknowledge": OPERATORS,
    "POST /v1/alarms/{}/shelve": OPERATORS,
    "POST /v1/alarms/{}/unshelve": OPERATORS,
    "POST /v1/alarms/{}/comment": OPERATORS,
}

pytestmark = pytest.mark.skipif(not shutil.which("openssl"), reason="openssl makes the certificate")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guarded")
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 1 -subj /CN=test"
    files = "-addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem"
    subprocess.run(["openssl", *request.split(), *files.split()], cwd=folder, check=True, capture_output=True)
    (folder / "plants").mkdir()
    for name in ("north.yaml", "south.json"):
        (folder / "plants" / name).write_text(json.dumps(random_walk()))
    return folder


@pytest.fixture(scope="module")
def served(folder):
    tls = ("--tls-cert", folder / "cert.pem", "--tls-key", folder / "key.pem")
    log = ("--log-format", "json", "--log-level", "debug")
    with serving(folder, "--first-token", folder / "first", "--plants", folder / "plants", *tls, *log) as up:
        yield up
    assert "lwt_" not in up.log_file.read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def tokens(served, folder):
    made = {role: served.token(f"the-{role}", role) for role in ("view", "ingest", "operate")}
    scoped = served.token("northerner", "admin", "north")
    return made | {"admin": (folder / "first").read_text().strip(), "north": scoped}


@pytest.fixture(scope="module")
def trust(folder):
    return ssl.create_default_context(cafile=folder / "cert.pem")


@pytest.fixture(scope="module")
def web(served, trust):
    with httpx.Client(base_url=served.url, verify=trust, trust_env=False, timeout=60) as opened:
        yield opened


@pytest.fixture(scope="module")
def dial(served, trust):
    return lambda path, **options: connect(served.socket_url(path), ssl=trust, proxy=None, **options)


@pytest.fixture(scope="module")
def refusal(web, dial):
    """The guard's verdict on a route. It names a plant that does not exist, so nothing is changed."""

    def ask(route, secret):
        method, path = route.replace("{}", "absent").split()
        headers = bearer(secret) if secret else {}
        if method == "WS":
            with dial(path, additional_headers=headers) as socket:
                code = json.loads(socket.recv(10))["error"]["code"]
            return {"unauthorized": 401, "forbidden": 403}.get(code)
        # The bad parameter spares the server a check.
        status = web.request(method, path, headers=headers, params={"within": -1}).status_code
        assert status < 500
        return status if status in (401, 403) else None

    return ask


def test_every_route_of_the_app_has_an_entry_and_every_entry_a_route(tmp_path, monkeypatch):
    class Built(Exception):
        pass

    def stop(app, *_):
        raise Built(app)

    async def start():
        async with server_module.running("127.0.0.1", 0, tmp_path):
            pass

    monkeypatch.setattr(server_module, "serving", stop)
    with pytest.raises(Built) as built:
        asyncio.run(start())
    routes = {
        f"{each.method} {each.path}" for each in endpoints(built.value.args[0]) if each.method != "HEAD"
    }
    assert routes == set(ALLOWED) == {" ".join(key) for key in ROLES}


@pytest.mark.parametrize("route", ALLOWED)
def test_a_route_admits_its_roles_and_no_other(route, tokens, refusal):
    expected = {who: None if who in ALLOWED[route] else 401 if who == "nobody" else 403 for who in EVERYONE}
    assert {who: refusal(route, tokens.get(who)) for who in EVERYONE} == expected
    assert refusal(route, tokens["admin"][:-1]) == expected["nobody"]
    assert refusal(route, tokens["north"]) == (403 if "/plants/{}" in route else None)


def test_an_unlisted_route_needs_an_admin_of_all_plants_even_where_it_resembles_a_listed_one():
    app = FastAPI()
    for path in ("/v1/alarms/export", "/v1/alarms/{alarm}"):
        app.get(path)(lambda: None)
    found = find(endpoints(app), {"type": "http", "method": "GET", "path": "/v1/alarms/export"}).endpoint
    authorize(Caller("a", Role.ADMIN), "GET", found.path, None)
    for caller in (Caller("o", Role.OPERATE), Caller("s", Role.ADMIN, frozenset({"north"}))):
        with pytest.raises(Forbidden):
            authorize(caller, "GET", found.path, None)


def test_a_scoped_token_sees_only_its_plants(web, tokens):
    for who, expected in (("north", {"north"}), ("view", {"north", "south"})):
        headers = bearer(tokens[who])
        for path in ("/v1/plants", "/v1/status"):
            listed = {plant["id"] for plant in web.get(path, headers=headers).json()["plants"]}
            assert listed & {"north", "south"} == expected
        assert ('plant="south"' in web.get("/metrics", headers=headers).text) == ("south" in expected)
    assert web.get("/v1/plants/north", headers=bearer(tokens["north"])).status_code == 200


def test_a_scoped_token_raises_the_ids_flag_of_no_other_plant(web, tokens):
    admin, watched = bearer(tokens["admin"]), random_walk() | {"ids_rules": [{"port": 502}]}
    alert = {"ts": 1_700_000_000, "note": "Modbus::Write", "id.resp_p": 502}
    assert web.put("/v1/plants/watched", json=watched, headers=admin).status_code == 201
    assert web.post("/v1/ids", json=alert, headers=bearer(tokens["north"])).json()["matched"] == {}
    assert web.post("/v1/ids", json=alert, headers=admin).json()["matched"] == {"watched": 1}


def test_me_tells_a_page_whether_to_sign_in(web, tokens):
    me = {"tokens_required": True, "name": None, "role": None, "plants": None, "demo": False}
    assert web.get("/v1/me").json() == me
    me |= {"name": "northerner", "role": "admin", "plants": ["north"]}
    assert web.get("/v1/me", headers=bearer(tokens["north"])).json() == me
    assert web.get("/v1/me", auth=("any", tokens["north"])).json() == me
    assert web.get("/v1/plants").headers["WWW-Authenticate"] == "Bearer"


def test_the_command_creates_and_revokes_while_the_server_runs_and_sockets_end(served, web, dial, tokens):
    secret = run("token", "create", "pat", "--role", "view", "--data", served.data).stdout.strip()
    assert web.get("/v1/plants", headers=bearer(secret)).status_code == 200
    with (
        dial("/v1/plants/south/watch", subprotocols=["loopwarden", f"bearer.{secret}"]) as pats,
        dial("/v1/plants/south/watch", additional_headers=bearer(tokens["view"])) as others,
    ):
        assert pats.subprotocol == "loopwarden"
        assert run("token", "revoke", "pat", "--data", served.data).returncode == 0
        assert json.loads(pats.recv(3))["error"]["code"] == "unauthorized"
        with pytest.raises(ConnectionClosed, match="1008"):
            pats.recv(3)
        web.post("/v1/plants/south/samples", json={"y": [1]}, headers=bearer(tokens["ingest"]))
        assert json.loads(others.recv(10))["x"] == pytest.approx([0.5])
    assert web.get("/v1/plants", headers=bearer(secret)).status_code == 401
    assert re.search(
        r"^pat +view +\S+Z +\S+Z +\(all\)$", run("token", "list", "--data", served.data).stdout, re.M
    )


def test_no_secret_is_stored_and_the_first_is_private(served, folder, tokens):
    stored = b"".join(path.read_bytes() for path in served.data.iterdir())
    assert not any(secret[4:].encode() in stored for secret in tokens.values())
    assert stat.S_IMODE((folder / "first").stat().st_mode) == 0o600


def test_the_log_is_json_names_the_caller_and_holds_no_token_even_a_misplaced_one(served, web, tokens):
    secret = tokens["operate"]
    web.get(f"/v1/plants/{secret}", params={"token": secret})
    web.get("/v1/plants/a%0Aforged%E2%80%A8line")
    web.post("/v1/plants/north/reset", headers=bearer(secret))
    log = served.log_with("/v1/plants/north/reset")
    assert secret[4:12] not in log
    events = {event.get("path"): event for event in map(json.loads, log.splitlines())}
    assert events["/v1/plants/[token]"]["code"] == "unauthorized"
    assert events["/v1/plants/a\nforged\u2028line"]["status"] == 401
    reset = events["/v1/plants/north/reset"]
    assert (reset["level"], reset["caller"], reset["plant"]) == ("info", "the-operate", "north")


def test_the_client_streams_over_tls_with_a_gateways_token(served, folder, tokens, monkeypatch):
    monkeypatch.setenv("LOOPWARDEN_TOKEN", tokens["ingest"] + "\n")
    with Client(served.url, ca_file=folder / "cert.pem") as gateway:
        assert len(list(gateway.stream("north", [{"y": [0]}] * 5))) == 5
        assert gateway.status("north")["healthy"]
    start = time.monotonic()
    for options, code in (
        ({"token": tokens["view"], "ca_file": folder / "cert.pem"}, "forbidden"),
        ({}, "untrusted"),
    ):
        with Client(served.url, **options) as client, pytest.raises(ClientError) as refused:
            list(client.stream("north", [{"y": [0]}]))
        assert refused.value.code == code
    assert time.monotonic() - start < 30, "neither is worth the minute of retries"


def test_replay_takes_a_token_and_a_ca_file(served, folder, tokens, web):
    (folder / "log.csv").write_text("level\n0.1\n0.2\n")
    access = ("--url", served.url, "--token", tokens["admin"], "--ca-file", folder / "cert.pem")
    done = run("replay", folder / "plants" / "north.yaml", folder / "log.csv", *access)
    assert done.returncode == 0, done.stderr
    assert web.get("/v1/plants/replay-north", headers=bearer(tokens["view"])).json()["samples"] == 2
