"""The client for asyncio."""

import asyncio
import json
import os
from collections.abc import AsyncGenerator, Callable, Iterable, Mapping
from contextlib import aclosing
from pathlib import Path
from typing import Any, Self, cast, overload

from .address import CaFile
from .alarms import alarm_pages, alarm_path
from .connection import Connection, Json, Urls, plant_path
from .encoding import encode_plant, encode_sample, is_placed
from .errors import ClientError
from .reading import Watch, pages
from .source import Samples
from .streaming import Batches, Stream, results_of

DEFAULT_URL = "http://127.0.0.1:8000"
DEFAULT_WINDOW = 2048

PlantFile = Mapping[str, Any] | str | os.PathLike[str]


class AsyncClient:
    """A Loopwarden server. Samples and results are dicts, and every refusal is a `ClientError`.

    `url` is one address, or those of a cluster's nodes, as a list or with commas between them.

    `token` is LOOPWARDEN_TOKEN by default, and `ca_file`, which vouches for an https server's certificate,
    is LOOPWARDEN_CA_FILE or else the system's authorities.

    `timeout` bounds each wait of an HTTP request, and `retry_for` is how long `stream` and `watch` keep
    reconnecting after a break; both are seconds.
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
        self._connection = Connection(url, timeout, token, ca_file)
        self._retry_for = retry_for

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        await self._connection.close()

    async def put_plant(self, plant_id: str, plant: PlantFile, replace: bool = False) -> Json:
        """Create a plant from a plant file's path or content. The same one again changes nothing."""
        body = await _plant_body(plant)
        return cast(
            Json,
            await self._connection.request(
                "PUT", plant_path(plant_id), body, repeatable=True, replace=replace
            ),
        )

    async def plant(self, plant_id: str) -> Json:
        """A plant's `revision`, `next_k`, `latest` result and plant file (`document`)."""
        return cast(Json, await self._connection.request("GET", plant_path(plant_id)))

    async def plants(self) -> list[Json]:
        """Every plant, without its plant file."""
        return cast(list[Json], (await self._connection.request("GET", "/v1/plants"))["plants"])

    async def status(self, plant_id: str) -> Json:
        """A plant's state now, as flat values: `state`, `healthy`, `cause`, `data_age` and more."""
        return cast(Json, await self._connection.request("GET", plant_path(plant_id, "/status")))

    async def reset(self, plant_id: str) -> Json:
        """Open a new revision with a fresh estimator, whose first sample may have any `k`."""
        return cast(Json, await self._connection.request("POST", plant_path(plant_id, "/reset")))

    async def delete(self, plant_id: str) -> None:
        """Remove a plant and all its history."""
        await self._connection.request("DELETE", plant_path(plant_id))

    async def check(
        self, plant_id: str, *, arrival_rate: float | None = None, within: float | None = None
    ) -> Json:
        """What can go wrong on a stored plant: its `findings`, and the figures behind them."""
        path = plant_path(plant_id, "/check")
        return cast(
            Json, await self._connection.request("GET", path, arrival_rate=arrival_rate, within=within)
        )

    async def check_file(
        self, plant: PlantFile, *, arrival_rate: float | None = None, within: float | None = None
    ) -> Json:
        """The same for a plant file's path or content. Nothing is stored."""
        body = await _plant_body(plant)
        return cast(
            Json,
            await self._connection.request(
                "POST", "/v1/check", body, repeatable=True, arrival_rate=arrival_rate, within=within
            ),
        )

    @overload
    async def send(self, plant_id: str, samples: Mapping[str, Any]) -> Json: ...
    @overload
    async def send(self, plant_id: str, samples: Iterable[Mapping[str, Any]]) -> list[Json]: ...
    async def send(self, plant_id: str, samples: Any) -> Any:
        """Send a sample, or a list that is taken whole or not at all, in one HTTP request."""
        if isinstance(samples, Mapping):
            body, repeatable = encode_sample(samples), is_placed(samples)
        else:
            encoded = [(encode_sample(each, index), is_placed(each)) for index, each in enumerate(samples)]
            body = b"[%b]" % b",".join(text for text, _ in encoded)
            repeatable = all(placed for _, placed in encoded)
        return await self._connection.request(
            "POST", plant_path(plant_id, "/samples"), body, repeatable=repeatable
        )

    def stream(
        self,
        plant_id: str,
        samples: Samples,
        *,
        window: int = DEFAULT_WINDOW,
        on_error: Callable[[ClientError], None] | None = None,
    ) -> AsyncGenerator[Json]:
        """Send samples over the WebSocket, up to `window` ahead, and yield their results in order.

        Each sample is taken exactly once, across broken connections and server restarts. A refused
        sample is raised after the results before it, and nothing behind it is taken; with `on_error`,
        it is passed there instead and the stream goes on.
        """
        return _each(Stream(self._connection, plant_id, window, self._retry_for).run(samples), on_error)

    def watch(self, plant_id: str, *, from_k: int | None = None) -> AsyncGenerator[Json]:
        """Yield every result from now on, or from the step `from_k`, in order and without end."""
        return _each(Watch(self._connection, plant_id, self._retry_for).run(from_k))

    def results(
        self,
        plant_id: str,
        *,
        from_k: int | None = None,
        to_k: int | None = None,
        revision: int | None = None,
    ) -> AsyncGenerator[Json]:
        """Yield the stored results from `from_k` to `to_k`, included, of the current or given revision."""
        return _each(pages(self._connection, plant_id, "results", revision, from_k, to_k))

    def samples(
        self,
        plant_id: str,
        *,
        from_k: int | None = None,
        to_k: int | None = None,
        revision: int | None = None,
    ) -> AsyncGenerator[Json]:
        """Yield the stored samples, chosen as in `results`."""
        return _each(pages(self._connection, plant_id, "samples", revision, from_k, to_k))

    def alarms(
        self, plant_id: str | None = None, *, state: str | None = None, active: bool | None = None
    ) -> AsyncGenerator[Json]:
        """Yield the alarms of one plant or of all, newest first."""
        return _each(alarm_pages(self._connection, plant=plant_id, state=state, active=active))

    async def alarm(self, alarm_id: str) -> Json:
        """One alarm, with its `events`."""
        return cast(Json, await self._connection.request("GET", alarm_path(alarm_id)))

    async def acknowledge(self, alarm_id: str, comment: str | None = None) -> Json:
        """Say that an operator has seen the alarm. This and the next three return the alarm."""
        return await self._post(alarm_path(alarm_id, "/acknowledge"), comment=comment)

    async def shelve(self, alarm_id: str, seconds: float = 3600, comment: str | None = None) -> Json:
        """Set the alarm aside; until the time is up, the same cause raises no new one."""
        return await self._post(alarm_path(alarm_id, "/shelve"), seconds=seconds, comment=comment)

    async def unshelve(self, alarm_id: str, comment: str | None = None) -> Json:
        """Unshelve an alarm before its time is up."""
        return await self._post(alarm_path(alarm_id, "/unshelve"), comment=comment)

    async def comment(self, alarm_id: str, comment: str) -> Json:
        """Add a comment to an alarm."""
        return await self._post(alarm_path(alarm_id, "/comment"), comment=comment)

    async def out_of_service(
        self,
        plant_id: str,
        *,
        sensor: str | None = None,
        comment: str | None = None,
        seconds: float | None = None,
    ) -> Json:
        """Raise no alarm for the plant, or ignore one sensor's readings, for `seconds` or until put back."""
        end = {} if seconds is None else {"seconds": seconds}  # A server of version 0.1.0 refuses the key.
        return await self._post(
            plant_path(plant_id, "/out-of-service"), sensor=sensor, comment=comment, **end
        )

    async def in_service(
        self, plant_id: str, *, sensor: str | None = None, comment: str | None = None
    ) -> Json:
        """Put the plant, or one sensor, back in service."""
        return await self._post(plant_path(plant_id, "/in-service"), sensor=sensor, comment=comment)

    async def _post(self, path: str, **fields: object) -> Json:
        return cast(Json, await self._connection.request("POST", path, json.dumps(fields).encode()))


async def _each(
    batches: Batches, on_error: Callable[[ClientError], None] | None = None
) -> AsyncGenerator[Json]:
    async with aclosing(batches):
        async for batch in batches:
            for item in results_of(batch, on_error):
                yield item


async def _plant_body(plant: PlantFile) -> bytes:
    return encode_plant(plant) if isinstance(plant, Mapping) else await asyncio.to_thread(_read, plant)


def _read(path: str | os.PathLike[str]) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise ClientError("invalid_plant", f"cannot read the plant file {path}: {error.strerror}") from error
