"""Reads plants and their logs as JSON. It never waits for a session, and stored JSON is sent as it is."""

from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from typing import Any, Literal

import orjson

from .. import limits
from ..errors import InvalidRequest, NotFound, PlantNotFound
from ..pipeline.result_formats import with_current_keys
from ..sessions.fleet import check_plant_id
from ..storage.interface import Record, Revision, Store
from .plot_data import Annotator, GroundTruth

Part = Literal["samples", "results", "annotated"]
"""`annotated` is the results, with what an `Annotator` adds."""


@dataclass(frozen=True, slots=True)
class StepRange:
    """The steps `from_k` to `to_k`, both included, of a revision; None is the current one."""

    revision: int | None
    from_k: int
    to_k: int


class History:
    def __init__(self, store: Store, demo: GroundTruth | None = None) -> None:
        self._store, self._demo = store, demo

    def annotator(self, plant_id: str) -> Annotator:
        return Annotator(self._store, plant_id, self._demo)

    async def plants(self, may_see: Callable[[str], bool]) -> bytes:
        revisions = await self._store.plants()
        return orjson.dumps({"plants": [summary(each) for each in revisions if may_see(each.plant)]})

    async def plant(self, plant_id: str) -> bytes:
        revision = await self._revision(plant_id, None)
        document = await self.document(plant_id, revision.number)
        return orjson.dumps(summary(revision) | {"document": orjson.Fragment(document)})

    async def revisions(self, plant_id: str) -> bytes:
        revisions = await self._store.revisions(check_plant_id(plant_id))
        if not revisions:
            raise PlantNotFound(plant_id)
        return orjson.dumps({"revisions": [summary(revision) for revision in revisions]})

    async def document(self, plant_id: str, number: int) -> bytes:
        document = await self._store.document(check_plant_id(plant_id), number)
        if document is None:
            raise await self._missing(plant_id, number)
        return document

    async def current_document(self, plant_id: str) -> bytes:
        return await self.document(plant_id, (await self._revision(plant_id, None)).number)

    async def page(self, plant_id: str, part: Part, steps: StepRange, limit: int) -> bytes:
        """The first `limit` samples or results of the span, and where the next page starts."""
        revision = await self._check(plant_id, steps)
        records = await self._store.read(plant_id, revision.number, steps.from_k, steps.to_k, limit + 1)
        next_from_k = records.pop().k if len(records) > limit else None
        picked = await _pick(records, part, revision, self.annotator(plant_id))
        key, items = (
            "samples" if part == "samples" else "results",
            orjson.Fragment(b"[%b]" % b",".join(picked)),
        )
        return orjson.dumps({"revision": revision.number, key: items, "next_from_k": next_from_k})

    async def lines(self, plant_id: str, part: Part, steps: StepRange) -> AsyncIterator[bytes]:
        """The whole span as it is stored now, in chunks of JSON Lines. Refusals come before any chunk."""
        revision = await self._check(plant_id, steps)
        to_k = min(steps.to_k, (revision.next_k or 0) - 1)

        async def chunks() -> AsyncIterator[bytes]:
            k, annotator = steps.from_k, self.annotator(plant_id)
            while records := await self._store.read(plant_id, revision.number, k, to_k, limits.PAGE_SIZE):
                yield b"\n".join(await _pick(records, part, revision, annotator)) + b"\n"
                k = records[-1].k + 1

        return chunks()

    async def _check(self, plant_id: str, steps: StepRange) -> Revision:
        if steps.from_k > steps.to_k:
            raise InvalidRequest(f"from_k ({steps.from_k}) is after to_k ({steps.to_k})")
        return await self._revision(plant_id, steps.revision)

    async def _revision(self, plant_id: str, number: int | None) -> Revision:
        revision = await self._store.revision(check_plant_id(plant_id), number)
        if revision is None:
            raise await self._missing(plant_id, number)
        return revision

    async def _missing(self, plant_id: str, number: int | None) -> NotFound:
        current = await self._store.revision(plant_id)
        if current is None:
            return PlantNotFound(plant_id)
        if number is not None and 0 < number < current.number:
            return NotFound(f"revision: revision {number} of the plant {plant_id!r} has expired")
        return NotFound(f"revision: the plant {plant_id!r} has no revision after {current.number}")


def summary(revision: Revision) -> dict[str, Any]:
    """A revision as the API shows it, for orjson."""
    return {
        "id": revision.plant,
        "revision": revision.number,
        "opened": revision.opened,
        "samples": revision.samples,
        "next_k": revision.next_k,
        "latest": None if revision.latest is None else orjson.Fragment(with_current_keys(revision.latest)),
    }


async def _pick(records: list[Record], part: Part, revision: Revision, annotator: Annotator) -> list[bytes]:
    if part == "annotated":
        return await annotator.annotate(revision.number, records)
    return [record.sample if part == "samples" else with_current_keys(record.result) for record in records]
