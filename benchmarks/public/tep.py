"""Tennessee Eastman: fitted on train.csv, scored on normal.csv and the odd faults."""

import csv
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import fmean

import numpy as np

from .commands import loopwarden, score, write_alarms
from .markdown import table
from .pca import Floats, Pca

FAULTS = range(1, 22, 2)
NORMAL = 0
FAULTY_STEPS = "160,959"  # Rows 161 to 960, since k starts at 0.

Rates = dict[int, float]  # By fault, the percentage of faulty rows in alarm; for NORMAL, of all rows.


def run_loopwarden(data: Path, work: Path) -> Rates:
    plant = work / "plant.yaml"
    loopwarden("fit", data / "train.csv", "--outputs", "XM*", "--period", 180, "--out", plant)

    def replay(log: Path) -> Path:
        loopwarden("replay", plant, log, "--out", work / log.name)
        return work / log.name

    return _rates(data, work, replay)


def run_baselines(data: Path, work: Path) -> dict[str, Rates]:
    pca = Pca(_read(data / "train.csv"))

    def by_pca(log: Path) -> Path:
        return write_alarms(work / f"pca-{log.name}", pca.alarms(_read(log)))

    def always(log: Path) -> Path:
        return write_alarms(work / f"always-{log.name}", [True] * len(_read(log)))

    return {"PCA": _rates(data, work, by_pca), "Always alarm": _rates(data, work, always)}


def mean_detection(rates: Rates) -> float:
    return fmean(rates[fault] for fault in FAULTS)


def tables(data: Path, work: Path) -> str:
    detectors = {"Loopwarden": run_loopwarden(data, work), **run_baselines(data, work), **_published(data)}
    rows = [
        [name, *(f"{value:.1f}" for value in (rates[NORMAL], mean_detection(rates), *map(rates.get, FAULTS)))]
        for name, rates in detectors.items()
    ]
    header = ["Detector", "False alarms, %", "Mean detection, %", *FAULTS]
    return "### Tennessee Eastman\n\n" + table(header, rows)


def _rates(data: Path, work: Path, detect: Callable[[Path], Path]) -> Rates:
    faulty, faultless = work / "faulty.csv", work / "faultless.csv"
    faulty.write_text(f"start,end\n{FAULTY_STEPS}\n", encoding="utf-8")
    faultless.write_text("start,end\n", encoding="utf-8")

    def detected(fault: int) -> float:
        return 100 * score(detect(data / f"fault{fault:02}.csv"), faulty)["tpr"]

    # This one runs alone, in case it has to compile the estimator.
    normal = score(detect(data / "normal.csv"), faultless)
    with ThreadPoolExecutor(2) as pool:
        rates = dict(zip(FAULTS, pool.map(detected, FAULTS), strict=True))
    return {NORMAL: 100 * normal["fp"] / normal["samples"], **rates}


def _published(data: Path) -> dict[str, Rates]:
    with (data / "published.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    methods = [name for name in rows[0] if name != "fault"]
    return {f"{name}, published": {int(row["fault"]): float(row[name]) for row in rows} for name in methods}


def _read(path: Path) -> Floats:
    return np.loadtxt(path, delimiter=",", skiprows=1)
