"""Input at and past the limits, against a real server under a cap on its memory."""

import gzip
import io
import json
import socket
import sys
import zipfile
import zlib

import httpx
import numpy as np
import openpyxl
import psutil
import pytest
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from loopwarden.estimators.methods.registry import ESTIMATORS
from loopwarden.estimators.parsing import yaml_json
from loopwarden.service import limits
from loopwarden.service.limits import MIB
from support.server import Server
from support.traffic import TANKS, tank_samples

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux caps another process's memory")

HEADROOM = 1280 * MIB
HEAD_BYTES = 16 * 1024
PLANT = "/v1/plants/tank"
PLANT_FILE_ROUTES = [("PUT", f"{PLANT}?replace=true"), ("POST", "/v1/check")]
MESSAGE_ROUTES = [f"{PLANT}/samples", f"{PLANT}/tags", f"{PLANT}/ids", "/v1/ids"]
ACTION_ROUTES = [f"/v1/alarms/1/{action}" for action in ("acknowledge", "shelve", "unshelve", "comment")]
ACTION_ROUTES += [f"{PLANT}/out-of-service", f"{PLANT}/in-service"]
ROUTES = {
    **dict.fromkeys(PLANT_FILE_ROUTES, limits.PLANT_BYTES),
    **{("POST", path): limits.MESSAGE_BYTES for path in MESSAGE_ROUTES},
    **{("POST", path): limits.ACTION_BYTES for path in ACTION_ROUTES},
    ("POST", f"{PLANT}/replay"): limits.LOG_BYTES,
}
every_route = pytest.mark.parametrize(("method", "path"), ROUTES)


@pytest.fixture(scope="module")
def capped(tmp_path_factory):
    import resource

    with (
        Server(tmp_path_factory.mktemp("data")) as server,
        httpx.Client(base_url=server.url, timeout=120, trust_env=False) as http,
    ):
        http.put(PLANT, json=TANKS | {"ids_rules": [{"port": 502}]}).raise_for_status()
        http.post(f"{PLANT}/samples", json=tank_samples(20)).raise_for_status()
        cap = psutil.Process(server.pid).memory_info().data + HEADROOM
        resource.prlimit(server.pid, resource.RLIMIT_DATA, (cap, cap))
        yield server, http


@pytest.fixture(autouse=True)
def http(capped):
    """Whatever a test sends, the server still answers afterwards, and the plant is as it was."""
    server, http = capped
    before, logged = http.get(PLANT).raise_for_status().json(), len(server.log)
    yield http
    assert http.get(PLANT).json() == before
    assert "Traceback" not in server.log[logged:]


def assert_refused(reply, status, words=""):
    assert reply.status_code == status, reply.text[:500]
    assert words in reply.json()["error"]["message"]
    assert len(reply.content) < 2000


def repeated(item, size=limits.MESSAGE_BYTES):
    return b"[" + b",".join([item] * ((size - 2) // (len(item) + 1))) + b"]"


def test_every_route_with_a_body_is_tried(http):
    paths = http.get("/openapi.json").json()["paths"]
    described = {
        (method.upper(), path.format(plant_id="tank", alarm_id="1"))
        for path, operations in paths.items()
        for method, operation in operations.items()
        if "requestBody" in operation
    }
    assert described == {(method, path.partition("?")[0]) for method, path in ROUTES}


@pytest.fixture(scope="module")
def gzip_bomb():
    """4 GiB in one member: after a full flush, each block of deflate stands alone."""
    packer = zlib.compressobj(wbits=31)
    first, block = (packer.compress(b" " * 8 * MIB) + packer.flush(zlib.Z_FULL_FLUSH) for _ in range(2))
    return lambda limit: first + block * min(512, limit // len(block) - 2)


@every_route
def test_a_compressed_bomb_is_refused(http, gzip_bomb, method, path):
    bomb = gzip_bomb(ROUTES[method, path])
    for headers in ({}, {"Content-Encoding": "gzip"}):
        assert_refused(http.request(method, path, content=bomb, headers=headers), 413, "unpacked")
    deflated = b"\x78\x9c" + bomb[10:]
    reply = http.request(method, path, content=deflated, headers={"Content-Encoding": "deflate"})
    assert_refused(reply, 422, "expected gzip or none")


@every_route
def test_a_body_without_a_length_is_cut_off_at_the_limit(http, method, path):
    limit = ROUTES[method, path]
    chunks = iter([b" " * MIB] * (limit // MIB) + [b" "])
    assert_refused(http.request(method, path, content=chunks), 413, f"{limit // MIB} MiB")


def test_a_body_of_exactly_the_limit_is_taken_packed_or_not(http):
    body = json.dumps(tank_samples(20)[-1]).encode().ljust(limits.MESSAGE_BYTES)
    latest = http.get(PLANT).json()["latest"]
    for content in (body, gzip.compress(body, 1)):
        assert http.post(f"{PLANT}/samples", content=content).json() == latest


@every_route
def test_deep_nesting_is_refused(http, method, path):
    bodies = [b'{"y":' * 100_000 + b"1" + b"}" * 100_000, b"[" * 400_000]
    if method == "PUT":
        bodies += [b"- " * 400_000, b"a: " + b"{a: " * 200_000, b"? " * 400_000]
    # A check or a replay starts a process for each.
    for body in bodies[:1] if path.endswith(("check", "replay")) else bodies:
        assert_refused(http.request(method, path, content=body), 422)


def laughs(line):
    levels = [line.format(i=i, aliases=", ".join([f"*a{i - 1}"] * 10)) for i in range(1, 12)]
    return "\n".join(["a0: &a0 {x: 1}", *levels])


PLANT_FILES = {
    "aliases": (laughs("a{i}: &a{i} [{aliases}]"), "values"),
    "merge keys": (laughs("a{i}: &a{i} {{<<: [{aliases}]}}"), "values"),
    "aliases in pairs": (laughs("a{i}: &a{i} !!pairs [k: [{aliases}]]"), "pairs"),
    "aliases of text": (f"a: &a {'x' * MIB}\nb: [{'*a, ' * 10_000}]", "characters"),
    "tiny values": ("a: [" + "1," * 2_000_000 + "]", "limit for YAML"),
    "tiny objects": (repeated(b"{}", limits.PLANT_BYTES), "lists and mappings"),
    "many keys": (json.dumps(TANKS | {"modes": {f"m{i}": {"a": 1} for i in range(100_000)}}), "keys"),
    "many rules": (json.dumps(TANKS | {"ids_rules": [{"address": ["x"] * 1000}] * 200}), "in all"),
    "long number": ("period: " + "9" * MIB, "not valid"),
    "base 60": ("period: !!float " + "1:" * 1000 + "1", "not valid"),
    "long period": (json.dumps(TANKS | {"period": 1e308}), "period"),
    "short period": (json.dumps(TANKS | {"period": 5e-324}), "period"),
    "resolution": (json.dumps(TANKS | {"outputs": ["a", {"name": "b", "resolution": 1e200}]}), "resolution"),
    "surrogate": (json.dumps(TANKS | {"modes": {"\ud800": {}}}), "surrogate"),
}


@pytest.mark.parametrize("name", PLANT_FILES)
def test_a_plant_file_past_a_limit_is_refused_with_the_cause(http, name):
    body, words = PLANT_FILES[name]
    assert_refused(http.put(f"{PLANT}?replace=true", content=body), 422, words)


def test_nesting_and_keys_are_taken_up_to_their_limits():
    for lead in (b"", b"# YAML\n"):
        depth = yaml_json.LARGEST_DEPTH
        assert str(yaml_json.parse_document(lead + b"[" * depth + b"1" + b"]" * depth)).count("[") == depth
        with pytest.raises(ValueError, match="nested"):
            yaml_json.parse_document(lead + b"[" * (depth + 1) + b"]" * (depth + 1))
    keys = dict.fromkeys(map(str, range(yaml_json.LARGEST_MAPPING)))
    assert yaml_json.parse_document(json.dumps(keys).encode()) == keys


@pytest.mark.parametrize("number", ["9" * 400, "9" * 100_000, "1e999999999", "-1e101"], ids=len)
def test_a_huge_number_is_refused(http, number):
    for path, body in [
        ("samples", '{"y": [N, 0]}'),
        ("samples", '{"y": [0, 0], "k": N}'),
        ("samples", '{"y": [0, 0], "t": N}'),
        ("ids", '{"note": "a", "ts": N}'),
    ]:
        assert_refused(http.post(f"{PLANT}/{path}", content=body.replace("N", number)), 422)
    reply = http.post(f"{PLANT}/tags", content=f'{{"level1": 0, "t": {number}}}')
    assert reply.status_code == 422 or (reply.json()["accepted"], reply.json()["rejected"]) == (0, 1)
    assert_refused(http.post("/v1/alarms/1/shelve", content=f'{{"seconds": {number}}}'), 422)


@pytest.mark.parametrize("path", MESSAGE_ROUTES)
def test_a_full_body_of_tiny_objects_is_refused(http, path):
    assert_refused(http.post(path, content=repeated(b"{}")), 413, "at most")


@pytest.mark.parametrize("path", MESSAGE_ROUTES[1:])
def test_a_full_body_of_tiny_lines_is_refused(http, path):
    assert_refused(http.post(path, content=b"ab\n" * (limits.MESSAGE_BYTES // 3)), 413, "lines")


def test_one_long_line_of_fields_is_refused(http):
    assert_refused(http.post(f"{PLANT}/tags", content=b"m " + b"a=1," * 4_000_000 + b"a=1"), 413, "longer")


def test_one_long_part_does_not_multiply_the_cost_of_many_short_ones(http):
    """Each of these would copy or scan 8 MiB for each of 50,000 items."""
    long, count = "1" * 8 * MIB, 50_000
    fields = {f"f{i}": 1 for i in range(count)}
    for path, body in [
        ("tags", json.dumps({"name": long, "fields": fields})),
        ("tags", json.dumps({"t": long, "values": [{"level1": 1}] * count})),
        ("ids", "#fields" + "\ta" * 4 * MIB + "\nb" * count),
    ]:
        assert http.post(f"{PLANT}/{path}", content=body).json()["rejected"] == count


def plant_of(kind, n, q, m, modes):
    model = {"A": np.eye(n) / 2, "B": np.eye(n, q), "C": np.eye(m, n)}
    return {
        "period": 1,
        "outputs": [f"y{j}" for j in range(m)],
        "model": {key: matrix.tolist() for key, matrix in model.items()} | {"Q": 1, "R": 1, "P0": 1},
        "modes": {f"m{i}": {"R": 2 + i} for i in range(modes)},
        "estimator": {"kind": kind} | (ranges_of(q, m) if kind == "relations" else {}),
    }


def ranges_of(q, m):
    names = [f"u{j + 1}" for j in range(q)] + [f"y{j}" for j in range(m)]
    relation = {"constant": 0, "terms": [], "deviation": 1, "alarm": [2] * 5, "clear": [1] * 5}
    return {
        "signals": [
            {"name": name, "mean": 0, "spread": 1, "low": -1, "high": 1, "step": 1} for name in names
        ],
        "relations": [{"signal": name, **relation} for name in names],
        "joint_limit": 1,
    }


# States, inputs, outputs and modes, such that one more input is past a limit on their product.
LARGEST = dict.fromkeys(ESTIMATORS, (500, 100, 400, 0)) | {
    "monitor": (400, 100, 100, 0),
    "filter-bank": (50, 10, 64, 0),
    "switched-observer": (100, 24, 50, 32),
}


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_the_largest_plant_runs_and_a_larger_one_is_refused(http, kind):
    n, q, m, modes = LARGEST[kind]
    assert_refused(http.put("/v1/plants/large", json=plant_of(kind, n, q + 1, m, modes)), 422, "split")
    assert http.put("/v1/plants/large", json=plant_of(kind, n, q, m, modes)).status_code == 201
    results = http.post("/v1/plants/large/samples", json=[{"y": [0] * m}] * 2).json()
    http.delete("/v1/plants/large").raise_for_status()
    assert [(result["x"], result["alarm"]) for result in results] == [([0] * n, False)] * 2


def test_a_short_list_of_samples_cannot_ask_for_gigabytes_of_results(http):
    wide = plant_of("kalman", 1, 500, 499, 0)
    http.put("/v1/plants/wide", json=wide).raise_for_status()
    reply = http.post("/v1/plants/wide/samples", json=[{"y": {}}] * limits.MESSAGE_SAMPLES)
    assert_refused(reply, 413, "at most")
    assert http.get("/v1/plants/wide").json()["samples"] == 0


def workbook_with(rows):
    alarm_state, plain, packed = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in (["level1", "level2", "pump1", "pump2"], [0, 0, 0, 0], [0, 0, 0, 0]):
        alarm_state.active.append(row)
    alarm_state.save(plain)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b"</sheetData>", rows + b"</sheetData>"))
    return packed.getvalue()


@pytest.mark.parametrize(
    ("rows", "count", "words"),
    [
        (b"<c/>", 8_000_000, "times its size"),
        (b'<row r="4000000000"><c r="A4000000000"><v>1</v></c></row>', 1, "rows"),
    ],
    ids=["packed", "far row"],
)
def test_a_workbook_bomb_is_refused(http, rows, count, words):
    assert_refused(http.post(f"{PLANT}/replay", content=workbook_with(rows * count)), 422, words)


def test_a_replay_that_needs_too_much_memory_is_refused(http):
    log = gzip.compress(b"level1,level2,pump1,pump2\n" + b"0,0,0,0\n" * 100)
    log += gzip.compress(b"," * 999_000 + b"\n") * 1000
    assert_refused(http.post(f"{PLANT}/replay", content=gzip.compress(log)), 413, "memory")


@pytest.mark.parametrize("route", ["stream", "watch"])
@pytest.mark.parametrize("fragments", [1, 257])
def test_an_oversize_message_closes_its_socket(capped, route, fragments):
    message = [b" " * (limits.MESSAGE_BYTES // fragments + 1)] * fragments
    with connect(capped[0].socket_url(f"{PLANT}/{route}"), proxy=None) as stream:
        assert not stream.protocol.extensions  # It offered compression, so a frame cannot be a bomb.
        with pytest.raises(ConnectionClosed) as closed:  # noqa: PT012
            stream.send(message if fragments > 1 else message[0])
            stream.recv(timeout=60)
    # The rest of a frame that the server has left unread can reset the connection ahead of the code.
    assert closed.value.rcvd is None or closed.value.rcvd.code == 1009


def test_a_stream_takes_fragments_up_to_the_limit_and_outlives_bad_messages(capped, http):
    body = json.dumps(tank_samples(20)[-1]).encode().ljust(limits.MESSAGE_BYTES)
    with connect(capped[0].socket_url(f"{PLANT}/stream"), proxy=None) as stream:
        stream.send(b"[" * 400_000)
        assert json.loads(stream.recv(timeout=60))["error"]["code"] == "invalid_json"
        stream.send(body[at : at + 4096] for at in range(0, len(body), 4096))
        assert json.loads(stream.recv(timeout=60)) == http.get(PLANT).json()["latest"]


@pytest.mark.parametrize("start", [b"GET /", b"GET /healthz HTTP/1.1\r\nHost: 127.0.0.1\r\nX: "])
def test_an_overlong_head_is_refused_before_its_end(capped, start):
    with socket.create_connection(("127.0.0.1", capped[0].port), timeout=20) as connection:
        connection.sendall(start.ljust(HEAD_BYTES + 1, b"a"))
        assert connection.recv(100).startswith(b"HTTP/1.1 400")
