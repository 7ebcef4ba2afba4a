"""BATADAL: fitted on the attack-free set 03, scored on set 04 against the organisers' intervals."""

import csv
import json
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from .commands import Score, loopwarden, score, write_alarms
from .markdown import table
from .pca import Floats, Pca

TRAINING, TEST, ATTACKS = "BATADAL_dataset03.csv", "BATADAL_dataset04.csv", "dataset04_attacks.csv"
SIGNALS = "dataset04_signals.csv"
FIGURES = {"S": "s", "S_TTD": "s_ttd", "S_CM": "s_cm", "TPR": "tpr", "TNR": "tnr", "F1": "f1"}


def run_loopwarden(data: Path, work: Path) -> Score:
    plant, results = work / "plant.yaml", work / "results.csv"
    columns = ("--inputs", "S_*", "--outputs", "L_*,F_*,P_*")
    loopwarden("fit", data / TRAINING, *columns, "--resolution", 0.01, "--out", plant)
    loopwarden("replay", plant, data / TEST, "--out", results, "--report", work / "report.html")
    return score(results, data / ATTACKS)


def suspect_shares(data: Path, work: Path, attacks: list[Score]) -> list[float]:
    """For each attack, the share of alarmed rows with one of its signals in the first three suspects."""
    with (work / "results.csv").open() as results, (data / SIGNALS).open() as signals:
        rows, attacked = (
            list(csv.DictReader(results)),
            [row["signals"].split() for row in csv.DictReader(signals)],
        )
    shares = []
    for attack, names in zip(attacks, attacked, strict=True):
        during = rows[attack["start_k"] : attack["start_k"] + attack["samples"]]
        suspects = [json.loads(row["suspects"] or "[]")[:3] for row in during if row["alarm"] == "1"]
        hits = [any(each["name"].partition(":")[2] in names for each in first) for first in suspects]
        shares.append(sum(hits) / max(len(hits), 1))
    return shares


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
    found = scores["Loopwarden"]["attacks"]
    each = zip(found, scores["PCA"]["attacks"], suspect_shares(data, work, found), strict=True)
    attacks = [
        [
            number,
            ours["samples"],
            _delay(ours),
            _delay(pca),
            ours["cause"] and f"`{ours['cause']}`",
            f"{share:.2f}",
        ]
        for number, (ours, pca, share) in enumerate(each, start=1)
    ]
    return "\n".join(
        [
            "### BATADAL\n",
            table(["Detector", "Attacks found", *FIGURES, "False alarms"], totals),
            table(
                ["Attack", "Hours", "Loopwarden's delay, h", "PCA's delay, h", "Cause named", "Suspected"],
                attacks,
            ),
        ]
    )


def _delay(attack: Score) -> object:
    return "missed" if attack["delay"] is None else attack["delay"]


def _read(path: Path) -> tuple[list[str], Floats]:
    """The times, and the signals: the columns between DATETIME and ATT_FLAG."""
    cells = np.loadtxt(path, dtype=str, delimiter=",", skiprows=1)
    times = [datetime.strptime(cell, "%d/%m/%y %H").replace(tzinfo=UTC).isoformat() for cell in cells[:, 0]]
    return times, cells[:, 1:-1].astype(float)
