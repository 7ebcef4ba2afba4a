"""What the forgeries do not show: real attacks, healthy operation of a new kind, and short logs."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from statistics import fmean

import numpy as np

from .detectors import Detector, Result
from .plants import FieldPlant, Log, part
from .trial import CAUGHT, QUIET, Figures, alarms_of, means, try_plant

SHORT_PLANT = "pump-loop"
SHORT_FIT, SHORT_JUDGED = 400, 600  # Rows.


def real_attacks(log: Log, results: list[Result]) -> Figures:
    """An attack is a run of rows whose `attack` is set. It is found if any of them is in alarm."""
    attacked, alarm = log["attack"] > 0, alarms_of(results)
    edges = np.flatnonzero(np.diff(attacked.astype(int), prepend=0, append=0)).reshape(-1, 2)
    return {
        "attacks": len(edges),
        "attacks found": sum(bool(alarm[first:end].any()) for first, end in edges),
        "attacked rows in alarm": float(alarm[attacked].mean()),
        "normal rows in alarm": float(alarm[~attacked].mean()),
    }


def new_schedule(log: Log, results: list[Result]) -> Figures:
    """Shares of all rows. The plant is healthy in all of them."""
    alarmed = [result for result in results if result["alarm"]]
    return {
        "in alarm": len(alarmed) / len(results),
        "unfamiliar": fmean(bool(result.get("unfamiliar")) for result in results),
        "in alarm and not unfamiliar": sum(not result.get("unfamiliar") for result in alarmed) / len(results),
        "blames a sensor": sum(result["cause"].startswith("sensor:") for result in alarmed) / len(results),
    }


EXTRA_LOGS = {"attacked.csv": real_attacks, "new-schedule.csv": new_schedule}


def short_logs(
    plant: FieldPlant, fit: Callable[[FieldPlant], Detector], count: int, seeds: Sequence[int]
) -> Figures:
    """Cuts the plant's logs into pieces, and runs the trial on each: its start to fit, the rest to judge."""
    whole = {name: np.concatenate([plant.normal[name], plant.later[name]]) for name in plant.normal}
    length, rows = SHORT_FIT + SHORT_JUDGED, []
    for first in range(0, len(whole["k"]) - length + 1, length):
        split = first + SHORT_FIT
        piece = replace(plant, normal=part(whole, first, split), later=part(whole, split, first + length))
        rows.append(try_plant(piece, fit(piece), count, seeds).figures)
    return means(rows, QUIET + CAUGHT)
