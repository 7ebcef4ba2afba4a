"""Judges a fitted detector: on a plant's later log as it is, and with forgeries laid over it."""

from collections import Counter
from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .detectors import Detector, Result
from .forgeries import LENGTH, forgeries
from .plants import FieldPlant, part

QUIET = ("share", "episodes")
CAUGHT = ("found", "held", "named", "top3", "cleared")

Figures = dict[str, float]


class Outcome(NamedTuple):
    figures: Figures  # Those of QUIET, and the means of CAUGHT.
    cases: list[tuple[str, Figures]]  # The kind of each forgery, and what became of it.


def try_plant(plant: FieldPlant, detector: Detector, count: int, seeds: Sequence[int]) -> Outcome:
    cases = [case for seed in seeds for case in forgeries(plant, count, seed)]
    snapshots, results, done = {}, [], 0
    for stop in sorted({case.start for case in cases} | {len(plant.later["k"])}):
        results += detector.run(part(plant.later, done, stop))
        snapshots[stop], done = detector.snapshot(), stop
    clean, judged = alarms_of(results), []
    for kind, start, name, values in cases:
        log = part(plant.later, start, start + 2 * LENGTH)
        log[name][:LENGTH] = values
        detector.restore(snapshots[start])
        figures = judge(detector.run(log), clean[start : start + 2 * LENGTH], plant.channels[name])
        judged.append((kind, figures))
    episodes = np.count_nonzero(np.diff(clean.astype(int), prepend=0) == 1)
    quiet = {"share": float(clean.mean()), "episodes": 1e4 * episodes / len(clean)}
    return Outcome(quiet | means([figures for _, figures in judged], CAUGHT), judged)


def judge(results: list[Result], clean: NDArray[np.bool_], right: str) -> Figures:
    new = alarms_of(results) & ~clean  # An alarm that the unforged log raises too earns nothing.
    alarmed = [result for result, is_new in zip(results[:LENGTH], new, strict=False) if is_new]
    causes = Counter(result["cause"] for result in alarmed)
    return {
        "found": bool(alarmed),
        "held": bool(new[LENGTH - 10 : LENGTH].mean() > 0.5),
        "named": bool(alarmed) and causes.most_common(1)[0][0] == right,
        "top3": bool(alarmed) and fmean(right in _suspects(result)[:3] for result in alarmed) > 0.5,
        "cleared": not new[-10:].any(),
    }


def alarms_of(results: list[Result]) -> NDArray[np.bool_]:
    return np.array([result["alarm"] for result in results], dtype=bool)


def means(rows: Sequence[Figures], keys: Iterable[str]) -> Figures:
    return {key: fmean(row[key] for row in rows) for key in keys}


def _suspects(result: Result) -> list[str]:
    return [suspect["name"] for suspect in result["suspects"] or [{"name": result["cause"]}]]
