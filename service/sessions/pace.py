"""Learns whether a plant's samples come live, and how long its sender usually pauses. It has no clock."""

from ...estimators.plant.feed_schema import FeedSection

LEAST_SILENCE = 60.0
"""Seconds, for a plant file that does not state `feed.silence`."""

_BURST_SECONDS = 0.25  # Samples that arrive within this time count as one delivery.
_FASTEST = 2.0  # The plant's time over the server's. Anything faster is an upload or a backlog.
_OLD_SECONDS = 86_400  # Samples of this age are a replay, at whatever speed.
_LIVE_PAUSES = 2  # So many pauses in a row at the plant's own pace make a feed live.
_PAUSES = 3.0  # Silence is this many usual pauses.
_HALF_LIFE = 100.0  # Of the memory of a long pause, in such pauses.


def default_silence(period: float, feed: FeedSection) -> float:
    return max(LEAST_SILENCE, 3 * period, 2 * feed.lateness)


class Pace:
    def __init__(self) -> None:
        self.live = False
        self.heard: float | None = None
        """When samples last came, by the monotonic clock."""
        self.pause = 0.0
        """The longest recent pause, in seconds."""
        self.stated_silence: float | None = None
        self._period, self._least = 1.0, LEAST_SILENCE
        self._delivery: tuple[float, int] | None = None  # The latest one's time and last step.
        self._on_pace = 0

    def configure(self, period: float, feed: FeedSection) -> None:
        self._period, self._least, self.stated_silence = period, default_silence(period, feed), feed.silence

    @property
    def limit(self) -> float:
        """The seconds without samples after which a live feed is silent."""
        return max(self._least, _PAUSES * self.pause)

    def hear(self, now: float, k: int, age: float) -> None:
        """Note new samples up to step `k`, which is `age` seconds old."""
        self.heard = now
        if self._delivery is not None:
            elapsed, steps = now - self._delivery[0], k - self._delivery[1]
            if elapsed < _BURST_SECONDS:
                return
            on_pace = 0 < steps * self._period <= _FASTEST * elapsed and age < _OLD_SECONDS + elapsed
            self._on_pace = self._on_pace + 1 if on_pace else 0
            # One outage must not hide the next. Only repeated ones become usual.
            pause = min(elapsed, self.limit) if self.live else elapsed * on_pace
            self.pause = max(pause, self.pause * 0.5 ** (elapsed / (_HALF_LIFE * max(self.pause, elapsed))))
            self.live |= self._on_pace >= _LIVE_PAUSES
        self._delivery = now, k
