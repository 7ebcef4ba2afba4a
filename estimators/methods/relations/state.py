"""What the detector remembers from one row to the next, and its scratch.

Values are in spreads from the signal's mean. An array of lags has a row for each signal, newest first.
"""

from typing import Any, NamedTuple

import numpy as np

from ...arrays import Flags, Floats
from ...core.snapshots import Arrays
from .design import Design
from .settings import LONGEST_LAG

_LAGS = LONGEST_LAG + 1
_LONG_AGO = 1e15


class History(NamedTuple):
    values: Floats  # By lag. A missing value is the one before it,
    bounds: Floats  # and may be wrong by this much.
    latest: Floats  # Each signal's latest value, in its own unit,
    absent: Floats  # the rows since it came,
    repeats: Floats  # and how often in a row it has come.
    unfamiliar_age: Floats  # Rows since a command was outside what was fitted.
    unseen_rows: Floats  # How long each pair of `Design.unseen` has lasted.


class Checks(NamedTuple):
    means: Floats  # For each relation: the running mean of its error and of the error's size,
    broken: Flags  # its verdict when its signal last came,
    signs: Floats  # and the sign of the error with which it first broke in this episode.
    joint: Floats  # The joint test's running mean.
    earlier_means: Floats  # `means` and `joint` one row ago, to return to after a spike.
    earlier_joint: Floats
    settled: Floats  # Rows since an episode ended, or since a signal jumped within one.


class Episode(NamedTuple):
    """It begins with a broken check. The alarm is on from its second row."""

    remaining: Floats  # Rows without a broken check until it ends. Zero outside an episode.
    age: Floats
    trusted_age: Floats  # Values older than this are taken to be true.
    onset_age: Floats
    spike: Floats  # One more than the signal that alone explained the first row, or zero.
    peaks: Floats  # For each signal: its offset as the episode began,
    jumps: Floats  # and the sign of the jump with which it began the episode, until it is back.
    still_off: Floats  # The running mean of its offset, in the direction of that jump.
    unmended: Floats  # The running share of rows with a check that the first suspect does not mend.


class Isolation(NamedTuple):
    """The evidence of an episode on which one signal is wrong."""

    offsets: Floats  # By lag: each signal less what it should have been, if it alone is wrong,
    offset_stds: Floats  # and the deviation of that.
    constant_fit: Floats  # Least-squares sums for a constant offset on each signal.
    evidence: Floats  # The misfit that each signal explains: by its offsets, and by a constant one.
    explained: Floats  # The same for the broken checks only,
    involvement: Floats  # what it could explain of those if other signals were forged to agree with it,
    misfit: Floats  # and their whole misfit.
    lead: Floats  # For each signal: the running share of rows in which it ranked first.


class State(NamedTuple):
    history: History
    checks: Checks
    episode: Episode
    first: Isolation
    second: Isolation  # On the errors that are left when the first suspect is put right.

    @staticmethod
    def allocate(design: Design) -> "State":
        profiles, n, r = design.profiles, len(design.profiles.mean), len(design.target)
        unknown = np.tile(((profiles.high - profiles.low) / profiles.spread)[:, None], _LAGS)
        history = History(
            np.zeros((n, _LAGS)),
            unknown,
            profiles.mean.copy(),
            np.full(n, _LONG_AGO),
            np.zeros(n),
            np.full(1, _LONG_AGO),
            np.zeros(len(design.unseen)),
        )
        checks = Checks(
            np.zeros((r, 2)),
            np.zeros(r, np.bool_),
            np.zeros(r),
            np.zeros(1),
            np.zeros((r, 2)),
            np.zeros(1),
            np.full(1, _LONG_AGO),
        )
        episode = Episode(*map(np.zeros, [1] * 5 + [n, n, n, 1]))
        first, second = (
            Isolation(*map(np.zeros, [(n, _LAGS)] * 2 + [(n, 2)] * 3 + [n, 1, n])) for _ in range(2)
        )
        return State(history, checks, episode, first, second)

    def arrays(self) -> Arrays:
        """Under their keys in a snapshot. The keys are stored, so they stay if a field is renamed."""
        isolation = "offsets offset_stds constant_fit evidence explained involvement misfit lead"
        keys = {
            "history": "values bounds latest absent repeats unfamiliar_age unseen_rows",
            "checks": "means broken signs joint earlier_means earlier_joint settled",
            "episode": "remaining age trusted_age onset_age spike peaks jumps still_off unmended",
            "first": isolation,
            "second": isolation,
        }
        return {
            f"{group}.{key}": array
            for (group, names), part in zip(keys.items(), self, strict=True)
            for key, array in zip(names.split(), part, strict=True)
        }


class Workspace(NamedTuple):
    """The scratch of one `Isolation`."""

    errors: Floats  # For each relation: its error, or NaN if its signal is missing;
    unknown: Floats  # how much of that may come from missing values;
    broken: Flags  # and whether it counts as broken.
    offset_sums: Floats  # Cumulative sums over lags, from which any term's mean takes one subtraction.
    std_sums: Floats
    variance: Floats  # For each signal: the variance of its offset, or infinity if there is none;
    offset_unknown: Floats  # the part of the offset that missing values may cause;
    constant_offset: Floats
    scores: Floats

    @staticmethod
    def allocate(n: int, r: int) -> "Workspace":
        sums = np.zeros((2, n, _LAGS + 1))
        return Workspace(np.zeros(r), np.zeros(r), np.zeros(r, np.bool_), *sums, *np.zeros((4, n)))


class Scratch(NamedTuple):
    value_sums: Floats  # Cumulative sums over lags.
    bound_sums: Floats
    excess: Floats  # Each relation's error, less what missing values and extrapolation may cause.
    expected: Floats  # For each signal: its most certain prediction,
    expected_variance: Floats
    jump: Floats  # its one-step error if it has jumped, else zero;
    nearness: Floats  # and how near its checks are to an alarm, from 0 to 1.
    first: Workspace
    second: Workspace

    @staticmethod
    def allocate(design: Design) -> "Scratch":
        n, r = len(design.profiles.mean), len(design.target)
        arrays: list[Any] = [*np.zeros((2, n, _LAGS + 1)), np.zeros(r), *np.zeros((4, n))]
        return Scratch(*arrays + [Workspace.allocate(n, r) for _ in range(2)])
