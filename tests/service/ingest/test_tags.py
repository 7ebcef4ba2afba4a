"""The tags route: formats, the assembler, crashes and silence."""

import gzip
import json
import random
import time
from pathlib import Path

import httpx
import pytest

from loopwarden.estimators import PlantError, parse_plant
from loopwarden.service.ingest.assembler import Assembler
from loopwarden.service.ingest.formats.common import Rejections
from loopwarden.service.ingest.formats.gateway_json import Value
from support.server import Server
from support.traffic import TANKS, tank_samples

T0 = 1_700_000_000
KEPWARE = Path(__file__).parents[3] / "clients/recipes/kepware/message.json"


def tank(**feed):
    return {
        "period": 1,
        "inputs": [{"name": "pump", "tag": "Plant.Tank.Pump"}],
        "outputs": [{"name": "level", "tag": "Plant.Tank.Level"}],
        "model": {"A": [[0.9]], "B": [[0.1]], "C": [[1]], "Q": 0.01, "R": 1, "P0": 1},
        "estimator": {"kind": "kalman"},
        "feed": feed,
    }


def post(http, plant_id, body, **headers):
    content = body if isinstance(body, str | bytes) else json.dumps(body)
    reply = http.post(f"/v1/plants/{plant_id}/tags", content=content, headers=headers)
    assert reply.status_code == 200, reply.text
    return reply.json()


def stored(http, plant_id, part="samples"):
    return http.get(f"/v1/plants/{plant_id}/{part}").json()[part]


def eventually(condition):
    deadline = time.monotonic() + 20
    while not (outcome := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return outcome


METRIC = {"name": "modbus", "tags": {"host": "a"}, "fields": {"level": 1.5, "pump": 2}, "timestamp": T0}
BODIES = {
    "flat": {"t": T0, "level": 1.5, "Plant.Tank.Pump": "2"},
    "qualified": {"level": {"value": 1.5, "quality": 192, "t": T0}, "pump": {"v": 2, "q": "Good", "t": T0}},
    "kepware": [{"timestamp": T0 * 1000, "values": [{"id": "level", "v": 1.5}, {"id": "pump", "v": 2}]}],
    "telegraf": {"metrics": [METRIC]},
    "bare metrics": f"{json.dumps(METRIC)}\n{json.dumps(METRIC)}\n",
    "lines": f"# note\r\nmy\\ plc,site=a\\,b level=1.5,pump=2i {T0}000000000\r\n",
    "opc ua": f'opcua,id=ns\\=2;s\\=L level=1.5,Quality="OK (0x0)" {T0}\nPlant.Tank Pump=2u {T0}',
    "mqtt": f"mqtt,topic=Plant.Tank.Level value=1.5 {T0}000\npump value=2 {T0}000",
    "node-red": {"topic": "", "payload": {"level": 1.5, "pump": 2, "t": T0 * 1000}, "_msgid": "a"},
    "topics": [{"topic": "level", "payload": 1.5, "t": T0}, {"topic": "pump", "payload": 2, "t": T0}],
    "gzip": gzip.compress(json.dumps(METRIC).encode()),
    "utf-16": json.dumps(METRIC).encode("utf-16"),
}


@pytest.mark.parametrize("form", BODIES)
def test_every_format_gives_the_same_sample(http, new_plant, form):
    plant_id = new_plant(tank())
    assert post(http, plant_id, BODIES[form])["rejections"] == []
    assert stored(http, plant_id) == [{"k": 0, "t": "2023-11-14T22:13:20Z", "y": [1.5], "u": [2]}]


def test_shuffled_and_repeated_events_give_the_results_of_vectors(http, new_plant):
    document = TANKS | {"estimator": {"kind": "kalman"}}
    document["feed"] = {"max_age": 0, "rho_tag": {"pump1": "ack1", "pump2": "ack2"}, "ids_tag": "ids"}
    chance = random.Random(1)
    samples = [sample | {"ids": chance.random() < 0.1} for sample in tank_samples(300, by="t")]
    by_vector, by_tag = new_plant(document), new_plant(document)
    expected = http.post(f"/v1/plants/{by_vector}/samples", json=samples).json()

    events = []
    for number, sample in enumerate(samples):
        values = [*sample["y"], *sample["u"], *sample["rho"], sample["ids"]]
        for tag, value in zip(
            ["level1", "level2", "pump1", "pump2", "ack1", "ack2", "ids"], values, strict=True
        ):
            event = {"id": tag, "v": value or 0, "q": value is not None, "t": sample["t"] * 1000}
            for _ in range(chance.choice([1, 1, 2, 3])):
                events.append((sample["t"] + (number > 0) * chance.uniform(0, 30), event))
    events = [event for _, event in sorted(events, key=lambda pair: pair[0])]
    for start in range(0, len(events), 25):
        post(http, by_tag, {"values": events[start : start + 25]})
    post(http, by_tag, {"t": samples[-1]["t"] + 60, "level1": 0})

    assert [r | {"t": 0} for r in stored(http, by_tag, "results")] == [r | {"t": 0} for r in expected]
    assert [s | {"t": 0} for s in stored(http, by_tag)] == [s | {"t": 0} for s in stored(http, by_vector)]


def test_the_kepware_message_holds_its_command_and_loses_its_bad_reading(http, new_plant):
    plant_id = new_plant(tank(lateness=0.2))
    assert post(http, plant_id, KEPWARE.read_bytes())["accepted"] == 4
    eventually(lambda: len(stored(http, plant_id)) == 3)
    assert [(s["y"], s["u"]) for s in stored(http, plant_id)] == [
        ([50.02], [50]),
        ([None], [50]),
        ([49.97], [50]),
    ]


def test_bad_items_are_listed_and_the_rest_is_taken(http, new_plant):
    plant_id = new_plant(tank())
    post(http, plant_id, {"t": T0, "level": 1, "pump": 1})
    lines = [f"m level=9 {T0}", f"m flow=1,other=2 {T0}", "nonsense", f"m level=1 {T0 * 3}"]
    reply = post(http, plant_id, "\n".join([*lines, f'm level="I/O Timeout",pump=3 {T0 + 1}']))
    assert {(entry["item"], entry["reason"]) for entry in reply["rejections"]} == {
        ("Plant.Tank.Level", "late"),
        ("m.flow", "unknown"),
        ("m.other", "unknown"),
        ("line 3", "invalid"),
        ("Plant.Tank.Level", "future"),
        ("Plant.Tank.Level", "invalid"),
    }
    assert [(s["y"], s["u"]) for s in stored(http, plant_id)] == [([1], [1]), ([None], [3])]


def test_a_body_that_cannot_be_read_is_refused(http, new_plant):
    path = f"/v1/plants/{new_plant(tank())}"
    for body in (b'{"level": 1', b"level;pump", b"[" * 100_000, gzip.compress(b'{"level": 1}')[:-9]):
        assert http.post(f"{path}/tags", content=body).json()["error"]["code"] == "invalid_request"
    assert http.post(f"{path}/tags", content=gzip.compress(b" " * 2**25, 1)).status_code == 413
    assert http.post(f"{path}/tags", content=rb'{"\ud800": 1}').json()["rejected"] == 1
    assert http.post(f"{path}/samples", content=gzip.compress(b'{"y": [1]}')).json()["k"] == 0


def assemble(batches, now=T0 + 10**6, **feed):
    """Each batch is a list of (tag, seconds after T0, value). Returns (second, level, pump) for each."""
    assembler, samples = Assembler(parse_plant(tank(**feed))), []
    for batch in batches:
        values = [Value(f"Plant.Tank.{tag}", round((T0 + t) * 1e6), value) for tag, t, value in batch]
        assembler.add(values, now, Rejections())
        samples += assembler.close(now, 1000)
    return [(int(s["t"][17:19]) - 20, *s["y"], *s["u"]) for s in samples]


def both(t, value):
    return [("Level", t, value), ("Pump", t, value)]


def test_a_reading_is_held_up_to_its_age_and_a_command_for_good():
    batches = [both(0, 1), [("Pump", 3, 2)], both(5, 3)]
    expected = [(0, 1, 1), (1, 1, 1), (2, 1, 1), (3, None, 2), (4, None, 2), (5, 3, 3)]
    assert assemble(batches, max_age=2, in_order=True) == expected
    assert assemble(batches, max_age=2) == expected[:1]


def test_an_outage_of_any_length_is_a_gap():
    assert assemble([both(0, 1), both(600_000, 2)], in_order=True) == [(0, 1, 1), (0, 2, 2)]


def test_values_without_stamps_do_not_wait_for_the_slots_between_them(http, new_plant):
    plant_id = new_plant(tank(max_age=0) | {"period": 0.001})
    for level in range(6):
        post(http, plant_id, {"level": level, "pump": 0})
        time.sleep(0.005)
    assert [s["y"] for s in stored(http, plant_id)][:5] == [[0], [1], [2], [3], [4]]


def test_a_slot_takes_the_nearest_value_despite_jitter():
    batches = [both(0, 1), both(0.7, 9), both(1.04, 2), both(1.97, 3)]
    assert assemble(batches) == [(0, 1, 1), (1, 2, 2), (2, 3, 3)]


def test_a_late_change_holds_for_later_slots():
    batches = [both(0, 1), [("Level", t, 1) for t in range(1, 5)], [("Pump", 1, 7)], [("Level", 5, 1)]]
    assert [pump for *_, pump in assemble(batches, lateness=1)] == [1, 1, 1, 7]


def test_one_stamp_from_a_fast_clock_closes_no_slot_early():
    batches = [both(0, 1), [("Level", 600, 9)], both(1, 2)]
    assert assemble(batches, now=T0 + 1) == [(0, 1, 1), (1, 2, 2)]


def test_a_reset_keeps_the_last_value_of_an_unchanged_tag(http, new_plant):
    plant_id = new_plant(tank(lateness=0))
    post(http, plant_id, {"t": T0, "level": 1, "pump": 7})
    http.post(f"/v1/plants/{plant_id}/reset")
    post(http, plant_id, {"t": T0 + 9, "level": 2})
    assert [(s["k"], s["y"], s["u"]) for s in stored(http, plant_id)] == [(0, [2], [7])]


def silent_alarms(http, plant_id):
    alarms = http.get("/v1/alarms", params={"plant": plant_id}).json()["alarms"]
    return [alarm for alarm in alarms if alarm["cause"] == "silent"]


@pytest.mark.parametrize("route", ["tags", "samples"])
def test_a_silent_feed_raises_an_alarm_that_ends_when_it_returns(http, new_plant, route):
    plant_id = new_plant(tank(silence=0.6))
    body = {"tags": {"level": 1, "pump": 1}, "samples": {"y": [1]}}[route]
    http.post(f"/v1/plants/{plant_id}/{route}", json=body | {"t": T0})
    assert eventually(lambda: silent_alarms(http, plant_id))[0]["active"]
    http.post(f"/v1/plants/{plant_id}/{route}", json=body | {"t": T0 + 1})
    eventually(lambda: any(not alarm["active"] for alarm in silent_alarms(http, plant_id)))


def test_accepted_values_and_alerts_survive_a_crash_and_silence_is_still_watched(tmp_path):
    with Server(tmp_path) as server, httpx.Client(base_url=server.url, timeout=60, trust_env=False) as http:
        http.put("/v1/plants/a", json=tank() | {"ids_rules": [{"signature": "*"}]})
        http.put("/v1/plants/quiet", json=tank(silence=1))
        post(http, "a", [{"t": T0, "level": 1, "pump": 1}, {"t": T0 + 1, "level": 2}])
        http.post("/v1/ids", json={"ts": T0 + 1, "note": "Scan"})
        server.restart()
        post(http, "a", {"t": T0 + 1, "pump": 3})
        last = stored(http, "a")[-1]
        assert (last["k"], last["y"], last["u"], last["ids"]) == (1, [2], [3], True)
        eventually(lambda: silent_alarms(http, "quiet"))


@pytest.mark.parametrize(
    ("feed", "message"),
    [
        ({"latenes": 1}, "did you mean 'lateness'"),
        ({"rho_tag": {"valve": "ack"}}, "name of an input"),
        ({"ids_tag": "Plant.Tank.Pump"}, "already the tag"),
        ({"max_age": 1e6}, "at most 10000 periods"),
    ],
)
def test_a_wrong_feed_section_is_named(feed, message):
    with pytest.raises(PlantError, match=message):
        parse_plant(tank(**feed))
