"""The plants of the trial, and their logs."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Log = dict[str, NDArray[np.float64]]
"""Columns by name, with the step in `k`."""


@dataclass(frozen=True)
class FieldPlant:
    folder: Path
    inputs: list[str]
    outputs: list[str]
    flags: list[str]  # For `loopwarden fit`: the period, and perhaps the resolution.
    normal: Log  # To fit.
    later: Log  # To judge.

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def channels(self) -> dict[str, str]:
        """The cause that names each signal."""
        return {name: f"actuator:{name}" for name in self.inputs} | {
            name: f"sensor:{name}" for name in self.outputs
        }


def plant_folders(root: Path) -> dict[str, Path]:
    return {path.parent.name: path.parent for path in sorted(root.glob("*/signals.json"))}


def read_plant(folder: Path) -> FieldPlant:
    signals = json.loads((folder / "signals.json").read_text(encoding="utf-8"))
    logs = read_log(folder / "normal.csv"), read_log(folder / "later.csv")
    return FieldPlant(folder, signals["inputs"], signals["outputs"], signals["flags"], *logs)


def read_log(path: Path) -> Log:
    names = path.read_text(encoding="utf-8").split("\n", 1)[0].split(",")
    return dict(zip(names, np.genfromtxt(path, delimiter=",", skip_header=1, ndmin=2).T, strict=True))


def write_log(path: Path, log: Log) -> None:
    rows = np.column_stack(list(log.values()))
    np.savetxt(path, rows, fmt="%.15g", delimiter=",", header=",".join(log), comments="", encoding="utf-8")


def part(log: Log, first: int, end: int) -> Log:
    return {name: values[first:end].copy() for name, values in log.items()}


def columns(log: Log, names: list[str]) -> NDArray[np.float64]:
    return np.column_stack([log[name] for name in names])
