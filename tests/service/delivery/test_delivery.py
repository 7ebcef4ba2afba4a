import asyncio
import base64
import hashlib
import hmac
import json
import re
import shutil
import socket
import ssl
import subprocess
import time

import pytest

from loopwarden.clients import Client
from loopwarden.service.delivery.failures import Undelivered
from loopwarden.service.delivery.targets import read_targets
from loopwarden.service.errors import StartupError, StorageError
from loopwarden.service.sessions.fleet import Fleet
from loopwarden.service.storage.alarm_interface import Selection
from loopwarden.service.storage.sqlite.opening import connect
from loopwarden.service.storage.sqlite.store import SqliteStore
from support.receivers import receivers, until
from support.server import Server
from support.spikes import CALM, GAUGES, spikes
from support.stores import send, served

KEY = bytes(range(32))
SECRET = base64.b64encode(KEY).decode()
COMMENT = "a=b|c\\d\nCEF:0|é"
EVENT = {"id": "1", "type": "in_service", "time": "2026-03-25T14:00:12.000Z", "plant": "p", "alarm": None}
EVENT |= {"by": "ann", "comment": None, "sensor": None}


def configure(folder, *targets):
    path = folder / "delivery.json"
    path.write_text(json.dumps({"targets": targets}))
    return path


def test_every_event_arrives_though_the_targets_were_down_and_the_server_was_killed(tmp_path):
    with (
        receivers("webhook", "octets", "lines", "udp") as (hook, octets, lines, udp),
        socket.socket() as mute,
    ):
        mute.bind(("127.0.0.1", 0))
        mute.listen()
        udp.listen()
        path = configure(
            tmp_path,
            {"name": "hook", "url": f"http://127.0.0.1:{hook.port}/hidden-path", "secret": f"whsec_{SECRET}"},
            {"name": "mute", "url": f"http://127.0.0.1:{mute.getsockname()[1]}", "secret": SECRET},
            {"name": "octets", "url": f"tcp://127.0.0.1:{octets.port}"},
            {"name": "lines", "url": f"tcp://127.0.0.1:{lines.port}", "framing": "lines"},
            {"name": "udp", "url": f"udp://127.0.0.1:{udp.port}", "plants": ["a"], "events": ["raised"]},
        )
        with Server(tmp_path / "data", delivery=path) as server, Client(server.url) as client:
            client.put_plant("a", GAUGES)
            client.put_plant("b", GAUGES)
            samples = [{"k": k, **sample} for k, sample in enumerate(spikes(("L" + CALM) * 20 + "LL..."))]
            started = time.monotonic()
            client.send("a", samples)
            client.send("b", spikes("F"))
            assert time.monotonic() - started < 5  # The mute target holds a delivery for 10 s.
            (shelved,) = client.alarms("b")
            client.shelve(shelved["id"], comment=COMMENT)
            client.send("b", spikes(CALM + "F"))
            client.out_of_service("b", sensor="level")
            until(lambda: "Delivery to 'hook' failed: Connection refused" in server.log)

            server.restart()
            client.send("a", samples)
            client.send("a", spikes("L" + CALM))
            assert not client.send("b", spikes("L"))[0]["alarm"]
            alarms = list(client.alarms("a"))
            assert (len(alarms), alarms[0]["samples"], alarms[0]["active"]) == (21, 3, False)
            hook.refusals.append(307)
            for receiver in (hook, octets, lines):
                receiver.listen()
            kinds = ["raised", "ended"] * 20 + ["raised", "raised", "shelved", "out_of_service", "ended"]
            until(lambda: min(len(hook.got), len(octets.got), len(lines.got)) >= len(kinds))

    events = [json.loads(body) for _, body in hook.got]
    ids = [event["id"] for event in events]
    assert [event["type"] for event in events] == kinds
    assert len(set(ids)) == len(ids)
    assert hook.refused[0][1] == hook.got[0][1]
    for (headers, body), event_id in zip(hook.got, ids, strict=True):
        signed = f"{event_id}.{headers['webhook-timestamp']}.".encode() + body
        expected = base64.b64encode(hmac.new(KEY, signed, hashlib.sha256).digest()).decode()
        assert (headers["webhook-id"], headers["webhook-signature"]) == (event_id, f"v1,{expected}")
    assert octets.got == lines.got
    assert [re.search(r"externalId=(\w+)", line)[1] for line in lines.got] == ids
    assert {re.search(r"cs2=(\w+)", line)[1] for line in udp.got} == {alarm["id"] for alarm in alarms}
    header = r"<132>1 \S+Z \S+ loopwarden - raised - "
    header += r"CEF:0\|Loopwarden\|Loopwarden\|[^|]+\|raised\|Alarm raised\|8\|"
    assert re.match(header + r".* cs3=sensor:level .* cs5=T0856", lines.got[0])
    assert lines.got[-3].endswith(r"suser=local msg=a\=b|c\\d\nCEF:0|é")
    assert SECRET not in server.log
    assert "hidden-path" not in server.log
    assert "Traceback" not in server.log


def test_the_metrics_count_the_events_that_a_target_waits_for(tmp_path):
    async def scenario(port):
        path = configure(tmp_path, {"name": "down", "url": f"tcp://127.0.0.1:{port}"})
        async with served(tmp_path / "data", delivery=path) as http:
            await http.put("/v1/plants/a", json=GAUGES)
            await send(http, "a", spikes("L" + CALM + "F"))
            return (await http.get("/metrics")).text

    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        metrics = asyncio.run(scenario(closed.getsockname()[1]))
    assert 'loopwarden_delivery_backlog_events{target="down"} 3.0' in metrics


def test_samples_and_their_alarm_commit_together_or_not_at_all(tmp_path):
    async def scenario():
        store = SqliteStore(tmp_path)
        fleet, db = Fleet(store), connect(tmp_path / "loopwarden.db")
        fleet.ready.set()
        try:
            await fleet.put("a", json.dumps(GAUGES).encode(), replace=False)
            body = json.dumps(spikes("..L")).encode()
            db.execute("CREATE TRIGGER full BEFORE INSERT ON events BEGIN SELECT RAISE(FAIL, 'full'); END")
            with pytest.raises(StorageError):
                await fleet.send("a", body)
            assert ((await store.revision("a")).samples, fleet.alarms.of("a").active) == (0, [])
            db.execute("DROP TRIGGER full")
            await fleet.send("a", body)
            for active in (True, True, False):
                await fleet.alarms.set_condition("a", "silent", active)
            rows = await store.alarms.newest_events(Selection(), None, 10)
            return [(event["type"], event["alarm"]["cause"]) for event in (json.loads(r.body) for r in rows)]
        finally:
            db.close()
            await store.close()

    assert asyncio.run(scenario()) == [("ended", "silent"), ("raised", "silent"), ("raised", "sensor:level")]


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl makes the certificate")
@pytest.mark.parametrize(("kind", "scheme"), [("webhook", "https"), ("lines", "tls")])
def test_tls_needs_a_trusted_certificate(tmp_path, kind, scheme):
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 1 -subj /CN=test"
    files = "-addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem"
    subprocess.run(
        ["openssl", *request.split(), *files.split()], cwd=tmp_path, check=True, capture_output=True
    )
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "cert.pem", tmp_path / "key.pem")
    (tmp_path / "secret").write_text(SECRET + "\n")

    async def send(**entry):
        entry |= {"secret_file": "secret"} if kind == "webhook" else {"framing": "lines"}
        (target,) = read_targets(configure(tmp_path, entry | {"name": "t"}))
        try:
            await target.sender.send([json.dumps(EVENT).encode()])
        finally:
            await target.sender.close()

    with receivers(kind) as (receiver,):
        receiver.server.socket = context.wrap_socket(receiver.server.socket, server_side=True)
        receiver.listen()
        url = f"{scheme}://127.0.0.1:{receiver.port}"
        with pytest.raises(Undelivered, match="CERTIFICATE_VERIFY_FAILED"):
            asyncio.run(send(url=url))
        asyncio.run(send(url=url, ca_file="cert.pem"))
        until(lambda: len(receiver.got) == 1)


@pytest.mark.parametrize(
    ("entry", "word"),
    [
        ({"url": "ftp://127.0.0.1/hush"}, "expected http"),
        ({"url": "http://127.0.0.1/hush"}, "exactly one of"),
        ({"url": "http://me:hush@127.0.0.1", "secret": SECRET}, "Authorization"),
        ({"url": "http://127.0.0.1", "secret": "hush"}, "base64"),
        ({"url": "http://127.0.0.1", "secret_env": "hush"}, "environment"),
        ({"url": "http://127.0.0.1", "secret_file": "hush"}, "cannot be read"),
        ({"url": "http://127.0.0.1", "secret": SECRET, "headers": {"A": "hush\r\nB: c"}}, "headers.A"),
        ({"url": "udp://127.0.0.1", "secret": "hush"}, "does not apply"),
        ({"url": "udp://127.0.0.1", "events": ["hush"]}, "raised"),
        ({"url": "udp://127.0.0.1", "secrte": "hush"}, "secrte"),
    ],
)
def test_a_bad_target_stops_the_start_and_shows_no_secret(tmp_path, entry, word):
    with pytest.raises(StartupError, match=word) as refusal:
        read_targets(configure(tmp_path, {"name": "t", **entry}))
    assert "hush" not in refusal.value.message
