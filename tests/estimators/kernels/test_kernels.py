"""The arithmetic that the kernels do by themselves, against NumPy and SciPy."""

import numba
import numpy as np
import pytest
from scipy.stats import chi2

from loopwarden.estimators.kernels import simd
from support.plants import estimator_for, unit_plant

GUARD = 7.0


@numba.njit
def apply_each(a, b, weights, M, targets, changed):
    simd.add(targets[0], 3.0, a)
    simd.assign(targets[1], 3.0, a)
    simd.fill(targets[2, : len(a)], 3.0)
    simd.combine(targets[3], weights, M[:-1])
    simd.sum_squares(targets[4], M[:-1])
    simd.add_product(changed, 3.0, weights, a)
    return simd.dot(a, b)


@pytest.mark.parametrize("rows", [0, 1, 5])
def test_row_operations_equal_numpy_at_every_length_and_stop_at_the_end(rows):
    random = np.random.default_rng(rows)
    for length in range(100):
        a, b = random.normal(size=length), random.normal(size=length + 8)
        weights, M = random.normal(size=rows), random.normal(size=(rows + 1, length))
        targets, changed = np.full((5, length + 32), GUARD), M.copy()
        product = apply_each(a, b, weights, M, targets, changed)
        expected = [GUARD + 3 * a, 3 * a, np.full(length, 3), weights @ M[:-1], (M[:-1] ** 2).sum(axis=0)]
        assert product == pytest.approx(a @ b[:length], abs=1e-12)
        np.testing.assert_allclose(targets[:, :length], expected, atol=1e-12)
        np.testing.assert_allclose(changed, M + 3 * np.outer([*weights, 0], a), atol=1e-12)
        assert (targets[:, length:] == GUARD).all()


def test_padded_rows_each_begin_a_cache_line():
    wide = simd.widened(np.ones((3, 9)), 10)
    assert wide.tolist() == [[1] * 9 + [0] * 7] * 3
    assert [row.ctypes.data % 64 for row in wide] == [0, 0, 0]


@pytest.mark.parametrize("outputs", [1, 2, 3, 4, 7, 30, 201])
def test_the_p_value_is_the_chi_square_tail_far_into_both_ends(outputs):
    """The state is known to be zero and R = I, so the misfit is |y|²."""
    misfits = np.append(0, np.geomspace(1e-12, 1e6, 300))
    y = np.sqrt(misfits / outputs)[:, None] * np.ones(outputs)
    results = estimator_for(unit_plant(C=np.ones((outputs, 1)), P0=0)).run(y)
    np.testing.assert_allclose(results.p_value, chi2.sf(misfits, outputs), rtol=1e-10, atol=1e-290)
