"""The evidence that a step on each channel gives the monitor, from its own priors and without running it."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..arrays import Flags, Floats, Integers
from ..core.gap_uncertainty import state_scale
from ..methods.monitor.hypotheses import build_bank
from ..methods.monitor.kinds import ONSET_SIZE, RANDOM_WALK, STEP, Kind
from ..methods.monitor.settings import MonitorSettings
from ..methods.monitor.verdict import RISE
from ..models.attack_signatures import step_signatures
from ..plant.plant import Plant

_FOUND = 0.9  # The share of runs in which a detectable step raises the alarm in time.
_MOST_NUMBERS = 8_000_000  # In the signatures. A longer time is cut short, which can only overstate a step.
_FEWEST_ROWS = 127
_MIXING_LOSS = 1.15  # One filter stands for every onset time, which costs about this factor. Measured.
_MAY_BE_OUTLIER = 3.5  # Deviations, from which noise often carries a reading over the outlier gate.
_LONG_RUN = 600  # Periods for which the right cause has to hold.
_ESTABLISHED_SIZE = 2.7  # The monitor waives most of the penalty from size 3, and estimates scatter.
_SPEEDS = 8.0 ** np.arange(6)  # Of a rival's random walk: variances, as multiples of the least.


class Priors(NamedTuple):
    """Of one kind of filter, for each channel. Variances are in the signal's unit, squared."""

    log_chance: Floats
    variance: Floats
    drive: Floats


class StepEvidence:
    """A step a adds a s(t) to the whitened innovations. With E = Σ s², its filter's log odds on nominal are

        log(onset chance) + z²/2 · vE / (1 + vE) - ½ log(1 + vE) - penalty · t,    z ~ N(a √E, 1),

    where v is the variance of the prior on a.
    """

    def __init__(self, plant: Plant) -> None:
        settings = plant.settings
        if not isinstance(settings, MonitorSettings):
            settings = MonitorSettings(false_alarm_rate=settings.false_alarm_rate)
        self._plant, self._scale = plant, state_scale(plant.model)
        self._bank, self._kinds = build_bank(plant, settings, self._scale)
        self._step, self._random_walk = self._priors(STEP), self._priors(RANDOM_WALK)

    def detectable(self, periods: int) -> Floats:
        """The least step on each channel that raises the alarm within so many periods, or infinity."""
        strength = (self._signatures(periods + 1) ** 2).sum(axis=1)
        energy, rows = strength.cumsum(axis=0), np.arange(len(strength))[:, None]
        sizes = self._least_steps(energy)
        # A reading that may be withheld as an outlier costs a period.
        outlier = sizes * np.sqrt(np.maximum.accumulate(strength)) > _MAY_BE_OUTLIER
        sizes = np.where(outlier, np.vstack([np.full_like(sizes[0], np.inf), sizes[:-1]]), sizes)
        in_time = rows + ~self._bank.feed_through <= periods  # A command shows a period late.
        return np.asarray(np.where(in_time & (sizes > 0), sizes, np.inf).min(axis=0))

    def _least_steps(self, energy: Floats) -> Floats:
        """Row t has the steps that raise the alarm on their sample t."""
        learnt, penalties = (
            self._step.variance * energy,
            self._bank.penalty * np.arange(len(energy))[:, None],
        )
        needed = math.log(1 / RISE - 1) - self._step.log_chance + penalties
        z = np.sqrt((2 * needed + np.log1p(learnt)) * (1 + 1 / learnt))
        return np.asarray(_MIXING_LOSS * (z + ndtri(_FOUND)) / np.sqrt(energy))

    def fleeting(self, sizes: Floats) -> Flags:
        """Whether the model absorbs these steps, so that only their first jump could keep the alarm up."""
        later = self._signatures(_LONG_RUN)[1:]
        evidence = sizes**2 * (later**2).sum(axis=(0, 1)) / 2
        return np.asarray(evidence < self._bank.penalty * len(later) - self._step.log_chance)

    def separations(self, sizes: Floats, periods: int) -> Floats:
        """[c, d]: by how many of their deviations the log odds favour c over d, after a step on c.

        The rival on d is the best of a step that begins at any time and a random walk of any speed.
        """
        table, shown = np.full((len(sizes), len(sizes)), np.inf), np.flatnonzero(np.isfinite(sizes))
        if len(shown) > 1:
            table[np.ix_(shown, shown)] = np.minimum(
                self._at_first(sizes, shown, periods), self._in_the_long_run(sizes, shown)
            )
        np.fill_diagonal(table, np.inf)
        return table

    def _at_first(self, sizes: Floats, shown: Integers, periods: int) -> Floats:
        signatures = self._signatures(periods)
        truths = (signatures[..., shown] * sizes[shown]).reshape(-1, len(shown))
        energy = (truths**2).sum(axis=0)
        learnt = self._step.variance[shown] * energy / sizes[shown] ** 2
        own = energy / (1 + learnt) / 2 + np.log1p(learnt) / 2 - self._step.log_chance[shown]
        columns = []
        for d in shown:
            delayed = _delayed(signatures[..., d] * np.sqrt(self._step.variance[d]))
            gram, overlap = delayed @ delayed.T, delayed @ truths
            gains = np.diag(gram)[:, None]
            misfits = [energy - overlap**2 / (1 + gains)]
            prices = [np.log1p(gains) / 2 - self._step.log_chance[d]]
            for speed in _SPEEDS * self._random_walk.drive[d] / self._step.variance[d]:
                prior = np.sqrt(np.append(1.0, np.full(len(gram) - 1, speed)))[:, None]
                values, vectors = np.linalg.eigh(prior * gram * prior.T)
                values = values.clip(0)[:, None]
                misfits.append(energy - ((vectors.T @ (prior * overlap)) ** 2 / (1 + values)).sum(axis=0))
                noise = (values / (1 + values)).sum() - 1  # What it gains by fitting noise, beyond a step.
                prices.append((np.log1p(values).sum() - noise) / 2 - self._random_walk.log_chance[d])
            misfit = np.vstack(misfits).clip(0)
            margin = misfit / 2 + np.vstack(prices) - own
            columns.append((margin / np.sqrt(misfit + 1)).min(axis=0))
        return np.column_stack(columns)

    def _in_the_long_run(self, sizes: Floats, shown: Integers) -> Floats:
        """Where two steps settle to the same innovations, the one with the lower penalty wins in the end."""
        units = np.sqrt(self._step.variance[shown]) / ONSET_SIZE
        signatures = self._signatures(_LONG_RUN)
        flat, steps = (
            (signatures[..., shown] * units).reshape(-1, len(shown)),
            (sizes[shown] / units)[:, None],
        )
        gram = flat.T @ flat
        energy = np.diag(gram)
        fitted = steps * gram / energy
        misfit = (steps**2 * energy[:, None] - fitted**2 * energy).clip(0)
        favoured = (np.abs(fitted) > _ESTABLISHED_SIZE) & (np.abs(fitted) > steps)
        favoured &= steps < 1.25 * _ESTABLISHED_SIZE
        margin = misfit / 2 - favoured * self._bank.penalty * len(signatures)
        return np.asarray(margin / np.sqrt(misfit + 1))

    def _signatures(self, rows: int) -> Floats:
        plant = self._plant
        width = max(len(plant.states), len(plant.outputs)) * len(plant.channels)
        signatures = step_signatures(
            plant.model, self._scale, min(rows, max(_MOST_NUMBERS // width, _FEWEST_ROWS), 2**16 - 1)
        )
        return signatures * math.sqrt(1 - (plant.network.missing_rate or 0))

    def _priors(self, kind: Kind) -> Priors:
        bank, count = self._bank, len(self._plant.channels)
        priors = Priors(np.full(count, -np.inf), np.zeros(count), np.zeros(count))
        filters = np.array([each == kind for each in self._kinds])
        values = (bank.log_onset + bank.log_share, bank.onset_variance, bank.drive_floor)
        for field, value in zip(priors, values, strict=True):
            field[bank.channel[filters]] = value[filters]
        return priors


def _delayed(signature: Floats) -> Floats:
    """Row t is the signature of a step that begins t periods later, with its samples end to end."""
    count = len(signature)
    padded = np.vstack([np.zeros_like(signature), signature])
    return np.asarray(padded[count + np.arange(count) - np.arange(count)[:, None]].reshape(count, -1))
