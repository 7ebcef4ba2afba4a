"""Runs the analyses. Each takes a `NormalisedPlant`, and adds its findings to the `Assessment`."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..plant.plant import Plant
from . import (
    applicability,
    arrival_rate,
    detection,
    mode_distinguishability,
    structure,
    switching_stability,
    zeros,
)
from .assessment import Assessment
from .normalised_plant import NormalisedPlant

ANALYSES: dict[str, Callable[[NormalisedPlant, Assessment], None]] = {
    "the linearisation": applicability.linearisation,
    "the chosen estimator": applicability.estimator,
    "stability": structure.stability,
    "observability": structure.observability,
    "rank(CB)": structure.command_visibility,
    "the invariant zeros": zeros.zero_dynamics,
    "the critical arrival rate": arrival_rate.critical_rate,
    "the covariance bound": arrival_rate.covariance_bound,
    "stability under switching": switching_stability.switching_stability,
    "mode observability": mode_distinguishability.mode_observability,
    "what the monitor can find": detection.monitor_reach,
}


def check_plant(
    plant: Plant, arrival_rate: float | None = None, within: float | None = None
) -> dict[str, Any]:
    """The `findings`, gravest first, and the figures behind them, as plain JSON values.

    `arrival_rate` stands in for the plant file's `network.arrival_rate`. `within` is the time in seconds that
    the monitor has to find a step, 100 periods by default.
    """
    if arrival_rate is not None and not 0 <= arrival_rate <= 1:
        raise ValueError(f"arrival_rate: expected a number from 0 to 1, got {arrival_rate!r}")
    if within is not None and not 0 < within < math.inf:
        raise ValueError(f"within: expected a positive number of seconds, got {within!r}")
    rate = plant.network.arrival_rate if arrival_rate is None else float(arrival_rate)
    subject = NormalisedPlant(plant, rate, None if within is None else float(within))
    assessment = Assessment()
    for topic, analysis in ANALYSES.items():
        try:
            with np.errstate(all="ignore"):
                analysis(subject, assessment)
        except np.linalg.LinAlgError:
            assessment.warning(
                "not-computed",
                f"The analysis of {topic} failed: the model's numbers span too many orders of magnitude.",
            )
    return assessment.to_json()
