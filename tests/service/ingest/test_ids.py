"""IDS alerts as the flag: posted, forwarded and replayed."""

import gzip
import json
import time
from contextlib import closing
from datetime import datetime, timedelta, timezone

import pytest

from loopwarden.clients.ids.tail import Tail
from loopwarden.estimators import PlantError, parse_plant
from support.command import loopwarden, started
from support.traffic import random_walk

T0 = 1_700_000_000
RULES = [{"address": "10.0.0.0/24", "port": 502, "hold": 2}, {"signature": [77, "Modbus::*"], "hold": 0}]
PLANT = random_walk() | {"ids_rules": RULES}
SAMPLES = [{"t": T0 + k, "y": [0.0]} for k in range(12)]
ZEEK = (
    "#separator \\x09\n#fields\tts\tid.orig_h\tid.resp_h\tid.resp_p\tnote\n"
    f"{T0 + 9}.250000\t-\t-\t-\tModbus::Write\n{T0 + 11}.0\t10.0.0.1\t10.0.0.2\t22\tScan::Port\n"
)


def eve(seconds, **changes):
    moment = datetime.fromtimestamp(T0 + seconds, timezone(timedelta(hours=1)))
    event = {"timestamp": moment.strftime("%Y-%m-%dT%H:%M:%S.%f%z"), "event_type": "alert"}
    event |= {"src_ip": "fe80::1", "dest_ip": "10.0.0.5", "dest_port": 502, "alert": {"signature_id": 1}}
    return json.dumps(event | changes) + "\n"


EVE = (
    eve(0, event_type="flow")
    + eve(1.5)
    + eve(5, dest_ip="10.0.1.5")
    + eve(6, dest_port=80)
    + eve(7, dest_port=80, alert={"signature_id": 77})
)
FLAGGED = [1, 2, 3, 7, 9]


def flagged(http, plant_id):
    samples = http.get(f"/v1/plants/{plant_id}/samples").json()["samples"]
    return [sample["k"] for sample in samples if sample["ids"]]


def test_alerts_that_meet_a_rule_flag_the_samples_within_its_hold(http, new_plant):
    plant_id = new_plant(PLANT)
    reply = http.post(f"/v1/plants/{plant_id}/ids", content=EVE + "{cut\n" + eve(2 * T0)).json()
    assert (reply["alerts"], reply["matched"]) == (4, {plant_id: 2})
    assert [entry["reason"] for entry in reply["rejections"]] == ["invalid", "future"]
    assert http.post("/v1/ids", content=ZEEK).json()["matched"][plant_id] == 1
    results = http.post(f"/v1/plants/{plant_id}/samples", json=SAMPLES).json()
    assert flagged(http, plant_id) == FLAGGED

    # A late alert rewrites nothing, and a repeat need not know the flag that it got.
    http.post(f"/v1/plants/{plant_id}/ids", content=eve(5))
    assert http.post(f"/v1/plants/{plant_id}/samples", json=SAMPLES).json() == results
    assert flagged(http, plant_id) == FLAGGED


def test_the_flag_says_nothing_until_a_detector_is_heard(http, new_plant):
    path = f"/v1/plants/{new_plant(PLANT)}"
    http.post(f"{path}/samples", json=SAMPLES[0])
    http.post(f"{path}/ids", content=b"")
    http.post(f"{path}/samples", json=[SAMPLES[1], SAMPLES[2] | {"ids": True}])
    assert [s.get("ids") for s in http.get(f"{path}/samples").json()["samples"]] == [None, False, True]


def test_mistakes_are_named(http, new_plant):
    assert "no ids_rules" in http.post(f"/v1/plants/{new_plant(random_walk())}/ids", content=EVE).text
    assert http.post("/v1/ids", content="11/14/2023 [**] fast.log").status_code == 422
    for rule, message in (({"address": "plc"}, "expected an address"), ({"hold": 5}, "takes every alert")):
        with pytest.raises(PlantError, match=message):
            parse_plant(PLANT | {"ids_rules": [rule]})


def test_a_growing_file_is_forwarded_across_a_rotation(server, http, new_plant, tmp_path):
    plant_id, log = new_plant(PLANT), tmp_path / "ids.log"
    log.write_text(EVE[:-20])
    with started("forward", log, "--url", server.url, "--id", plant_id) as process:
        assert plant_id in process.stderr.readline()
        time.sleep(0.2)
        with log.open("a") as file:
            file.write(EVE[-20:] + "first mark\n")
        assert "first mark" in process.stderr.readline()
        log.rename(tmp_path / "ids.log.1")
        log.write_text(ZEEK + "#fields\tts\tnote\n99999999999\tSecond::Mark\n")
        # The server refuses this one, so it has taken those before it.
        assert "ahead of the server's clock" in process.stderr.readline()
    http.post(f"/v1/plants/{plant_id}/samples", json=SAMPLES)
    assert flagged(http, plant_id) == FLAGGED


def test_a_tail_starts_near_the_end_and_notices_a_file_that_was_cut(tmp_path):
    log = tmp_path / "notice.log"
    log.write_bytes(b"#fields\tts\n" + b"old\n" * 5000 + b"new\n")
    with closing(Tail(log, backlog=6)) as tail:
        assert [line for lines in iter(tail.read, None) for line in lines] == [b"#fields\tts", b"new"]
        log.write_bytes(b"again\n" * 5000)
        assert [line for lines in iter(tail.read, None) for line in lines] == [b"again"] * 5000


def test_replay_gives_the_flags_of_a_live_plant(server, http, tmp_path):
    plant, log, suricata, zeek = (tmp_path / name for name in ("p.json", "l.jsonl", "eve.json", "notice.gz"))
    plant.write_text(json.dumps(PLANT))
    log.write_text("\n".join(map(json.dumps, SAMPLES)))
    suricata.write_text(EVE + "{cut")
    zeek.write_bytes(gzip.compress(ZEEK.encode()))
    options = ["--url", server.url, "--id", "ids", "--report", tmp_path / "report.html"]
    done = loopwarden("replay", plant, log, "--ids", suricata, "--ids", zeek, *options)
    assert "6 read, 3 met a rule; samples flagged: 5" in done.stderr
    assert "lines skipped: 1, first line 6" in done.stderr
    assert flagged(http, "ids") == FLAGGED
