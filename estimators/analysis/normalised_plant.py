"""The plant under analysis, with its units taken out so that no verdict depends on them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..models.linear import LinearModel, MultiStepTransition
from ..plant.plant import Plant
from .subspaces import OutputNulling, System, eigenvalues, output_nulling, radius, split

_ROUNDING = 1e-26  # A state whose signal-to-noise ratio is lower reaches the readings only by rounding.


class Units(NamedTuple):
    states: Floats
    inputs: Floats
    outputs: Floats

    @staticmethod
    def of(*models: LinearModel) -> "Units":
        """Units in which every state and command shows about equally, and every reading is as large."""
        seen, driven = np.sum([_reach(model) for model in models], axis=0)
        shows = (seen * driven > _ROUNDING) | ((driven == 0) & (seen > 0))
        states = _usable(np.sqrt(np.where(shows, 1 / seen, driven)))
        noise = np.sqrt(np.diag(models[0].R))[:, None]
        effects = np.vstack([part for m in models for part in (m.B / states[:, None], m.D / noise)])
        inputs = _usable(1 / np.linalg.norm(effects, axis=0))
        output_effects = np.hstack([part for m in models for part in (m.C * states, m.D * inputs)])
        return Units(states, inputs, _usable(np.linalg.norm(output_effects, axis=1)))

    def strip(self, model: LinearModel) -> System:
        x, u, y = self
        return System(
            model.A * x / x[:, None],
            model.B * u / x[:, None],
            model.C * x / y[:, None],
            model.D * u / y[:, None],
        )


@dataclass(frozen=True, eq=False)
class NormalisedPlant:
    """A plant, its nominal model without units, and the facts about it that several analyses need."""

    plant: Plant
    arrival_rate: float | None
    within: float | None = None  # Seconds in which a step is to be found.

    @cached_property
    def units(self) -> Units:
        return Units.of(self.plant.model)

    @cached_property
    def system(self) -> System:
        return self.units.strip(self.plant.model)

    @cached_property
    def unobservable(self) -> OutputNulling:
        return output_nulling(self.system.driven_by([]))

    @cached_property
    def stealth(self) -> OutputNulling:
        return output_nulling(self.system)

    @cached_property
    def late_commands(self) -> Floats:
        """The null space of CB: the commands that the next reading does not show."""
        return split(self.system.C @ self.system.B)[1]

    @property
    def models(self) -> dict[str, LinearModel]:
        return {"nominal": self.plant.model, **self.plant.modes}


def _reach(model: LinearModel) -> tuple[Floats, Floats]:
    """For each state, the information that n readings hold on it, and the variance that noise gives it."""
    n = len(model.A)
    A, nothing = model.A / max(1.0, radius(eigenvalues(model.A))), np.zeros((n, 0))
    C = model.C / np.sqrt(np.diag(model.R))[:, None]
    seen, driven = (
        MultiStepTransition(A.T, nothing, C.T @ C),
        MultiStepTransition(A, nothing, model.P0 + model.Q),
    )
    return np.diag(seen.repeated(n).Q), np.diag(driven.repeated(n).Q)


def _usable(scale: Floats) -> Floats:
    return np.where((scale > 0) & np.isfinite(scale), scale, 1.0)
