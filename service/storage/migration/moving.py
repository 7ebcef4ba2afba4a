"""Runs a migration: checks the folder, copies it, verifies the copy, and records that it is done."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from contextlib import AbstractContextManager
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from nats.aio.client import Client

from ...access.token_file import TokenFile
from ...access.tokens import Token
from ...errors import StartupError
from ..alarm_interface import Selection
from ..jetstream.connection import connected
from ..jetstream.options import NatsOptions
from ..jetstream.settings import Settings
from ..jetstream.store import JetStreamStore
from ..jetstream.stream import Refusal, Stream
from ..jetstream.tokens import JetStreamTokens
from .history import copy_cursors, copy_history, verify_history
from .plants import Count, copy_plant, differs, verify_plant
from .progress import START_OVER, MigrationProgress, Move
from .source import Source, held

Stage = Callable[[str, int | None], AbstractContextManager[Count]]
"""Shows the progress of a stage, given its name and its number of samples, alarms and events."""

_PLANTS_AT_ONCE = 4
_NO_STREAM = 10059


class Moved(NamedTuple):
    plants: int
    samples: int
    alarms: int
    events: int
    tokens: int


async def migrate(folder: Path, options: NatsOptions, stage: Stage) -> Moved | None:
    """None if this folder was moved before. Raises `ServiceError`; a second run goes on from there."""
    with held(folder) as source:
        tokens = await TokenFile(folder).tokens()
        async with connected(options) as client:
            store = await JetStreamStore.open(client, options.name)
            try:
                return await _Mover(source, tokens, client, options.name, store).run(folder, stage)
            finally:
                await store.close()


async def abandon(options: NatsOptions) -> str:
    """Give up an unfinished move, so that nodes can start again. Returns what was done, for the user."""
    async with connected(options) as client:
        last_lease, progress = (
            await _last_lease(client, options.name),
            await MigrationProgress.read(client, options.name),
        )
        if (move := progress.unfinished) is None:
            return "No move is unfinished. Nothing was changed."
        if last_lease != move.last_lease:
            outcome = "A node has run since, so its plants were left: delete them, as they may be incomplete."
        else:
            store = await JetStreamStore.open(client, options.name)
            try:
                moved = [each.plant for each in await store.plants() if each.serial > move.last_seq]
                for plant in moved:
                    await store.delete(plant)
            finally:
                await store.close()
            outcome = f"Plants deleted: {len(moved):,}."
        await progress.forget(move)
    return f"Gave up the move of {move.folder}. {outcome} Any tokens and events that it copied stay."


class _Mover:
    def __init__(
        self, source: Source, tokens: list[Token], client: Client, name: str, store: JetStreamStore
    ) -> None:
        self._source, self._tokens, self._store = source, tokens, store
        self._client, self._name = client, name

    async def run(self, folder: Path, stage: Stage) -> Moved | None:
        source, store = self._source, self._store
        last_lease, identity = await _last_lease(self._client, self._name), source.identity()
        progress = await MigrationProgress.read(self._client, self._name)
        token_store = JetStreamTokens(await Settings.open(self._client, self._name))
        if (move := progress.of(identity)) is None:
            progress.require_finished()
            await self._require_room()
        elif move.done:
            return None
        self._require_free_names(await token_store.tokens())
        with stage("Checking the folder", None) as count:
            samples = await self._check_folder(count)
        if move is None:
            newest = await store.alarms.newest_events(Selection(), None, 1)
            last_event = newest[0].number if newest else 0
            move = Move(
                source=identity,
                folder=str(folder),
                last_seq=(await store.writer.stream.state())["last_seq"],
                last_event=last_event,
                last_lease=last_lease,
            )
            await self._require_no_node_since(move)
            await progress.note(move)
        await self._require_no_node_since(move)

        alarms, events = source.history_size()
        with stage("Copying", samples + alarms + events) as count:

            async def copy(plant: str) -> None:
                async with store.writer.transaction(plant) as transaction:
                    await copy_plant(source, transaction, count)

            await self._copy_tokens(token_store)
            await _for_each(source.plants(), copy)
            await self._require_no_node_since(move)
            await copy_history(source, store, move.last_event, count)
        with stage("Verifying", samples + alarms + events) as count:
            await _for_each(source.plants(), lambda plant: verify_plant(source, store.reader, plant, count))
            await verify_history(source, store.alarms, move.last_event, count)
        await copy_cursors(source, store.alarms, move.last_event, await self._targets())
        await self._require_no_node_since(move)
        await progress.finish(move)
        return Moved(len(source.plants()), samples, alarms, events, len(self._tokens))

    async def _require_no_node_since(self, move: Move) -> None:
        if await _last_lease(self._client, self._name) != move.last_lease:
            raise StartupError(
                f"a node has run since this move began, and may have changed its plants; {START_OVER}"
            )

    async def _require_room(self) -> None:
        heads = await self._store.reader.heads(self._source.ids())
        if taken := [plant for plant, head in heads.items() if head.state.log is not None]:
            raise StartupError(
                f"the cluster already has plants with {len(taken)} of this folder's ids, such as "
                f"{taken[0]!r}; delete them there, or choose another --nats-name"
            )
        alarms, delivered = self._store.alarms, self._source.delivered()
        for target in await self._targets():
            if delivered.get(target) and await alarms.count_after(await alarms.open_cursor(target)):
                raise StartupError(
                    f"the cluster has yet to deliver events to {target!r}, which is also a target of this "
                    "folder; run a node until it has"
                )

    def _require_free_names(self, present: list[Token]) -> None:
        own = {token.digest for token in self._tokens}
        taken = {each.holder.name for each in present if each.revoked is None and each.digest not in own}
        for token in self._tokens:
            if token.revoked is None and token.holder.name in taken:
                raise StartupError(
                    f"the cluster and the folder each have a token named {token.holder.name!r}; end one of "
                    "them with `loopwarden token revoke`"
                )

    async def _check_folder(self, count: Count) -> int:
        """Finds damage before anything is written. Returns the number of samples."""
        source, samples = self._source, 0
        source.require_whole_logs()
        for plant in source.plants():
            source.feeds(plant)
            source.alarm_state(plant)
            for revision in source.revisions(plant):
                source.document(revision)
                for page in source.pages(revision):
                    samples += len(page)
                    count(len(page))
                    await asyncio.sleep(0)  # For the connection's pings, and for Ctrl-C.
        for checked, _ in enumerate(chain(source.alarms(), source.events())):
            if checked % 1000 == 0:
                await asyncio.sleep(0)
        return samples

    async def _copy_tokens(self, store: JetStreamTokens) -> None:
        """A token that either side has revoked stays revoked."""
        in_force = {token.digest for token in await store.tokens() if token.revoked is None}
        for token in self._tokens:
            if token.revoked is not None and token.digest in in_force:
                await store.revoke(token.holder.name, token.revoked)
            await store.add(token)
        copied = {(token.digest, token.holder) for token in await store.tokens()}
        if not copied.issuperset((token.digest, token.holder) for token in self._tokens):
            raise differs("the tokens")

    async def _targets(self) -> list[str]:
        """The delivery targets that have a cursor in the cluster."""
        return await (await Settings.open(self._client, self._name)).keys("cursor")


async def _last_lease(client: Client, name: str) -> int:
    """The sequence number of the latest lease. Raises if any node holds a lease now."""
    try:
        state = await Stream(client, f"{name}-leases").state()
    except Refusal as refusal:
        if refusal.number != _NO_STREAM:
            raise
        return 0
    if state["messages"]:
        raise StartupError(
            f"nodes of the cluster {name} are running; stop them all first. The lease of a node "
            "that was killed runs out within a minute"
        )
    return int(state["last_seq"])


async def _for_each(plants: Sequence[str], work: Callable[[str], Awaitable[None]]) -> None:
    waiting = iter(plants)

    async def worker() -> None:
        for plant in waiting:
            await work(plant)

    try:
        async with asyncio.TaskGroup() as group:
            for _ in range(_PLANTS_AT_ONCE):
                group.create_task(worker())
    except ExceptionGroup as errors:
        raise errors.exceptions[0] from None
