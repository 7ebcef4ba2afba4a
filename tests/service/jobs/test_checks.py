import asyncio

import pytest

from loopwarden.clients import ClientError
from loopwarden.estimators import check_plant, load_plant
from loopwarden.service.api.schemas import Check
from loopwarden.service.errors import CheckTimeout, Unavailable
from loopwarden.service.jobs.checks import Checks
from support.plants import EXAMPLES

KELLER = EXAMPLES / "plants" / "keller.yaml"


def test_a_stored_plant_gets_the_librarys_report(client, new_plant):
    report = client.check(new_plant(KELLER), arrival_rate=0.3, within=20)
    expected = check_plant(load_plant(KELLER), 0.3, 20)
    assert report["findings"] == expected["findings"]
    assert report["covariance_bound"]["trace"] == pytest.approx(expected["covariance_bound"]["trace"])
    assert Check.model_validate(report).model_dump(mode="json", exclude_unset=True) == report


def test_a_plant_file_is_checked_without_being_stored(client):
    before = client.plants()
    report = client.check_file(EXAMPLES / "plants" / "martynova.yaml")
    assert report["switching_stability_horizon"] == 9
    assert Check.model_validate(report).model_dump(mode="json", exclude_unset=True) == report
    assert client.plants() == before


def test_refusals_name_what_is_wrong(client):
    for ask, code, word in (
        (lambda: client.check("nowhere"), "not_found", "nowhere"),
        (lambda: client.check_file({"period": 1}), "invalid_plant", "outputs"),
        (lambda: client.check_file(KELLER, arrival_rate=float("nan")), "invalid_request", "arrival_rate"),
        (lambda: client.check_file(KELLER, within=0), "invalid_request", "within"),
    ):
        with pytest.raises(ClientError, match=word) as refusal:
            ask()
        assert refusal.value.code == code


def test_a_slow_check_is_stopped_and_the_one_behind_it_is_not_kept_waiting():
    async def three():
        checks, text = Checks(seconds=0.05, wait=0.01), KELLER.read_bytes()
        both = await asyncio.gather(checks.run(text, None), checks.run(text, None), return_exceptions=True)
        return both + await asyncio.gather(checks.run(text, None), return_exceptions=True)

    assert [type(outcome) for outcome in asyncio.run(three())] == [CheckTimeout, Unavailable, CheckTimeout]
