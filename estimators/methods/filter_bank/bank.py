"""The filter bank's estimator and kernel."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats, Integers
from ...core.estimator import Estimator
from ...core.results import NO_CAUSE, Output, Report
from ...core.sample_batch import Block
from ...kernels.algebra import largest
from ...kernels.compile import kernel, pinned, step
from ...kernels.dynamics import Dynamics
from ...kernels.imm import (
    Bank,
    Chain,
    Models,
    Scratch,
    correct_all,
    expected_reading,
    mix,
    predict_all,
    read_alike,
    write_mixture,
)
from ...kernels.kalman_steps import Workspace, diverged
from ...models.linear import Span
from ...plant.plant import Plant
from .hypotheses import NO_SENSOR, FilterBankSettings, augmented, hypotheses_of

_ENDING = 1e-3  # The chance that an attack ends at a given step.
_CERTAIN = 99.0  # The least odds on an attack that raise the alarm.


class Design(NamedTuple):
    models: Models
    chain: Chain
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
    every step. So a signal first passes through one young filter for each of its unknowns.
    """

    settings_type = FilterBankSettings

    def __init__(self, plant: Plant) -> None:
        super().__init__(plant, Report(causes=()))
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
        lagged = all(read_alike(model, models[0]) for model in models)
        self._report = Report(causes=names, hypotheses=names, sensor_bias=not lagged)

        self._transitions, self._prior, odds = _chances(plant, settings, families)
        fresh = np.zeros((count, extra)), np.array([np.diag(model.P0)[n:] for model in models])
        # Without an attack the odds on one average at most `odds`, so Markov's inequality bounds the alarms.
        level = odds / settings.false_alarm_rate
        self._design = Design(
            models=Models.of(models),
            chain=Chain(_log(self._transitions), n, fresh[0], fresh[1], families),
            sensors=np.array([each.sensor for each in filters], dtype=np.int64),
            switching=settings.switching,
            lagged=lagged,
            raising=-math.log1p(max(level, _CERTAIN)),
            clearing=-math.log1p(max(level, 1.0)),
        )
        self._bank = Bank.allocate(count, n + extra)
        self._verdict = Verdict(np.zeros(1, dtype=np.int64), np.zeros(1), np.zeros(count))
        self._scratch = Scratch.allocate(count, n + extra)
        self._loaded = Dynamics.of(models[0])
        self._work = Workspace.allocate(n + extra, len(plant.outputs))
        self._kernel = pinned(_run)
        self._after_gap = False
        self._reset()

    def _memory(self) -> dict[str, NDArray[Any]]:
        return self._bank._asdict() | self._verdict._asdict()

    def _reset(self) -> None:
        bank, verdict = self._bank, self._verdict
        bank.x[:], bank.P[:] = [model.x0 for model in self._models], [model.P0 for model in self._models]
        bank.probabilities[:], bank.log_probabilities[:], bank.ages[:] = self._prior, _log(self._prior), 0
        verdict.cause[0], verdict.age[0], verdict.lowest_odds[:] = NO_CAUSE, 0, math.inf

    def _begin(self, x: Floats, P: Floats) -> None:
        self._reset()
        n = len(x)
        self._bank.x[:, :n], self._bank.P[:, :n, :n] = x, P

    def _filter(self, block: Block, out: Output, first: bool) -> int:
        doubt = self._dynamics.Q - self.plant.model.Q
        arrays = self._bank, self._verdict, self._scratch, self._loaded, self._work
        count, done = len(block.y), 0
        if self._after_gap:  # The transitions that `_skip` left hold for one sample.
            done = self._kernel(
                self._design, self._limits, doubt, *arrays, block.part(0, 1), out.part(0, 1), first
            )
            self._design.chain.log_transitions[:], self._after_gap = _log(self._transitions), False
            if done in (0, count):
                return done
            block, out = block.part(1, count), out.part(1, count)
        return done + self._kernel(self._design, self._limits, doubt, *arrays, block, out, first)

    def _belief(self) -> tuple[Floats, Floats]:
        n, likeliest = len(self.plant.states), self._bank.probabilities.argmax()
        return self._bank.x[likeliest, :n], self._bank.P[likeliest, :n, :n]

    def _skip(self, span: Span, u: Floats, steps: int) -> None:
        """Each filter crosses by its own model. The one sample after the gap makes all its transitions."""
        bank = self._bank
        for j, model in enumerate(self._models):
            own = Span(model.A, model.B, model.Q).repeated(steps)
            bank.x[j] = own.A @ bank.x[j] + own.B @ (u + self.plant.model.u0 - model.u0)
            bank.P[j] = own.spread(bank.P[j])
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


@kernel
def _run(
    design: Design,
    limits: Floats,
    doubt: Floats,
    bank: Bank,
    verdict: Verdict,
    scratch: Scratch,
    dynamics: Dynamics,
    work: Workspace,
    block: Block,
    out: Output,
    first: bool,
) -> int:
    for i in range(len(block.y)):
        u, moved = block.u[i + 1], i > 0 or not first
        for stage in range(2):  # A switch comes before the step if only the step can show it.
            if stage == int(design.lagged):
                if moved:
                    predict_all(design.models, bank, block.u[i], doubt, dynamics, work)
            else:
                _centre(design, bank, u, moved)
                if moved and design.switching:
                    mix(design.chain, bank, scratch)
        if not math.isfinite(correct_all(design.models, bank, block.y[i], u, dynamics, work, scratch)):
            return i
        for j in range(len(bank.x)):
            if diverged(bank.x[j], bank.P[j], limits):
                return i
        for j in range(len(bank.x)):
            family = design.chain.families[j]
            out.probabilities[i, family] = min(out.probabilities[i, family] + bank.probabilities[j], 1.0)
        write_mixture(bank, out.x[i], out.x_variance[i])
        _write_bias(design, bank, u, out.sensor_bias[i])
        out.misfit[i], out.freedom[i] = scratch.misfits[largest(bank.log_probabilities)], work.taken[0]
        _judge(design, bank, out.probabilities[i], verdict)
        out.cause[i], out.age[i] = verdict.cause[0], verdict.age[0]
    return len(block.y)


@step
def _centre(design: Design, bank: Bank, u: Floats, moved: bool) -> None:
    """Expect a new false signal where it leaves the reading as it is, whatever the plant's level."""
    n = design.chain.shared
    x = bank.x[largest(bank.log_probabilities), :n]
    for j in range(len(bank.x)):
        if design.sensors[j] != NO_SENSOR:
            design.chain.fresh_mean[j, 0] = -_added(design.models, j, design.sensors[j], x, u)
            if not moved:
                bank.x[j, n] = design.chain.fresh_mean[j, 0]


@step
def _added(models: Models, j: int, output: int, x: Floats, u: Floats) -> float:
    """What hypothesis j adds to the true reading of x."""
    return expected_reading(models, j, output, x, u) - expected_reading(models, 0, output, x, u)


@step
def _write_bias(design: Design, bank: Bank, u: Floats, bias: Floats) -> None:
    for output in range(len(bias)):
        bias[output] = 0.0
        for j in range(1, len(bank.x)):
            bias[output] += bank.probabilities[j] * _added(design.models, j, output, bank.x[j], u)


@step
def _judge(design: Design, bank: Bank, probabilities: Floats, verdict: Verdict) -> None:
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
