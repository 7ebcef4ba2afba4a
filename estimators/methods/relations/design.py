"""The settings as the arrays that the kernel reads. Signals are the commands, then the readings."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Flags, Floats, Integers
from ...errors import DocumentError
from .settings import LONGEST_LAG, RelationsSettings

NO_OWN_PAST = LONGEST_LAG + 1  # The horizon of a relation that predicts a signal from the others alone.


class Profiles(NamedTuple):
    """One entry for each signal, in its own unit. `settings.Profile` describes them."""

    mean: Floats
    spread: Floats
    low: Floats
    high: Floats
    margin: Floats
    step: Floats
    interval: Floats
    steady: Floats


class Terms(NamedTuple):
    """Relation r has the terms from `start[r]` to `start[r + 1]`, sorted by signal.

    Its error is their weighted sum less `Design.constant[r]`, so the predicted signal is a term too.
    """

    start: Integers
    signal: Integers
    first: Integers
    last: Integers
    weight: Floats


class Design(NamedTuple):
    """From `target` to `clear`, one entry for each relation."""

    profiles: Profiles
    terms: Terms
    target: Integers
    horizon: Integers
    farthest: Flags  # Whether no other relation of its signal looks further ahead from the signal's own past.
    memory: Integers  # Its longest lag.
    constant: Floats
    deviation: Floats
    joint: Flags
    alarm: Floats
    clear: Floats
    joint_limit: float
    unseen: Integers  # Each is [command, side, command, side, rows]. A side is -1 for low and 1 for high.
    inputs: int


def build_design(settings: RelationsSettings, inputs: Sequence[str], outputs: Sequence[str]) -> Design:
    names, relations = [*inputs, *outputs], settings.relations
    if [profile.name for profile in settings.signals] != names:
        raise DocumentError("estimator.signals: expected the inputs, then the outputs, by name and in order")
    index = {name: i for i, name in enumerate(names)}
    if len(index) < len(names):
        raise DocumentError("estimator.kind: relations needs inputs and outputs with different names")
    commands = {name: index[name] for name in inputs}

    def find(name: str, key: str, among: dict[str, int] = index) -> int:
        if name not in among:
            raise DocumentError(
                f"estimator.{key}: expected the name of a signal that it can use, got {name!r}"
            )
        return among[name]

    targets, rows = [], []
    for r, relation in enumerate(relations):
        targets.append(find(relation.signal, f"relations[{r}].signal"))
        others = [
            (find(name, f"relations[{r}].terms"), a, b, -weight) for name, a, b, weight in relation.terms
        ]
        rows.append(sorted([(targets[-1], 0, 0, 1.0), *others]))
    signal, first, last, weight = map(np.array, zip(*(term for row in rows for term in row), strict=True))
    target = np.array(targets)
    horizon = np.array([relation.horizon or NO_OWN_PAST for relation in relations])
    longest = np.zeros(len(names), np.int64)
    np.maximum.at(longest, target, horizon % NO_OWN_PAST)
    sides = {"low": -1, "high": 1}
    unseen = [
        (find(a, "unseen", commands), sides[a_side], find(b, "unseen", commands), sides[b_side], rows)
        for a, a_side, b, b_side, rows in settings.unseen
    ]
    columns = ([getattr(profile, key) for profile in settings.signals] for key in Profiles._fields)
    return Design(
        profiles=Profiles(*(np.array([np.inf if v is None else v for v in c], float) for c in columns)),
        terms=Terms(np.cumsum([0, *map(len, rows)]), signal, first, last, weight),
        target=target,
        horizon=horizon,
        farthest=horizon >= longest[target],
        memory=np.array([max(term[2] for term in row) for row in rows]),
        constant=np.array([relation.constant for relation in relations], float),
        deviation=np.array([relation.deviation for relation in relations], float),
        joint=np.array([relation.joint for relation in relations]),
        alarm=np.array([relation.alarm for relation in relations], float),
        clear=np.array([relation.clear for relation in relations], float),
        joint_limit=float(settings.joint_limit),
        unseen=np.array(unseen, np.int64).reshape(-1, 5),
        inputs=len(inputs),
    )
