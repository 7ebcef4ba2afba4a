"""The metrics, against arithmetic done by hand."""

import numpy as np
import pytest

from loopwarden.estimators.evaluation.detection_metrics import Attack, score_alarms


def flags(picture: str) -> np.ndarray:
    return np.array([mark == "#" for mark in picture])


def test_every_figure_follows_its_definition():
    score = score_alarms(flags("#..####......#......"), [Attack(2, 5), Attack(9, 11), Attack(13, 14)])
    assert (score.tp, score.fp, score.tn, score.fn) == (4, 2, 9, 5)
    assert (score.delays, score.found, score.false_alarms) == ((1, None, 0), 2, 1)
    assert (score.tpr, score.tnr, score.precision, score.f1) == pytest.approx((4 / 9, 9 / 11, 4 / 6, 8 / 15))
    assert score.s_ttd == pytest.approx(1 - (1 / 4 + 1 + 0) / 3)
    assert score.s == pytest.approx((7 / 12 + (4 / 9 + 9 / 11) / 2) / 2)


@pytest.mark.parametrize(("picture", "s"), [("######", 0.75), ("......", 0.25), ("..##..", 1)])
def test_s_of_always_never_and_perfect(picture, s):
    assert score_alarms(flags(picture), [Attack(2, 3)]).s == s


def test_a_figure_without_a_denominator_is_none():
    calm = score_alarms(flags("...."), [])
    assert [calm.tpr, calm.precision, calm.f1, calm.s_ttd, calm.s_cm, calm.s] == [None] * 6
    assert calm.tnr == 1
    assert score_alarms(flags("#."), [Attack(0, 1)]).tnr is None


def test_a_short_pause_does_not_begin_another_false_alarm():
    assert score_alarms(flags("#..#...#"), [], quiet=3).false_alarms == 2


def test_overlapping_attacks_count_their_rows_once():
    score = score_alarms(flags("..#.."), [Attack(0, 2), Attack(2, 3)])
    assert (score.tp, score.fn, score.delays) == (1, 3, (2, 0))


def test_an_attack_outside_the_rows_is_refused():
    with pytest.raises(ValueError, match="within rows 0 to 1, got 1 to 2"):
        score_alarms(flags(".."), [Attack(1, 2)])
