"""The flat status, the metrics and the text log."""

import logging
import shutil
import time

import pytest
from prometheus_client.parser import text_string_to_metric_families

from loopwarden.service.access.tokens import new_secret
from loopwarden.service.api.status import PlantStatus, StatusRow
from loopwarden.service.observability.log_setup import logging_to_stderr
from support.traffic import random_walk

LEVEL = random_walk() | {"states": ["height"]}


def scrape(http):
    families = text_string_to_metric_families(http.get("/metrics").text)
    return {
        (s.name, *(s.labels[key] for key in sorted(s.labels))): s.value for f in families for s in f.samples
    }


def test_the_status_is_flat_and_has_the_same_keys_in_every_state(client, new_plant):
    plant = new_plant(LEVEL)
    empty = client.status(plant)
    client.send(plant, {"y": [1]})
    normal = client.status(plant)
    client.send(plant, {"y": [1000]})
    alarm = client.status(plant)
    states = [(each["state"], each["state_code"], each["healthy"]) for each in (empty, normal, alarm)]
    assert states == [("no_data", 0, False), ("normal", 1, True), ("alarm", 3, False)]
    assert (empty["x_height"], normal["x_height"]) == (None, pytest.approx(0.5))
    assert alarm["cause"] is not None
    assert list(empty) == list(normal) == list(alarm)
    assert set(alarm) == {*PlantStatus.model_fields, "x_height", "sensor_bias_level", "expected_level"}
    nested = {key for key, value in alarm.items() if isinstance(value, list | dict)}
    assert nested <= {"suspects", "unfamiliar", "symptoms"}  # As results have them.
    assert alarm["suspect"] == alarm["suspects"][0]["name"] == "sensor:level"


def test_neither_a_backlog_nor_missing_readings_look_healthy(client, new_plant):
    plant, now = new_plant(LEVEL), time.time()
    for sample in ({"t": now - 100, "y": [0]}, {"t": now - 2, "y": [None]}):
        client.send(plant, sample)
        status = client.status(plant)
        assert (status["state"], status["healthy"], status["x_height"]) == ("stale", False, None)
        assert status["data_age"] == pytest.approx(time.time() - (now - 100), abs=5)
    client.send(plant, {"t": now, "y": [0]})
    assert client.status(plant)["healthy"]


def test_a_plant_turns_stale_by_itself_and_a_clock_ahead_does_not_delay_it(client, new_plant):
    plant = new_plant(LEVEL | {"period": 0.1, "feed": {"lateness": 0, "silence": 0}})
    client.send(plant, {"t": time.time() + 600, "y": [0]})
    assert client.status(plant)["stale_after"] == 2
    time.sleep(2.05)
    assert client.status(plant)["state"] == "stale"


def test_an_episode_outlasts_a_quiet_sample_and_out_of_service_is_not_healthy(client, http, new_plant):
    plant = new_plant(LEVEL)
    client.send(plant, [{"y": [0]}, {"y": [1000]}, {"y": [None]}])
    status = client.status(plant)
    assert (status["alarm"], status["alarm_state"], status["unacknowledged"]) == (True, "unacknowledged", 1)
    assert http.post(f"/v1/plants/{plant}/out-of-service", json={}).is_success
    status = client.status(plant)
    assert (status["state"], status["state_code"], status["healthy"]) == ("out_of_service", 4, False)


def test_a_plant_made_again_at_once_has_its_new_keys(client, new_plant):
    plant = new_plant(LEVEL)
    assert "x_height" in client.status(plant)
    client.delete(plant)
    client.put_plant(plant, LEVEL | {"states": ["depth"]})
    assert "x_depth" in client.status(plant)


def test_the_fleets_rows_and_the_metrics_agree_with_what_was_sent(client, http, new_plant):
    calm, attacked, silent = (new_plant(LEVEL) for _ in range(3))
    posts = ("loopwarden_requests_total", "POST", "/v1/plants/{plant_id}/samples", "200")
    before = scrape(http).get(posts, 0)
    client.send(calm, [{"y": [0]}] * 3)
    client.send(attacked, [{"y": [0]}, {"y": [1000]}])
    http.request("BREW", '/no"such%0Aroute')
    rows = {row["id"]: row for row in http.get("/v1/status").json()["plants"]}
    assert [rows[plant]["state"] for plant in (calm, attacked, silent)] == ["normal", "alarm", "no_data"]
    assert set(rows[calm]) == set(StatusRow.model_fields)
    metrics = scrape(http)
    for name, expected in (("samples_total", [3, 2, 0]), ("healthy", [1, 0, 0]), ("alarm", [0, 1, 0])):
        assert [metrics[f"loopwarden_plant_{name}", plant] for plant in (calm, attacked, silent)] == expected
    assert metrics[posts] == before + 2
    assert metrics["loopwarden_requests_total", "other", "other", "404"] >= 1


def test_an_event_of_the_text_log_is_one_line_without_tokens(capfd):
    with logging_to_stderr("info", as_json=False):
        logging.getLogger("loopwarden").info(f"a\nb {new_secret()}", extra={"note": 'c" role=admin\x1b'})
        logging.getLogger("uvicorn.error").info("a library's URL")
    assert capfd.readouterr().err.split(" ", 1)[1] == 'info    a\\nb [token] note="c\\" role=admin\\x1b"\n'


def test_the_metrics_tell_the_size_and_health_of_the_store(http, server):
    metrics = scrape(http)
    assert (metrics["loopwarden_store_ok",], metrics["loopwarden_store_limit_bytes",]) == (1, 10**10)
    assert 0 < metrics["loopwarden_store_bytes",] <= sum(f.stat().st_size for f in server.data.iterdir())
    assert 0 < metrics["loopwarden_store_disk_free_bytes",] < shutil.disk_usage(server.data).total
