"""The monitor's class and its loop over samples."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats
from ...block import Block
from ...estimator import Estimator
from ...kernels.algebra import assign, fill, largest, normalise
from ...kernels.compile import kernel, step
from ...kernels.curve import Curve, is_curved, set_reading, set_step
from ...kernels.dynamics import Dynamics
from ...kernels.gaussian import (
    Workspace,
    correct_covariance,
    diverged,
    predict_covariance,
    select,
    whiten_reading,
)
from ...linear import Span
from ...plant import Plant
from ...plant_file import Settings
from ...results import Output, Report
from .bank import NOISE, QUIET, UNEXPLAINED, Bank, build_bank
from .evidence import correct_filter, unexplained_likelihood, whiten_sights
from .screening import screen
from .state import Filters, Scratch, Sensors
from .transitions import mix_filters, predict_filters, settle
from .verdict import write_alarm, write_estimates

_LONGEST_WANDER = 1e4  # Steps of a gap over which an attack's uncertainty goes on growing.


class Monitor(Estimator):
    """An interacting bank of filters, each with one attack a(k) on one channel.

        on command i:  x(k+1) = A x(k) + B ū(k) + B_i a(k) + w(k),  a changing only when ρ_i(k)
        on reading j:  y(k) = C x(k) + D ū(k) + e_j a(k) + v(k)

    The filters share the covariance of the plain Kalman filter, and each adds a few columns of its own.
    The alarm rises when `nominal` becomes unlikely, and falls when it is likely again.
    """

    settings_type = Settings

    def __init__(self, plant: Plant) -> None:
        names = ["nominal", *plant.channels, "unexplained"]
        super().__init__(plant, Report(causes=names, hypotheses=names, disturbance=True, sensor_bias=True))
        n, q, m = len(plant.states), len(plant.inputs), len(plant.outputs)
        self._bank = build_bank(plant, self._scale)
        self._filters = Filters.allocate(len(self._bank.kind), n, q)
        self._sensors = Sensors.allocate(m)
        self._scratch = Scratch.allocate(len(self._bank.kind), n, q, m)
        self._work = Workspace.allocate(n, m)
        self._begin(plant.model.x0, plant.model.P0)

    def _memory(self) -> dict[str, NDArray[Any]]:
        return {**self._filters._asdict(), **self._sensors._asdict()}

    def _begin(self, x: Floats, P: Floats) -> None:
        filters = self._filters
        for array in self._memory().values():
            array.fill(0)
        filters.P[:], filters.means[:, :-1], filters.drives[:] = P, x, self._bank.least_drive
        filters.log_p[:] = -np.inf
        filters.log_p[QUIET] = 0

    def _filter(self, block: Block, out: Output, first: bool) -> int:
        return _run(
            self._curve,
            self._dynamics,
            self._bank,
            self._limits,
            self._filters,
            self._sensors,
            self._work,
            self._scratch,
            block,
            out,
            first,
        )

    def _belief(self) -> tuple[Floats, Floats]:
        filters = self._filters
        leader = np.argmax(filters.log_p)
        U = filters.columns[leader, : filters.ranks[leader], :-1]
        return filters.means[leader, :-1], filters.P + U.T @ U

    def _skip(self, span: Span, u: Floats, steps: int) -> None:
        """Attacks are taken to last through the gap at their latest size."""
        filters, bank = self._filters, self._bank
        pushes = np.zeros_like(filters.means[:, :-1])
        lasting = (bank.channel >= 0) & (bank.channel < bank.inputs) & (bank.kind != NOISE)
        pushes[lasting] = span.B.T[bank.channel[lasting]]
        for rows in (filters.means[:, None], filters.columns):
            rows[..., :-1] = rows[..., :-1] @ span.A.T + rows[..., -1:] * pushes[:, None]
        filters.means[:, :-1] += span.B @ u
        filters.P[:] = span.spread(filters.P)
        filters.ages[:] += steps
        filters.missed[0] = min(steps, _LONGEST_WANDER)


@kernel
def _run(
    curve: Curve,
    dynamics: Dynamics,
    bank: Bank,
    limits: Floats,
    filters: Filters,
    sensors: Sensors,
    work: Workspace,
    scratch: Scratch,
    block: Block,
    out: Output,
    first: bool,
) -> int:
    u = scratch.u
    for i in range(len(block.y)):
        leader = largest(filters.log_p)
        if i > 0 or not first:
            arrived, arriving = block.arrived[i], block.arrived[i + 1]
            _believe_applied(curve, bank, filters, leader, block.u[i], u)
            set_step(curve, dynamics, filters.means[leader], filters.P, u)
            if is_curved(curve):
                _follow(dynamics.B, dynamics.drift, bank.push, u, block.u[i])
                for j in range(bank.inputs):
                    assign(bank.entry[j], 0.0 if bank.direct[j] else 1.0, bank.push[j])
            predict_covariance(dynamics, filters.P, work)
            predict_filters(dynamics, bank, filters, arrived, arriving, work)
            if diverged(filters.means[leader], filters.P, limits):
                return i
            # An alarm must not fade while nothing is measured.
            paused = filters.alarm[0] and _nothing_in(block.y[i])
            mix_filters(bank, filters, leader, arrived, arriving, paused, scratch)
        else:
            fill(scratch.fresh, 0.0)
            for f in range(len(scratch.driven)):
                scratch.driven[f] = False

        _believe_applied(curve, bank, filters, leader, block.u[i + 1], u)
        set_reading(curve, dynamics, filters.means[leader], u, work)
        if is_curved(curve):
            _follow(dynamics.D, dynamics.offset, bank.sight, u, block.u[i + 1])
        wild_misfit, wild_count = screen(dynamics, bank, filters, sensors, leader, block.y[i], work, scratch)
        _correct(dynamics, bank, filters, sensors, work, scratch)
        total = normalise(filters.log_p, scratch.probabilities)
        leader = largest(filters.log_p)
        if not math.isfinite(total) or diverged(filters.means[leader], filters.P, limits):
            return i
        out.misfit[i] = scratch.misfits[leader] + wild_misfit
        out.freedom[i] = scratch.freedoms[leader] + wild_count
        write_estimates(bank, filters, scratch.probabilities, out, i)
        write_alarm(bank, filters, scratch.probabilities, out, i)
        settle(filters, scratch.probabilities)
    return len(block.y)


@step
def _believe_applied(
    curve: Curve, bank: Bank, filters: Filters, leader: int, u: Floats, applied: Floats
) -> None:
    """The command about which a nonlinear plant is linearised: as the leader believes that it was applied."""
    assign(applied, 1.0, u)
    if is_curved(curve) and 0 <= bank.channel[leader] < bank.inputs and bank.kind[leader] != NOISE:
        applied[bank.channel[leader]] += filters.means[leader, -1]


@step
def _follow(jacobian: Floats, constant: Floats, effects: Floats, applied: Floats, u: Floats) -> None:
    """Take the commands' effects from a new linearisation, and its constant term back to no attack."""
    for j in range(len(u)):
        for i in range(len(constant)):
            effects[j, i] = jacobian[i, j]
            constant[i] -= jacobian[i, j] * (applied[j] - u[j])


@step
def _nothing_in(y: Floats) -> bool:
    count = 0
    for reading in y:
        count += math.isnan(reading)
    return count == len(y)


@step
def _correct(
    dynamics: Dynamics, bank: Bank, filters: Filters, sensors: Sensors, work: Workspace, scratch: Scratch
) -> None:
    select(dynamics, scratch.y, work)
    correct_covariance(filters.P, work)
    whiten_sights(bank, work, scratch)
    unexplained = unexplained_likelihood(dynamics, filters, sensors, work, scratch)
    whiten_reading(dynamics, scratch.y, work)
    for f in range(len(bank.kind)):
        log_likelihood = correct_filter(bank, filters, sensors, f, work, scratch)
        filters.log_p[f] += unexplained if f == UNEXPLAINED else log_likelihood
        if not (filters.log_p[f] > -math.inf and scratch.misfits[f] < math.inf):
            # It has no weight, or has overflowed. It begins again from the leader at its next onset.
            filters.log_p[f], filters.ranks[f] = -math.inf, 0
            fill(filters.means[f], 0.0)
