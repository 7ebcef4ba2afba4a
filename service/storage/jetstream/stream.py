"""The few calls on one JetStream stream that the store is built from. Each retries during an election."""

import asyncio
import base64
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, NamedTuple, TypeVar

import nats.errors
import orjson
from nats.aio.client import Client

from ...errors import StartupError, StorageError

T = TypeVar("T")

REPLICAS = 3
RETRY_FOR_SECONDS = 12.0
"""A leader election takes up to nine seconds."""

_FORMAT = 1
_FORMAT_KEY = "loopwarden.format"
_ATTEMPT_SECONDS = 2.0
_BATCH_BYTES = 2**20

# JetStream's error codes.
_NO_PEERS = 10005
_NO_MESSAGE = 10037
_NO_STREAM = 10059
_WRONG_LAST_SEQUENCE = 10071
# Servers that are still starting, no leader, a replica that is offline, a write in flight on the subject.
_TRANSIENT = {_NO_PEERS, 10008, 10118, 10164}


class Stored(NamedTuple):
    seq: int
    subject: str
    data: bytes
    stamp: str

    @property
    def seconds(self) -> float:
        """When the stream's leader took it, by that server's clock."""
        return datetime.fromisoformat(self.stamp).timestamp()


class Expectation(NamedTuple):
    """The last message on these subjects has this sequence number; 0 if there is none."""

    subjects: str
    seq: int


class Conflict(StorageError):
    """The expectation did not hold, and nothing was written."""


class Refusal(StorageError):
    def __init__(self, error: dict[str, Any]) -> None:
        super().__init__(f"NATS refused: {error.get('description')}")
        self.number: int | None = error.get("err_code")
        self.is_transient = self.number in _TRANSIENT or error.get("code") == 429


class _StaleReplica(Exception):
    """The replica that answered does not yet have what the leader has."""


class Stream:
    def __init__(self, client: Client, name: str, retry_seconds: float = RETRY_FOR_SECONDS) -> None:
        self.name = name
        self.failure: str | None = None
        """Why the latest write was not stored, unless by a `Conflict`."""
        self._client, self._retry_seconds = client, retry_seconds

    def without_retries(self) -> "Stream":
        """The same stream, with one attempt at each call."""
        return Stream(self._client, self.name, 0)

    async def open(self, **settings: Any) -> None:
        """Create the stream, unless it exists. One that this release cannot use is left untouched."""
        try:
            found = (await self._api("INFO", {}))["config"]
        except Refusal as refusal:
            if refusal.number != _NO_STREAM:
                raise
            wanted = {"name": self.name, "num_replicas": REPLICAS, "storage": "file", **settings}
            found = (await self._api("CREATE", wanted | {"metadata": {_FORMAT_KEY: str(_FORMAT)}}))["config"]
        version = found.get("metadata", {}).get(_FORMAT_KEY, "")
        if not version.isdecimal():
            raise StartupError(f"the stream {self.name} is not Loopwarden's; choose another --nats-name")
        if int(version) > _FORMAT:
            raise StartupError(
                f"the stream {self.name} was written by a newer Loopwarden: its format is {version}, and "
                f"this one reads up to {_FORMAT}; upgrade this node"
            )

    async def publish(
        self,
        subject: str,
        data: bytes,
        expecting: Expectation | None = None,
        allowed: Callable[[], None] = lambda: None,
    ) -> int:
        """Returns the sequence number, once a majority has stored it. `allowed` may raise before any attempt.

        After any error but a `Conflict` it may yet be stored. Without an expectation it may be stored twice.
        """
        headers = expecting and {
            "Nats-Expected-Last-Subject-Sequence": str(expecting.seq),
            "Nats-Expected-Last-Subject-Sequence-Subject": expecting.subjects,
        }

        async def attempt() -> Any:
            allowed()
            return await self._request(subject, data, headers)

        try:
            return int((await self._with_retries(attempt))["seq"])
        except StorageError as error:
            if expecting is None or not isinstance(error, Refusal) or error.number != _WRONG_LAST_SEQUENCE:
                self.failure = error.message
                raise
        # An attempt whose answer was lost may have been stored. Nats-Msg-Id would tell, but only within a
        # window, and at the cost of the server's memory for every write.
        following = await self.next(expecting.subjects, expecting.seq + 1)
        if following is None:
            raise Conflict(f"NATS no longer has message {expecting.seq}, which it had acknowledged")
        if following.data != data:
            raise Conflict(f"another node has written to {expecting.subjects}")
        return following.seq

    async def last(self, subjects: str) -> Stored | None:
        return await self._get({"last_by_subj": subjects})

    async def next(self, subjects: str, seq: int) -> Stored | None:
        """The first message at or after `seq`."""
        return await self._get({"next_by_subj": subjects, "seq": max(seq, 1)})

    async def at(self, seq: int) -> Stored | None:
        return await self._get({"seq": seq})

    async def since(self, seconds: float) -> Stored | None:
        """The first message stored at or after this time."""
        return await self._get({"start_time": datetime.fromtimestamp(max(seconds, 0), UTC).isoformat()})

    async def batch(self, subjects: str, seq: int, most: int) -> list[Stored]:
        """Some messages from `seq` on, in order; none if there are none.

        Any replica may answer, so it can end early. An empty answer is confirmed with the leader.
        """

        async def attempt() -> list[Stored]:
            request = {"next_by_subj": subjects, "seq": max(seq, 1), "batch": most, "max_bytes": _BATCH_BYTES}
            found = await self._direct(request)
            if not found and await self.next(subjects, seq):
                raise _StaleReplica
            return found

        return await self._with_retries(attempt)

    async def subjects(self, matching: str) -> list[str]:
        found: dict[str, int] = {}
        while True:
            page = await self._api(
                "INFO", {"subjects_filter": matching, "offset": len(found)}, needs_leader=True
            )
            found |= (named := page["state"].get("subjects") or {})
            if not named or len(found) >= page["total"]:
                return list(found)

    async def state(self) -> dict[str, Any]:
        """With `bytes` and `last_seq`, for one replica."""
        return dict((await self._api("INFO", {}, needs_leader=True))["state"])

    async def purge(self, subjects: str, below: int) -> None:
        """The bound makes a request that arrives late harmless."""
        if below > 1:  # JetStream would take 0 or 1 as no bound at all.
            await self._api("PURGE", {"filter": subjects, "seq": below})

    async def _get(self, request: dict[str, Any]) -> Stored | None:
        try:
            message = (await self._api("MSG.GET", request))["message"]
        except Refusal as refusal:
            if refusal.number == _NO_MESSAGE:
                return None
            raise
        data = base64.b64decode(message.get("data", ""))
        return Stored(message["seq"], message["subject"], data, message["time"])

    async def _api(self, verb: str, request: dict[str, Any], needs_leader: bool = False) -> Any:
        async def attempt() -> Any:
            reply = await self._request(f"$JS.API.STREAM.{verb}.{self.name}", orjson.dumps(request))
            if needs_leader and not reply["cluster"].get("leader"):  # Without a leader, it may be stale.
                raise _StaleReplica
            return reply

        return await self._with_retries(attempt)

    async def _request(self, subject: str, data: bytes, headers: dict[str, str] | None = None) -> Any:
        reply = orjson.loads(
            (await self._client.request(subject, data, _ATTEMPT_SECONDS, headers=headers)).data
        )
        if "error" in reply:
            raise Refusal(reply["error"])
        return reply

    async def _direct(self, request: dict[str, Any]) -> list[Stored]:
        found: list[Stored] = []
        inbox = await self._client.subscribe(self._client.new_inbox())
        try:
            await self._client.publish(
                f"$JS.API.DIRECT.GET.{self.name}", orjson.dumps(request), inbox.subject
            )
            while "Status" not in (
                headers := (message := await inbox.next_msg(_ATTEMPT_SECONDS)).headers or {}
            ):
                if found and int(headers["Nats-Last-Sequence"]) != found[-1].seq:  # One was lost on the way.
                    break
                seq = int(headers["Nats-Sequence"])
                found.append(Stored(seq, headers["Nats-Subject"], message.data, headers["Nats-Time-Stamp"]))
            return found
        finally:
            with suppress(nats.errors.Error):
                await inbox.unsubscribe()

    async def _with_retries(self, attempt: Callable[[], Awaitable[T]]) -> T:
        deadline, pause = time.monotonic() + self._retry_seconds, 0.005
        while True:
            try:
                return await attempt()
            except Refusal as refusal:
                if not refusal.is_transient or (refusal.number == _NO_PEERS and time.monotonic() >= deadline):
                    raise
            except nats.errors.MaxPayloadError:
                raise StorageError("a message is larger than the NATS servers' max_payload") from None
            except nats.errors.ConnectionClosedError:
                raise StorageError("the connection to NATS is closed") from None
            except (nats.errors.Error, OSError, _StaleReplica):
                pass
            if time.monotonic() >= deadline:
                raise StorageError(
                    f"NATS does not answer for the stream {self.name}; it needs two of its three servers"
                )
            await asyncio.sleep(pause)
            pause = min(2 * pause, 0.25)
