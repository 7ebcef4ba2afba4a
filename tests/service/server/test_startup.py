"""What a server checks and loads before it is ready, and how its tokens change afterwards."""

import asyncio
import json
from pathlib import Path

import pytest

from loopwarden.service.access.callers import Role
from loopwarden.service.access.keyring import Keyring
from loopwarden.service.access.token_file import TokenFile
from loopwarden.service.access.tokens import add_token, new_secret, revoke_token
from loopwarden.service.background import BackgroundTasks
from loopwarden.service.errors import InvalidRequest, StartupError, Unauthorized
from loopwarden.service.server import run
from loopwarden.service.storage.sqlite.store import SqliteStore
from support.traffic import random_walk


class WouldListen(Exception):
    pass


@pytest.fixture
def never_listening(monkeypatch):
    def stop(host, *_):
        raise WouldListen(host)

    monkeypatch.setattr(run, "listen", stop)


def start(data, host="127.0.0.1", **options):
    async def main():
        async with run.running(host, 0, data, options=run.Options(**options)):
            pass

    asyncio.run(main())


def revisions(data):
    async def main():
        store = SqliteStore(data)
        try:
            return {each.plant: each.number for each in await store.plants()}
        finally:
            await store.close()

    return asyncio.run(main())


@pytest.mark.usefixtures("never_listening")
@pytest.mark.parametrize("host", ["0.0.0.0", "::", "0"])
def test_beyond_loopback_a_token_must_be_in_force(tmp_path, host):
    with pytest.raises(StartupError, match="loopwarden token create"):
        start(tmp_path, host)
    asyncio.run(add_token(TokenFile(tmp_path), new_secret(), "pat", Role.VIEW))
    with pytest.raises(WouldListen):
        start(tmp_path, host)
    asyncio.run(revoke_token(TokenFile(tmp_path), "pat"))
    with pytest.raises(StartupError, match="no token"):
        start(tmp_path, host, first_token=tmp_path / "first")


@pytest.mark.usefixtures("never_listening")
def test_the_images_command_starts_on_an_empty_volume_and_makes_one_token_only(tmp_path):
    dockerfile = (Path(__file__).parents[3] / "Dockerfile").read_text(encoding="utf-8")
    command = json.loads(dockerfile.rpartition("\nCMD ")[2])
    flags = dict(zip(command[1::2], command[2::2], strict=True))
    file = tmp_path / Path(flags["--first-token"]).relative_to("/data")
    for is_first in (True, False):
        with pytest.raises(WouldListen):
            start(tmp_path, flags["--host"], first_token=file)
        assert file.exists() == is_first
        file.unlink(missing_ok=True)


def test_a_first_token_closes_an_open_server_and_losing_the_last_does_not_reopen_it(tmp_path):
    async def main():
        store, secret, ended = TokenFile(tmp_path), new_secret(), asyncio.Event()
        keyring = Keyring(store)
        async with keyring.following(BackgroundTasks()):
            assert keyring.identify(None).name == "local"
            with keyring.while_valid(None, ended.set):
                await add_token(store, secret, "pat", Role.VIEW)
                await asyncio.wait_for(ended.wait(), 5)
            (tmp_path / "tokens.db").write_text("damaged" * 100)
            await keyring.refresh()
            assert keyring.identify(secret).name == "pat"
            (tmp_path / "tokens.db").unlink()
            await keyring.refresh()
            for offered in (None, secret):
                with pytest.raises(Unauthorized):
                    keyring.identify(offered)

    asyncio.run(main())


@pytest.mark.parametrize("name", ["pat", "local", "", "two\nlines", "=1+1", "lwt_0123456789abcdef"])
def test_a_taken_or_unfit_name_is_refused(tmp_path, name):
    store = TokenFile(tmp_path)
    asyncio.run(add_token(store, new_secret(), "pat", Role.VIEW))
    with pytest.raises(InvalidRequest, match="name"):
        asyncio.run(add_token(store, new_secret(), name, Role.ADMIN))
    assert [token.holder.role for token in asyncio.run(store.tokens())] == [Role.VIEW]


def test_a_missing_or_wrong_certificate_is_named(tmp_path):
    with pytest.raises(StartupError, match=r"cannot read .*cert\.pem"):
        start(tmp_path, tls_cert=tmp_path / "cert.pem")
    (tmp_path / "cert.pem").write_text("not a certificate")
    with pytest.raises(StartupError, match="expected a PEM certificate"):
        start(tmp_path, tls_cert=tmp_path / "cert.pem")


def test_a_folder_of_plants_opens_a_revision_only_for_a_changed_file_and_is_taken_whole(tmp_path):
    data, plants = tmp_path / "data", tmp_path / "plants"
    plants.mkdir()
    for name in ("a.yaml", "b.json", ".a.yaml", "notes.txt"):
        (plants / name).write_text(json.dumps(random_walk()))
    start(data, plants=plants)
    (plants / "b.json").write_text(json.dumps(random_walk(Q=0.2)))
    start(data, plants=plants)
    assert revisions(data) == {"a": 1, "b": 2}

    (plants / "a.yaml").write_text(json.dumps(random_walk(Q=0.3)))
    for name, complaint in (("c.yml", r"c\.yml: .*period"), ("a.yml", "both"), ("c d.yml", "plant id")):
        (plants / name).write_text(json.dumps(random_walk() | {"period": -1}))
        with pytest.raises(StartupError, match=complaint):
            start(data, plants=plants)
        (plants / name).unlink()
    assert revisions(data) == {"a": 1, "b": 2}
