"""A plant file, checked and turned into numbers."""

import copy
import os
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Floats
from ..errors import DocumentError, PlantError
from ..models.linear import LinearModel
from ..parsing import matrices
from ..parsing.validation import describe, validate
from ..parsing.yaml_json import read_document
from .build_model import linear_model, nonlinear_model
from .feed_schema import FeedSection, IdsRule
from .schema import MOST_SIGNALS, IdsRates, ModelSection, ModeSection, Network, PlantFile, Settings, Signal
from .size_limits import check_size

if TYPE_CHECKING:
    from ..models.nonlinear import NonlinearModel


class Signals(tuple[Signal, ...]):
    """A plant's inputs, outputs or states, in order."""

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(signal.name for signal in self)


@dataclass(frozen=True, eq=False)
class Plant:
    """What `load_plant` returns. `document` is the file as it was given.

    `model` and the attacked `modes` are in discrete time. For a nonlinear plant, `model` is its linearisation
    at x0 and u0.
    """

    document: dict[str, Any]
    period: float
    inputs: Signals
    outputs: Signals
    states: Signals
    time_column: str | None
    model: LinearModel
    nonlinear: "NonlinearModel | None"
    modes: dict[str, LinearModel]
    mode_transitions: Floats | None
    network: Network
    ids: IdsRates | None
    ids_rules: list[IdsRule]
    feed: FeedSection
    settings: Settings

    @property
    def kind(self) -> str:
        return self.settings.kind

    @property
    def channels(self) -> list[str]:
        """What an attacker can reach: the commands, then the readings."""
        actuators = [f"actuator:{name}" for name in self.inputs.names]
        return actuators + [f"sensor:{name}" for name in self.outputs.names]

    def variant(self, key: str, overrides: ModeSection) -> LinearModel:
        """The model with some matrices replaced. `key` is where they stand in the plant file."""
        if self.nonlinear:
            raise PlantError(f"{key}: only a linear model has matrices to replace")
        changes = {
            name: value
            for name in ModeSection.model_fields
            if (value := getattr(overrides, name)) is not None
        }
        section = validate(ModelSection, self.document["model"] | changes)
        try:
            return linear_model(section, key, self.period, len(self.states), len(self.inputs), self.outputs)
        except DocumentError as error:
            raise PlantError(str(error)) from None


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
    from ..methods.registry import parse_settings  # The methods import this module.

    file = validate(PlantFile, document)
    section = file.model
    if (
        section.kind == "linear"
        and section.f is None
        and not (isinstance(section.A, list) and 0 < len(section.A) <= MOST_SIGNALS)
    ):
        raise DocumentError(
            f"model.A: expected a square matrix of 1 to {MOST_SIGNALS} rows, got {describe(section.A)}"
        )
    states = _signals("states", file.states, "x", min(len(section.f or _rows(section.A)), MOST_SIGNALS))
    inputs = _signals("inputs", file.inputs, "u", _width(section.B) or _width(section.D))
    outputs = _signals("outputs", file.outputs, "y", 0)
    check_size(file, len(states), len(inputs), len(outputs))
    tags = [signal.column for signal in inputs + outputs]
    _refuse_twins("inputs and outputs", "tag or name", tags)
    if section.kind == "linear":
        model, nonlinear = (
            linear_model(section, "model", file.period, len(states), len(inputs), outputs),
            None,
        )
    else:
        model, nonlinear = nonlinear_model(section, file.period, states.names, inputs.names, outputs)
    plant = Plant(
        document=document,
        period=file.period,
        inputs=inputs,
        outputs=outputs,
        states=states,
        time_column=file.time_column,
        model=model,
        nonlinear=nonlinear,
        modes={},
        mode_transitions=_transitions(file),
        network=file.network,
        ids=file.ids,
        ids_rules=file.ids_rules,
        feed=file.feed.check(file.period, inputs.names, tags, file.network.channels == "single"),
        settings=parse_settings(file.estimator),
    )
    plant.modes.update({name: plant.variant(f"modes.{name}", mode) for name, mode in file.modes.items()})
    return plant


def _transitions(file: PlantFile) -> Floats | None:
    if "nominal" in file.modes:
        raise DocumentError("modes: 'nominal' is the model itself, so expected another name")
    if file.mode_transitions is None:
        return None
    count = len(file.modes) + 1
    chances = matrices.matrix(
        "mode_transitions", file.mode_transitions, (count, count), "nominal, then each mode"
    )
    for i, row in enumerate(chances):
        if row.min() < 0 or abs(row.sum() - 1) > 1e-3:
            raise DocumentError(f"mode_transitions[{i}]: expected chances that sum to 1, got {row.tolist()}")
    return np.asarray(chances / chances.sum(axis=1, keepdims=True))


def _rows(matrix: object) -> list[Any]:
    return matrix if isinstance(matrix, list) else []


def _width(matrix: object) -> int:
    return min(len(_rows(_rows(matrix)[0])), MOST_SIGNALS) if _rows(matrix) else 0


def _signals(key: str, given: list[Signal] | None, letter: str, count: int) -> Signals:
    signals = Signals((Signal(name=f"{letter}{i + 1}") for i in range(count)) if given is None else given)
    _refuse_twins(key, "name", list(signals.names))
    return signals


def _refuse_twins(key: str, what: str, names: list[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise DocumentError(f"{key}: expected each {what} once, got {name!r} {count} times")
