"""How the commands are told of a cluster. Nothing here connects."""

import sys
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

from loopwarden.clients.cli.app import app
from loopwarden.clients.cli.store_options import with_store_location
from loopwarden.service.storage.jetstream.options import Login, NatsOptions

URL = "nats://127.0.0.1:1"
SECRET = "hunter2"


def chosen(*arguments, **environment):
    found, probe = [], typer.Typer()
    probe.command()(with_store_location(lambda location: found.append(location)))
    done = CliRunner().invoke(probe, list(map(str, arguments)), env=environment, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return found[0]


def test_a_cluster_wins_over_a_folder_that_only_the_environment_names():
    assert chosen(LOOPWARDEN_DATA_DIR="there") == Path("there")
    assert chosen("--nats", URL, LOOPWARDEN_DATA_DIR="there") == NatsOptions(urls=(URL,))
    assert chosen(LOOPWARDEN_NATS=URL, LOOPWARDEN_NATS_NAME="east") == NatsOptions(urls=(URL,), name="east")


def test_credentials_come_from_a_url_a_file_or_the_environment_and_are_never_shown(tmp_path):
    (file := tmp_path / "secret").write_bytes(f"{SECRET}\r\n".encode())
    user = ("--nats", URL, "--nats-user", "ann")
    for options, login in (
        (chosen("--nats", f"tls://ann:{SECRET}%2C%40@[::1], {URL}"), Login("ann", f"{SECRET},@")),
        (chosen("--nats", f"nats://{SECRET}@127.0.0.1:1"), Login(None, SECRET)),
        (chosen(*user, "--nats-password-file", file), Login("ann", SECRET)),
        (chosen(*user, LOOPWARDEN_NATS_PASSWORD=SECRET), Login("ann", SECRET)),
        (chosen("--nats", URL, "--nats-token-file", file), Login(None, SECRET)),
        (chosen("--nats", URL, LOOPWARDEN_NATS_TOKEN=SECRET), Login(None, SECRET)),
    ):
        assert options.login == login
        assert SECRET not in f"{options} {options!r} {options.login!r}"


@pytest.mark.parametrize(
    ("line", "environment", "reason"),
    [
        (f"serve --nats {URL} --data here", {}, "cannot go with --nats"),
        ("token list --data here", {"LOOPWARDEN_NATS": URL}, "cannot go with LOOPWARDEN_NATS"),
        ("backup copy", {"LOOPWARDEN_NATS": URL}, "copies only a data folder"),
        ("migrate", {}, "name the cluster's NATS servers"),
        ("token list --nats-name east", {}, "it needs --nats"),
        ("token list --nats=", {}, "URL 1 of --nats"),
        (f"token list --nats {URL} --nats-name a.b", {}, "cannot hold a dot"),
        (f"token list --nats {URL},http://ann:{SECRET}@127.0.0.1", {}, "URL 2 of --nats"),
        (f"token list --nats nats://ann:{SECRET}/x@127.0.0.1", {}, "percent-encode"),
        ("token list --nats nats://127.0.0.1:65536", {}, "URL 1 of --nats"),
        (f"token list --nats {URL} nats://ann:{SECRET}@127.0.0.1:2", {}, "extra argument"),
        (
            f"token list --nats nats://a:{SECRET}@127.0.0.1:1",
            {"LOOPWARDEN_NATS_TOKEN": "t"},
            "different cred",
        ),
        (f"token list --nats {URL} --nats-user ann", {}, "go together"),
        (f"token list --nats {URL} --nats-token-file {SECRET}", {}, "cannot read the file"),
        (f"token list --nats {URL} --nats-key key.pem", {}, "needs --nats-cert"),
    ],
)
def test_a_mistake_is_named_without_its_secret(line, environment, reason):
    done = CliRunner().invoke(app, line.split(), env=environment)
    said = f"{done.output} {done.exception}"
    assert done.exit_code != 0
    assert reason in said
    assert SECRET not in said


def test_without_the_extra_a_command_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "nats", None)
    assert "pip install '.[nats]'" in str(CliRunner().invoke(app, ["token", "list", "--nats", URL]).exception)
