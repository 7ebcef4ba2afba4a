"""Sends samples over the WebSocket so that each is taken exactly once, whatever happens to the connection.

The server answers a repeated sample with its stored result. So after a break it is enough to send every
unanswered sample again, provided that each has a `k` or a `t`; one with neither is given its `k` here.
"""

import asyncio
from collections import deque
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from itertools import islice

from .address import Socket
from .connection import Connection, Json, Retries, plant_path
from .errors import ClientError
from .source import Outgoing, Samples, Source

_MESSAGE_SAMPLES = 256
_SAMPLE_CODES = frozenset({"invalid_sample", "invalid_json", "conflict"})

Batches = AsyncGenerator[list[Json] | ClientError]
"""Batches of results as the server sent them, and the errors of refused samples, in order."""


def results_of(batch: list[Json] | ClientError, on_error: Callable[[ClientError], None] | None) -> list[Json]:
    if isinstance(batch, list):
        return batch
    if on_error is None:
        raise batch
    on_error(batch)
    return []


class Stream:
    def __init__(self, connection: Connection, plant_id: str, window: int, retry_for: float) -> None:
        if window < 1:
            raise ValueError(f"window: expected at least 1, got {window}")
        self._connection = connection
        self._id = plant_id
        self._window = window
        self._retries = Retries(retry_for)
        self._unanswered: deque[Outgoing] = deque()
        self._in_flight: deque[int] = deque()
        """The length of each message that this connection has sent and not had answered."""
        self._suspects = 0
        """How many samples at the front were in a refused list, and are now resent one by one."""
        self._revision: int | None = None
        self._next_k = 0
        """The step after the last one known to be stored."""
        self._free_k = 0
        """The step after the last one given out. A refused sample keeps its step, which becomes a gap."""

    async def run(self, samples: Samples) -> Batches:
        # The first contact is not retried, so that a wrong address is reported at once.
        await self._catch_up()
        source = Source(samples, self._window)
        try:
            is_caught_up = True
            while True:
                try:
                    if not is_caught_up:
                        await self._catch_up()
                    is_caught_up = False
                    async with aclosing(self._converse(source)) as answers:
                        async for results in answers:
                            yield results
                    break
                except ClientError as error:
                    if source.ended and not (source.waiting or self._unanswered):
                        break
                    if error.code not in _SAMPLE_CODES:
                        await self._retries.pause_or_raise(error)
                    elif self._in_flight[0] > 1:
                        self._suspects = self._in_flight[0]
                    else:
                        self._suspects, error.index = 0, self._unanswered.popleft().index
                        yield error
        finally:
            await source.close()
        if source.error is not None:
            raise source.error

    async def _catch_up(self) -> None:
        self._in_flight.clear()
        plant = await self._connection.request("GET", plant_path(self._id, "/status"))
        next_k = plant["next_k"] or 0
        if self._revision is not None and (plant["revision"] != self._revision or next_k < self._next_k):
            raise ClientError(
                "plant_changed",
                f"the plant {self._id!r} was reset or replaced while the stream was disconnected, so "
                f"{len(self._unanswered)} unanswered samples were not sent again",
                next_k=plant["next_k"],
            )
        self._revision, self._next_k = plant["revision"], next_k

    async def _converse(self, source: Source) -> Batches:
        # With stop_on_error nothing after a refused message is taken, so its good samples can be resent.
        path = plant_path(self._id, "/stream?stop_on_error=true")
        async with self._connection.socket(path, max_queue=None) as socket:
            answer = asyncio.create_task(socket.receive())
            try:
                while True:
                    source.changed.clear()
                    ended = source.ended
                    self._admit(source)
                    await self._send(socket)
                    if not self._unanswered:
                        self._retries.reset()
                        if source.waiting and source.waiting[0].error is not None:
                            yield self._skip(source.waiting.popleft())
                            continue
                        if ended and not source.waiting:
                            return
                    await _either(answer, source.changed)
                    if answer.done():
                        results = self._answered(answer.result())
                        answer = asyncio.create_task(socket.receive())
                        yield results
            finally:
                answer.cancel()
                await asyncio.gather(answer, return_exceptions=True)

    def _admit(self, source: Source) -> None:
        while source.waiting and len(self._unanswered) < self._window:
            sample = source.waiting[0]
            if sample.error is not None or not (sample.is_placed or self._number(sample)):
                break
            self._unanswered.append(source.waiting.popleft())
        source.make_room()

    def _number(self, sample: Outgoing) -> bool:
        """Give the sample the next step, unless that depends on an answer that is still to come."""
        if not self._unanswered:
            sample.given_k = self._free_k = max(self._next_k, self._free_k)
        elif self._unanswered[-1].given_k is not None:
            sample.given_k = self._free_k
        else:
            return False
        self._free_k += 1
        return True

    async def _send(self, socket: Socket) -> None:
        sent = sum(self._in_flight)
        while sent < len(self._unanswered):
            length = 1 if sent < self._suspects else _MESSAGE_SAMPLES
            bodies = [sample.message() for sample in islice(self._unanswered, sent, sent + length)]
            self._in_flight.append(len(bodies))
            sent += len(bodies)
            await socket.send(b"[%b]" % b",".join(bodies))

    def _answered(self, results: list[Json]) -> list[Json]:
        for _ in range(self._in_flight.popleft()):
            self._unanswered.popleft()
        self._suspects = max(0, self._suspects - len(results))
        if results[0]["revision"] != self._revision:
            self._revision, self._next_k = results[0]["revision"], 0
        self._next_k = max(self._next_k, max(result["k"] for result in results) + 1)
        self._retries.reset()
        return results

    def _skip(self, unsendable: Outgoing) -> ClientError:
        if not unsendable.is_placed:
            self._number(unsendable)
        assert unsendable.error is not None
        return unsendable.error


async def _either(answer: asyncio.Task[object], changed: asyncio.Event) -> None:
    def wake(_: object) -> None:
        changed.set()

    answer.add_done_callback(wake)
    try:
        await changed.wait()
    finally:
        answer.remove_done_callback(wake)
