"""A plant's only writer."""

import asyncio
import logging
import math
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress

import orjson

from ...estimators import Plant
from .. import limits
from ..alarms.manager import AlarmManager
from ..alarms.state_machine import AlarmTransaction
from ..errors import PlantExists, PlantNotFound, RefusedSample, ServiceError, StorageError, Unavailable
from ..pipeline.ids_spans import Span
from ..pipeline.pipeline import Pipeline
from ..storage.interface import Revision, Store
from ..timestamps import FIRST_DATE
from .ids_flag import IdsFlag
from .memory_budget import MemoryBudget
from .pace import Pace
from .recovery import recover
from .request_batch import OrderedSource, Request, RequestBatch, width
from .subscribers import Subscribers

logger = logging.getLogger("loopwarden")

SNAPSHOT_EVERY = 1000
"""Samples between snapshots, which bounds the work of a restart."""

# Handing over to a thread costs more than a small batch does, so one expected to stay within both of
# these runs on the event loop.
_INLINE_SECONDS = 0.005
_INLINE_BYTES = 64 * 1024

_BYTES_A_VALUE = limits.MESSAGE_BYTES // limits.MESSAGE_VALUES

_STRANDED_REQUESTS = 3
"""So many requests that go on from before a lone jump show that the jump was a mistake."""


class Session:
    """Takes whatever requests wait as one batch, estimates, commits, and only then replies.

    The pipeline in memory is a cache of the store. Whenever the two may differ it is dropped, and the
    next batch recovers it; so a restart and a failed commit take the same path.
    """

    def __init__(self, plant_id: str, store: Store, alarms: AlarmManager, budget: MemoryBudget) -> None:
        self.subscribers = Subscribers()
        self.pace = Pace()
        self._loop = asyncio.get_running_loop()
        self.closed: asyncio.Future[Unavailable] = self._loop.create_future()
        """Gets the reason once no more samples are taken."""
        self._id = plant_id
        self._budget = budget
        self._flag = IdsFlag(plant_id, store)
        self._store = store
        self._alarms = alarms
        self._pipeline: Pipeline | None = None
        self._since_snapshot = 0
        self._stranded = 0
        self._width = 0
        self._seconds_per_byte = math.inf
        self._waiting: deque[Request] = deque()
        self._worker: asyncio.Task[None] | None = None
        self._lock = alarms.lock(plant_id)

    def weight_of(self, body: bytes) -> int:
        """A body's size for the queue limits: its length, or more if its results will be much longer."""
        return max(len(body), _BYTES_A_VALUE * self._width * body.count(b"{"))

    def submit(self, body: bytes, source: OrderedSource) -> asyncio.Future[bytes | ServiceError]:
        """Queue a sample or a list. The future gives the results as JSON, or the refusal."""
        request = Request(body, self.weight_of(body), source, self._loop.create_future())
        if self.closed.done():
            request.reply.set_result(Unavailable(self.closed.result().message))
            return request.reply
        self._waiting.append(request)
        if self._worker is None:
            self._worker = self._loop.create_task(self._work())
        return request.reply

    async def put(self, pipeline: Pipeline, replace: bool) -> tuple[Revision, bool]:
        """Make a fresh pipeline's plant file the current one. Also tells whether the plant is new."""
        async with self._lock:
            current = await self._store.revision(self._id)
            document = orjson.dumps(pipeline.plant.document)
            if current is not None:
                if orjson.loads(await self._document(current)) == orjson.loads(document):
                    return current, False
                if not replace:
                    raise PlantExists(
                        f"the plant {self._id!r} exists with another plant file; "
                        "replace=true opens a new revision with this one"
                    )
            pipeline.revision = current.number + 1 if current else 1
            self._pipeline = None
            opened = await self._open(pipeline.revision, document, pipeline.plant.outputs.names)
            self._adopt(pipeline, 0)
            return opened, current is None

    async def reset(self) -> Revision:
        """Open a new revision with the same plant file."""
        async with self._lock:
            current = await self._store.revision(self._id)
            if current is None:
                raise PlantNotFound(self._id)
            self._pipeline = None
            return await self._open(current.number + 1, await self._document(current))

    async def delete(self) -> None:
        async with self._lock:
            self._pipeline = None
            if not await self._alarms.delete(self._id):
                raise PlantNotFound(self._id)
            self.pace = Pace()
            self.subscribers.end_all(PlantNotFound(self._id))

    async def position(self) -> tuple[Plant, int, float | None]:
        """The current plant file, its revision, and the time of its last sample that had one."""
        async with self._lock:
            pipeline = await self._recovered()
            return pipeline.plant, pipeline.revision, pipeline.timeline.position.seconds

    async def raise_flag(self, spans: Sequence[Span]) -> None:
        """Durably raise the IDS flag of the samples yet to come in these spans."""
        async with self._lock:
            pipeline = await self._recovered()
            await self._flag.add(pipeline.plant, pipeline.revision, spans)

    async def close(self, reason: Unavailable) -> None:
        """Take no more samples, answer those that wait, and then disconnect the viewers."""
        if not self.closed.done():
            self.closed.set_result(reason)
        if self._worker is not None:
            await asyncio.shield(self._worker)
        self.subscribers.end_all(reason)

    async def _open(self, number: int, document: bytes, sensors: tuple[str, ...] | None = None) -> Revision:
        async with self._alarms.transaction(self._id) as transaction:
            transaction.open_revision(number, sensors)
            return await self._store.open_revision(self._id, number, document, transaction.write())

    async def _document(self, revision: Revision) -> bytes:
        document = await self._store.document(self._id, revision.number)
        if document is None:
            raise PlantNotFound(self._id)
        return document

    async def _recovered(self) -> Pipeline:
        if self._pipeline is None:
            return self._adopt(*await recover(self._store, self._id))
        return self._pipeline

    def _adopt(self, pipeline: Pipeline, since_snapshot: int) -> Pipeline:
        self._pipeline, self._since_snapshot = pipeline, since_snapshot
        self._width, self._seconds_per_byte = width(pipeline.plant), math.inf
        self._stranded = 0
        self.pace.configure(pipeline.plant.period, pipeline.plant.feed)
        return pipeline

    async def _work(self) -> None:
        try:
            while self._waiting:
                requests, size = self._take_waiting()
                if size <= 2 * limits.STREAM_BYTES:
                    await self._answer(requests, size)
                else:
                    async with self._budget.large_batches:
                        await self._answer(requests, size)
        finally:
            self._worker = None

    def _take_waiting(self) -> tuple[list[Request], int]:
        requests, size = [], 0
        while self._waiting and size < limits.STREAM_BYTES:
            requests.append(self._waiting.popleft())
            size += requests[-1].weight
        return requests, size

    async def _answer(self, requests: Sequence[Request], size: int) -> None:
        try:
            async with self._lock, self._alarms.transaction(self._id) as transaction:
                await self._take(requests, size + len(requests), transaction)
            if self._stranded >= _STRANDED_REQUESTS:
                await self._leave_jump()
        except Exception as cause:
            self._pipeline = None
            error = self._explain(cause)
            for request in requests:
                request.source.halted = True
                request.error = error
        for request in requests:
            if not request.reply.cancelled():
                request.reply.set_result(request.outcome())

    async def _leave_jump(self) -> None:
        """The log cannot go back, as what it holds was acknowledged. A new revision takes the true steps."""
        self._stranded = 0
        logger.warning("Resetting %r: its samples go on from before a mistaken jump in k or t", self._id)
        with suppress(ServiceError):  # The replies stand, and later refusals lead here again.
            await self.reset()

    async def _take(self, requests: Sequence[Request], size: int, transaction: AlarmTransaction) -> None:
        pipeline = self._pipeline or await self._recovered()
        await self._flag.load(pipeline.plant)
        next_k = pipeline.next_k
        short = size <= _INLINE_BYTES and size * self._seconds_per_byte <= _INLINE_SECONDS
        # A thread's own clock leaves out its waits for the GIL, but reading it is a system call.
        batch = RequestBatch(pipeline, requests, time.perf_counter if short else time.thread_time)
        if short:
            batch.read()
        else:
            await asyncio.to_thread(batch.read)
        passed = []
        if batch.passed_steps or batch.passed_times:
            passed = await self._store.find(
                self._id, pipeline.revision, batch.passed_steps, batch.passed_times
            )
        if short:
            records = batch.run(passed, self._flag, transaction)
        else:
            records = await asyncio.to_thread(batch.run, passed, self._flag, transaction)
        self._stranded = 0 if records else self._stranded + batch.stranded
        if not records:
            return
        self._seconds_per_byte = batch.seconds / size
        self._since_snapshot += len(records)
        snapshot = None
        # A snapshot does not tell where a jump came from, so it waits for the sample that confirms one.
        if self._since_snapshot >= SNAPSHOT_EVERY * (2 if pipeline.timeline.has_just_jumped else 1):
            snapshot, self._since_snapshot = await asyncio.to_thread(pipeline.snapshot), 0
        await self._store.append(self._id, pipeline.revision, next_k, records, snapshot, transaction.write())
        for request in requests:
            if not request.source.assembled:
                seconds = records[-1].seconds or 0
                self.pace.hear(
                    time.monotonic(), records[-1].k, time.time() - seconds if seconds > FIRST_DATE else 0
                )
                break
        self.subscribers.publish(pipeline.revision, records)

    def _explain(self, cause: Exception) -> ServiceError:
        if isinstance(cause, Unavailable):
            logger.error("Samples of %r were not stored: %s", self._id, cause.message)
            return StorageError(f"{cause.message}; the samples were not acknowledged, so send them again")
        # A refusal that reaches this far came from the estimator, about samples that had passed every check.
        if isinstance(cause, ServiceError) and not isinstance(cause, RefusedSample):
            return cause
        logger.error("The estimator of %r failed", self._id, exc_info=cause)
        return ServiceError(
            "the plant's estimator failed, and the samples were not taken; see the server's log"
        )
