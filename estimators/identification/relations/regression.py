"""Chooses each relation's terms and weights: forward selection, stopped by cross-validation."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...arrays import Flags, Floats, Integers
from .series import FOLDS, LagMeans, Series

# A term is a signal's mean over one of these ranges of lags.
_RANGES = [(a, b - 1) for a, b in pairwise([0, 1, 2, 3, 4, 5, 7, 9, 13, 17, 25, 33, 49, 65])]

_MOST_TERMS = 20
_MOST_TERMS_IF_WIDE = 12  # With more than 100 signals.
_RIDGE = 1e-4
_NEW_SIGNAL = 0.7  # The weight of a term's gain if it brings in another signal. Few signals isolate better.
_LEAST_GAIN = 1e-3
_AS_GOOD = 1.02  # The fewest terms are kept whose held-back squares are within this factor of the best.
_STRAY = 2  # So many missing values in a row are bridged.
_CHUNK = 2000


class Form(NamedTuple):
    """What a relation may predict its signal from."""

    horizon: int | None  # Its own past from this lag on. None for not at all.
    memory: int  # The longest lag.
    others: bool = True
    joint: bool = False


FORMS = (
    Form(1, 8, joint=True),
    Form(5, 16),
    Form(17, 32),
    Form(49, 64),
    Form(None, 64),
    Form(None, 1, joint=True),
    Form(1, 4, others=False),  # Amounts to a limit on the rate of change,
    Form(None, 0, others=False),  # and this to a range.
)


class Term(NamedTuple):
    signal: int
    first: int
    last: int
    weight: float


class Prediction(NamedTuple):
    constant: float
    terms: list[Term]


@dataclass(frozen=True)
class Regression:
    signal: int
    form: Form
    whole: Prediction  # Fitted to every row.
    without: list[Prediction]  # Fitted without each fold.


def fit_regressions(series: Series) -> Iterator[list[Regression]]:
    """Yields the relations of one signal after another.

    A signal that is often away for long, such as an analyser, predicts no other, and is fitted on the rows
    that have it.
    """
    away = series.absent > _STRAY
    is_sparse = away[series.logged].mean(axis=0) > 0.1
    dense = np.flatnonzero(~is_sparse & ~series.constant)
    memory, rows = _usable_rows(series, np.asarray(away[:, dense].any(axis=1)))
    values = series.held.copy()
    for c in dense.tolist():
        known = np.flatnonzero(series.present[:, c])
        values[:, c] = np.interp(np.arange(len(values)), known, values[known, c])
    means = LagMeans(values, values[0])
    shared = _Moments(series, means, dense, memory, rows)
    for c in range(len(series.names)):
        if series.constant[c]:
            level = Prediction(0.0, [])
            yield [Regression(c, FORMS[-1], level, [level] * FOLDS)] if c >= series.inputs else []
        elif is_sparse[c]:
            recent = np.append(False, series.absent[:-1, c] < 2 * series.profiles[c].interval)
            own_rows = rows & series.present[:, c] & recent
            yield _Moments(series, means, np.append(dense, c), memory, own_rows).regressions(c)
        else:
            yield shared.regressions(c)


def _usable_rows(series: Series, broken: Flags) -> tuple[int, Flags]:
    """The longest memory that the log's length and its gaps allow, and the rows with so long a past."""
    steps = np.arange(len(broken))
    unbroken = steps - np.maximum.accumulate(np.where(broken, steps, -1)) - 1
    for _, memory in reversed(_RANGES):
        rows = (unbroken >= memory) & series.present.any(axis=1)
        if memory <= len(series.logged) / 6 and rows.sum() >= 0.5 * len(series.logged):
            break
    return memory, rows


class _Moments:
    """The covariances of all possible terms: without each fold, and last of the whole log."""

    def __init__(self, series: Series, means: LagMeans, signals: Integers, memory: int, rows: Flags) -> None:
        ranges = [lags for lags in _RANGES if lags[1] <= memory]
        self._memory, self._most = memory, _MOST_TERMS if len(signals) <= 100 else _MOST_TERMS_IF_WIDE
        self._signal = np.tile(signals, len(ranges))
        self._first, self._last = np.repeat(np.array(ranges), len(signals), axis=0).T
        size = len(self._signal)
        products, sums, counts = (
            np.zeros((FOLDS + 1, size, size)),
            np.zeros((FOLDS + 1, size)),
            np.zeros(FOLDS + 1),
        )
        for f, fold in enumerate(series.folds):
            for start in range(fold.start, fold.stop, _CHUNK):
                part = slice(start, min(start + _CHUNK, fold.stop))
                terms = np.vstack([means.of(signals, *lags, part) for lags in ranges])[:, rows[part]]
                products[f] += terms @ terms.T
                sums[f] += terms.sum(axis=1)
                counts[f] += terms.shape[1]
        for table in (products, sums, counts):
            table[-1] = table[:-1].sum(axis=0)
            np.subtract(table[-1], table[:-1], out=table[:-1])
        self._counts = np.maximum(counts, 1)
        self._mean = sums / self._counts[:, None]
        for f in range(FOLDS + 1):
            products[f] /= self._counts[f]
            products[f] -= np.outer(self._mean[f], self._mean[f])
        self._covariance = products

    def regressions(self, c: int) -> list[Regression]:
        found: list[Regression] = []
        for form in FORMS:
            if form.horizon is None or form.horizon + min(form.memory - form.horizon, 7) <= self._memory:
                found.append(self._regression(c, form))
        return found

    def _regression(self, c: int, form: Form) -> Regression:
        own = self._signal == c
        target = int(np.argmax(own))
        allowed = np.where(own, self._first >= (form.horizon or np.inf), form.others)
        chosen, weights = self._select(target, np.flatnonzero(allowed & (self._last <= form.memory)))
        squares = sum(self._held_back_squares(f, target, chosen[f], weights[f]) for f in range(FOLDS))
        count = int(np.argmax(squares <= _AS_GOOD * np.min(squares) + 1e-9))
        fits = []
        for mean, columns, weight in zip(self._mean, chosen, weights[:, :, count], strict=True):
            terms = [
                Term(int(self._signal[j]), int(self._first[j]), int(self._last[j]), float(w))
                for j, w in zip(columns, weight, strict=True)
                if w
            ]
            fits.append(Prediction(float(mean[target] - mean[columns] @ weight), sorted(terms)))
        return Regression(c, form, fits[-1], fits[:-1])

    def _select(self, target: int, candidates: Integers) -> tuple[Integers, Floats]:
        """Forward selection by a Cholesky factorisation, for each fold and the whole at once.

        Returns the terms in the order of choice, and as `weights[f, :, i]` the fit with the first i of them.
        """
        each, most = np.arange(FOLDS + 1), min(self._most, len(candidates))
        signal, covariance = self._signal[candidates], self._covariance
        cross, variance = covariance[:, target, candidates], covariance[:, candidates, candidates] + _RIDGE
        left = covariance[:, target, target].copy()
        worth = np.tile(np.where(signal == self._signal[target], 1.0, _NEW_SIGNAL), (len(each), 1))
        factor, picks = np.zeros((len(each), most, len(candidates))), np.zeros((len(each), most), np.int64)
        loads, going = np.zeros((len(each), most)), np.ones(len(each), np.bool_)
        for i in range(most):
            j = picks[:, i] = np.argmax(np.where(worth > 0, worth * cross**2 / variance, -1.0), axis=1)
            root = np.sqrt(variance[each, j])
            column = covariance[each, candidates[j]][:, candidates]
            column -= (factor[each, :i, j][:, None] @ factor[:, :i])[:, 0]
            factor[:, i] = column / root[:, None]
            factor[each, i, j] = root
            load = cross[each, j] / root
            going &= load**2 > _LEAST_GAIN * np.maximum(left, 1e-12)
            loads[:, i] = load * going
            left -= load**2
            cross -= factor[:, i] * load[:, None]
            variance = np.maximum(variance - factor[:, i] ** 2, 0.5 * _RIDGE)
            worth[(signal == signal[j][:, None]) & (worth > 0)] = 1.0
            worth[each, j] = 0.0
        upper = np.triu(np.take_along_axis(factor, picks[:, None], axis=2))
        weights = np.cumsum(np.triu(np.linalg.inv(upper)) * loads[:, None], axis=2)
        return candidates[picks], np.pad(weights, ((0, 0), (0, 0), (1, 0)))

    def _held_back_squares(self, f: int, target: int, chosen: Integers, weights: Floats) -> Floats:
        """The squared errors of fold f, for each number of terms: those of the whole less the rest's."""
        columns, error = np.append(target, chosen), np.vstack([np.ones(weights.shape[1]), -weights])
        shift = (self._mean[-1, columns] - self._mean[f, columns]) @ error
        rest, whole = (
            ((self._covariance[i][np.ix_(columns, columns)] @ error) * error).sum(axis=0) for i in (f, -1)
        )
        return np.asarray(self._counts[-1] * (whole + shift**2) - self._counts[f] * rest)
