"""The monitor as an `Estimator`: it allocates the arrays, crosses gaps and calls the kernel."""

import numpy as np

from ...arrays import Floats
from ...core.estimator import Estimator
from ...core.network import Network, NetworkState
from ...core.results import NO_CAUSE, Output, ResultLayout
from ...core.sample_batch import SampleBatch
from ...core.snapshots import Arrays, Snapshot
from ...kernels.kalman_steps import Workspace
from ...models.linear import MultiStepTransition
from ...plant.plant import Plant
from .ewma_alarm import EwmaAlarm
from .hypotheses import build_bank, filter_label, hypothesis_names
from .kinds import NOMINAL
from .loop import run_monitor
from .settings import MonitorSettings
from .several import state as several
from .several.loop import run_sets
from .snapshots import fit_to_bank, stored_arrays
from .state import Filters, Scratch, Sensors
from .switching import Switching

_LONGEST_DRIFT = 1e4  # Steps of a gap over which an attack's uncertainty goes on growing.


class Monitor(Estimator):
    """An interacting bank of filters, each with one attack a(k) on one channel.

        on command i:  x(k+1) = A x(k) + B ū(k) + B_i a(k) + w(k),  a changing only when ρ_i(k)
        on reading j:  y(k) = C x(k) + D ū(k) + e_j a(k) + v(k)

    The filters share the covariance of the plain Kalman filter, and each adds a few columns of its own.
    The alarm rises when `nominal` becomes unlikely, and falls when it is likely again. During an alarm, the
    filters of `several` look for further attacked channels.
    """

    settings_type = MonitorSettings
    snapshot_version = 2

    def __init__(self, plant: Plant) -> None:
        names = hypothesis_names(plant)
        causes = [*names, "dos:commands", "dos:readings"]
        layout = ResultLayout(causes, names, disturbance=True, sensor_bias=True, suspects=True, expected=True)
        super().__init__(plant, layout)
        n, q, m = len(plant.states), len(plant.inputs), len(plant.outputs)
        settings = plant.settings
        assert isinstance(settings, MonitorSettings)
        self._bank, kinds = build_bank(plant, settings, self._scale)
        labels = [
            filter_label(plant, kind.name, c) for kind, c in zip(kinds, self._bank.channel, strict=True)
        ]
        self._row_labels = {"filters": labels, "hypotheses": names}
        self._filters = Filters.allocate(len(kinds), n, q)
        self._sensors = Sensors.allocate(m)
        self._switching = Switching.of(plant)
        self._traffic = NetworkState.allocate(q + m)
        window, network = EwmaAlarm.of(settings.window), Network.of(plant)
        self._network = network
        self._design = self._nonlinear, self._dynamics, self._bank, self._limits, window, network
        work, scratch = Workspace.allocate(n, m), Scratch.allocate(len(kinds), n, q, m)
        self._arrays = self._filters, self._sensors, self._switching, self._traffic, work, scratch
        self._sets = several.Sets.allocate(n, q, m)
        search = several.Search.of(plant.model, self._bank, decides=settings.window is None)
        joint = several.Scratch.allocate(self._sets, self._dynamics.R)
        self._search_parts = self._nonlinear, self._dynamics, search, self._limits, self._sets, joint
        self._begin(plant.model.x0, plant.model.P0)

    def _memory(self) -> Arrays:
        bank = stored_arrays(self._filters.trimmed(), self._sensors, self._traffic, self._switching.bank)
        return bank | self._sets.stored()

    def _losses(self) -> tuple[Network, NetworkState]:
        return self._network, self._traffic

    def _labels(self) -> dict[str, list[str]]:
        return self._row_labels

    def _migrate(self, stored: Snapshot) -> None:
        fit_to_bank(stored, self.plant, self._bank, self._row_labels)
        self._sets.check_stored(stored.arrays)

    def _begin(self, x: Floats, P: Floats) -> None:
        filters = self._filters.trimmed()
        for array in self._memory().values():
            array.fill(0)
        filters.P[:], filters.means[:, :-1], filters.drive_variances[:] = P, x, self._bank.drive_floor
        filters.log_p[:] = -np.inf
        filters.log_p[NOMINAL], self._traffic.ids_ratio[0] = 0, 1
        self._switching.begin(filters, x, P)

    def _filter(self, batch: SampleBatch, out: Output, first: bool) -> int:
        if self.plant.modes:
            self._switching.extra_noise[:] = self._dynamics.Q - self.plant.model.Q
        drifting = np.empty(len(batch.y))
        done = run_monitor(self._design, self._arrays, batch, out, drifting, first)
        # The first call compiles the search, so that the first alarm does not wait for that.
        if first or self._sets.running[0] or np.count_nonzero(out.cause != NO_CAUSE):
            run_sets(self._search_parts, batch, out, drifting, done)
        return done

    def _belief(self) -> tuple[Floats, Floats]:
        if self._sets.running[0] and self._sets.overruling[0]:
            n, best = len(self.plant.states), np.argmax(self._sets.log_p)
            return self._sets.means[best, :n], self._sets.P[best, :n, :n]
        filters = self._filters.trimmed()
        leader = np.argmax(filters.log_p)
        U = filters.columns[leader, : filters.ranks[leader], :-1]
        return filters.means[leader, :-1], filters.P + U.T @ U

    def _skip(self, gap: MultiStepTransition, u: Floats, steps: int) -> None:
        """Attacks are taken to last through the gap at their latest size."""
        filters, bank = self._filters.trimmed(), self._bank
        state_effects = np.zeros_like(filters.means[:, :-1])
        lasting = (bank.channel >= 0) & (bank.channel < bank.inputs) & bank.traits["persistent"]
        state_effects[lasting] = gap.B.T[bank.channel[lasting]]
        for rows in (filters.means[:, None], filters.columns):
            rows[..., :-1] = rows[..., :-1] @ gap.A.T + rows[..., -1:] * state_effects[:, None]
        filters.means[:, :-1] += gap.B @ u
        filters.P[:] = gap.propagate(filters.P)
        filters.ages[:] += steps
        filters.cause_age[0] += steps
        self._switching.skip(self.plant, u, steps)
        self._traffic.loss_ages[self._traffic.loss_sums > 0] += steps
        filters.missed[0] = min(steps, _LONGEST_DRIFT)
        self._sets.skip(gap, u, steps, filters.missed[0])
