import csv
import io
import json
import math

import numpy as np
import pytest

from loopwarden.clients import ClientError
from loopwarden.clients.replay.episodes import Episodes
from loopwarden.estimators import parse_plant
from loopwarden.service.alarms.episodes import follow
from loopwarden.service.alarms.state import PlantAlarmState
from loopwarden.service.alarms.state_machine import AlarmTransaction
from loopwarden.service.pipeline.pipeline import Pipeline
from support.receivers import until
from support.spikes import CALM, GAUGES, spikes
from support.traffic import TANKS, in_process, tank_samples


@pytest.fixture
def raised(client, new_plant):
    """A plant with an active alarm, and the alarm's id."""
    plant = new_plant(GAUGES)
    client.send(plant, spikes("..LLL"))
    (alarm,) = client.alarms(plant)
    return plant, alarm["id"]


def story(client, alarm):
    return [(event["type"], event["alarm"]["state"], event["by"]) for event in client.alarm(alarm)["events"]]


def verdicts(pattern):
    causes = {".": None, "L": "sensor:level", "F": "sensor:flow"}
    shared = {"t": None, "revision": 1, "onset": 0, "sensor_bias": [2.0, -3.0], "disturbance": None}
    return [shared | {"k": k, "alarm": char != ".", "cause": causes[char]} for k, char in enumerate(pattern)]


def events_of(results, block):
    alarm_state, events = PlantAlarmState(), []
    for start in range(0, len(results), block):
        change = AlarmTransaction("p", alarm_state)
        follow(change, parse_plant(GAUGES), results[start : start + block])
        alarm_state = PlantAlarmState.from_json(change.alarm_state.to_json())
        events += [json.loads(event.body) for event in change.events]
    return [
        (e["type"], *map(e["alarm"].get, ("cause", "first_k", "last_k", "samples", "size"))) for e in events
    ]


def test_a_first_guess_gives_way_and_a_settled_cause_does_not_flicker():
    assert events_of(verdicts("FLL" + "L" * 10 + "F" * 9 + "L" + "F" * 10 + CALM), 100) == [
        ("raised", "sensor:flow", 0, 0, 1, -3),
        ("cause_changed", "sensor:level", 0, 2, 3, 2),
        ("cause_changed", "sensor:flow", 0, 32, 33, -3),
        ("ended", "sensor:flow", 0, 32, 33, -3),
    ]


def test_episodes_are_those_of_a_replay_in_blocks_of_any_length():
    results = verdicts("".join(np.random.default_rng(3).choice(list(".LF"), 500, p=[0.86, 0.1, 0.04])))
    replayed = Episodes(parse_plant(GAUGES))
    for result in results:
        replayed.add(result)
    whole = events_of(results, len(results))
    assert sum(event[0] == "raised" for event in whole) == replayed.count > 5
    assert events_of(results, 1) == events_of(results, 7) == whole


def test_an_alarm_has_the_cause_onset_and_size_of_the_attack(client, new_plant):
    plant, samples = new_plant(), tank_samples(200)
    client.send(plant, samples)
    client.send(plant, samples)
    (alarm,) = client.alarms(plant)
    assert (alarm["cause"], alarm["techniques"], alarm["active"]) == ("sensor:level2", ["T0856"], True)
    assert alarm["onset"] == pytest.approx(samples[101]["k"], abs=2)
    assert alarm["size"] == pytest.approx(2, abs=0.15)
    assert alarm["samples"] == sum(result["alarm"] for result in in_process(samples))


def test_acknowledging_before_the_end(client, raised):
    plant, alarm = raised
    assert client.acknowledge(alarm, "seen")["acknowledged_by"] == "local"
    client.acknowledge(alarm)
    client.send(plant, spikes(CALM[1:]))
    assert client.alarm(alarm)["active"]
    client.send(plant, spikes("."))
    assert story(client, alarm) == [
        ("raised", "unacknowledged", None),
        ("acknowledged", "acknowledged", "local"),
        ("ended", "normal", None),
    ]
    assert [client.alarm(alarm)[key] for key in ("first_k", "last_k", "comment")] == [2, 4, "seen"]


def test_an_alarm_that_ended_unseen_waits_for_an_operator(client, raised):
    plant, alarm = raised
    client.send(plant, spikes(CALM))
    assert [found["id"] for found in client.alarms(plant, state="returned")] == [alarm]
    assert client.acknowledge(alarm)["state"] == "normal"
    assert list(client.alarms(plant, state="returned")) == []


def test_a_shelf_takes_in_recurrences_and_expires(client, raised):
    plant, alarm = raised
    client.shelve(alarm)
    client.send(plant, spikes(CALM + "L"))
    assert len(list(client.alarms(plant))) == 1
    with pytest.raises(ClientError, match="unshelve it first"):
        client.acknowledge(alarm)
    client.shelve(alarm, 0.01)
    until(lambda: client.alarm(alarm)["state"] != "shelved")
    assert story(client, alarm)[2:] == [
        ("ended", "shelved", None),
        ("recurred", "shelved", None),
        ("shelved", "shelved", "local"),
        ("unshelved", "unacknowledged", None),
    ]


def test_a_shelf_hides_no_other_cause(client, raised):
    plant, alarm = raised
    client.shelve(alarm)
    client.send(plant, spikes("FFFF"))
    new, old = client.alarms(plant)
    assert (new["cause"], new["state"], old["end_reason"]) == ("sensor:flow", "unacknowledged", "other_cause")
    assert client.unshelve(alarm)["state"] == "normal"


def test_a_reset_ends_the_alarm_and_a_deletion_leaves_the_audit_trail(client, http, raised):
    plant, alarm = raised
    client.reset(plant)
    assert client.alarm(alarm)["end_reason"] == "new_revision"
    client.send(plant, spikes("L"))
    client.delete(plant)
    assert http.get(f"/v1/alarms/{alarm}").status_code == 404
    events = http.get("/v1/events", params={"plant": plant}).json()["events"]
    assert [event["alarm"]["end_reason"] for event in events] == ["deleted", None, "new_revision", None]
    client.put_plant(plant, GAUGES)
    client.send(plant, spikes("L"))
    assert len(list(client.alarms(plant))) == 1


def test_lists_are_paged_and_filtered(client, http, new_plant):
    plant = new_plant(GAUGES)
    client.send(plant, spikes(("L" + CALM) * 120 + "F"))
    alarms = list(client.alarms(plant))
    assert [alarm["first_k"] for alarm in alarms] == list(range(1320, -1, -11))

    def count(**filters):
        return len(http.get("/v1/alarms", params={"plant": plant, "limit": 999, **filters}).json()["alarms"])

    assert count(active=True) == count(cause="sensor:flow") == 1
    assert count(state=["returned", "unacknowledged"], since=alarms[-1]["raised"]) == 121
    assert count(until=alarms[-1]["raised"]) == count(cause="' OR 1=1 --") == 0


@pytest.mark.parametrize("kind", ["alarms", "events"])
def test_no_comment_becomes_a_formula(client, http, raised, kind):
    plant, alarm = raised
    for comment, cell in {
        "=1+1": "'=1+1",
        " @SUM(A1)": " '@SUM(A1)",
        'a;-2\n+3, "é"': "a;'-2\n'+3, \"é\"",
        "a = b": "a = b",
    }.items():
        assert client.comment(alarm, comment)["comment"] == comment
        text = http.get(f"/v1/{kind}", params={"plant": plant, "format": "csv"}).content.decode("utf-8-sig")
        assert next(csv.DictReader(io.StringIO(text, newline="")))["comment"] == cell


@pytest.mark.parametrize(
    ("action", "body", "status", "word"),
    [
        ("comment", "", 422, "comment"),
        ("comment", '{"comment": " "}', 422, "blank"),
        ("comment", '{"comment": "\\u001b[2J"}', 422, "control"),
        ("comment", '{"comment": "\\ud800"}', 422, "JSON"),
        ("comment", json.dumps({"comment": "x" * 2001}), 422, "2000"),
        ("acknowledge", '{"by": "someone else"}', 422, "by"),
        ("acknowledge", "[]", 422, "object"),
        ("shelve", '{"seconds": 0}', 422, "seconds"),
        ("shelve", json.dumps({"seconds": math.nan}), 422, "seconds"),
        ("shelve", '{"seconds": 1e9}', 422, "604800"),
        ("unshelve", "", 409, "not shelved"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_bad_action_changes_nothing(client, http, raised, action, body, status, word):
    _, alarm = raised
    before = client.alarm(alarm)
    reply = http.post(f"/v1/alarms/{alarm}/{action}", content=body)
    assert (reply.status_code, word in reply.json()["error"]["message"]) == (status, True)
    assert client.alarm(alarm) == before


def test_a_plant_out_of_service_raises_nothing_and_its_log_replays(client, http, raised):
    plant, alarm = raised
    (outage,) = client.out_of_service(plant, comment="shutdown")["out_of_service"]
    assert http.get(f"/v1/plants/{plant}/out-of-service").json() == {"out_of_service": [outage]}
    assert client.alarm(alarm)["end_reason"] == "out_of_service"
    assert not any(result["alarm"] for result in client.send(plant, spikes("LLFF")))
    assert client.in_service(plant) == {"out_of_service": []}
    assert client.send(plant, spikes("F"))[0]["alarm"]
    assert not client.send(plant, {"k": 5, **spikes("L")[0]})["alarm"]
    assert in_process(client.samples(plant), GAUGES) == list(client.results(plant))
    events = http.get("/v1/events", params={"plant": plant}).json()["events"]
    acts = [(event["type"], event["by"], event["comment"]) for event in events if event["alarm"] is None]
    assert acts == [("in_service", "local", None), ("out_of_service", "local", "shutdown")]


def test_a_sensor_is_calibrated_without_an_alarm_while_the_other_is_watched(client, new_plant):
    document = TANKS | {"network": {"missing_rate": 0.01}}
    plant, noise = new_plant(document), np.random.default_rng(5)

    def alarms(count, bias):
        samples = [{"y": y, "u": [0, 0]} for y in (noise.normal(0, 0.1, (count, 2)) + bias).tolist()]
        return {result["cause"] for result in client.send(plant, samples)} - {None}

    assert alarms(50, [0, 0]) == set()
    client.out_of_service(plant, sensor="level2")
    assert alarms(100, [0, 9]) == set()
    client.in_service(plant, sensor="level2")
    assert alarms(200, [0, 0]) == set()
    client.out_of_service(plant, sensor="level2")
    assert "sensor:level1" in alarms(50, [3, 9])
    samples, results = list(client.samples(plant)), list(client.results(plant))
    assert samples[60]["y"][1] > 8
    first, second = (Pipeline(parse_plant(document)) for _ in range(2))
    replayed = first.process(samples[:152])
    second.restore(first.snapshot())
    assert replayed + second.process(samples[152:]) == results


def test_a_sensor_that_stops_is_named_while_another_is_out_of_service(client, http, new_plant):
    plant = new_plant(TANKS)
    client.send(plant, [{"y": [0, 0]}] * 50)
    client.out_of_service(plant, sensor="level2")
    assert not any(result["alarm"] for result in client.send(plant, [{"y": [0, None]}] * 200))
    last = client.send(plant, [{"y": [None, None]}] * 30)[-1]
    assert (last["cause"], [suspect["name"] for suspect in last["suspects"]]) == (
        "dos:readings",
        ["sensor:level1"],
    )


def test_a_plant_with_every_sensor_out_of_service_is_not_healthy(client, http, new_plant):
    plant = new_plant(TANKS)
    for sensor in ("level1", "level2"):
        client.out_of_service(plant, sensor=sensor)
    assert not any(result["alarm"] for result in client.send(plant, [{"y": [0, 0]}] * 200))
    status = http.get(f"/v1/plants/{plant}/status").json()
    assert (status["state"], status["healthy"], status["attack_probability"]) == (
        "out_of_service",
        False,
        None,
    )


@pytest.mark.parametrize("samples_while_out", [0, 30])
def test_a_mended_sensor_comes_back_without_its_alarm(client, new_plant, samples_while_out):
    plant, noise = new_plant(TANKS), np.random.default_rng(5)

    def send(count, bias):
        readings = noise.normal(0, 0.1, (count, 2)) + np.array([0, bias])
        return [result["cause"] for result in client.send(plant, [{"y": y} for y in readings.tolist()])]

    send(50, 0)
    assert send(50, 3)[-1] == "sensor:level2"
    client.out_of_service(plant, sensor="level2")
    if samples_while_out:
        send(samples_while_out, 3)
    client.in_service(plant, sensor="level2")
    assert set(send(100, 0)) == {None}
    assert in_process(client.samples(plant)) == list(client.results(plant))


def test_an_outage_ends_at_its_time(client, http, new_plant):
    plant = new_plant(GAUGES)
    assert client.out_of_service(plant, sensor="level", seconds=3600)["out_of_service"][0]["until"]
    assert client.out_of_service(plant, sensor="flow")["out_of_service"][1]["until"] is None
    client.out_of_service(plant, sensor="level", seconds=0.1)
    until(lambda: len(http.get(f"/v1/plants/{plant}/out-of-service").json()["out_of_service"]) == 1)
    event = http.get("/v1/events", params={"plant": plant}).json()["events"][0]
    assert (event["type"], event["sensor"], event["by"]) == ("in_service", "level", None)
    with pytest.raises(ClientError, match="seconds"):
        client.out_of_service(plant, seconds=0)


def test_a_verdict_on_a_sensor_that_is_out_hides_no_other(client, raised):
    plant, _ = raised
    client.out_of_service(plant, sensor="level")
    assert [result["alarm"] for result in client.send(plant, spikes("LLF."))] == [False, False, True, False]


def test_only_an_operator_takes_a_known_sensor_out_of_service(client, new_plant):
    plant = new_plant(GAUGES)
    with pytest.raises(ClientError, match=r"\(level, flow\), got 'levle'"):
        client.out_of_service(plant, sensor="levle")
    with pytest.raises(ClientError, match="only the server sets this"):
        client.send(plant, {"y": [50, 0], "out_of_service": {"plant": True}})
    client.out_of_service(plant, sensor="flow")
    client.reset(plant)
    assert not client.send(plant, spikes("F"))[0]["alarm"]
    client.put_plant(plant, GAUGES | {"outputs": ["level", "speed"]}, replace=True)
    assert client.in_service(plant) == {"out_of_service": []}
