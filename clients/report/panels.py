"""Which plots a report has and in what order, as the data that its script draws."""

import base64
import zlib
from collections.abc import Collection
from typing import Any

import numpy as np

from ...estimators.arrays import Floats
from ...service.alarms.cause_summary import Finding
from ...service.alarms.episode_summary import Suspect, summarise
from .recording import Recording
from .traces import BAND, MOST_STATES

Json = dict[str, Any]

_MOST_HYPOTHESES = 5  # More colours than this cannot be told apart.
_WORTH_SHOWING = 0.1  # probability
_LARGEST = 1e37  # Differences of such values still fit in 32 bits.


class Panels:
    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._arrays: list[bytes] = []

    def document(self) -> Json:
        recording = self._recording
        first, last = recording.extremes("seconds" if recording.timed else "k")
        cause = recording.extremes("cause")[1]
        return {
            "axis": {
                "kind": "step" if not recording.timed else "date" if recording.dated else "seconds",
                "step": recording.plant.period if recording.timed else 1,
                "first": first.tolist(),
                "last": last.tolist(),
                "k": recording.extremes("k")[0].tolist(),
                "width": recording.thinned.width,
            },
            "causes": list(recording.alarms_by_cause),
            "cause": np.nan_to_num(cause, nan=-1).astype(int).tolist(),
            "expected": recording.gives_expected,
            "misfit": self._misfit_rows(),
            "suspects": _suspects(recording.findings.values()),
            "episodes": [
                {
                    "number": each.number,
                    "samples": each.samples,
                    "suspects": _suspects(each.findings.values()),
                }
                for each in recording.episodes.kept
            ],
            "sections": [section for section in self._sections() if section["panels"]],
            # After the sections, which fill it.
            "values": base64.b64encode(zlib.compress(b"".join(self._arrays))).decode(),
        }

    def _misfit_rows(self) -> list[Json]:
        """For the heat map. A command has a row if the estimator tells what is added to it."""
        plant, rows = self._recording.plant, []
        for kind, signals in (("sensor", plant.outputs), ("actuator", plant.inputs)):
            for i, name in enumerate(signals.names):
                # Whole deviations are all that the map shows, and they pack small.
                low, high = np.trunc(np.clip(self._recording.extremes(f"{kind}_misfit", i), -99, 99))
                if kind == "sensor" or not np.isnan(low).all():
                    rows.append({"channel": f"{kind}:{name}", "label": name, **self._stored(low, high)})
        return rows

    def _sections(self) -> list[Json]:
        plant = self._recording.plant
        sensors = [self._sensor(i) for i in range(len(plant.outputs))]
        actuators = [self._actuator(i) for i in range(len(plant.inputs))]
        states = [
            _panel(state.name, "", state.unit, [self._banded("x", i, "estimate", "signal")])
            for i, state in enumerate(plant.states[:MOST_STATES])
        ]
        some = f", the first {MOST_STATES} of {len(plant.states)}" if len(plant.states) > MOST_STATES else ""
        return [
            {"title": "Evidence", "panels": self._evidence()},
            {"title": "Readings", "panels": [panels[0] for panels in sensors]},
            {"title": "Commands", "panels": [panels[0] for panels in actuators]},
            {"title": "Added to the readings", "panels": [p for panels in sensors for p in panels[1:]]},
            {"title": "Added to the commands", "panels": [p for panels in actuators for p in panels[1:]]},
            {"title": f"States{some}", "panels": states},
        ]

    def _evidence(self) -> list[Json]:
        recording, panels = self._recording, []
        if names := recording.hypotheses:
            peak = {name: recording.extremes("hypotheses", i)[1].max() for i, name in enumerate(names)}
            rivals = [name for name in names if name != "nominal" and peak[name] >= _WORTH_SHOWING]
            rivals.sort(key=lambda name: (-recording.alarms_by_cause[name], -peak[name]))
            shown = [name for name in names if name == "nominal"] + rivals[:_MOST_HYPOTHESES]
            lines = [
                self._line("hypotheses", names.index(name), name, self._role(name, rivals)) for name in shown
            ]
            if others := [
                recording.extremes("hypotheses", names.index(n)) for n in rivals[_MOST_HYPOTHESES:]
            ]:
                low, high = np.max(others, axis=0)
                label = f"likeliest of {len(others)} more"
                lines.insert(0, {"label": label, "role": "faint", **self._stored(low, high)})
            panels.append(_panel("Hypotheses", "probability", None, lines) | {"range": [0, 1]})
        if misfit := self._line("misfit", 0, "misfit", "signal"):
            note = "−log₁₀ of the p-value, up to 30; high where no hypothesis fits"
            panels.append(_panel("Misfit", note, None, [misfit]))
        if recording.episodes.unfamiliar:
            note = "how many commands are unlike any in the log that the plant was fitted on"
            count = self._line("unfamiliar", 0, "commands", "signal")
            panels.append(_panel("Unfamiliar operation", note, None, [count and count | {"stepped": True}]))
        return panels

    @staticmethod
    def _role(name: str, rivals: list[str]) -> str:
        return "signal" if name == "nominal" else f"rival{rivals.index(name) + 1}"

    def _sensor(self, i: int) -> list[Json]:
        signal = self._recording.plant.outputs[i]
        lines = [
            self._line("reading", i, "reading", "faint"),
            self._banded("expected", i, "expected", "signal")
            if self._recording.gives_expected
            else self._line("expected", i, "estimate", "signal"),
        ]
        added = self._line("sensor_bias", i, "estimate", "signal")
        unit = f"{signal.unit or 'increment'} per sample" if signal.counter else signal.unit
        return _channel(signal.name, unit, "sensor", "reading", lines, added)

    def _actuator(self, i: int) -> list[Json]:
        signal = self._recording.plant.inputs[i]
        command = self._line("command", i, "command", "faint")
        received = self._banded("received", i, "what the plant got", "signal")
        added = self._banded("disturbance", i, "estimate", "signal")
        lines = [line and line | {"stepped": True} for line in (command, received)]
        return _channel(signal.name, signal.unit, "actuator", "command", lines, added)

    def _line(self, group: str, index: int, label: str, role: str) -> Json | None:
        low, high = self._recording.extremes(group, index)
        return None if np.isnan(low).all() else {"label": label, "role": role, **self._stored(low, high)}

    def _banded(self, group: str, index: int, label: str, role: str) -> Json | None:
        line = self._line(group, index, f"{label} ± {BAND:g}σ", role)
        low = self._recording.extremes(f"{group}_low", index)[0]
        high = self._recording.extremes(f"{group}_high", index)[1]
        return line and line | {"band": self._stored(low, high)}

    def _stored(self, low: Floats, high: Floats) -> Json:
        """Append to `values`, as 32-bit differences from a typical value, and return the indices."""
        known = low[np.abs(low) < _LARGEST]
        origin = float(np.sort(known)[len(known) // 2]) if len(known) else 0.0
        places = []
        for values in [low] if np.array_equal(low, high, equal_nan=True) else [low, high]:
            places.append(len(self._arrays))
            self._arrays.append((np.clip(values, -_LARGEST, _LARGEST) - origin).astype("<f4").tobytes())
        return {"origin": origin, "low": places[0], "high": places[-1]}


def _suspects(findings: Collection[Finding]) -> list[Suspect]:
    """Where the method ranks nothing, the channels that it blames, with their share of the samples."""
    if not findings:
        return []
    summary = summarise(findings)
    blamed = (each for each in findings if each.cause.startswith(("sensor:", "actuator:")))
    shares = (Suspect(each.cause, each.samples / summary.samples) for each in blamed)
    return summary.suspects or sorted(shares, key=lambda suspect: -suspect.score)


def _channel(
    name: str, unit: str | None, kind: str, noun: str, lines: list[Json | None], added: Json | None
) -> list[Json]:
    panels = [_panel(name, noun, unit, lines)]
    if added:
        panels.append(_panel(name, f"added to the {noun}", unit, [added]))
    return [panel | {"cause": f"{kind}:{name}"} for panel in panels]


def _panel(title: str, note: str, unit: str | None, lines: list[Json | None]) -> Json:
    return {"title": title, "note": note, "unit": unit or "", "lines": [line for line in lines if line]}
