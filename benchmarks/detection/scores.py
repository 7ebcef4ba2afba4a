"""How each detector does on each attack."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from loopwarden.estimators import Results, create_estimator
from loopwarden.estimators.arrays import Floats

from ..papers.runs import estimated
from .attacks import ATTACKS, ONSET, Trial
from .plants import GENERAL, Keys, Testbed

SETTLING = 100  # Samples after the onset from which the cause counts.


class Score(NamedTuple):
    """Of one run."""

    plant: str
    attack: str
    detector: str
    delay: float  # Infinite without an alarm.
    right: float  # The share of settled samples with the right cause; NaN where no cause is right.
    error: float  # RMS, in multiples of the Kalman filter's without an attack.


def scores(bed: Testbed, detectors: dict[str, Keys], runs: int) -> Iterator[Score]:
    quiet = bed.run(20_000, seed=0)
    usual = np.sqrt(np.mean((estimated(bed.watched_by(GENERAL["CUSUM"]), quiet).x - quiet.x) ** 2, axis=0))
    estimators = {name: create_estimator(bed.watched_by(keys)) for name, keys in detectors.items()}
    fresh = {name: estimator.snapshot() for name, estimator in estimators.items()}
    for attack, make in ATTACKS.items():
        for trial in filter(None, (make(bed, seed) for seed in range(runs))):
            for name, estimator in estimators.items():
                estimator.restore(fresh[name])
                results = estimator.run(trial.run.y, trial.run.u, trial.run.rho)
                yield Score(bed.name, attack, name, *judge(bed, trial, results, usual))


def judge(bed: Testbed, trial: Trial, results: Results, usual_errors: Floats) -> tuple[float, float, float]:
    alarms = np.flatnonzero(results.alarm[ONSET:])
    causes = [bed.aliases.get(cause, cause) for cause in results.cause[ONSET + SETTLING :]]
    errors = (results.x - trial.run.x)[ONSET:] / usual_errors
    return (
        float(alarms[0]) if alarms.size else math.inf,
        causes.count(trial.cause) / len(causes) if trial.cause else math.nan,
        float(np.sqrt(np.mean(errors**2))),
    )


def summary(group: Sequence[Score]) -> str:
    """Median delay / mean share of right causes, in percent / median state error."""
    if not group:
        return ""
    delay = sorted(score.delay for score in group)[len(group) // 2]
    right = [score.right for score in group if not math.isnan(score.right)]
    error = np.median([score.error for score in group])
    parts = [
        f"{delay:.0f}" if delay < math.inf else "never",
        f"{100 * np.mean(right):.0f}" if right else "-",
        f"{error:.1f}" if error < 10 else f"{error:.0f}",
    ]
    return " / ".join(parts)
