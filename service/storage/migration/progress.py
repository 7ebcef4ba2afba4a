"""The record of a cluster's migrations. While one is unfinished, no node or other migration starts."""

from dataclasses import dataclass, replace
from typing import Self

import orjson
from nats.aio.client import Client

from ...errors import StartupError
from ..jetstream.settings import Settings

_KIND, _KEY = "move", "all"

START_OVER = "give the move up with `loopwarden migrate --abandon`"


@dataclass(frozen=True, kw_only=True)
class Move:
    source: str
    """The folder's identity."""
    folder: str
    last_seq: int
    last_event: int
    last_lease: int
    """These three date from the move's start. Unless a node has run since, all after them is the move's."""
    done: bool = False


class MigrationProgress:
    def __init__(self, settings: Settings, seq: int, moves: list[Move]) -> None:
        self._settings, self._seq = settings, seq
        self._moves = {move.source: move for move in moves}

    @classmethod
    async def read(cls, client: Client, name: str) -> Self:
        settings = await Settings.open(client, name)
        if (stored := await settings.get(_KIND, _KEY)) is None:
            return cls(settings, 0, [])
        return cls(settings, stored.seq, [Move(**move) for move in orjson.loads(stored.data)])

    def of(self, source: str) -> Move | None:
        return self._moves.get(source)

    @property
    def unfinished(self) -> Move | None:
        return next((move for move in self._moves.values() if not move.done), None)

    def require_finished(self) -> None:
        if (move := self.unfinished) is not None:
            raise StartupError(
                f"the move of {move.folder} into this cluster is not finished; run `loopwarden migrate` "
                f"again on that folder as it was then, or {START_OVER}"
            )

    async def note(self, move: Move) -> None:
        self._moves[move.source] = move
        await self._save()

    async def finish(self, move: Move) -> None:
        await self.note(replace(move, done=True))

    async def forget(self, move: Move) -> None:
        del self._moves[move.source]
        await self._save()

    async def _save(self) -> None:
        self._seq = await self._settings.put(_KIND, _KEY, orjson.dumps([*self._moves.values()]), self._seq)
