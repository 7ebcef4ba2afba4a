"""The states of an alarm, modelled on ISA-18.2, and every step between them. No I/O."""

import secrets
from datetime import UTC, datetime, timedelta

import orjson

from ..errors import AlarmConflict
from ..storage.alarm_interface import AlarmRow, AlarmWrite, EventRow
from ..timestamps import iso
from .cause_summary import techniques_of
from .state import Alarm, Book, EndReason, EventType, Outage, State

_WAITING = ("unacknowledged", "returned")


class Change:
    """Steps on one plant's alarms that are stored together or not at all, with an event for each."""

    def __init__(self, plant_id: str, book: Book) -> None:
        self.plant_id = plant_id
        self.book = book
        self.events: list[EventRow] = []
        self._committed = book
        self._touched: dict[str, Alarm] = {}

    @property
    def edited(self) -> bool:
        return self.book is not self._committed

    def edit(self) -> Book:
        if not self.edited:
            self.book = Book.from_json(self.book.to_json())
            self.book.version += 1
        return self.book

    def write(self) -> AlarmWrite | None:
        """What the store must commit; None if nothing has changed."""
        if not self.edited:
            return None
        rows = [
            AlarmRow(alarm.id, alarm.cause, alarm.state, alarm.active, alarm.raised, orjson.dumps(alarm))
            for alarm in self._touched.values()
        ]
        return AlarmWrite(self.book.version, self.book.to_json(), rows, self.events)

    def alarm(self, alarm_id: str, stored: Alarm | None = None) -> Alarm:
        """An alarm to change. One that is no longer live must be given as it is `stored`."""
        alarm = self.edit().live.get(alarm_id) or stored
        assert alarm is not None
        self._touched[alarm_id] = alarm
        return alarm

    def begin(self, revision: int, cause: str) -> Alarm:
        """A new alarm, or the shelved one of this cause. Fill in what is known, then `announce` it."""
        book = self.edit()
        for known in book.live.values():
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
        book.live[alarm.id] = self._touched[alarm.id] = alarm
        book.unacknowledged += 1
        return alarm

    def announce(self, alarm: Alarm) -> None:
        recurred = not alarm.active
        alarm.active, alarm.ended, alarm.end_reason = True, None, None
        self._log("recurred" if recurred else "raised", alarm)

    def change_cause(self, alarm: Alarm) -> None:
        """What was acknowledged is no longer what is happening."""
        alarm.techniques = techniques_of(alarm.cause)
        self._enter(alarm, "unacknowledged")
        self._log("cause_changed", alarm)

    def end(self, alarm_id: str, reason: EndReason) -> None:
        alarm = self.alarm(alarm_id)
        if self.book.episode is not None and self.book.episode.alarm == alarm_id:
            self.book.episode = None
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
        book = self.edit()
        book.conditions = [other for other in book.conditions if other != cause] + [cause] * active
        if active and not book.out_of_service:
            self.announce(self.begin(revision, cause))
        elif not active:
            self._end_all("cleared", cause)

    def take_out(self, sensor: str | None, by: str, comment: str | None) -> None:
        if any(outage.sensor == sensor for outage in self.book.outages):
            return
        self.edit().outages.append(Outage(sensor=sensor, since=iso(), by=by, comment=comment))
        self._log("out_of_service", None, by, comment, sensor)
        self._end_all("out_of_service", None if sensor is None else f"sensor:{sensor}")

    def put_back(self, revision: int, sensor: str | None, by: str | None, comment: str | None) -> None:
        if all(outage.sensor != sensor for outage in self.book.outages):
            return
        book = self.edit()
        book.outages = [outage for outage in book.outages if outage.sensor != sensor]
        self._log("in_service", None, by, comment, sensor)
        if sensor is None:
            for cause in book.conditions:
                self.announce(self.begin(revision, cause))

    def open_revision(self, revision: int, sensors: tuple[str, ...] | None = None) -> None:
        """The estimator starts afresh. Outages go on, but for those of sensors that are not in `sensors`."""
        if self.book.episode is not None:
            self.end(self.book.episode.alarm, "new_revision")
        for sensor in self.book.sensors_out:
            if sensors is not None and sensor not in sensors:
                self.put_back(revision, sensor, None, "the new plant file has no such sensor")

    def delete(self) -> None:
        self._end_all("deleted")

    def _end_all(self, reason: EndReason, cause: str | None = None) -> None:
        for alarm in self.book.active:
            if cause in (None, alarm.cause):
                self.end(alarm.id, reason)

    def _enter(self, alarm: Alarm, state: State) -> None:
        self.book.unacknowledged += (state in _WAITING) - (alarm.state in _WAITING)
        alarm.state = state
        if state == "unacknowledged":
            alarm.acknowledged_by = alarm.acknowledged_at = None
        if alarm.active or state == "shelved":
            self.book.live[alarm.id] = alarm
        else:
            self.book.live.pop(alarm.id, None)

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
