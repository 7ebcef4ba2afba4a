"""The monitor's class."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats
from ...core.estimator import Estimator
from ...core.results import Output, Report
from ...core.sample_batch import Block
from ...kernels.compile import pinned
from ...kernels.kalman_steps import Workspace
from ...kernels.packed import Packed
from ...models.linear import Span
from ...plant.plant import Plant
from .ewma_alarm import Window
from .hypotheses import NOISE, QUIET, build_bank
from .loop import run_monitor
from .network import Network, Traffic
from .settings import MonitorSettings
from .state import Filters, Scratch, Sensors
from .switching import Switching

_LONGEST_WANDER = 1e4  # Steps of a gap over which an attack's uncertainty goes on growing.


class Monitor(Estimator):
    """An interacting bank of filters, each with one attack a(k) on one channel.

        on command i:  x(k+1) = A x(k) + B ū(k) + B_i a(k) + w(k),  a changing only when ρ_i(k)
        on reading j:  y(k) = C x(k) + D ū(k) + e_j a(k) + v(k)

    The filters share the covariance of the plain Kalman filter, and each adds a few columns of its own.
    The alarm rises when `nominal` becomes unlikely, and falls when it is likely again.
    """

    settings_type = MonitorSettings

    def __init__(self, plant: Plant) -> None:
        names = ["nominal", *plant.channels, *(f"mode:{name}" for name in plant.modes), "unexplained"]
        causes = [*names, "dos:commands", "dos:readings"]
        super().__init__(plant, Report(causes, hypotheses=names, disturbance=True, sensor_bias=True))
        n, q, m = len(plant.states), len(plant.inputs), len(plant.outputs)
        settings = plant.settings
        assert isinstance(settings, MonitorSettings)
        self._bank = build_bank(plant, settings, self._scale)
        self._filters = Filters.allocate(len(self._bank.kind), n, q)
        self._sensors = Sensors.allocate(m)
        self._switching = Switching.of(plant)
        self._traffic = Traffic.allocate(q + m)
        self._parts = Packed(
            (
                self._curve,
                self._dynamics,
                self._bank,
                self._limits,
                self._filters,
                self._sensors,
                self._switching,
                Window.of(settings.window),
                Network.of(plant),
                self._traffic,
                Workspace.allocate(n, m),
                Scratch.allocate(len(self._bank.kind), n, q, m),
            )
        )
        self._kernel = pinned(run_monitor)
        self._begin(plant.model.x0, plant.model.P0)

    def _memory(self) -> dict[str, NDArray[Any]]:
        modes = {f"modes.{name}": array for name, array in self._switching.bank._asdict().items()}
        return {
            **self._filters.trimmed()._asdict(),
            **self._sensors._asdict(),
            **self._traffic._asdict(),
            **modes,
        }

    def _begin(self, x: Floats, P: Floats) -> None:
        filters = self._filters.trimmed()
        for array in self._memory().values():
            array.fill(0)
        filters.P[:], filters.means[:, :-1], filters.drives[:] = P, x, self._bank.least_drive
        filters.log_p[:] = -np.inf
        filters.log_p[QUIET], self._traffic.ids_ratio[0] = 0, 1
        self._switching.begin(filters, x, P)

    def _filter(self, block: Block, out: Output, first: bool) -> int:
        if self.plant.modes:
            self._switching.doubt[:] = self._dynamics.Q - self.plant.model.Q
        return self._kernel(self._parts, block, out, first)

    def _belief(self) -> tuple[Floats, Floats]:
        filters = self._filters.trimmed()
        leader = np.argmax(filters.log_p)
        U = filters.columns[leader, : filters.ranks[leader], :-1]
        return filters.means[leader, :-1], filters.P + U.T @ U

    def _skip(self, span: Span, u: Floats, steps: int) -> None:
        """Attacks are taken to last through the gap at their latest size."""
        filters, bank = self._filters.trimmed(), self._bank
        pushes = np.zeros_like(filters.means[:, :-1])
        lasting = (bank.channel >= 0) & (bank.channel < bank.inputs) & (bank.kind != NOISE)
        pushes[lasting] = span.B.T[bank.channel[lasting]]
        for rows in (filters.means[:, None], filters.columns):
            rows[..., :-1] = rows[..., :-1] @ span.A.T + rows[..., -1:] * pushes[:, None]
        filters.means[:, :-1] += span.B @ u
        filters.P[:] = span.spread(filters.P)
        filters.ages[:] += steps
        filters.cause_age[0] += steps
        self._switching.skip(self.plant, u, steps)
        self._traffic.loss_ages[self._traffic.loss_sums > 0] += steps
        filters.missed[0] = min(steps, _LONGEST_WANDER)
