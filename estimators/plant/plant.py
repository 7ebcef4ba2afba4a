"""A plant file, checked and turned into numbers."""

import copy
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import DocumentError, PlantError
from ..models.base import Model
from ..models.linear import LinearModel
from ..parsing import matrices
from ..parsing.validation import describe, validate
from .build_model import linear_model, nonlinear_model
from .feed_schema import FeedSection, IdsRule
from .schema import (
    LONGEST_DELAY,
    MOST_SIGNALS,
    EstimatorSection,
    IdsRates,
    ModelSection,
    ModeSection,
    Network,
    PlantFile,
    Settings,
    Signal,
)
from .size_limits import check_size

# The keys of a signal that make sense only in some of the lists.
_KEY_OWNERS = {
    "delay": ("inputs",),
    "limits": ("inputs",),
    "counter": ("outputs",),
    **dict.fromkeys(("missing", "wrap", "interpolate"), ("inputs", "outputs")),
}


class Signals(tuple[Signal, ...]):
    """A plant's inputs, outputs or states, in order."""

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(signal.name for signal in self)


@dataclass(frozen=True, eq=False)
class Plant:
    """What `load_plant` returns. `document` is the file as it was given.

    `dynamics` is the plant's model of whatever kind, and `model` is its linearisation at x0 and u0: on a
    linear plant the two are one. All models are in discrete time.
    """

    document: dict[str, Any]
    period: float
    inputs: Signals
    outputs: Signals
    states: Signals
    time_column: str | None
    model: LinearModel
    dynamics: Model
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
        if not self.dynamics.is_linear:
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


def _plain(value: object) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else copy.copy(value)


def build_plant(given: object, parse_settings: Callable[[EstimatorSection], Settings]) -> Plant:
    """Raises `DocumentError`. The caller knows the estimators, and so checks the chosen one's settings."""
    document = _plain(given)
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
    _check_delays(inputs, file)
    check_size(file, len(states), len(inputs), len(outputs))
    tags = [signal.column for signal in inputs + outputs]
    _refuse_duplicates("inputs and outputs", "tag or name", tags)
    dynamics: Model
    if section.kind == "linear":
        model = dynamics = linear_model(section, "model", file.period, len(states), len(inputs), outputs)
    else:
        model, dynamics = nonlinear_model(section, file.period, states.names, inputs.names, outputs)
    plant = Plant(
        document=document,
        period=file.period,
        inputs=inputs,
        outputs=outputs,
        states=states,
        time_column=file.time_column,
        model=model,
        dynamics=dynamics,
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
    _refuse_duplicates(key, "name", list(signals.names))
    for i, signal in enumerate(signals):
        for name, owners in _KEY_OWNERS.items():
            if getattr(signal, name) and key not in owners:
                raise DocumentError(f"{key}[{i}].{name}: only {' and '.join(owners)} take this key")
    return signals


def _check_delays(inputs: Signals, file: PlantFile) -> None:
    delays = [signal.delay_steps(file.period) for signal in inputs]
    for i, steps in enumerate(delays):
        if steps > LONGEST_DELAY:
            raise DocumentError(
                f"inputs[{i}].delay: expected at most {LONGEST_DELAY:,} periods, got {inputs[i].delay:g} s"
            )
    if file.network.channels == "single" and len(set(delays)) > 1:
        raise DocumentError("inputs: expected one delay for all commands, since network.channels is single")


def _refuse_duplicates(key: str, what: str, names: list[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise DocumentError(f"{key}: expected each {what} once, got {name!r} {count} times")
