"""Puts the regressions and their limits together as the settings of `relations`."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product
from typing import Any

import numpy as np

from ...arrays import Floats
from ...methods.relations.design import Design, build_design
from ...methods.relations.settings import MOST_UNSEEN, Profile, RelationsSettings
from ..state_space import to_digits
from .limits import Calibration, Calibrator
from .regression import Prediction, Regression
from .series import Series, longest_run

WHOLE = -1  # In the place of a fold: the whole log.
# Two commands' states are unseen together if chance would give so many rows, and the log has this share.
_EXPECTED_ROWS, _IN_PASSING = 50, 0.02


@dataclass(frozen=True, eq=False)
class Detector:
    series: Series
    calibrations: list[Calibration]
    joint_limits: Floats
    usual_joint: Floats

    @staticmethod
    def calibrate(
        series: Series, regressions: Iterable[list[Regression]], progress: Callable[[float], None]
    ) -> "Detector":
        calibrator, calibrations = Calibrator(series), []
        for c, own in enumerate(regressions):
            calibrations += [found for found in map(calibrator.calibrate, own) if found]
            progress((c + 1) / len(series.names))
        return Detector(series, calibrations, *calibrator.joint_limits())

    def design(self, scale: float, without: int = WHOLE) -> Design:
        """Fitted without that fold. `scale` multiplies each limit's distance from the usual extreme."""
        design, usual = self._designs[without], np.array([each.usual[without] for each in self.calibrations])
        joint = self.usual_joint[without]
        return design._replace(
            alarm=usual + scale * (design.alarm - usual),
            clear=usual + scale * (design.clear - usual),
            joint_limit=float(joint + scale * (design.joint_limit - joint)),
        )

    def section(self, scale: float) -> dict[str, Any]:
        """The keys of a plant file's `estimator`."""
        section, design = self._section(WHOLE, self.series.profiles), self.design(scale)
        for relation, alarm, clear in zip(section["relations"], design.alarm, design.clear, strict=True):
            relation |= {"alarm": _limits(alarm), "clear": _limits(np.minimum(clear, 0.988 * alarm))}
        return section | {
            "joint_limit": to_digits(design.joint_limit, 3),
            "unseen": _unseen_pairs(self.series),
        }

    @cached_property
    def _designs(self) -> list[Design]:
        series, q = self.series, self.series.inputs
        profiles = [*map(series.profiles_without, series.folds), series.profiles]
        settings = (RelationsSettings(**self._section(f, each)) for f, each in enumerate(profiles))
        return [build_design(each, series.names[:q], series.names[q:]) for each in settings]

    def _section(self, f: int, profiles: list[Profile]) -> dict[str, Any]:
        relations = []
        for each in self.calibrations:
            regression, form = each.regression, each.regression.form
            relation = {
                "signal": self.series.names[regression.signal],
                "horizon": form.horizon,
                "joint": form.joint or None,
                "deviation": to_digits(each.deviation, 3),
                "alarm": _limits(each.alarm[f]),
                "clear": _limits(each.clear[f]),
                **self._prediction([*regression.without, regression.whole][f]),
            }
            relations.append({key: value for key, value in relation.items() if value is not None})
        return {
            "signals": [profile.model_dump(exclude_defaults=True) for profile in profiles],
            "joint_limit": to_digits(self.joint_limits[f], 3),
            "relations": relations,
        }

    def _prediction(self, prediction: Prediction) -> dict[str, Any]:
        names = self.series.names
        terms = [[names[t.signal], t.first, t.last, to_digits(t.weight, 6)] for t in prediction.terms]
        return {"constant": to_digits(prediction.constant, 5), "terms": terms}


def _unseen_pairs(series: Series) -> list[list[object]]:
    """States of two commands that went together never, or only in passing. The clearest come first.

    A command is low below the middle of its range, and high above it.
    """
    u, found = series.raw[series.logged, : series.inputs], []
    middle = np.array([(p.low + p.high) / 2 for p in series.profiles[: series.inputs]])
    states = {"low": (u < middle).astype(float), "high": (u > middle).astype(float)}
    for (first, A), (second, B) in product(states.items(), repeat=2):
        together, by_chance = A.T @ B, np.outer(A.sum(axis=0), B.mean(axis=0))
        for i, j in combinations(range(series.inputs), 2):
            if by_chance[i, j] >= _EXPECTED_ROWS and together[i, j] <= _IN_PASSING * by_chance[i, j]:
                rows = 2 * longest_run(A[:, i] * B[:, j] > 0)
                found.append((by_chance[i, j], [series.names[i], first, series.names[j], second, rows]))
    return [pair for _, pair in sorted(found, key=lambda each: -each[0])[:MOST_UNSEEN]]


def _limits(values: Floats) -> list[float]:
    return [to_digits(value, 3) for value in values]
