"""The states of an alarm, modelled on ISA-18.2, and every step between them. No I/O."""

import secrets
from datetime import UTC, datetime, timedelta

import orjson

from ..errors import AlarmConflict
from ..storage.alarm_interface import AlarmRow, AlarmWrite, EventRow
from ..timestamps import iso
from .cause_summary import techniques_of
from .episode_summary import summarise
from .state import Alarm, EndReason, EventType, Outage, PlantAlarmState, State

_WAITING = ("unacknowledged", "returned")


class AlarmTransaction:
    """Steps on one plant's alarms that are stored together or not at all, with an event for each."""

    def __init__(self, plant_id: str, alarm_state: PlantAlarmState) -> None:
        self.plant_id = plant_id
        self.alarm_state = alarm_state
        self.events: list[EventRow] = []
        self._committed = alarm_state
        self._touched: dict[str, Alarm] = {}

    @property
    def edited(self) -> bool:
        return self.alarm_state is not self._committed

    def edit(self) -> PlantAlarmState:
        if not self.edited:
            self.alarm_state = PlantAlarmState.from_json(self.alarm_state.to_json())
            self.alarm_state.version += 1
        return self.alarm_state

    def write(self) -> AlarmWrite | None:
        """What the store must commit; None if nothing has changed."""
        if not self.edited:
            return None
        rows = [
            AlarmRow(alarm.id, alarm.cause, alarm.state, alarm.active, alarm.raised, orjson.dumps(alarm))
            for alarm in self._touched.values()
        ]
        return AlarmWrite(self.alarm_state.version, self.alarm_state.to_json(), rows, self.events)

    def alarm(self, alarm_id: str, stored: Alarm | None = None) -> Alarm:
        """An alarm to change. One that is no longer live must be given as it is `stored`."""
        alarm = self.edit().live.get(alarm_id) or stored
        assert alarm is not None
        self._touched[alarm_id] = alarm
        return alarm

    def begin(self, revision: int, cause: str) -> Alarm:
        """A new alarm, or the shelved one of this cause. Fill in what is known, then `announce` it."""
        alarm_state = self.edit()
        for known in alarm_state.live.values():
            if not known.active and (known.cause, known.revision) == (cause, revision):
                return self.alarm(known.id)
        alarm = Alarm(
            id=secrets.token_hex(8),
            plant=self.plant_id,
            revision=revision,
            cause=cause,
            raised=iso(),
            techniques=techniques_of(cause),
        )
        alarm_state.live[alarm.id] = self._touched[alarm.id] = alarm
        alarm_state.unacknowledged += 1
        return alarm

    def announce(self, alarm: Alarm) -> None:
        recurred = not alarm.active
        alarm.active, alarm.ended, alarm.end_reason = True, None, None
        self._log("recurred" if recurred else "raised", alarm)

    def change_cause(self, alarm: Alarm) -> None:
        """An alarm whose cause has changed must be acknowledged again."""
        self._enter(alarm, "unacknowledged")
        self._log("cause_changed", alarm)

    def end(self, alarm_id: str, reason: EndReason) -> None:
        """The alarm keeps its episode's main cause. A shelved one keeps the cause that it was shelved for."""
        alarm = self.alarm(alarm_id)
        if (episode := self.alarm_state.episode) is not None and episode.alarm == alarm_id:
            if alarm.state != "shelved":
                alarm.describe(summarise(episode.findings.values()).main)
            alarm.symptoms = episode.symptoms
            self.alarm_state.episode = None
        alarm.active, alarm.ended, alarm.end_reason = False, iso(), reason
        if alarm.state != "shelved":
            self._enter(alarm, "returned" if alarm.state == "unacknowledged" else "normal")
        self._log("ended", alarm)

    def acknowledge(self, alarm: Alarm, by: str, comment: str | None) -> None:
        if alarm.state == "shelved":
            raise AlarmConflict("the alarm is shelved; unshelve it first")
        if alarm.state in _WAITING:
            alarm.acknowledged_by, alarm.acknowledged_at = by, iso()
            self._enter(alarm, "acknowledged" if alarm.active else "normal")
            self._log("acknowledged", alarm, by, comment)
        elif comment is not None:  # Another operator was first.
            self.comment(alarm, by, comment)

    def shelve(self, alarm: Alarm, by: str, comment: str | None, seconds: float) -> None:
        alarm.shelved_by, alarm.shelved_until = by, iso(datetime.now(UTC) + timedelta(seconds=seconds))
        self._enter(alarm, "shelved")
        self._log("shelved", alarm, by, comment)

    def unshelve(self, alarm: Alarm, by: str | None, comment: str | None) -> None:
        if alarm.state != "shelved":
            raise AlarmConflict(f"the alarm is not shelved; its state is {alarm.state}")
        alarm.shelved_by = alarm.shelved_until = None
        self._enter(alarm, "unacknowledged" if alarm.active else "normal")
        self._log("unshelved", alarm, by, comment)

    def comment(self, alarm: Alarm, by: str, comment: str) -> None:
        self._log("commented", alarm, by, comment)

    def set_condition(self, revision: int, cause: str, active: bool) -> None:
        alarm_state = self.edit()
        alarm_state.conditions = [other for other in alarm_state.conditions if other != cause] + [
            cause
        ] * active
        if active and not alarm_state.out_of_service:
            self.announce(self.begin(revision, cause))
        elif not active:
            self._end_all("cleared", cause)

    def take_out(
        self, sensor: str | None, by: str, comment: str | None, seconds: float | None = None
    ) -> None:
        """For what is already out, `seconds` moves the end."""
        until = None if seconds is None else iso(datetime.now(UTC) + timedelta(seconds=seconds))
        if all(outage.sensor != sensor for outage in self.alarm_state.outages):
            self.edit().outages.append(
                Outage(sensor=sensor, since=iso(), by=by, comment=comment, until=until)
            )
            if sensor is not None and sensor not in self.alarm_state.just_taken_out:
                self.alarm_state.just_taken_out.append(sensor)
        elif until is None:
            return
        else:
            next(outage for outage in self.edit().outages if outage.sensor == sensor).until = until
        self._log("out_of_service", None, by, comment, sensor)
        self._end_all("out_of_service", None if sensor is None else f"sensor:{sensor}")

    def put_back(self, revision: int, sensor: str | None, by: str | None, comment: str | None) -> None:
        if all(outage.sensor != sensor for outage in self.alarm_state.outages):
            return
        alarm_state = self.edit()
        alarm_state.outages = [outage for outage in alarm_state.outages if outage.sensor != sensor]
        self._log("in_service", None, by, comment, sensor)
        if sensor is None:
            for cause in alarm_state.conditions:
                self.announce(self.begin(revision, cause))

    def open_revision(self, revision: int, sensors: tuple[str, ...] | None = None) -> None:
        """The estimator starts afresh. Outages go on, but for those of sensors that are not in `sensors`."""
        if self.alarm_state.episode is not None:
            self.end(self.alarm_state.episode.alarm, "new_revision")
        if self.alarm_state.just_taken_out:
            self.edit().just_taken_out = []
        for sensor in self.alarm_state.sensors_out:
            if sensors is not None and sensor not in sensors:
                self.put_back(revision, sensor, None, "the new plant file has no such sensor")

    def delete(self) -> None:
        self._end_all("deleted")

    def _end_all(self, reason: EndReason, cause: str | None = None) -> None:
        for alarm in self.alarm_state.active:
            if cause in (None, alarm.cause):
                self.end(alarm.id, reason)

    def _enter(self, alarm: Alarm, state: State) -> None:
        self.alarm_state.unacknowledged += (state in _WAITING) - (alarm.state in _WAITING)
        alarm.state = state
        if state == "unacknowledged":
            alarm.acknowledged_by = alarm.acknowledged_at = None
        if alarm.active or state == "shelved":
            self.alarm_state.live[alarm.id] = alarm
        else:
            self.alarm_state.live.pop(alarm.id, None)

    def _log(
        self,
        kind: EventType,
        alarm: Alarm | None,
        by: str | None = None,
        comment: str | None = None,
        sensor: str | None = None,
    ) -> None:
        if alarm is not None and comment is not None:
            alarm.comment = comment
        event = {"id": secrets.token_hex(16), "type": kind, "time": iso(), "plant": self.plant_id}
        details = {"by": by, "comment": comment, "sensor": sensor, "alarm": alarm}
        self.events.append(EventRow(alarm.id if alarm else None, orjson.dumps(event | details)))
