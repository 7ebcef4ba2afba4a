"""Replay in this process, on the path that a server's session takes."""

from collections.abc import Generator
from itertools import islice
from typing import Any

from ...estimators import Plant
from ...service.errors import RefusedSample
from ...service.pipeline.pipeline import Pipeline
from ..logs.errors import LogError
from ..logs.reader import Log
from .pace import paced

BLOCK = 512  # samples


def prepare(plant: Plant) -> None:
    """Compile this plant's estimator, or load it from the cache, before the clock of a replay starts."""
    Pipeline(plant).process({"k": k, "y": {}} for k in (0, 2))


def replay_locally(
    plant: Plant, log: Log, speed: float | None = None
) -> Generator[dict[str, Any], None, None]:
    pipeline = Pipeline(plant)
    entries = paced(log, plant.period, speed)
    while block := list(islice(entries, BLOCK if speed is None else 1)):
        try:
            yield from pipeline.process([sample for _, sample in block])
        except RefusedSample as error:
            if error.index is None:
                raise LogError(log.source, f"lines {block[0][0]} to {block[-1][0]}: {error}") from None
            raise LogError(log.source, str(error), block[error.index][0]) from None
