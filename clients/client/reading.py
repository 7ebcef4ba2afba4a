"""Reads a plant's history in pages, and follows its results as they come."""

from collections.abc import AsyncGenerator
from contextlib import aclosing

from .connection import Connection, Json, Retries, plant_path
from .errors import ClientError


async def pages(
    connection: Connection,
    plant_id: str,
    part: str,
    revision: int | None,
    from_k: int | None,
    to_k: int | None,
) -> AsyncGenerator[list[Json]]:
    """The stored `samples` or `results` of one revision, even if the plant is reset meanwhile."""
    path = plant_path(plant_id, f"/{part}")
    while True:
        page = await connection.request("GET", path, revision=revision, from_k=from_k, to_k=to_k)
        yield page[part]
        revision, from_k = page["revision"], page["next_from_k"]
        if from_k is None:
            return


class Watch:
    """Follows a plant, and fills from its history whatever a break or a slow reader made the socket miss."""

    def __init__(self, connection: Connection, plant_id: str, retry_for: float) -> None:
        self._connection = connection
        self._id = plant_id
        self._retries = Retries(retry_for)
        self._next = (1, 0)
        """The revision and step from which results have yet to be given."""

    async def run(self, from_k: int | None) -> AsyncGenerator[list[Json]]:
        self._next = await self._end()
        if from_k is not None:
            self._next = (self._next[0], from_k)
        while True:
            try:
                async with aclosing(self._follow()) as batches:
                    async for results in batches:
                        if fresh := [r for r in results if (r["revision"], r["k"]) >= self._next]:
                            self._next = (fresh[-1]["revision"], fresh[-1]["k"] + 1)
                            yield fresh
            except ClientError as error:
                await self._retries.pause_or_raise(error)

    async def _follow(self) -> AsyncGenerator[list[Json]]:
        async with self._connection.socket(plant_path(self._id, "/watch"), max_queue=256) as socket:
            while True:
                (revision, k), (last_revision, _) = self._next, await self._end()
                for number in range(revision, last_revision + 1):
                    from_k = k if number == revision else 0
                    async for results in pages(self._connection, self._id, "results", number, from_k, None):
                        yield results
                self._retries.reset()
                while "gap" not in (message := await socket.receive()):
                    yield [message]

    async def _end(self) -> tuple[int, int]:
        plant = await self._connection.request("GET", plant_path(self._id))
        return plant["revision"], plant["next_k"] or 0
