"""The estimators' contract, on generated plants and traffic."""

import json
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import example, given, reject, settings
from hypothesis import strategies as st

from loopwarden.estimators import PlantError
from loopwarden.estimators.core.results import nullable
from loopwarden.estimators.methods.registry import ESTIMATORS
from support.fitted import relations_for
from support.plants import estimator_for, random_plant

STEPS = 24
EXTREMES = [0.0, 5e-324, 30.0, -1e4, 1e12, -1e50, 1e100, -1e100]


class Case(NamedTuple):
    """Plain values, so that a failure can be kept as an example."""

    seed: int = 0
    n: int = 1
    q: int = 0
    m: int = 1
    feed_through: bool = False
    single: bool = False
    nonlinear: bool = False
    scales: tuple = ()  # A matrix's name, and a factor on it.
    loss: float = 0.0
    missing: float = 0.0
    gaps: tuple = ()  # A row, and the steps lost before it.
    spikes: tuple = ()  # "y" or "u", a row, a count of rows, a column, and the value.
    cuts: tuple = ()


def tuples_of(*parts):
    return st.lists(st.tuples(*map(st.sampled_from, parts)), max_size=3).map(tuple)


SCALES = [("A", factor) for factor in (0, 1.2, 3, 100)]
SCALES += [(name, factor) for name in ("B", "C", "Q", "P0") for factor in (0, 1e-8, 1e8)]
SCALES += [("R", 1e-8), ("R", 1e8)]
cases = st.builds(
    Case,
    seed=st.integers(0, 1000),
    n=st.integers(1, 4),
    q=st.integers(0, 2),
    m=st.integers(1, 3),
    feed_through=st.booleans(),
    single=st.booleans(),
    nonlinear=st.sampled_from([False, False, False, True]),
    scales=st.lists(st.sampled_from(SCALES), max_size=2, unique_by=lambda scale: scale[0]).map(tuple),
    loss=st.sampled_from([0.0, 0.3, 1.0]),
    missing=st.sampled_from([0.0, 0.3, 0.9]),
    gaps=tuples_of(range(STEPS), [1, 7, 1000, 10**15]),
    spikes=tuples_of("yu", range(STEPS), [1, 3, STEPS], range(3), EXTREMES),
    cuts=st.lists(st.integers(0, STEPS), max_size=4).map(lambda cuts: tuple(sorted(cuts))),
)


def document_of(kind, case):
    document = random_plant(case.seed, case.n, case.q, case.m, case.feed_through, kind=kind)
    document["network"] = {"channels": "single" if case.single else "separate"}
    model = document["model"]
    for name, factor in case.scales:
        model[name] = factor * model[name]
    if case.nonlinear and kind in ("monitor", "kalman", "attack-ekf"):
        names = [f"x{i + 1}" for i in range(case.n)] + document["inputs"]
        for key, left, right, bend in (("f", "A", "B", "sin(x1)"), ("h", "C", "D", "sqrt(x1 + 9)")):
            rows = np.hstack([model.pop(left), model.pop(right)]).tolist()
            model[key] = [" + ".join([bend, *map("{} * {}".format, row, names)]) for row in rows]
        model["kind"] = "nonlinear"
        del model["y0"]
    elif kind == "switched-observer" or case.seed % 4 == 3:
        document["modes"] = {"slow": {"A": model["A"] / 2}, "shifted": {"y0": model["y0"] + 9}}
    if kind == "relations":
        document["estimator"] = relations_for(0, case.q, case.m, size=1)
    return document


def traffic_of(case):
    random = np.random.default_rng(case.seed)
    values = {"y": random.normal(size=(STEPS, case.m)), "u": random.normal(size=(STEPS, case.q))}
    for name, row, count, column, value in case.spikes:
        values[name][row : row + count, column : column + 1] = value
    for array in values.values():
        array[random.random(array.shape) < case.missing] = np.nan
    rho = random.random(STEPS if case.single else (STEPS, case.q)) >= case.loss
    k = np.arange(STEPS)
    for row, steps in case.gaps:
        k[row:] += steps
    return values["y"], values["u"], rho, random.choice([0, 1, np.nan], STEPS), k


@pytest.mark.parametrize("kind", ESTIMATORS)
@settings(max_examples=settings().max_examples // 3)
@given(cases)
@example(Case(seed=470, q=2, loss=0.3, missing=0.9, cuts=(7,)))
@example(Case(seed=3, n=2, q=1, m=2, scales=(("x0", 1e80),)))
@example(
    Case(
        611,
        2,
        1,
        2,
        True,
        scales=(("Q", 0), ("R", 1e-8)),
        gaps=((21, 10**15),),
        spikes=(("u", 9, 1, 0, -1e100),),
    )
)
def test_results_are_well_formed_and_the_same_for_any_split_or_restore(kind, case):
    if kind == "intermittent-input":  # It refuses nearly every other shape.
        q = max(case.q, 1)
        case = case._replace(n=max(case.n, q), q=q, m=max(case.m, q), feed_through=False)
    document, traffic = document_of(kind, case), traffic_of(case)
    try:
        estimator = estimator_for(document)
    except PlantError:
        reject()
    whole = estimator_for(document).run(*traffic).rows()
    for row in whole:
        json.dumps(row, allow_nan=False)
        assert None not in row["x"] + (row["x_std"] or [])
        assert min(row["x_std"] or [0]) >= 0
        assert row["alarm"] == (row["cause"] is not None) == (row["onset"] is not None)
        assert not row["alarm"] or whole[0]["k"] <= row["onset"] <= row["k"]
        assert row["p_value"] is None or 0 <= row["p_value"] <= 1
        if row["hypotheses"] is not None:
            assert sum(row["hypotheses"].values()) == pytest.approx(1, abs=1e-9)
            assert min(row["hypotheses"].values()) >= 0

    parts, restored, spare = [], [], estimator_for(document)
    for rows in np.split(np.arange(STEPS), case.cuts):
        block = [array[rows] for array in traffic]
        spare.run(np.full((1, case.m), 7.0))  # Whatever this leaves behind, restoring must replace.
        spare.restore(estimator.snapshot())
        parts += estimator.run(*block).rows()
        restored += spare.run(*block).rows()
    assert parts == whole
    assert restored == whole

    y, u, rho, ids, k = traffic
    rho = np.broadcast_to(rho[:, None] if case.single else rho, u.shape)
    lines = [nullable(line) for line in np.column_stack([k, ids, y, u, rho]).tolist()]
    one_by_one = estimator_for(document)
    assert [row for line in lines for row in one_by_one.run_lines([line])] == whole
    assert estimator_for(document).run_lines(lines) == whole
