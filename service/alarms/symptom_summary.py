"""What was happening on each suspect channel over an episode, as a kind, a size and a sentence."""

from dataclasses import dataclass
from typing import Self

from ...estimators import Plant

_SECONDS = (("day", 86400), ("hour", 3600), ("minute", 60), ("second", 1))


@dataclass(frozen=True)
class Symptom:
    """What is happening on a channel. For an actuator it is about what the plant got, less the command.

    `size` is in the signal's `unit`: an `offset` and a `drift` a second with their signs, the value at which
    it is `frozen`, the deviation added if `noisy`, the amplitude if `oscillating`. If `missing`, in seconds.
    """

    name: str
    kind: str
    size: float
    unit: str | None
    text: str

    @classmethod
    def of(cls, plant: Plant, name: str, kind: str, size: float) -> Self:
        role, _, signal_name = name.partition(":")
        signals = plant.outputs if role == "sensor" else plant.inputs
        signal = signals[signals.names.index(signal_name)]
        unit = f"{signal.unit or 'increment'} per sample" if signal.counter else signal.unit
        words = _words(role == "sensor", kind, size, unit, plant.period)
        return cls(name, kind, size, unit, f"{signal_name} {words}")


@dataclass
class SymptomTally:
    """The samples that gave one channel one kind."""

    name: str
    kind: str
    samples: int = 0
    total: float = 0.0
    latest: float = 0.0
    latest_k: int = 0

    def add(self, k: int, size: float) -> None:
        self.samples += 1
        self.total += size
        self.latest, self.latest_k = size, k

    def merged(self, other: "SymptomTally") -> "SymptomTally":
        later = max(self, other, key=lambda tally: tally.latest_k)
        samples, total = self.samples + other.samples, self.total + other.total
        return SymptomTally(self.name, self.kind, samples, total, later.latest, later.latest_k)

    @property
    def size(self) -> float:
        """The mean, where that has a meaning."""
        return self.latest if self.kind in ("frozen", "missing") else self.total / self.samples


def _words(sensor: bool, kind: str, size: float, unit: str | None, period: float) -> str:
    amount, about = _amount(abs(size), unit), "" if sensor else " about its command"
    match kind:
        case "offset" if sensor:
            return f"reads {amount} too {'high' if size > 0 else 'low'}"
        case "offset":
            return f"is {amount} {'above' if size > 0 else 'below'} its command"
        case "drift":
            # The shortest unit of time that holds several samples.
            span, seconds = next((each for each in _SECONDS[::-1] if each[1] > period), _SECONDS[0])
            rate = f"{_amount(abs(size) * seconds, unit)} per {span}"
            return f"drifts {'up' if size > 0 else 'down'} by {rate}{'' if sensor else ' from its command'}"
        case "frozen":
            return f"is frozen at {_amount(size, unit, digits=6)}"
        case "noisy":
            return f"has added noise of {amount}{about}"
        case "oscillating":
            return f"oscillates by ±{amount}{about}"
        case "missing":
            span, seconds = next((each for each in _SECONDS if size >= 2 * each[1]), _SECONDS[-1])
            return f"{'readings' if sensor else 'commands'} missing for {_amount(size / seconds, span)}s"
    return f"is {kind}"  # A later server's kind, in `replay --url`.


def _amount(value: float, unit: str | None, digits: int = 3) -> str:
    number = f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e7 else f"{value:.{digits}g}"
    return f"{number} {unit}" if unit else number
