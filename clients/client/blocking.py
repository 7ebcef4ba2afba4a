"""The client for code that blocks. It runs the asyncio client on a thread of its own."""

import asyncio
import sys
import threading
from collections.abc import Callable, Coroutine, Generator, Iterable, Mapping
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from typing import Any, Self, TypeVar, overload

from .address import CaFile
from .alarms import alarm_pages
from .asynchronous import DEFAULT_URL, DEFAULT_WINDOW, AsyncClient, PlantFile
from .connection import Json, Urls
from .errors import ClientError
from .reading import Watch, pages
from .streaming import Batches, Stream, results_of

T = TypeVar("T")


class Client:
    """A Loopwarden server. Samples and results are dicts, and every refusal is a `ClientError`.

    `url` is one address, or those of a cluster's nodes, as a list or with commas between them.

    `token` is LOOPWARDEN_TOKEN by default, and `ca_file`, which vouches for an https server's certificate,
    is LOOPWARDEN_CA_FILE or else the system's authorities.

    `timeout` bounds each wait of an HTTP request, and `retry_for` is how long `stream` and `watch` keep
    reconnecting after a break; both are seconds. Threads may share a client.
    """

    def __init__(
        self,
        url: Urls = DEFAULT_URL,
        *,
        token: str | None = None,
        ca_file: CaFile = None,
        timeout: float = 60,
        retry_for: float = 60,
    ) -> None:
        self._client = AsyncClient(url, token=token, ca_file=ca_file, timeout=timeout)
        self._connection = self._client._connection
        self._retry_for = retry_for
        self._open: set[Batches] = set()
        self._closed = False
        self._closing = threading.RLock()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="loopwarden-client", daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """End all streams and watches, and release the connections."""
        with self._closing:
            if self._closed:
                return
            self._closed = True
        asyncio.run_coroutine_threadsafe(self._shut_down(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def put_plant(self, plant_id: str, plant: PlantFile, replace: bool = False) -> Json:
        """Create a plant from a plant file's path or content. The same one again changes nothing."""
        return self._call(self._client.put_plant(plant_id, plant, replace))

    def plant(self, plant_id: str) -> Json:
        """A plant's `revision`, `next_k`, `latest` result and plant file (`document`)."""
        return self._call(self._client.plant(plant_id))

    def plants(self) -> list[Json]:
        """Every plant, without its plant file."""
        return self._call(self._client.plants())

    def status(self, plant_id: str) -> Json:
        """A plant's state now, as flat values: `state`, `healthy`, `cause`, `data_age` and more."""
        return self._call(self._client.status(plant_id))

    def reset(self, plant_id: str) -> Json:
        """Open a new revision with a fresh estimator, whose first sample may have any `k`."""
        return self._call(self._client.reset(plant_id))

    def delete(self, plant_id: str) -> None:
        """Remove a plant and all its history."""
        self._call(self._client.delete(plant_id))

    def check(self, plant_id: str, *, arrival_rate: float | None = None, within: float | None = None) -> Json:
        """What can go wrong on a stored plant: its `findings`, and the figures behind them."""
        return self._call(self._client.check(plant_id, arrival_rate=arrival_rate, within=within))

    def check_file(
        self, plant: PlantFile, *, arrival_rate: float | None = None, within: float | None = None
    ) -> Json:
        """The same for a plant file's path or content. Nothing is stored."""
        return self._call(self._client.check_file(plant, arrival_rate=arrival_rate, within=within))

    @overload
    def send(self, plant_id: str, samples: Mapping[str, Any]) -> Json: ...
    @overload
    def send(self, plant_id: str, samples: Iterable[Mapping[str, Any]]) -> list[Json]: ...
    def send(self, plant_id: str, samples: Any) -> Any:
        """Send a sample, or a list that is taken whole or not at all, in one HTTP request."""
        return self._call(self._client.send(plant_id, samples))

    def stream(
        self,
        plant_id: str,
        samples: Iterable[Mapping[str, Any]],
        *,
        window: int = DEFAULT_WINDOW,
        on_error: Callable[[ClientError], None] | None = None,
    ) -> Generator[Json]:
        """Send samples over the WebSocket, up to `window` ahead, and yield their results in order.

        Each sample is taken exactly once, across broken connections and server restarts. A refused
        sample is raised after the results before it, and nothing behind it is taken; with `on_error`,
        it is passed there instead and the stream goes on. `samples` is read on another thread.
        """
        return self._each(Stream(self._connection, plant_id, window, self._retry_for).run(samples), on_error)

    def watch(self, plant_id: str, *, from_k: int | None = None) -> Generator[Json]:
        """Yield every result from now on, or from the step `from_k`, in order and without end."""
        return self._each(Watch(self._connection, plant_id, self._retry_for).run(from_k))

    def results(
        self,
        plant_id: str,
        *,
        from_k: int | None = None,
        to_k: int | None = None,
        revision: int | None = None,
    ) -> Generator[Json]:
        """Yield the stored results from `from_k` to `to_k`, included, of the current or given revision."""
        return self._each(pages(self._connection, plant_id, "results", revision, from_k, to_k))

    def samples(
        self,
        plant_id: str,
        *,
        from_k: int | None = None,
        to_k: int | None = None,
        revision: int | None = None,
    ) -> Generator[Json]:
        """Yield the stored samples, chosen as in `results`."""
        return self._each(pages(self._connection, plant_id, "samples", revision, from_k, to_k))

    def alarms(
        self, plant_id: str | None = None, *, state: str | None = None, active: bool | None = None
    ) -> Generator[Json]:
        """Yield the alarms of one plant or of all, newest first."""
        return self._each(alarm_pages(self._connection, plant=plant_id, state=state, active=active))

    def alarm(self, alarm_id: str) -> Json:
        """One alarm, with its `events`."""
        return self._call(self._client.alarm(alarm_id))

    def acknowledge(self, alarm_id: str, comment: str | None = None) -> Json:
        """Say that an operator has seen the alarm. This and the next three return the alarm."""
        return self._call(self._client.acknowledge(alarm_id, comment))

    def shelve(self, alarm_id: str, seconds: float = 3600, comment: str | None = None) -> Json:
        """Set the alarm aside; until the time is up, the same cause raises no new one."""
        return self._call(self._client.shelve(alarm_id, seconds, comment))

    def unshelve(self, alarm_id: str, comment: str | None = None) -> Json:
        """Unshelve an alarm before its time is up."""
        return self._call(self._client.unshelve(alarm_id, comment))

    def comment(self, alarm_id: str, comment: str) -> Json:
        """Add a comment to an alarm."""
        return self._call(self._client.comment(alarm_id, comment))

    def out_of_service(
        self,
        plant_id: str,
        *,
        sensor: str | None = None,
        comment: str | None = None,
        seconds: float | None = None,
    ) -> Json:
        """Raise no alarm for the plant, or ignore one sensor's readings, for `seconds` or until put back."""
        return self._call(
            self._client.out_of_service(plant_id, sensor=sensor, comment=comment, seconds=seconds)
        )

    def in_service(self, plant_id: str, *, sensor: str | None = None, comment: str | None = None) -> Json:
        """Put the plant, or one sensor, back in service."""
        return self._call(self._client.in_service(plant_id, sensor=sensor, comment=comment))

    def _start(self, work: Coroutine[Any, Any, T]) -> Future[T]:
        # Under the lock, so that work is either cancelled by `close` or refused here, and never left waiting.
        with self._closing:
            if not self._closed:
                return asyncio.run_coroutine_threadsafe(work, self._loop)
        work.close()
        refused: Future[T] = Future()
        refused.cancel()
        return refused

    def _call(self, work: Coroutine[Any, Any, T]) -> T:
        outcome = self._start(work)
        try:
            return outcome.result()
        except CancelledError:
            raise ClientError("closed", "the client has been closed") from None
        finally:
            outcome.cancel()  # Ctrl-C must stop the work as well as the wait.

    def _each(
        self, batches: Batches, on_error: Callable[[ClientError], None] | None = None
    ) -> Generator[Json]:
        # Whole batches cross between the threads; a crossing costs more than a result does.
        turn = asyncio.Lock()

        async def take() -> list[Json] | ClientError | None:
            async with turn:
                self._open.add(batches)
                return await anext(batches, None)

        async def finish() -> None:
            async with turn:
                await batches.aclose()
                self._open.discard(batches)

        try:
            while (batch := self._call(take())) is not None:
                yield from results_of(batch, on_error)
        finally:
            if not sys.is_finalizing():
                closing = self._start(finish())
                # The garbage collector may run this on the loop's own thread, which must not wait for itself.
                if threading.current_thread() is not self._thread:
                    with suppress(CancelledError):
                        closing.result()

    async def _shut_down(self) -> None:
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        await asyncio.gather(*others, return_exceptions=True)
        for batches in list(self._open):
            await batches.aclose()
        await self._client.close()
        await self._loop.shutdown_asyncgens()
        await self._loop.shutdown_default_executor()
