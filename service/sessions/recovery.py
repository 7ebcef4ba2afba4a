"""Brings a plant back to its last durable state: its snapshot, and the logged samples after it."""

import asyncio
import logging
from collections.abc import Sequence

import orjson

from ...estimators import PlantError, SnapshotError, parse_plant
from ...estimators.core.limits import LARGEST_K
from ..errors import InvalidPlant, PlantNotFound, StateLost
from ..pipeline.pipeline import Pipeline
from ..storage.interface import Record, Store

logger = logging.getLogger("loopwarden")

_PAGE = 2000


async def recover(store: Store, plant_id: str) -> tuple[Pipeline, int]:
    """The pipeline of the plant's current revision, and how many samples its snapshot is behind."""
    revision = await store.revision(plant_id)
    document = revision and await store.document(plant_id, revision.number)
    if revision is None or document is None:
        raise PlantNotFound(plant_id)
    pipeline = await asyncio.to_thread(build_pipeline, orjson.loads(document), revision.number)
    if (snapshot := await store.snapshot(plant_id, revision.number)) is not None:
        try:
            await asyncio.to_thread(pipeline.restore, snapshot)
        except SnapshotError as error:
            if await store.has_expired(plant_id, revision.number):
                reason = f"its snapshot is unusable ({error}), and the start of its log has expired"
                raise StateLost(plant_id, reason) from error
            logger.warning(
                "Rebuilding %r from its log, as its snapshot is unusable: %r", plant_id, str(error)
            )
    behind, from_start = 0, pipeline.next_k is None
    while records := await store.read(plant_id, revision.number, pipeline.next_k or 0, LARGEST_K, _PAGE):
        await asyncio.to_thread(_replay, pipeline, records)
        behind += len(records)
    if pipeline.next_k != revision.next_k or (from_start and behind != revision.samples):
        raise StateLost(plant_id, "samples are missing from its log")
    return pipeline, behind


def build_pipeline(document: object, revision: int = 1) -> Pipeline:
    """A fresh pipeline for a decoded plant file. Raises `InvalidPlant`."""
    try:
        return Pipeline(parse_plant(document), revision)
    except PlantError as error:
        raise InvalidPlant(str(error)) from error


def _replay(pipeline: Pipeline, records: Sequence[Record]) -> None:
    pipeline.process([orjson.loads(record.sample) for record in records])
    pipeline.timeline.forget()
