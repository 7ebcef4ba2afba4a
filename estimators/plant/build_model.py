"""Turns the `model` section of a plant file into numbers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..errors import DocumentError
from ..models.expression_parser import compile_tape
from ..models.linear import LinearModel, discretise
from ..models.nonlinear import NonlinearModel
from ..parsing import matrices
from ..parsing.validation import describe
from .schema import ModelSection, Signal

MOST_NONLINEAR_STATES = 50
_LINEAR_KEYS = ("A", "B", "C", "D", "y0")
_NONLINEAR_KEYS = ("f", "h", "parameters", "state_noise")


def linear_model(
    section: ModelSection, key: str, period: float, n: int, q: int, outputs: Sequence[Signal]
) -> LinearModel:
    _refuse_keys(section, _NONLINEAR_KEYS)
    m = len(outputs)
    A = matrices.matrix(f"{key}.A", section.A, (n, n), "states x states")
    C = matrices.matrix(f"{key}.C", section.C, (m, n), "outputs x states")
    B, D = np.zeros((n, q)), np.zeros((m, q))
    if section.B is not None or (q and section.D is None):
        B = matrices.matrix(f"{key}.B", section.B, (n, q), "states x inputs")
    if section.D is not None:
        D = matrices.matrix(f"{key}.D", section.D, (m, q), "outputs x inputs")
    model = _without_dynamics(section, key, n, q, outputs)
    Q = model.Q
    if section.time == "continuous":
        A, B, Q = discretise(A, B, Q, period)
        if not _in_range(A, B, Q):
            raise DocumentError(f"{key}.A: the state overflows within one period of {period:g} s")
    return _without_overflow(replace(model, A=A, B=B, C=C, D=D, Q=Q), key)


def nonlinear_model(
    section: ModelSection,
    period: float,
    states: Sequence[str],
    inputs: Sequence[str],
    outputs: Sequence[Signal],
) -> tuple[LinearModel, NonlinearModel]:
    """The model's linearisation at x0 and u0, and the model."""
    _refuse_keys(section, _LINEAR_KEYS)
    n, parameters, terms = len(states), section.parameters or {}, section.state_noise or []
    if not 0 < n <= MOST_NONLINEAR_STATES:
        raise DocumentError(f"model.f: expected 1 to {MOST_NONLINEAR_STATES} states, got {n}")
    for name in parameters:
        if name in states or name in inputs:
            raise DocumentError(f"model.parameters: {name!r} is also the name of a state or an input")
    if shared := [name for name in states if name in inputs]:
        raise DocumentError(f"states: {shared[0]!r} is also the name of an input")
    tapes = []
    for key, texts, count, each in (("f", section.f, n, "state"), ("h", section.h, len(outputs), "output")):
        if texts is None or len(texts) != count:
            raise DocumentError(
                f"model.{key}: expected {count} expressions (one for each {each}), got {describe(texts)}"
            )
        tapes.append(compile_tape(f"model.{key}", texts, [*states, *inputs], parameters))
    Pi, Gamma = (
        np.array(
            [
                matrices.covariance(f"model.state_noise[{i}].{key}", getattr(term, key), n, "state")
                for i, term in enumerate(terms)
            ]
        ).reshape(-1, n, n)
        for key in ("Pi", "Gamma")
    )
    base = _without_dynamics(section, "model", n, len(inputs), outputs)
    model = NonlinearModel(tapes[0], tapes[1], Pi, Gamma, period * (section.time == "continuous"), base)
    local, following, reading = model.linearise(base.x0, base.u0)
    hint = ", or is too stiff for the period" if model.period else ""
    if not _in_range(following, local.A, local.B, local.Q):
        raise DocumentError(f"model.f: it has no finite value at x0 and u0{hint}")
    if not _in_range(reading, local.C, local.D):
        raise DocumentError("model.h: it has no finite value at x0 and u0")
    return _without_overflow(replace(local, y0=reading - local.C @ base.x0), "model"), model


def _without_dynamics(
    section: ModelSection, key: str, n: int, q: int, outputs: Sequence[Signal]
) -> LinearModel:
    """The noises and the operating point, with zeros for A, B, C and D."""
    m = len(outputs)
    R = matrices.covariance(f"{key}.R", section.R, m, "output", definite=True)
    # A reading is at least as noisy as its rounding makes it.
    np.fill_diagonal(R, np.maximum(np.diag(R), [(signal.resolution or 0) ** 2 / 12 for signal in outputs]))
    return LinearModel(
        A=np.zeros((n, n)),
        B=np.zeros((n, q)),
        C=np.zeros((m, n)),
        D=np.zeros((m, q)),
        Q=matrices.covariance(f"{key}.Q", section.Q, n, "state"),
        R=R,
        P0=matrices.covariance(f"{key}.P0", section.P0, n, "state"),
        x0=matrices.vector(f"{key}.x0", section.x0, n, "state"),
        u0=matrices.vector(f"{key}.u0", section.u0, q, "input"),
        y0=matrices.vector(f"{key}.y0", section.y0, m, "output"),
    )


def _without_overflow(model: LinearModel, key: str) -> LinearModel:
    """Estimators square what a command does to the readings, in units of their noise."""
    with np.errstate(over="ignore"):
        effect = np.hstack([model.C @ model.B, model.D]) / np.sqrt(np.diag(model.R))[:, None]
    if not _in_range(effect):
        raise DocumentError(
            f"{key}: a command of 1 moves a reading by more than {matrices.LARGEST_ENTRY:g} times its noise; "
            "check the units"
        )
    return model


def _refuse_keys(section: ModelSection, keys: Sequence[str]) -> None:
    for key in keys:
        if getattr(section, key) is not None:
            raise DocumentError(f"model.{key}: a model of kind {section.kind!r} has no such key")


def _in_range(*arrays: Floats) -> bool:
    return all(np.abs(array).max(initial=0) <= matrices.LARGEST_ENTRY for array in arrays)
