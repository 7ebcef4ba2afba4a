"""The shipped recipes, run by the programs that they are written for."""

import json
import os
import queue
import shutil
import subprocess
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from loopwarden.clients import Client
from support.command import started
from support.traffic import in_process, random_walk

ROOT = Path(__file__).parents[3]
RECIPES = ROOT / "clients/recipes"
NODE_RED = ROOT / "build/node-red/node_modules/node-red/red.js"


def require(found, what):
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


def environment(**variables):
    """Without a proxy, which could not reach this machine's loopback."""
    return {name: value for name, value in os.environ.items() if "proxy" not in name.lower()} | variables


def run(*command, text="", **variables):
    done = subprocess.run(
        command, input=text, env=environment(**variables), capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def test_javas_client_posts_samples_with_its_default_settings(server, new_plant):
    require(shutil.which("javac"), "a JDK")
    url = f"{server.url}/v1/plants/{new_plant(random_walk())}/samples"
    samples = [{"k": k, "y": [k / 10]} for k in range(5)]
    results = run("java", RECIPES / "java/PostSamples.java", url, text="\n".join(map(json.dumps, samples)))
    assert results == in_process(samples, random_walk())


def test_the_curl_recipe_makes_a_sample(server, new_plant):
    require(shutil.which("curl") and shutil.which("sh"), "curl and sh")
    variables = {"LOOPWARDEN_URL": server.url, "LOOPWARDEN_PLANT": new_plant(RECIPES / "plant.yaml")}
    (reply,) = run("sh", RECIPES / "curl/send.sh", "50.1", "50", LOOPWARDEN_TOKEN="", **variables)
    assert (reply["accepted"], reply["samples"], reply["rejected"]) == (2, 1, 0)


@contextmanager
def webhook():
    bodies = queue.Queue()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            self.send_response(204)
            self.end_headers()
            bodies.put(body)

    with HTTPServer(("127.0.0.1", 0), Handler) as listener:
        threading.Thread(target=listener.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{listener.server_port}/", bodies
        finally:
            listener.shutdown()


@contextmanager
def node_red(folder, url):
    folder.mkdir()
    settings = folder / "settings.js"
    settings.write_text('module.exports = {uiHost: "127.0.0.1", httpAdminRoot: false, httpNodeRoot: false};')
    flow = shutil.copy(RECIPES / "node-red/flow.json", folder)
    command = ["node", NODE_RED, "--no-telemetry", "--userDir", folder, "--settings", settings, flow]
    with subprocess.Popen(command, env=environment(LOOPWARDEN_URL=url)) as process:
        try:
            yield
        finally:
            process.kill()


def test_the_attack_in_the_node_red_flow_arrives_at_a_webhook(tmp_path):
    require(shutil.which("node") and NODE_RED.exists(), "Node-RED; `make node-red` installs it")
    targets = tmp_path / "targets.json"
    with webhook() as (hook, bodies):
        targets.write_text(json.dumps({"targets": [{"name": "test", "url": hook, "secret": "A" * 32}]}))
        with started("serve", "--port", 0, "--data", tmp_path / "data", "--delivery", targets) as server:
            url = server.stdout.readline().split()[4]
            with Client(url) as client, node_red(tmp_path / "node-red", url):
                client.put_plant("tank", RECIPES / "plant.yaml")
                alarm = bodies.get(timeout=60)["alarm"]
                while alarm["cause"] != "sensor:level":
                    alarm = bodies.get(timeout=10)["alarm"]
                assert (alarm["plant"], alarm["onset"]) == ("tank", 60)
                assert client.plant("tank")["samples"] == 120
