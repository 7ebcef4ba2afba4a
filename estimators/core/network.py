"""Evidence from the network rather than the physics: the IDS flag, and denial of service."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats
from ..kernels.compile import step
from ..plant.plant import Plant

_RECENT = 0.1  # One over the steps in which an attack that the IDS is flagging has probably begun.
_LARGEST_IDS_RATIO = 1e3
_LEAST_LOSS = 1e-3  # No network is taken to be better than this.
_BLOCKING_ODDS = (
    10.0  # Denial of service multiplies the odds of a loss by this, and makes them at least even.
)


class Network(NamedTuple):
    """`flags` and `losses` have the log-likelihood ratios of a no and of a yes."""

    flags: Floats
    losses: Floats  # A row for each command, then for each reading. Zero where no rate is stated.
    limit: float

    @staticmethod
    def of(plant: Plant) -> "Network":
        flags = np.zeros(2)
        if plant.ids:
            rates = np.clip([plant.ids.detection_rate, plant.ids.false_alarm_rate], 1e-6, 1 - 1e-6)
            flags[:] = _log_ratios(*rates)
        q, arriving = len(plant.inputs), plant.network.arrival_rate
        losses = np.zeros((q + len(plant.outputs), 2))
        for rows, rate in (
            (losses[:q], None if arriving is None else 1 - arriving),
            (losses[q:], plant.network.missing_rate),
        ):
            if rate is not None and rate < 1:
                usual = max(rate, _LEAST_LOSS)
                odds = max(_BLOCKING_ODDS * usual / (1 - usual), 1.0)
                rows[:] = _log_ratios(odds / (1 + odds), usual)
        # A sum reaches h about once in exp(h) steps, and takes some tens of steps to come down again.
        return Network(flags, losses, math.log(100 * len(losses) / plant.settings.false_alarm_rate))


class NetworkState(NamedTuple):
    """What an estimator remembers of the network."""

    ids_ratio: Floats  # Of the recent flags' likelihoods: with an attack, to without.
    loss_sums: Floats
    loss_ages: Floats
    blocked: Flags

    @staticmethod
    def allocate(channels: int) -> "NetworkState":
        return NetworkState(
            np.ones(1), np.zeros(channels), np.zeros(channels), np.zeros(channels, dtype=np.bool_)
        )


def _log_ratios(attacked: float, usual: float) -> tuple[float, float]:
    return math.log((1 - attacked) / (1 - usual)), math.log(attacked / usual)


@step
def flag_evidence(network: Network, flag: float) -> float:
    return 0.0 if math.isnan(flag) else float(network.flags[1 if flag else 0])


@step
def weigh_flag(network: Network, traffic: NetworkState, flag: float) -> float:
    """The factor by which the recent flags multiply the odds on an attack.

    Half of all attacks are taken to pass the IDS unseen, so its silence at most halves the odds. Its false
    alarms come in bursts, which its rates do not describe, so their weight has a ceiling.
    """
    ratio = (_RECENT + (1.0 - _RECENT) * traffic.ids_ratio[0]) * math.exp(flag_evidence(network, flag))
    traffic.ids_ratio[0] = min(ratio, _LARGEST_IDS_RATIO)
    return float(0.5 + 0.5 * traffic.ids_ratio[0])


@step
def watch_losses(network: Network, traffic: NetworkState, arriving: Flags, y: Floats) -> int:
    """A CUSUM on each channel's losses. Returns the channel that has been blocked longest, or -1."""
    oldest, q = -1, len(arriving)
    for c in range(len(network.losses)):
        lost = not arriving[c] if c < q else math.isnan(y[c - q])
        total = min(max(traffic.loss_sums[c] + network.losses[c, 1 if lost else 0], 0.0), network.limit)
        traffic.loss_sums[c] = total
        traffic.loss_ages[c] = traffic.loss_ages[c] + 1.0 if total > 0.0 else 0.0
        traffic.blocked[c] = total > 0.0 if traffic.blocked[c] else total >= network.limit
        if traffic.blocked[c] and (oldest < 0 or traffic.loss_ages[c] > traffic.loss_ages[oldest]):
            oldest = c
    return oldest
