"""Each plant's state now, in a few flat values. Old data never looks healthy."""

import asyncio
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import orjson

from ...estimators import PlantError, parse_plant
from ...estimators.plant.feed_schema import FeedSection
from ..alarms.state import PlantAlarmState
from ..errors import InvalidPlant, PlantNotFound
from ..sessions.fleet import check_plant_id
from ..storage.interface import Revision, Store
from ..timestamps import iso

Row = dict[str, Any]

STATES = ("no_data", "normal", "stale", "alarm", "out_of_service")
"""A state's code is its place here. Zero, which a tag holds until it is first read, is not `normal`."""

_SILENT = "silent"
_STALE_PERIODS = 3
_LEAST_STALE_SECONDS = 2
_ROWS_PER_TURN = 200


class _PlantInfo(NamedTuple):
    """What is kept of a revision's plant file. `names` is filled when the plant is first polled."""

    serial: int
    stale_after: float
    sensors: int
    names: dict[str, list[str]]


class Statuses:
    """Reads only the store, so it wakes no session, waits for none, and is the same on every node."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._info: dict[str, _PlantInfo] = {}

    async def fleet(self, may_see: Callable[[str], bool]) -> list[Row]:
        """A row for each plant, by id."""
        revisions = await self._store.plants()
        for plant_id in self._info.keys() - {revision.plant for revision in revisions}:
            del self._info[plant_id]
        rows = []
        for revision in revisions:
            if may_see(revision.plant) and (info := await self._info_of(revision)) is not None:
                rows.append(self._row(revision, info, _latest(revision)))
                if len(rows) % _ROWS_PER_TURN == 0:
                    await asyncio.sleep(0)
        return rows

    async def plant(self, plant_id: str) -> Row:
        """The plant's row, and a key for each estimate. A revision's keys never change."""
        revision = await self._store.revision(check_plant_id(plant_id))
        if revision is None or (info := await self._info_of(revision)) is None:
            raise PlantNotFound(plant_id)
        if not info.names:
            info.names.update(await asyncio.to_thread(_signal_names, await self._document(revision)))
        latest = _latest(revision)
        row = self._row(revision, info, latest)
        row |= {"state_code": STATES.index(row["state"]), "heartbeat": int(time.time())}
        for field, keys in info.names.items():
            values = None if row["stale"] else latest.get(field)
            # A method may estimate more states than the plant file names.
            row |= dict.fromkeys(keys) | dict(zip(keys, values or (), strict=False))
        return row

    def _row(self, revision: Revision, info: _PlantInfo, latest: Row) -> Row:
        age = None if revision.data_time is None else max(time.time() - revision.data_time, 0)
        alarm_state = PlantAlarmState.of(revision)
        stale = age is None or age > info.stale_after or _SILENT in alarm_state.conditions
        # Not from the latest result: a poll between two samples in alarm would miss the alarm.
        alarm = next((alarm for alarm in alarm_state.active if alarm.cause != _SILENT), None)
        unwatched = len(alarm_state.sensors_out) >= info.sensors
        holding = {
            "out_of_service": alarm_state.out_of_service or (unwatched and alarm is None),
            "alarm": alarm,
            "no_data": age is None,
            "stale": stale,
        }
        state = next((state for state, holds in holding.items() if holds), "normal")
        judged = not (stale or unwatched or latest.get("cause") == "blind")
        nominal = (latest.get("hypotheses") or {}).get("nominal") if judged else None
        return {
            "id": revision.plant,
            "state": state,
            "healthy": state == "normal",
            "alarm": alarm is not None,
            "alarm_id": alarm and alarm.id,
            "alarm_state": alarm and alarm.state,
            "alarm_since": alarm and alarm.raised,
            "cause": alarm and alarm.cause,
            "onset": alarm and alarm.onset,
            "size": alarm and alarm.size,
            "unit": alarm and alarm.unit,
            "alarm_first_t": alarm and alarm.first_t,
            "alarm_duration": alarm and alarm.duration,
            "suspect": alarm.suspects[0].name if alarm and alarm.suspects else None,
            "suspects": alarm and alarm.suspects,
            "symptom": alarm.symptoms[0].text if alarm and alarm.symptoms else None,
            "symptoms": alarm and alarm.symptoms,
            "unfamiliar": None if stale else latest.get("unfamiliar"),
            "unacknowledged": alarm_state.unacknowledged,
            "out_of_service": alarm_state.out_of_service,
            "sensors_out": len(alarm_state.sensors_out),
            "attack_probability": None if nominal is None else max(1 - nominal, 0.0),
            "p_value": None if stale else latest.get("p_value"),
            "stale": stale,
            "data_time": None if revision.data_time is None else iso(revision.data_time),
            "data_age": None if age is None else round(age, 3),
            "stale_after": info.stale_after,
            "revision": revision.number,
            "samples": revision.samples,
            "next_k": revision.next_k,
        }

    async def _info_of(self, revision: Revision) -> _PlantInfo | None:
        """None if the plant has just been deleted."""
        info = self._info.get(revision.plant)
        if info is None or info.serial != revision.serial:
            try:
                document = await self._document(revision)
            except PlantNotFound:
                return None
            lateness = FeedSection.model_validate(document.get("feed") or {}).lateness
            stale_after = max(_STALE_PERIODS * document["period"] + lateness, _LEAST_STALE_SECONDS)
            info = self._info[revision.plant] = _PlantInfo(
                revision.serial, stale_after, len(document["outputs"]), {}
            )
        return info

    async def _document(self, revision: Revision) -> Any:
        document = await self._store.document(revision.plant, revision.number)
        if document is None:
            raise PlantNotFound(revision.plant)
        return orjson.loads(document)


def _latest(revision: Revision) -> Row:
    return {} if revision.latest is None else orjson.loads(revision.latest)


def _signal_names(document: Any) -> dict[str, list[str]]:
    """For each list in a result, the flat key of each of its values."""
    try:
        plant = parse_plant(document)
    except PlantError as error:
        raise InvalidPlant(str(error)) from error
    lists = {"x": plant.states, "disturbance": plant.inputs}
    lists |= {"sensor_bias": plant.outputs, "expected": plant.outputs}
    return {field: [f"{field}_{name}" for name in signals.names] for field, signals in lists.items()}
