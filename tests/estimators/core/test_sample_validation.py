import pytest

from loopwarden.estimators import SampleError
from support.plants import estimator_for, random_plant


def test_rho_is_checked_even_on_a_plant_without_inputs():
    estimator = estimator_for(random_plant(0, 1, 0, 1, kind="kalman"))
    with pytest.raises(SampleError, match="rho: expected true, false, 1 or 0, got 7"):
        estimator.run(y=[0, 0], rho=[1, 7])
    assert estimator.run(y=[0, 0, 0], rho=[1, 0, float("nan")]).k.tolist() == [0, 1, 2]
