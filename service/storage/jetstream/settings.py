"""Small values that are replaced rather than added to: delivery cursors, tokens and migrations' progress."""

from typing import Self

from nats.aio.client import Client

from .stream import Expectation, Stored, Stream


class Settings:
    """One message for each key of each kind. A key may be any text."""

    def __init__(self, stream: Stream, name: str) -> None:
        self._stream, self._prefix = stream, f"{name}.setting"

    @classmethod
    async def open(cls, client: Client, name: str) -> Self:
        stream = Stream(client, f"{name}-settings")
        await stream.open(subjects=[f"{name}.setting.>"], max_msgs_per_subject=1, allow_direct=True)
        return cls(stream, name)

    async def get(self, kind: str, key: str) -> Stored | None:
        return await self._stream.last(self._subject(kind, key))

    async def put(self, kind: str, key: str, value: bytes, replacing: int | None = None) -> int:
        """With `replacing`, raises `Conflict` unless the stored value has that `seq`; 0 if there is none."""
        subject = self._subject(kind, key)
        expecting = None if replacing is None else Expectation(subject, replacing)
        return await self._stream.publish(subject, value, expecting)

    async def version(self, kind: str) -> int:
        """Rises with every change."""
        last = await self._stream.last(f"{self._prefix}.{kind}.*")
        return 0 if last is None else last.seq

    async def keys(self, kind: str) -> list[str]:
        subjects = await self._stream.subjects(f"{self._prefix}.{kind}.*")
        return [bytes.fromhex(subject.rpartition(".")[2]).decode() for subject in subjects]

    async def values(self, kind: str) -> list[bytes]:
        found: dict[str, bytes] = {}
        seq = 1
        while batch := await self._stream.batch(f"{self._prefix}.{kind}.*", seq, 500):
            found |= {stored.subject: stored.data for stored in batch}
            seq = batch[-1].seq + 1
        return list(found.values())

    def _subject(self, kind: str, key: str) -> str:
        return f"{self._prefix}.{kind}.{key.encode().hex()}"
