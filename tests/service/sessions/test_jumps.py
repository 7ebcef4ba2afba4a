"""One mistaken step or time does not shut a plant's samples out."""

import pytest

from loopwarden.clients import ClientError
from support.traffic import TANKS, in_process


def sample(**place):
    return {"y": [0, 0], "u": [0, 0], **place}


def test_a_huge_jump_is_refused_and_a_long_gap_is_not(client, new_plant):
    plant = new_plant(TANKS)
    client.send(plant, sample(k=0))
    with pytest.raises(ClientError, match="too far beyond step 2") as refusal:
        client.send(plant, [sample(k=1), sample(k=10**12)])
    assert refusal.value.index == 1
    steps = [1, 10**8, 10**8 + 1]
    assert [result["k"] for result in client.send(plant, [sample(k=k) for k in steps])] == steps


@pytest.mark.parametrize(
    ("true", "mistake"),
    [
        (lambda i: {"k": i}, {"k": 10**6}),
        (lambda i: {"t": i * TANKS["period"]}, {"t": 1_700_000_000}),
        (lambda i: {"k": i, "t": i * TANKS["period"]}, {"k": 5, "t": 1_700_000_000}),
    ],
    ids=["k", "t", "t beside k"],
)
def test_a_plant_leaves_a_mistaken_jump_by_itself_and_keeps_what_it_took(client, new_plant, true, mistake):
    plant = new_plant(TANKS)
    taken = client.send(plant, [*(sample(**true(i)) for i in range(5)), sample(**mistake)])
    for i in range(6, 9):
        with pytest.raises(ClientError):
            client.send(plant, sample(**true(i)))
    assert client.send(plant, sample(**true(9)))["revision"] == 2
    assert list(client.results(plant, revision=1)) == taken
    assert in_process(client.samples(plant, revision=1)) == taken


def test_late_samples_for_a_confirmed_gap_reset_nothing(client, new_plant):
    plant = new_plant(TANKS)
    client.send(plant, [sample(k=k) for k in (0, 10**6, 10**6 + 1)])
    for k in range(1, 8):
        with pytest.raises(ClientError, match="has passed"):
            client.send(plant, sample(k=k))
    assert client.send(plant, sample())["revision"] == 1
