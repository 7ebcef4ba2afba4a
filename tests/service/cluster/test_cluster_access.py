"""Tokens in a cluster, on NATS servers that allow no more than docker-compose.yml's do."""

import asyncio
import json
import shutil

import pytest
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from loopwarden.service.access.callers import Role
from loopwarden.service.access.startup import write_first_token
from loopwarden.service.access.token_file import TokenFile
from loopwarden.service.access.tokens import add_token, digest, new_secret
from loopwarden.service.background import BackgroundTasks
from loopwarden.service.errors import StorageError
from loopwarden.service.storage.jetstream.connection import connected
from loopwarden.service.storage.jetstream.settings import Settings
from loopwarden.service.storage.jetstream.tokens import JetStreamTokens
from support.command import loopwarden
from support.guarded import bearer
from support.nats import ComposedServers
from support.nodes import nodes
from support.spikes import GAUGES, spikes


@pytest.mark.skipif(not shutil.which("sh"), reason="a shell script makes the passwords")
def test_a_token_s_role_scope_name_and_revocation_hold_through_another_node(tmp_path):
    with ComposedServers(tmp_path) as servers:
        nats = (
            "--nats",
            servers.urls,
            "--nats-user",
            "loopwarden",
            "--nats-password-file",
            servers.password_file,
        )
        with nodes(tmp_path, 2, *nats, "--first-token", tmp_path / "first") as (owner, other):
            owner.http.headers.update(bearer((tmp_path / "first").read_text().strip()))
            plant, foreign = owner.own(GAUGES), owner.own(GAUGES)
            path = f"/v1/plants/{plant}"
            assert other.http.get(path).status_code == 401
            made = loopwarden("token", "create", "pat", "--role", "operate", "--plant", plant, *nats)
            other.http.headers.update(pats := bearer(made.stdout.strip()))

            reply = other.http.post(f"{path}/reset")
            assert (reply.status_code, reply.headers["loopwarden-node"]) == (200, owner.name)
            assert other.http.post(f"{path}/samples", json=spikes(".")).status_code == 403
            assert other.http.post(f"/v1/plants/{foreign}/reset").status_code == 403
            with connect(other.socket_url(f"{path}/watch"), additional_headers=pats, proxy=None) as watch:
                for each in (plant, foreign):
                    owner.http.post(f"/v1/plants/{each}/samples", json=spikes("L")).raise_for_status()
                assert json.loads(watch.recv(30))["k"] == 0
                hidden, seen = (
                    f"/v1/alarms/{a['id']}" for a in owner.http.get("/v1/alarms").json()["alarms"]
                )
                assert other.http.post(f"{hidden}/acknowledge").status_code == 404
                other.http.post(f"{seen}/acknowledge").raise_for_status()
                assert owner.http.get("/v1/events").json()["events"][0]["by"] == "pat"

                loopwarden("token", "revoke", "pat", *nats)
                assert [node.http.get(path, headers=pats).status_code for node in (owner, other)] == [401] * 2
                assert json.loads(watch.recv(30))["error"]["code"] == "unauthorized"
                with pytest.raises(ConnectionClosed, match="1008"):
                    watch.recv(30)
    logs = owner.log + other.log
    assert logs.count("Made the first token") == 1
    assert f"cluster: loopwarden on {servers.urls})" in owner.log
    for unwanted in ("lwt_", servers.password_file.read_text().strip(), "violation"):
        assert unwanted not in logs


@pytest.mark.parametrize("names", ["aaaa", "abcd"], ids=["one file", "a file each"])
def test_of_nodes_that_race_for_the_first_token_one_makes_it_and_all_require_it(cluster, tmp_path, names):
    async def scenario():
        everyone_saw_none = asyncio.Barrier(len(names))

        async def start(name):
            async with connected(cluster) as client:
                store = JetStreamTokens(await Settings.open(client, cluster.name))
                async with store.following(BackgroundTasks()):
                    await everyone_saw_none.wait()
                    return await write_first_token(store, tmp_path / name), await store.tokens()

        async with connected(cluster) as client:  # A race for the stream as well would cost a retry.
            await Settings.open(client, cluster.name)
        return await asyncio.gather(*map(start, names))

    made, known = zip(*asyncio.run(scenario()), strict=True)
    (file,) = tmp_path.iterdir()
    assert (sum(made), file.name) == (1, names[made.index(True)])
    assert [[token.digest for token in each] for each in known] == [[digest(file.read_text().strip())]] * 4


@pytest.mark.parametrize("stored", [False, True])
def test_the_next_start_settles_a_first_token_whose_outcome_was_unknown(tmp_path, stored):
    class Failing(TokenFile):
        async def add(self, token):
            if stored:
                await super().add(token)
            raise StorageError("no answer")

    file, store = tmp_path / "out" / "first", TokenFile(tmp_path)
    with pytest.raises(StorageError):
        asyncio.run(write_first_token(Failing(tmp_path), file))
    assert not file.exists()
    asyncio.run(write_first_token(store, file))
    assert list(file.parent.iterdir()) == [file]
    assert [token.digest for token in asyncio.run(store.tokens())] == [digest(file.read_text().strip())]


def test_a_file_is_left_alone_once_there_is_a_token(tmp_path):
    (file := tmp_path / "first").write_text("kept")
    asyncio.run(add_token(TokenFile(tmp_path), new_secret(), "ann", Role.VIEW))
    assert not asyncio.run(write_first_token(TokenFile(tmp_path), file))
    assert file.read_text() == "kept"
