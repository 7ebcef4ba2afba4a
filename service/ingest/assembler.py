"""Puts loose tag values on a plant's time grid. It has no clock and does no I/O."""

from bisect import bisect_left
from collections import deque
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from operator import itemgetter
from typing import Any

from ...estimators import Plant
from ..pipeline.time_grid import MICRO, Point, nearest_point, nearest_slot
from .formats.common import Rejections
from .formats.gateway_json import Value

_EPOCH = datetime.fromtimestamp(0, UTC)
_STAMP = itemgetter(0)
_LATE = "its slot has closed; if it was not a repeat, raise feed.lateness in the plant file"
# A stamp this share of a period before its slot's time still counts as on time, so jitter delays nothing.
_JITTER = 0.1


class Assembler:
    """Slot n lies at `origin + n period`, and the origin is the earliest stamp of the first slot to close.

    A value belongs to the nearest slot, and a slot takes each tag's nearest value, else the one before it.
    Slots close in order and never beyond the newest stamp, so an outage leaves room for its backlog.
    """

    def __init__(self, plant: Plant) -> None:
        feed = self._feed = plant.feed
        self._plant = plant
        self._period = plant.period * MICRO
        default_age = min(max(60, 3 * plant.period), 1000 * plant.period)
        self._max_age = (default_age if feed.max_age is None else feed.max_age) * MICRO
        signals = plant.inputs + plant.outputs
        self.flags = feed.flag_tags
        tags = [signal.column for signal in signals] + self.flags
        self.names = {signal.name: signal.column for signal in signals} | {tag: tag for tag in tags}
        """From each name that a sender may use to its tag."""
        self._open: dict[str, list[Point]] = {tag: [] for tag in tags}
        self._held: dict[str, Point] = {}
        self._in_order = feed.in_order
        self._origin: int | None = None
        self._next = 0
        self._reported = 0  # the last closed slot in which any tag had a value
        self._newest = -1
        self._arrivals: deque[tuple[float, int]] = deque()  # when the newest stamp rose, and to what

    @property
    def waiting(self) -> int:
        """How many values are in open slots."""
        return sum(map(len, self._open.values()))

    def waiting_for(self) -> list[str]:
        """The tags that the oldest open slot lacks."""
        if not self.waiting:
            return []
        origin = self._start()
        return [tag for tag, points in self._open.items() if not self._has(points, 0, self._next, origin)]

    def follow(self, seconds: float | None) -> None:
        """Skip the slots up to the plant's last sample, which may have been sent as a vector."""
        if seconds is None:
            return
        passed = round(seconds * MICRO)
        if self._origin is None:
            self._origin = passed
        following = self._slot(passed, self._origin) + 1
        if following > self._next:
            self._next, self._reported = following, following - 1
            for tag, points in self._open.items():
                while points and self._slot(points[0][0], self._origin) < following:
                    self._held[tag] = points.pop(0)

    def add(self, values: Sequence[Value], now: float, rejections: Rejections) -> tuple[int, bool]:
        """Returns how many values were accepted, and whether any was newer than all of its tag before."""
        accepted, news = 0, False
        if values:
            # Values that are stamped on arrival cannot be overtaken.
            self._in_order = self._feed.in_order or all(v.stamp == round(now * MICRO) for v in values)
        for tag, stamp, number in sorted(values, key=itemgetter(1)):
            points, held = self._open[tag], self._held.get(tag, (-1, None))
            if self._origin is not None and self._slot(stamp, self._origin) < self._next:
                rejections.add("late", tag, _LATE)
                # A sender that reports only changes will not repeat it, so later slots must hold it.
                if stamp > held[0]:
                    self._held[tag], news = (stamp, number), True
                continue
            at = bisect_left(points, stamp, key=_STAMP)
            if at < len(points) and points[at][0] == stamp:
                points[at] = (stamp, number)
            else:
                news |= at == len(points)
                points.insert(at, (stamp, number))
            accepted += 1
        self._note_newest(now)
        return accepted, news

    def close(self, now: float, most: int) -> list[dict[str, Any]]:
        """The samples of up to `most` slots that are complete or have waited long enough."""
        if not self.waiting:
            return []
        origin, overdue = self._start(), self._overdue(now)
        taken = dict.fromkeys(self._open, 0)
        samples: list[dict[str, Any]] = []
        while len(samples) < most:
            heads = [points[taken[tag]][0] for tag, points in self._open.items() if taken[tag] < len(points)]
            if not heads:
                break
            slot, ahead = self._next, self._slot(min(heads), origin)
            # Where no tag at all reported for longer than a value may be held, the feed was down: a gap.
            if (ahead - self._reported - 1) * self._period > self._max_age:
                slot = ahead
            if slot > self._slot(overdue, origin) and not self._is_complete(taken, slot, origin):
                break
            samples.append(self._sample(taken, slot, origin))
            self._origin, self._next = origin, slot + 1
            if slot == ahead:
                self._reported = slot
        for tag, count in taken.items():
            del self._open[tag][:count]
        return samples

    def state(self) -> dict[str, Any]:
        grid = [self._origin, self._next, self._reported]
        return {"grid": grid, "open": self._open, "held": self._held}

    def restore(self, state: dict[str, Any], now: float, afresh: bool) -> None:
        """Go on from `state`. A new revision starts `afresh`, with only each tag's last value."""
        for tag in self._open:
            points = [(stamp, number) for stamp, number in state["open"].get(tag, [])]
            if held := (points[-1] if afresh and points else state["held"].get(tag)):
                self._held[tag] = (held[0], held[1])
            self._open[tag] = [] if afresh else points
        if not afresh:
            self._origin, self._next, self._reported = state["grid"]
        # Senders could not deliver while the server was down, so the wait begins again.
        self._note_newest(now)

    def _note_newest(self, now: float) -> None:
        newest = max((points[-1][0] for points in self._open.values() if points), default=-1)
        if newest > self._newest:
            self._newest = newest
            self._arrivals.append((now, newest))

    def _start(self) -> int:
        if self._origin is not None:
            return self._origin
        return min(points[0][0] for points in self._open.values() if points)

    def _slot(self, stamp: float, origin: int) -> int:
        return nearest_slot(stamp - origin, self._period)

    def _overdue(self, now: float) -> float:
        """The stamp up to which slots wait no longer, by the senders' clock or by the server's."""
        lateness, arrivals = self._feed.lateness, self._arrivals
        while len(arrivals) > 1 and arrivals[1][0] + lateness <= now:
            arrivals.popleft()
        overdue = self._newest - lateness * MICRO - self._period
        if arrivals and arrivals[0][0] + lateness <= now:
            overdue = max(overdue, arrivals[0][1])
        # One stamp from a clock that runs ahead must not close the slots that true values have yet to fill.
        return min(overdue, (now - lateness) * MICRO - self._period / 2)

    def _is_complete(self, taken: dict[str, int], slot: int, origin: int) -> bool:
        # A slot after a gap waits out the lateness, since delayed values may still fill the gap.
        if slot != self._next and not self._in_order:
            return False
        return all(self._has(points, taken[tag], slot, origin) for tag, points in self._open.items())

    def _has(self, points: list[Point], first: int, slot: int, origin: int) -> bool:
        if first == len(points) or points[-1][0] < origin + (slot - _JITTER) * self._period:
            return False
        return self._in_order or self._slot(points[first][0], origin) == slot

    def _sample(self, taken: dict[str, int], slot: int, origin: int) -> dict[str, Any]:
        stamp = origin + round(slot * self._period)
        values: dict[str, float | None] = {}
        stale = set()
        for tag, points in self._open.items():
            first = end = taken[tag]
            while end < len(points) and self._slot(points[end][0], origin) == slot:
                end += 1
            if end > first:
                values[tag] = nearest_point(points[first:end], stamp)[1]
                self._held[tag], taken[tag] = points[end - 1], end
            elif (held := self._held.get(tag)) and held[0] <= stamp:
                values[tag] = held[1]
                if stamp - held[0] > self._max_age:
                    stale.add(tag)
        plant, rho = self._plant, self._feed.rho_tag
        return {
            "t": (_EPOCH + timedelta(microseconds=stamp)).isoformat(),
            "y": [None if signal.column in stale else values.get(signal.column) for signal in plant.outputs],
            "u": [values.get(signal.column) for signal in plant.inputs],
            "rho": {name: values.get(tag) for name, tag in rho.items()}
            if isinstance(rho, dict)
            else values.get(rho or ""),
            "ids": values.get(self._feed.ids_tag or ""),
        }
