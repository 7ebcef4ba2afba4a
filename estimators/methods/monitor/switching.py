"""The hypothesis that an attacker is switching the plant between its declared modes.

`mode_transitions` says how the modes follow one another during such an attack, not how often one begins. So
the modes form a bank of their own, which stands among the monitor's filters as one: the last.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...kernels import imm
from ...kernels.algebra import add_outer, largest, log_sum
from ...kernels.compile import step
from ...kernels.dynamics import Dynamics
from ...kernels.kalman_steps import Workspace
from ...kernels.simd import add, assign
from ...plant.plant import Plant
from .hypotheses import Bank
from .predict_and_mix import VANISHED_PENALTY
from .state import Filters, Scratch

_UNDER_WAY = 0.05  # The prior odds that switching has begun before the first sample.
_USUAL_STAY = 0.99  # For each step, where the plant file has no `mode_transitions`.


class Switching(NamedTuple):
    """With no declared modes every array has no rows."""

    models: imm.Models
    chain: imm.Chain
    lagged: bool  # The modes read alike, so y(k) shows the mode of step k - 1.
    bank: imm.Bank
    scratch: imm.Scratch
    dynamics: Dynamics
    work: Workspace
    extra_noise: Floats

    @staticmethod
    def of(plant: Plant) -> "Switching":
        models, n = [plant.model, *plant.modes.values()], len(plant.states)
        count = len(models) if plant.modes else 0
        stacked = imm.Models(
            *(matrices[:count].copy() for matrices in imm.Models.of([model.affine() for model in models]))
        )
        with np.errstate(divide="ignore"):
            chances = np.log(_transitions(plant)[:count, :count])
        none = np.zeros((count, 0))
        return Switching(
            stacked,
            imm.Chain(chances, n, none, none, np.arange(count, dtype=np.int64)),
            all(plant.model.reads_like(model) for model in models),
            imm.Bank.allocate(count, n),
            imm.Scratch.allocate(count, n),
            plant.model.affine(),
            Workspace.allocate(n, len(plant.outputs)),
            np.zeros((n, n)),
        )

    def begin(self, filters: Filters, x: Floats, P: Floats) -> None:
        """Such an attack may be under way at the first sample."""
        if count := len(self.bank.x):
            self.bank.x[:], self.bank.P[:] = x, P
            self.bank.probabilities[:], self.bank.log_probabilities[:] = 1 / count, -math.log(count)
            filters.log_p[-1] = math.log(_UNDER_WAY)

    def skip(self, plant: Plant, u: Floats, steps: int) -> None:
        """Each filter crosses a gap in its own mode. The mixing that follows covers the paths between."""
        if not plant.modes:
            return
        for x, P, model in zip(self.bank.x, self.bank.P, [plant.model, *plant.modes.values()], strict=True):
            gap = model.transition().repeated(steps)
            x[:], P[:] = gap.A @ x + gap.B @ (u + plant.model.u0 - model.u0), gap.propagate(P)
        chances = self.bank.probabilities @ np.linalg.matrix_power(_transitions(plant), min(steps, 10**6))
        self.bank.probabilities[:], self.bank.log_probabilities[:] = chances, np.log(chances)


def _transitions(plant: Plant) -> Floats:
    if plant.mode_transitions is not None:
        return plant.mode_transitions
    count = len(plant.modes) + 1
    return _USUAL_STAY * np.eye(count) + (1 - _USUAL_STAY) / count


@step
def enter_switching(
    switching: Switching, bank: Bank, filters: Filters, leader: int, paused: bool, scratch: Scratch
) -> None:
    """Before the prediction: such an attack may begin now, from the leader's state and in any mode."""
    modes, f, n = switching.bank, len(bank.channel) - 1, len(filters.P)
    penalty = bank.penalty
    if filters.alarm[0]:  # Only the nominal mode is penalised, less what the chain charges for staying there.
        resting = modes.probabilities[0] > 0.9
        penalty = (
            max(penalty + VANISHED_PENALTY + switching.chain.log_transitions[0, 0], 0.0) if resting else 0.0
        )
    own = filters.log_p[f] - (0.0 if paused else penalty)
    inflow = -math.inf if leader == f else filters.log_p[leader] + bank.log_onset + bank.log_share[f]
    filters.log_p[f] = log_sum(own, inflow)
    fresh = scratch.fresh[f] = math.exp(inflow - filters.log_p[f])
    scratch.fresh_ages[f] = 1.0 if switching.lagged else 0.0
    filters.ages[f] += fresh * (scratch.fresh_ages[f] - 1.0 - filters.ages[f])
    for j in range(len(modes.x) if fresh > 1e-12 else 0):
        new = fresh / len(modes.x)
        modes.probabilities[j] = (1.0 - fresh) * modes.probabilities[j] + new if fresh < 1.0 else new
        modes.log_probabilities[j] = math.log(modes.probabilities[j])
        share, x, P, apart = (
            min(new / modes.probabilities[j], 1.0),
            modes.x[j],
            modes.P[j],
            switching.scratch.spread,
        )
        # A ruled-out filter may hold infinities, so it is skipped and not multiplied by zero.
        for i in range(n):
            apart[i] = x[i] - filters.means[leader, i] if share < 1.0 else 0.0
            for other in range(n):
                P[i, other] = share * filters.P[i, other] + (
                    (1.0 - share) * P[i, other] if share < 1.0 else 0.0
                )
        assign(x, 1.0, filters.means[leader, :n])
        add(x, 1.0 - share, apart)
        add_outer(P, share * (1.0 - share), apart)
        for row in range(filters.ranks[leader]):
            add_outer(P, share, filters.columns[leader, row])


@step
def predict_switching(switching: Switching, u: Floats, flag_evidence: float) -> None:
    """Here the IDS flag only shifts weight between modes. `weigh_flag` applies it to the alarm."""
    modes = switching.bank
    for stage in range(2):
        if stage == switching.lagged:
            imm.predict_all(
                switching.models, modes, u, switching.extra_noise, switching.dynamics, switching.work
            )
        else:
            imm.mix(switching.chain, modes, switching.scratch)
    total = modes.log_probabilities[0]
    for j in range(1, len(modes.x)):
        modes.log_probabilities[j] += flag_evidence
        total = log_sum(total, modes.log_probabilities[j])
    for j in range(len(modes.x)):
        modes.log_probabilities[j] -= total


@step
def correct_switching(switching: Switching, filters: Filters, u: Floats, scratch: Scratch) -> float:
    """Returns the log-likelihood, and puts the modes' mixture in the place of the last filter."""
    modes, n = switching.bank, len(filters.P)
    log_likelihood = imm.correct_all(
        switching.models, modes, scratch.y, u, switching.dynamics, switching.work, switching.scratch
    )
    imm.write_mixture(modes, filters.means[-1, :n], scratch.switching_variances)
    scratch.misfits[-1] = switching.scratch.misfits[largest(modes.probabilities)]
    scratch.freedoms[-1] = switching.work.taken[0]
    return log_likelihood
