"""The filter bank's settings, and the model behind each of its hypotheses."""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field
from scipy.linalg import block_diag

from ...arrays import Floats
from ...errors import DocumentError, PlantError
from ...linalg import inverse
from ...models.linear import LinearModel
from ...parsing import matrices
from ...parsing.validation import Name, NumberOrVector, describe
from ...plant.plant import Plant
from ...plant.schema import ModeSection, Settings

MOST_HYPOTHESES = 64
NO_SENSOR = -1
_DEFAULT_SIZE = 30.0  # In standard deviations of the sensor's innovation.
_RAMP_STEPS = 30.0  # A ramp is expected to move by `size` in about so many steps.
_SETTLING_STEPS = 30
_SIGNAL_KEYS = ("signal", "keep", "size")


class HypothesisSection(ModeSection):
    """A false signal on one sensor, other matrices than the model's, or both."""

    sensor: Name | None = None
    signal: Literal["constant", "ramp"] = "constant"
    keep: NumberOrVector = Field(
        default=0, description="What is left of the true reading: a share of it, or a row of C."
    )
    size: float | None = Field(
        default=None, gt=0, le=1e50, description="How far the reading may jump, in its own unit."
    )


class FilterBankSettings(Settings):
    hypotheses: dict[Name, HypothesisSection] | None = Field(
        default=None, min_length=1, max_length=MOST_HYPOTHESES
    )
    switching: bool = Field(default=True, description="Whether an attack may begin and end at any step.")


class Hypothesis(NamedTuple):
    name: str
    model: LinearModel
    sensor: int = NO_SENSOR  # The output to which the false signal is added,
    deviations: tuple[float, ...] = ()  # and the prior of its level and, for a ramp, its slope.


def hypotheses_of(plant: Plant, settings: FilterBankSettings) -> list[Hypothesis]:
    """Nominal, and then the declared ones, or else the plant's modes, or else a constant on each sensor."""
    nominal = Hypothesis("nominal", plant.model)
    declared = settings.hypotheses
    if declared is None and plant.modes:
        return [nominal, *(Hypothesis(f"mode:{name}", model) for name, model in plant.modes.items())]
    if declared is None:
        if len(plant.outputs) > MOST_HYPOTHESES:
            raise PlantError(
                f"estimator.hypotheses: expected them to be declared for more than {MOST_HYPOTHESES} "
                f"outputs, got none for {len(plant.outputs)}"
            )
        declared = {f"sensor:{name}": HypothesisSection(sensor=name) for name in plant.outputs.names}
    sizes = _DEFAULT_SIZE * _innovation_deviations(plant.model)
    return [nominal, *(_declared(plant, name, section, sizes) for name, section in declared.items())]


def augmented(hypothesis: Hypothesis, extra: int) -> LinearModel:
    """Its model with `extra` more states: the false signal's level and slope, or idle ones to fill up."""
    model, used = hypothesis.model, len(hypothesis.deviations)
    motion, shown, prior = np.zeros((extra, extra)), np.zeros((len(model.C), extra)), np.zeros(extra)
    if used:
        motion[:used, :used] = np.triu(np.ones((used, used)))
        shown[hypothesis.sensor, 0] = 1
        prior[:used] = np.square(hypothesis.deviations)
    return replace(
        model,
        A=block_diag(model.A, motion),
        B=np.pad(model.B, ((0, extra), (0, 0))),
        C=np.hstack([model.C, shown]),
        Q=np.pad(model.Q, (0, extra)),
        P0=block_diag(model.P0, np.diag(prior)),
        x0=np.pad(model.x0, (0, extra)),
    )


def _declared(plant: Plant, name: str, section: HypothesisSection, sizes: Floats) -> Hypothesis:
    key, outputs = f"estimator.hypotheses.{name}", plant.outputs.names
    if name == "nominal":
        raise DocumentError("estimator.hypotheses: 'nominal' is the model itself, so expected another name")
    overrides = any(getattr(section, matrix) is not None for matrix in ModeSection.model_fields)
    model = plant.variant(key, section) if overrides else plant.model
    if section.sensor is None:
        if not overrides or section.model_fields_set.intersection(_SIGNAL_KEYS):
            raise DocumentError(f"{key}.sensor: expected one of {', '.join(outputs)}, got nothing")
        return Hypothesis(name, model)
    if section.sensor not in outputs:
        raise DocumentError(
            f"{key}.sensor: expected one of {', '.join(outputs)}, got {describe(section.sensor)}"
        )
    j = outputs.index(section.sensor)
    C, D = model.C.copy(), model.D.copy()
    if isinstance(section.keep, list):
        C[j], D[j] = matrices.vector(f"{key}.keep", section.keep, len(plant.states), "state"), 0
    else:
        share = matrices.number(f"{key}.keep", section.keep)
        C[j], D[j] = share * C[j], share * D[j]
    size = section.size or float(sizes[j])
    deviations = (size, size / _RAMP_STEPS) if section.signal == "ramp" else (size,)
    return Hypothesis(name, replace(model, C=C, D=D), j, deviations)


def _innovation_deviations(model: LinearModel) -> Floats:
    """Of a Kalman filter that has run for a while. Unlike the steady one, it exists for every model."""
    one_step, P, S = model.transition(), model.Q, model.R
    with np.errstate(all="ignore"):
        for _ in range(_SETTLING_STEPS):
            following = model.C @ P @ model.C.T + model.R
            if not (np.isfinite(following).all() and np.diag(following).min() > 0):
                break
            S = following
            P = one_step.propagate(P - P @ model.C.T @ inverse(S) @ model.C @ P)
    return np.sqrt(np.diag(S))
