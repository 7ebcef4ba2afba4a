"""Adds to stored results what a plot needs: the sample, the readings that the estimate implies, the truth."""

import asyncio
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
import orjson

from ...estimators import Plant, parse_plant
from ...estimators.arrays import Floats
from ...estimators.core.conditioning import Conditioner
from ...estimators.core.input_hold import hold_commands
from ...estimators.plant.expected_outputs import expected_readings, has_feed_through
from .. import limits
from ..errors import PlantNotFound
from ..pipeline.result_formats import with_current_keys
from ..storage.interface import Record, Store

# Up to this many records are cheaper to annotate than to hand to a thread.
_INLINE_RECORDS = 8


class GroundTruth(Protocol):
    """Knows what really happened in a simulated plant."""

    def truths(self, plant_id: str, from_k: int, to_k: int) -> Mapping[int, bytes]:
        """The truth behind those of these steps for which it is known, as JSON. Any thread may ask."""


class _Feed:
    """Follows the samples as the estimator took them."""

    def __init__(self, plant: Plant) -> None:
        self.conditioner = Conditioner.of(plant)
        self._held, self._outputs = plant.model.u0.copy(), len(plant.outputs)

    def take(self, records: Sequence[Record], samples: list[dict[str, Any]]) -> tuple[Floats | None, Floats]:
        """The readings, if the signals' keys may have changed them, and the commands in force."""
        y, u = None, np.full((len(samples), len(self._held)), np.nan)
        for row, sample in zip(u, samples, strict=True):
            for j, (command, arrived) in enumerate(zip(sample["u"], sample["rho"], strict=True)):
                if arrived and command is not None:
                    row[j] = command
        if self.conditioner:
            sent = np.array([sample["y"] for sample in samples], np.float64).reshape(-1, self._outputs)
            y, u, _ = self.conditioner.convert(np.array([record.k for record in records]), sent, u)
        return y, hold_commands(self._held, u)


class Annotator:
    """Serves one reader of one plant, who gives it records in order."""

    def __init__(self, store: Store, plant_id: str, demo: GroundTruth | None) -> None:
        self._store, self._id, self._demo = store, plant_id, demo
        self._plants: dict[int, Plant] = {}  # only the latest, by its revision
        self._feed: _Feed | None = None

    def skip(self) -> None:
        """Some records were left out, and may have changed the held command or a counter."""
        self._feed = None

    async def annotate(self, revision: int, records: Sequence[Record]) -> list[bytes]:
        """Each record's result as JSON, with `sample`, `y_estimate` and, in the demo, `truth`."""
        if not records:
            return []
        plant = await self._plant(revision)
        if self._feed is None:
            self._feed = await self._feed_before(plant, revision, records[0].k)
        if len(records) <= _INLINE_RECORDS:
            return self._annotate(plant, self._feed, records)
        return await asyncio.to_thread(self._annotate, plant, self._feed, records)

    async def _plant(self, revision: int) -> Plant:
        if revision not in self._plants:
            document = await self._store.document(self._id, revision)
            if document is None:
                raise PlantNotFound(self._id)
            self._plants = {revision: await asyncio.to_thread(parse_plant, orjson.loads(document))}
            self.skip()
        return self._plants[revision]

    async def _feed_before(self, plant: Plant, revision: int, k: int) -> _Feed:
        feed = _Feed(plant)
        if k > 0 and (feed.conditioner or has_feed_through(plant)):
            steps = limits.HELD_STEPS + (feed.conditioner.longest_delay if feed.conditioner else 0)
            records = await self._store.read(self._id, revision, max(k - steps, 0), k - 1, steps)
            await asyncio.to_thread(lambda: feed.take(records, [_sample(record) for record in records]))
        return feed

    def _annotate(self, plant: Plant, feed: _Feed, records: Sequence[Record]) -> list[bytes]:
        results = [orjson.loads(with_current_keys(record.result)) for record in records]
        x = np.full((len(records), len(plant.states)), np.nan)
        for i, (record, result) in enumerate(zip(records, results, strict=True)):
            result["sample"] = _sample(record)
            if result["x"] is not None:
                x[i] = np.array(result["x"], dtype=np.float64)
        conditioned, u = feed.take(records, [result["sample"] for result in results])
        if conditioned is not None:
            for result, readings in zip(results, conditioned.tolist(), strict=True):
                result["y_conditioned"] = readings
        y, modes = expected_readings(plant, x, u), [_mode(plant, result) for result in results]
        for mode in set(modes) - {None}:
            rows = [i for i, each in enumerate(modes) if each == mode]
            y[rows] = expected_readings(plant, x[rows], u[rows], mode)
        truths = None if self._demo is None else self._demo.truths(self._id, records[0].k, records[-1].k)
        for result, readings in zip(results, y.tolist(), strict=True):
            result["y_estimate"] = None if result["x"] is None else readings  # orjson writes NaN as null.
            if truths and (truth := truths.get(result["k"])):
                result["truth"] = orjson.Fragment(truth)
        return [orjson.dumps(result) for result in results]


def _sample(record: Record) -> dict[str, Any]:
    """With the defaults that the log leaves out."""
    logged = orjson.loads(record.sample)
    u, rho = logged.get("u", []), logged.get("rho", True)
    rho = [rho] * len(u) if isinstance(rho, bool) else rho
    return {"y": logged["y"], "u": u, "rho": rho, "ids": logged.get("ids")}


def _mode(plant: Plant, result: dict[str, Any]) -> str | None:
    """The likeliest hypothesis, if it is one of the plant's attacked modes."""
    if not (plant.modes and (hypotheses := result["hypotheses"])):
        return None
    kind, _, name = max(hypotheses, key=hypotheses.get).partition(":")
    return str(name) if kind == "mode" and name in plant.modes else None
