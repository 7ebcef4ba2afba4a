"""Whether a switched observer's error stays bounded however the modes switch (Martynova and Zhang)."""

import numpy as np

from ..arrays import Floats
from ..errors import PlantError
from ..methods.switched_observer.gains import observer_gains
from ..models.linear import LinearModel
from .assessment import Assessment, Severity
from .matrix_products import always_decays, contraction_horizon
from .normalised_plant import NormalisedPlant, Units

_MOST_ENTRIES = 1_000_000  # In all the matrices (17) together.


def switching_stability(subject: NormalisedPlant, assessment: Assessment) -> None:
    plant, models = subject.plant, list(subject.models.values())
    if not plant.modes:
        return
    assessment.figures.update(switching_stable=None, switching_stability_horizon=None)
    gravity: Severity = "warning" if plant.kind == "switched-observer" else "info"
    try:
        gains = observer_gains(plant)
    except PlantError as error:
        assessment.add(gravity, "switching-undecided", f"Lemma 1 needs a gain for each mode. {error}.")
        return

    # The matrices (17) are block triangular, so their diagonal blocks decide, and in any units.
    x = Units.of(*models).states
    plants = always_decays(np.array([model.A for model in models]) * x / x[:, None])
    loops = np.array([model.A - L @ model.C for model, L in zip(models, gains, strict=True)])
    observers = always_decays(loops * x / x[:, None])
    if plants is False or observers is False:
        assessment.figures["switching_stable"] = False
        reason = (
            "the switched observer's own error from dying out. Choose other estimator.gains, or the monitor"
            if observers is False
            else "the plant's own state from dying out, and with it the error of a switched observer that is "
            "in the wrong mode. The estimate is then only as bounded as the controller keeps the plant"
        )
        assessment.add(gravity, "switching-unstable", f"Some sequence of modes keeps {reason}.")
        return

    length, norm = 0, 1.0
    if (2 * len(plant.states) * len(models)) ** 2 <= _MOST_ENTRIES:
        length, norm = contraction_horizon(error_dynamics(models, gains))
    stable = "The switched observer's error stays bounded however the plant and the observer switch"
    if norm < 1:
        assessment.figures.update(switching_stable=True, switching_stability_horizon=length)
        assessment.info(
            "switching-stable", f"{stable}: Lemma 1 holds at m = {length}, with a largest norm of {norm:.3g}."
        )
    elif plants and observers:
        assessment.figures["switching_stable"] = True
        assessment.info(
            "switching-stable",
            f"{stable}. Lemma 1's horizon lies beyond m = {length}, where the search ended.",
        )
    else:
        assessment.add(
            gravity,
            "switching-undecided",
            "The switched observer was shown neither stable nor unstable under arbitrary switching: the "
            f"search for Lemma 1's horizon ended at m = {length}. Simulate fast switching before relying "
            "on it.",
        )


def error_dynamics(models: list[LinearModel], gains: list[Floats]) -> Floats:
    """The matrices (17), which move [x - x̂; x]: one for each true mode and each assumed mode."""
    return np.array(
        [
            np.block(
                [
                    [assumed.A - L @ assumed.C, true.A - assumed.A - L @ (true.C - assumed.C)],
                    [np.zeros_like(true.A), true.A],
                ]
            )
            for true in models
            for assumed, L in zip(models, gains, strict=True)
        ]
    )
