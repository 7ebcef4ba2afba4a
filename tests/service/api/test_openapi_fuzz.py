"""Schemathesis against a real server: no failure or hang, and replies as the OpenAPI document says."""

import os
import subprocess
import sys

import httpx
from hypothesis import settings

from support.server import Server
from support.traffic import TANKS, tank_samples

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
# Each request to these starts a process, which takes seconds, so they get only the document's examples.
SLOW = ["check_plant", "check_plant_file", "replay_log"]


def test_generated_requests_get_documented_replies(tmp_path):
    examples = max(settings().max_examples // 8, 1)
    phases = "examples,coverage,fuzzing" if examples > 50 else "examples,fuzzing"
    with (
        Server(tmp_path / "data") as server,
        httpx.Client(base_url=server.url, timeout=120, trust_env=False) as http,
    ):
        http.put("/v1/plants/tank", json=TANKS | {"ids_rules": [{"port": 502}]}).raise_for_status()
        http.post("/v1/plants/tank/samples", json=tank_samples(200)).raise_for_status()
        http.put("/v1/plants/spare", json=TANKS).raise_for_status()
        alarm = http.get("/v1/alarms").json()["alarms"][0]["id"]
        document = http.get("/openapi.json")
        # With no other server and no outside reference in it, every request goes to `--url`.
        assert "servers" not in document.json()
        assert document.text.count('"$ref":"') == document.text.count('"$ref":"#/')
        (tmp_path / "openapi.json").write_text(document.text, encoding="utf-8")
        (tmp_path / "schemathesis.toml").write_text(
            f"""
            [parameters]
            "path.plant_id" = "tank"
            "path.alarm_id" = "{alarm}"
            [[operations]]
            include-operation-id = ["delete_plant", "reset_plant", "put_plant"]
            parameters = {{ "path.plant_id" = "spare" }}
            [[operations]]
            include-operation-id = {SLOW}
            phases = {{ fuzzing.enabled = false, coverage.enabled = false }}
            """
        )
        options = f"--url {server.url} --checks {CHECKS} --phases {phases} -n {examples}"
        options += " --seed 1 --generation-database none --max-redirects 0 --request-timeout 120"
        options += " --suppress-health-check all --no-color"
        run = subprocess.run(
            [sys.executable, "-c", _MAIN, "run", "openapi.json", *options.split()],
            cwd=tmp_path,
            env={name: value for name, value in os.environ.items() if "proxy" not in name.lower()},
            capture_output=True,
            encoding="utf-8",
            timeout=100 * examples,
        )
        assert run.returncode == 0, run.stdout + run.stderr
        assert set((tmp_path / "contacted").read_text().splitlines()) == {f"127.0.0.1 {server.port}"}
        assert http.get("/v1/plants/tank").status_code == 200
        # Only a request that found the alarm leaves such an event.
        assert "acknowledged" in {
            event["type"] for event in http.get("/v1/events?limit=10000").json()["events"]
        }
    assert "Traceback" not in server.log


# Notes every look-up and connection, and stops any that is not for the server under test.
_MAIN = """
import sys
from urllib.parse import urlsplit
server = urlsplit(sys.argv[sys.argv.index("--url") + 1])
contacted = open("contacted", "w", buffering=1)

def watch(event, arguments):
    if event in ("socket.connect", "socket.sendto", "socket.getaddrinfo"):
        address = tuple(arguments[:2] if event == "socket.getaddrinfo" else arguments[1][:2])
        print(*address, file=contacted)
        if address != (server.hostname, server.port):
            raise PermissionError(f"{address} is not the server under test")

sys.addaudithook(watch)
from schemathesis.cli import schemathesis
schemathesis()
"""
