"""The nodes' leases, and the owner that follows from them for each plant."""

import asyncio
import hashlib
import logging
import secrets
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress

import nats.errors
import orjson
from nats.aio.client import Client
from nats.aio.msg import Msg

from ..background import BackgroundTasks
from ..errors import StorageError, Unavailable
from ..storage.jetstream.stream import Stream

logger = logging.getLogger("loopwarden")

LEASE_SECONDS = 15
"""NATS removes a lease of this age. It is longer than a NATS leader election can delay a renewal."""

_MARGIN_SECONDS = 1  # For clocks that run at different rates.
_HEARTBEAT_SECONDS = 1
_LEAVING_SECONDS = 3


class Membership:
    """One lease for each node, which covers all its plants: renewals do not grow with the fleet.

    A lease only chooses the owner. What keeps two nodes that disagree from both writing is the
    compare-and-set on each plant's chain.
    """

    def __init__(self, client: Client, name: str) -> None:
        self.node = secrets.token_hex(6)
        self.nodes: tuple[str, ...] = ()
        """The nodes that hold a lease, as last seen."""
        self.term = 0
        """Rises whenever this node's lease has lapsed. Nothing that it knew before may be relied on."""
        self.failure: str | None = None
        """Why the latest renewal failed."""
        self.duties: list[str] = []
        """The delivery targets that this node can serve. They are published in its lease."""
        self._duties: dict[str, list[str]] = {}
        self._client = client
        self._leases = f"{name}.lease"
        self._news = f"{name}.news"
        self._stream = Stream(client, f"{name}-leases", retry_seconds=0)
        self._held_until = 0.0
        self._refreshing = asyncio.Lock()
        self._changed = asyncio.Event()

    async def open(self) -> None:
        await Stream(self._client, self._stream.name).open(
            subjects=[f"{self._leases}.*"], max_msgs_per_subject=1, max_age=LEASE_SECONDS * 10**9
        )

    @property
    def holds_lease(self) -> bool:
        """By this node's own clock, which runs on while the process is frozen."""
        return time.monotonic() < self._held_until and self.node in self.nodes

    def require_lease(self) -> None:
        if not self.holds_lease:
            raise Unavailable(f"this node holds no lease in the cluster: {self.failure or 'it is joining'}")

    def owner(self, key: str) -> str | None:
        """By rendezvous hashing: when a node comes or goes, only its own share moves."""
        return _chosen(self.nodes, key)

    def owns(self, key: str) -> bool:
        return self.holds_lease and self.owner(key) == self.node

    def performs(self, duty: str) -> bool:
        """Whether this node is the one chosen for a duty, among those that can do it."""
        able = [node for node in self.nodes if duty in self._duties[node]]
        return self.holds_lease and self.node == _chosen(able, duty)

    @property
    def changed(self) -> asyncio.Event:
        """Is set at the next change of the nodes or of this node's lease. Get it before reading them."""
        return self._changed

    @asynccontextmanager
    async def joined(self, tasks: BackgroundTasks) -> AsyncIterator[None]:
        """Hold a lease, and give it back at the end, so that the others take over at once."""

        async def on_news(_: Msg) -> None:
            with suppress(StorageError):
                await self.refresh()

        news = await self._client.subscribe(self._news, cb=on_news)
        try:
            async with tasks.running("renewing the lease", self._heartbeat()):
                while not self.holds_lease:
                    await self.changed.wait()
                yield
        finally:
            self._lapse()
            with suppress(StorageError, TimeoutError, nats.errors.Error):
                async with asyncio.timeout(_LEAVING_SECONDS):
                    await news.unsubscribe()
                    if lease := await self._stream.last(self._lease):
                        await self._stream.purge(self._lease, lease.seq + 1)
                    await self._client.publish(self._news)
                    await self._client.flush()

    async def refresh(self) -> None:
        async with self._refreshing:
            subjects = await self._stream.subjects(f"{self._leases}.*")
            duties = {}
            for subject in subjects:
                if (node := subject.rpartition(".")[2]) in self._duties:
                    duties[node] = self._duties[node]
                elif lease := await self._stream.last(subject):
                    duties[node] = orjson.loads(lease.data)["duties"]
            self._duties, nodes = duties, tuple(sorted(duties))
            if nodes != self.nodes:
                if self.node in self.nodes and self.node not in nodes:
                    self._lapse()
                self.nodes = nodes
                logger.info("The cluster has changed", extra={"node": self.node, "nodes": ",".join(nodes)})
                self._notify()

    @property
    def _lease(self) -> str:
        return f"{self._leases}.{self.node}"

    async def _heartbeat(self) -> None:
        while True:
            try:
                await self._renew()
            except (StorageError, nats.errors.Error) as error:
                if self.failure is None:
                    logger.warning("The lease could not be renewed: %s", error)
                self.failure = "NATS does not answer, or fewer than two of its three servers are up"
            else:
                if self.failure is not None:
                    logger.info("The lease is renewed again")
                self.failure = None
            self._note_lapse()
            await asyncio.sleep(_HEARTBEAT_SECONDS if self.failure is None else _HEARTBEAT_SECONDS / 4)

    async def _renew(self) -> None:
        sent = time.monotonic()
        await self._stream.publish(self._lease, orjson.dumps({"duties": self.duties}))
        await self.refresh()
        self._note_lapse()
        is_new, self._held_until = not self._held_until, sent + LEASE_SECONDS - _MARGIN_SECONDS
        if is_new:
            self._notify()
            await self._client.publish(self._news)

    def _note_lapse(self) -> None:
        if self._held_until and time.monotonic() >= self._held_until:
            logger.error("This node's lease has run out, so it gives up its plants")
            self._lapse()

    def _lapse(self) -> None:
        self._held_until = 0.0
        self.term += 1
        self._notify()

    def _notify(self) -> None:
        changed, self._changed = self._changed, asyncio.Event()
        changed.set()


def _chosen(nodes: Sequence[str], key: str) -> str | None:
    return max(nodes, key=lambda node: hashlib.blake2b(f"{node}/{key}".encode()).digest(), default=None)
