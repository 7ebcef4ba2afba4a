"""BATADAL: fitted on the attack-free set 03, scored on set 04 against the organisers' intervals."""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from .commands import Score, loopwarden, score, write_alarms
from .markdown import table
from .pca import Floats, Pca

TRAINING, TEST, ATTACKS = "BATADAL_dataset03.csv", "BATADAL_dataset04.csv", "dataset04_attacks.csv"
FIGURES = {"S": "s", "S_TTD": "s_ttd", "S_CM": "s_cm", "TPR": "tpr", "TNR": "tnr", "F1": "f1"}


def run_loopwarden(data: Path, work: Path) -> Score:
    plant, results = work / "plant.yaml", work / "results.csv"
    columns = ("--inputs", "S_*", "--outputs", "L_*,F_*,P_*")
    loopwarden("fit", data / TRAINING, *columns, "--resolution", 0.01, "--out", plant)
    loopwarden("replay", plant, data / TEST, "--out", results, "--report", work / "report.html")
    return score(results, data / ATTACKS)


def run_baselines(data: Path, work: Path) -> dict[str, Score]:
    (_, training), (times, test) = _read(data / TRAINING), _read(data / TEST)
    # Rounded as set 04 is, which is what --resolution tells `fit`.
    pca = write_alarms(work / "pca.csv", Pca(training.round(2)).alarms(test), times)
    always = write_alarms(work / "always.csv", [True] * len(test), times)
    return {"PCA": score(pca, data / ATTACKS), "Always alarm": score(always, data / ATTACKS)}


def tables(data: Path, work: Path) -> str:
    scores = {"Loopwarden": run_loopwarden(data, work), **run_baselines(data, work)}
    totals = [
        [
            name,
            f"{one['found']} of {len(one['attacks'])}",
            *(f"{one[key]:.3f}" for key in FIGURES.values()),
            one["false_alarms"],
        ]
        for name, one in scores.items()
    ]
    pairs = zip(scores["Loopwarden"]["attacks"], scores["PCA"]["attacks"], strict=True)
    attacks = [
        [number, ours["samples"], _delay(ours), _delay(pca), f"`{ours['cause']}`" if ours["cause"] else ""]
        for number, (ours, pca) in enumerate(pairs, start=1)
    ]
    return "\n".join(
        [
            "### BATADAL\n",
            table(["Detector", "Attacks found", *FIGURES, "False alarms"], totals),
            table(["Attack", "Hours", "Loopwarden's delay, h", "PCA's delay, h", "Cause named"], attacks),
        ]
    )


def _delay(attack: Score) -> object:
    return "missed" if attack["delay"] is None else attack["delay"]


def _read(path: Path) -> tuple[list[str], Floats]:
    """The times, and the signals: the columns between DATETIME and ATT_FLAG."""
    cells = np.loadtxt(path, dtype=str, delimiter=",", skiprows=1)
    times = [datetime.strptime(cell, "%d/%m/%y %H").replace(tzinfo=UTC).isoformat() for cell in cells[:, 0]]
    return times, cells[:, 1:-1].astype(float)
