import pytest

from loopwarden.estimators import SnapshotError, parse_plant
from loopwarden.service.errors import InvalidSample, SampleConflict
from loopwarden.service.pipeline.pipeline import REPEAT_WINDOW, Pipeline
from support.traffic import TANKS, in_process, random_walk, tank_samples


def steps(*places, period=1):
    results = in_process([{**place, "y": [0]} for place in places], random_walk() | {"period": period})
    return [result["k"] for result in results]


def test_a_sample_without_k_advances_by_its_time_step_rounded_and_by_at_least_one():
    assert steps({"t": 10}, {"t": 10.52}, {"t": 10.6}, {"t": 11.9}, period=0.5) == [0, 1, 2, 5]


def test_the_first_k_is_the_start_and_a_bare_sample_advances_by_one():
    assert steps({"k": 70}, {}, {"k": 75}, {}) == [70, 71, 75, 76]


def test_a_time_counts_from_the_last_sample_that_had_one():
    assert steps({"t": 0}, {}, {}, {"t": 5}) == [0, 1, 2, 5]


def test_samples_with_their_own_k_may_share_a_coarse_time():
    assert steps({"k": 0, "t": 7}, {"k": 1, "t": 7}, {"k": 2, "t": 8}) == [0, 1, 2]


def test_a_time_beyond_the_last_step_is_refused():
    with pytest.raises(InvalidSample, match="would pass the last step"):
        steps({"t": 0}, {"t": 1e10}, period=1e-6)


@pytest.mark.parametrize(
    ("late", "message"),
    [
        ({"k": 1, "y": [0]}, "step 1 has passed, and the next is 4"),
        ({"k": 3, "t": 103, "y": [9]}, "step 3 already has a sample, with a different y"),
        ({"k": 3, "t": 104, "y": [0]}, "with a different t"),
        ({"t": 103, "y": [9]}, "the time 103 already has a sample"),
        ({"t": 101, "y": [0]}, "101 is earlier than the time of step 3"),
        ({"k": 4, "t": 101, "y": [0]}, "101 is earlier than the time of step 3"),
    ],
)
def test_late_or_altered_data_is_a_conflict(late, message):
    pipeline = Pipeline(parse_plant(random_walk()))
    pipeline.process([{"t": 100, "y": [0]}, {"t": 103, "y": [0]}])
    with pytest.raises(SampleConflict, match=message) as refusal:
        pipeline.process([late])
    assert (refusal.value.k, refusal.value.next_k) == (late.get("k"), 4)


@pytest.mark.parametrize("by", ["k", "t"])
def test_a_repeat_gets_its_result_again_and_changes_nothing(by):
    samples = tank_samples(30, by=by)
    expected = in_process(samples)
    pipeline = Pipeline(parse_plant(TANKS))
    assert pipeline.process(samples[:20] + samples[18:19]) == expected[:20] + expected[18:19]
    assert pipeline.process(samples[10:]) == expected[10:]


def test_a_lost_command_may_be_repeated_as_sent_or_as_held():
    pipeline = Pipeline(parse_plant(TANKS))
    sample = {"k": 0, "y": [0, 0], "u": [1, 5], "rho": [True, False]}
    assert pipeline.process([sample]) == pipeline.process([sample | {"u": [1, 0]}])
    with pytest.raises(SampleConflict, match="different u"):
        pipeline.process([sample | {"u": [2, 5]}])


@pytest.mark.parametrize("bad", [{"y": [1]}, {"t": 5, "y": [1, 2]}])
def test_a_refused_list_changes_nothing(bad):
    samples = tank_samples(30, by="t")
    pipeline = Pipeline(parse_plant(TANKS))
    first = pipeline.process(samples[:10])
    altered = [sample | {"y": [5, 5]} for sample in samples[10:15]]
    with pytest.raises((InvalidSample, SampleConflict)) as refusal:
        pipeline.process([*altered, bad])
    assert (refusal.value.index, refusal.value.next_k) == (5, first[-1]["k"] + 1)
    assert first[:9] + pipeline.process(samples[9:]) == in_process(samples)


def test_the_memory_of_repeats_is_bounded():
    pipeline = Pipeline(parse_plant(random_walk()))
    for start in range(0, 10 * REPEAT_WINDOW, 512):
        pipeline.process({"k": k, "y": [0]} for k in range(start, start + 512))
    assert len(pipeline.timeline) <= 2 * REPEAT_WINDOW
    assert pipeline.process([{"k": 9 * REPEAT_WINDOW, "y": [0]}])[0]["k"] == 9 * REPEAT_WINDOW


def test_a_restored_pipeline_goes_on_as_an_unbroken_one():
    samples = tank_samples(200, by="t")
    before, after = Pipeline(parse_plant(TANKS)), Pipeline(parse_plant(TANKS))
    results = before.process(samples[:120])
    with pytest.raises(SnapshotError):
        after.restore(b"[]\n")
    after.restore(before.snapshot())
    assert results + after.process(samples[120:]) == in_process(samples)
