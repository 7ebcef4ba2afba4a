"""The filter bank's estimator and kernel."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Integers
from ...core.estimator import Estimator
from ...core.results import NO_CAUSE, Output, ResultLayout
from ...core.sample_batch import SampleBatch
from ...core.snapshots import Arrays
from ...kernels import imm
from ...kernels.algebra import largest
from ...kernels.compile import kernel, step
from ...kernels.dynamics import Dynamics
from ...kernels.kalman_steps import Workspace, diverged
from ...models.linear import MultiStepTransition
from ...plant.plant import Plant
from .hypotheses import NO_SENSOR, FilterBankSettings, augmented, hypotheses_of

_ENDING = 1e-3  # The chance that an attack ends at a given step.
_CERTAIN = 99.0  # The least odds on an attack that raise the alarm.


class Design(NamedTuple):
    models: imm.Models
    chain: imm.Chain
    sensors: Integers  # Where each filter puts its false signal.
    switching: bool
    lagged: bool  # All hypotheses read alike, so y(k) shows the one in force at k-1 and not that at k.
    raising: float  # The alarm rises below this log-probability of nominal,
    clearing: float  # and falls above this one.


class Verdict(NamedTuple):
    cause: Integers
    age: Floats
    lowest_odds: Floats  # For a static bank: the least log-odds against nominal that each has had.


class FilterBank(Estimator):
    """A Kalman filter for each hypothesis θ, and Bayes' rule between them.

        p(θ | Y(k)) ∝ N(e_θ(k); 0, S_θ(k)) Σ_η T(η, θ) p(η | Y(k-1))

    A false signal is one or two further states of its filter. With T = I this is Su's bank. By default T
    lets an attack begin and end at any step, and the filters are mixed accordingly.

    Mixing a new signal's wide prior straight into its filter would wipe out what that filter had learnt, at
    every step. So a signal first passes through one short-lived filter for each unknown.
    """

    settings_type = FilterBankSettings
    snapshot_version = 2

    def __init__(self, plant: Plant) -> None:
        super().__init__(plant, ResultLayout(causes=(), suspects=True))
        self._require_linear()
        settings, n = plant.settings, len(plant.states)
        assert isinstance(settings, FilterBankSettings)
        hypotheses = hypotheses_of(plant, settings)
        names = [each.name for each in hypotheses]
        stages = [1 + len(each.deviations) * settings.switching for each in hypotheses]
        families = np.repeat(np.arange(len(names), dtype=np.int64), stages)
        filters, count = [hypotheses[family] for family in families], len(families)
        extra = max(len(each.deviations) for each in hypotheses)
        self._models = models = [augmented(each, extra) for each in filters]
        lagged = all(model.reads_like(models[0]) for model in models)
        self._set_layout(ResultLayout(causes=names, hypotheses=names, sensor_bias=not lagged, suspects=True))

        self._transitions, self._prior, odds = _chances(plant, settings, families)
        fresh = np.zeros((count, extra)), np.array([np.diag(model.P0)[n:] for model in models])
        # Without an attack the odds on one average at most `odds`, so Markov's inequality bounds the alarms.
        level = odds / settings.false_alarm_rate
        self._design = Design(
            models=imm.Models.of([model.affine() for model in models]),
            chain=imm.Chain(_log(self._transitions), n, fresh[0], fresh[1], families),
            sensors=np.array([each.sensor for each in filters], dtype=np.int64),
            switching=settings.switching,
            lagged=lagged,
            raising=-math.log1p(max(level, _CERTAIN)),
            clearing=-math.log1p(max(level, 1.0)),
        )
        self._bank = imm.Bank.allocate(count, n + extra)
        self._verdict = Verdict(np.zeros(1, dtype=np.int64), np.zeros(1), np.zeros(count))
        self._scratch = imm.Scratch.allocate(count, n + extra)
        self._loaded = models[0].affine()
        self._work = Workspace.allocate(n + extra, len(plant.outputs))
        self._after_gap = False
        self._reset()

    def _memory(self) -> Arrays:
        bank, verdict = self._bank, self._verdict
        return bank.stored() | {
            "cause": verdict.cause,
            "age": verdict.age,
            "lowest_odds": verdict.lowest_odds,
        }

    def _reset(self) -> None:
        bank, verdict = self._bank, self._verdict
        bank.x[:], bank.P[:] = [model.x0 for model in self._models], [model.P0 for model in self._models]
        bank.probabilities[:], bank.log_probabilities[:], bank.ages[:] = self._prior, _log(self._prior), 0
        verdict.cause[0], verdict.age[0], verdict.lowest_odds[:] = NO_CAUSE, 0, math.inf

    def _begin(self, x: Floats, P: Floats) -> None:
        self._reset()
        n = len(x)
        self._bank.x[:, :n], self._bank.P[:, :n, :n] = x, P

    def _filter(self, batch: SampleBatch, out: Output, first: bool) -> int:
        extra_noise = self._dynamics.Q - self.plant.model.Q
        arrays = self._bank, self._verdict, self._scratch, self._loaded, self._work
        parts = (self._design, self._limits, extra_noise, *arrays)
        count, done = len(batch.y), 0
        if self._after_gap:  # The transitions that `_skip` left hold for one sample.
            done = _run(parts, batch.part(0, 1), out.part(0, 1), first)
            self._design.chain.log_transitions[:], self._after_gap = _log(self._transitions), False
            if done in (0, count):
                return done
            batch, out = batch.part(1, count), out.part(1, count)
        return done + _run(parts, batch, out, first)

    def _belief(self) -> tuple[Floats, Floats]:
        n, likeliest = len(self.plant.states), self._bank.probabilities.argmax()
        return self._bank.x[likeliest, :n], self._bank.P[likeliest, :n, :n]

    def _skip(self, gap: MultiStepTransition, u: Floats, steps: int) -> None:
        """Each filter crosses by its own model. The one sample after the gap makes all its transitions."""
        bank = self._bank
        for j, model in enumerate(self._models):
            own = model.transition().repeated(steps)
            bank.x[j] = own.A @ bank.x[j] + own.B @ (u + self.plant.model.u0 - model.u0)
            bank.P[j] = own.propagate(bank.P[j])
        chances = np.linalg.matrix_power(self._transitions, steps + 1)
        self._design.chain.log_transitions[:] = _log(chances / chances.sum(axis=1, keepdims=True))
        self._after_gap = True
        bank.ages[:] += steps
        self._verdict.age[0] += steps


def _log(chances: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(chances)


def _chances(plant: Plant, settings: FilterBankSettings, families: Integers) -> tuple[Floats, Floats, float]:
    """The transitions, the probabilities before the first sample, and the odds on an attack before any."""
    count = len(families)
    if not settings.switching:
        return np.eye(count), np.full(count, 1 / count), count - 1
    if settings.hypotheses is None and plant.modes and plant.mode_transitions is not None:
        given = plant.mode_transitions
        onset, ending = given[0, 1:].sum(), given[1:, 0].min()
        return given, given[0], float(onset / ending) if ending > onset * _ENDING else 1 / _ENDING
    onset = _ENDING * settings.false_alarm_rate
    rows, related = np.arange(count), families[:, None] == families
    youngest, oldest = related.argmax(axis=1) == rows, np.append(np.diff(families) > 0, True)
    chances = np.zeros((count, count))
    chances[:, youngest] = onset / families[-1]
    chances[:, 0] = _ENDING
    chances[related] = 0
    chances[rows, np.where(oldest, rows, rows + 1)] = 1 - chances.sum(axis=1)
    return chances, chances[0], settings.false_alarm_rate


Parts = tuple[Design, Floats, Floats, imm.Bank, Verdict, imm.Scratch, Dynamics, Workspace]


@kernel
def _run(parts: Parts, batch: SampleBatch, out: Output, first: bool) -> int:
    design, limits, extra_noise, bank, verdict, scratch, dynamics, work = parts
    for i in range(len(batch.y)):
        u, moved = batch.u[i + 1], i > 0 or not first
        for stage in range(2):  # A switch comes before the step if only the step can show it.
            if stage == int(design.lagged):
                if moved:
                    imm.predict_all(design.models, bank, batch.u[i], extra_noise, dynamics, work)
            else:
                _centre(design, bank, u, moved)
                if moved and design.switching:
                    imm.mix(design.chain, bank, scratch)
        if not math.isfinite(imm.correct_all(design.models, bank, batch.y[i], u, dynamics, work, scratch)):
            return i
        for j in range(len(bank.x)):
            if diverged(bank.x[j], bank.P[j], limits):
                return i
        for j in range(len(bank.x)):
            family = design.chain.families[j]
            out.probabilities[i, family] = min(out.probabilities[i, family] + bank.probabilities[j], 1.0)
            if design.sensors[j] != NO_SENSOR:
                channel = len(u) + design.sensors[j]
                out.suspicion[i, channel] = min(out.suspicion[i, channel] + bank.probabilities[j], 1.0)
        imm.write_mixture(bank, out.x[i], out.x_variance[i])
        _write_bias(design, bank, u, out.sensor_bias[i])
        out.misfit[i], out.freedom[i] = scratch.misfits[largest(bank.log_probabilities)], work.taken[0]
        _judge(design, bank, out.probabilities[i], verdict)
        out.cause[i], out.age[i] = verdict.cause[0], verdict.age[0]
    return len(batch.y)


@step
def _centre(design: Design, bank: imm.Bank, u: Floats, moved: bool) -> None:
    """Expect a new false signal where it leaves the reading as it is, whatever the plant's level."""
    n = design.chain.shared
    x = bank.x[largest(bank.log_probabilities), :n]
    for j in range(len(bank.x)):
        if design.sensors[j] != NO_SENSOR:
            design.chain.fresh_mean[j, 0] = -_added(design.models, j, design.sensors[j], x, u)
            if not moved:
                bank.x[j, n] = design.chain.fresh_mean[j, 0]


@step
def _added(models: imm.Models, j: int, output: int, x: Floats, u: Floats) -> float:
    """What hypothesis j adds to the true reading of x."""
    return imm.expected_reading(models, j, output, x, u) - imm.expected_reading(models, 0, output, x, u)


@step
def _write_bias(design: Design, bank: imm.Bank, u: Floats, bias: Floats) -> None:
    for output in range(len(bias)):
        bias[output] = 0.0
        for j in range(1, len(bank.x)):
            bias[output] += bank.probabilities[j] * _added(design.models, j, output, bank.x[j], u)


@step
def _judge(design: Design, bank: imm.Bank, probabilities: Floats, verdict: Verdict) -> None:
    if not design.switching:  # Nothing begins in a static bank, so date each from when its odds turned.
        for j in range(len(bank.x)):
            odds = bank.log_probabilities[j] - bank.log_probabilities[0]
            bank.ages[j] = -1.0 if odds <= verdict.lowest_odds[j] else bank.ages[j] + 1.0
            verdict.lowest_odds[j] = min(verdict.lowest_odds[j], odds)
    raised = verdict.cause[0] != NO_CAUSE
    if bank.log_probabilities[0] < (design.clearing if raised else design.raising):
        age = max(bank.ages[1 + largest(bank.log_probabilities[1:])], 0.0) + design.lagged
        verdict.age[0] = verdict.age[0] + 1.0 if raised else age
        verdict.cause[0] = 1 + largest(probabilities[1:])
    else:
        verdict.cause[0], verdict.age[0] = NO_CAUSE, 0.0
