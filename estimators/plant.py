"""A plant file, checked and turned into numbers."""

import copy
import os
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from . import matrices
from .documents import read_document
from .errors import DocumentError, PlantError
from .linear import LinearModel, discretise
from .plant_file import MOST_SIGNALS, IdsRates, ModelSection, Network, PlantFile, Settings, Signal
from .schema import describe, validate


class Signals(tuple[Signal, ...]):
    """A plant's inputs, outputs or states, in order."""

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(signal.name for signal in self)


@dataclass(frozen=True, eq=False)
class Plant:
    """What `load_plant` returns. `document` is the file as it was given; `model` is in discrete time."""

    document: dict[str, Any]
    period: float
    inputs: Signals
    outputs: Signals
    states: Signals
    time_column: str | None
    model: LinearModel
    network: Network
    ids: IdsRates | None
    settings: Settings

    @property
    def kind(self) -> str:
        return self.settings.kind

    @property
    def channels(self) -> list[str]:
        """What an attacker can reach: the commands, then the readings."""
        actuators = [f"actuator:{name}" for name in self.inputs.names]
        return actuators + [f"sensor:{name}" for name in self.outputs.names]


def load_plant(path: str | os.PathLike[str]) -> Plant:
    """Read a plant file in YAML or JSON."""
    try:
        return parse_plant(read_document(Path(path)))
    except (DocumentError, PlantError) as error:
        raise PlantError(f"{os.fspath(path)}: {error}") from None


def parse_plant(document: object) -> Plant:
    """Make a plant from the content of a plant file. NumPy arrays may stand for lists."""
    try:
        return _build(_plain(document))
    except DocumentError as error:
        raise PlantError(str(error)) from None


def _plain(value: object) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else copy.copy(value)


def _build(document: Any) -> Plant:
    from .registry import parse_settings  # The methods import this module.

    file = validate(PlantFile, document)
    section = file.model
    if not isinstance(section.A, list) or not 0 < len(section.A) <= MOST_SIGNALS:
        raise DocumentError(
            f"model.A: expected a square matrix of 1 to {MOST_SIGNALS} rows, got {describe(section.A)}"
        )
    states = _signals("states", file.states, "x", len(section.A))
    inputs = _signals("inputs", file.inputs, "u", _width(section.B) or _width(section.D))
    outputs = _signals("outputs", file.outputs, "y", 0)
    _refuse_twins("inputs and outputs", "tag or name", [signal.column for signal in inputs + outputs])
    return Plant(
        document=document,
        period=file.period,
        inputs=inputs,
        outputs=outputs,
        states=states,
        time_column=file.time_column,
        model=_linear_model(section, "model", file.period, len(states), len(inputs), outputs),
        network=file.network,
        ids=file.ids,
        settings=parse_settings(file.estimator),
    )


def _width(rows: object) -> int:
    return (
        min(len(rows[0]), MOST_SIGNALS)
        if isinstance(rows, list) and rows and isinstance(rows[0], list)
        else 0
    )


def _signals(key: str, given: list[Signal] | None, letter: str, count: int) -> Signals:
    signals = Signals((Signal(name=f"{letter}{i + 1}") for i in range(count)) if given is None else given)
    _refuse_twins(key, "name", list(signals.names))
    return signals


def _refuse_twins(key: str, what: str, names: list[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise DocumentError(f"{key}: expected each {what} once, got {name!r} {count} times")


def _linear_model(
    section: ModelSection, key: str, period: float, n: int, q: int, outputs: Signals
) -> LinearModel:
    m = len(outputs)
    A = matrices.matrix(f"{key}.A", section.A, (n, n), "states x states")
    C = matrices.matrix(f"{key}.C", section.C, (m, n), "outputs x states")
    B, D = np.zeros((n, q)), np.zeros((m, q))
    if section.B is not None or (q and section.D is None):
        B = matrices.matrix(f"{key}.B", section.B, (n, q), "states x inputs")
    if section.D is not None:
        D = matrices.matrix(f"{key}.D", section.D, (m, q), "outputs x inputs")
    Q = matrices.covariance(f"{key}.Q", section.Q, n, "state")
    R = matrices.covariance(f"{key}.R", section.R, m, "output", definite=True)
    # A reading is at least as noisy as its rounding makes it.
    np.fill_diagonal(R, np.maximum(np.diag(R), [(signal.resolution or 0) ** 2 / 12 for signal in outputs]))
    if section.time == "continuous":
        A, B, Q = discretise(A, B, Q, period)
        if not all(np.abs(part).max(initial=0) <= matrices.LARGEST_ENTRY for part in (A, B, Q)):
            raise DocumentError(f"{key}.A: the state overflows within one period of {period:g} s")
    return LinearModel(
        A=A,
        B=B,
        C=C,
        D=D,
        Q=Q,
        R=R,
        P0=matrices.covariance(f"{key}.P0", section.P0, n, "state"),
        x0=matrices.vector(f"{key}.x0", section.x0, n, "state"),
        u0=matrices.vector(f"{key}.u0", section.u0, q, "input"),
        y0=matrices.vector(f"{key}.y0", section.y0, m, "output"),
    )
