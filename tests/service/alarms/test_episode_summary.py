"""An episode tells one story: in the alarm, its events, a replay's summary, the report and a score."""

import csv
import io
import json

import pytest

from loopwarden.clients.logs.columns import result_cells
from loopwarden.clients.logs.errors import LogError
from loopwarden.clients.logs.writing import open_output
from loopwarden.clients.replay.summary import Summary
from loopwarden.clients.report.page import render
from loopwarden.clients.report.recording import Recording
from loopwarden.clients.score.results import read_alarms
from loopwarden.estimators import load_plant, parse_plant
from loopwarden.estimators.evaluation.detection_metrics import Attack
from loopwarden.service.alarms.episode_summary import Suspect
from loopwarden.service.alarms.episodes import follow
from loopwarden.service.alarms.state import PlantAlarmState
from loopwarden.service.alarms.state_machine import AlarmTransaction
from loopwarden.service.delivery.cef import syslog_line
from loopwarden.service.pipeline.pipeline import Pipeline
from loopwarden.service.pipeline.result_formats import with_current_keys
from support import fitted
from support.formats import ADDED_KEYS
from support.invoked import invoked
from support.spikes import CALM, GAUGES, spikes

HOURLY = GAUGES | {"period": 3600}
START = 1_700_000_000
PUMP = 'pump;=1+1, "<b>"'
VERDICTS = {
    "L": ("sensor:level", {"sensor:level": 1.0, "sensor:flow": 0.2}, [PUMP]),
    "F": ("sensor:flow", {"sensor:flow": 0.8}, None),
    "?": ("unexplained", {}, ["valve"]),
    ".": (None, {}, None),
}
# 60 hours of the level, and a tail in which the verdict drifts: 72 samples in alarm.
STORY = "L" * 60 + "F" * 10 + "??" + CALM
SUSPECTS = [
    {"name": "sensor:level", "score": round(60 / 72, 3)},
    {"name": "sensor:flow", "score": round(20 / 72, 3)},
]


def results_of(pattern, timed=True):
    calm = Pipeline(parse_plant(HOURLY)).process(spikes("."))[0]
    return [
        calm
        | {"k": k, "t": START + 3600 * k if timed else None, "sensor_bias": [2.0, -3.0]}
        | {"alarm": bool(cause), "cause": cause, "onset": pattern.index(pattern[k]) if cause else None}
        | {"suspects": [{"name": name, "score": score} for name, score in scores.items()] or None}
        | {"unfamiliar": unfamiliar}
        for k, (cause, scores, unfamiliar) in enumerate(map(VERDICTS.get, pattern))
    ]


def events_of(results, block=1000, state=None):
    state, events = state or PlantAlarmState(), []
    for start in range(0, len(results), block):
        change = AlarmTransaction("p", state)
        follow(change, parse_plant(HOURLY), results[start : start + block])
        state = PlantAlarmState.from_json(change.alarm_state.to_json())
        events += [json.loads(event.body) for event in change.events]
    return events, state


@pytest.mark.parametrize("block", [1, 7, 1000])
@pytest.mark.parametrize("timed", [True, False])
def test_an_ended_alarm_has_the_main_cause_and_suspects_of_three_days_in_the_plant(block, timed):
    (_, changed, ended), _ = events_of(results_of(STORY, timed), block)
    assert (changed["alarm"]["cause"], changed["alarm"]["suspects"][0]["name"]) == (
        "sensor:flow",
        "sensor:level",
    )
    told = {key: ended["alarm"][key] for key in ("cause", "onset", "size", "unit", "duration", "unfamiliar")}
    assert told == {
        "cause": "sensor:level",
        "onset": 0,
        "size": 2,
        "unit": "m",
        "duration": 3 * 86400,
        "unfamiliar": [PUMP],
    }
    assert ended["alarm"]["suspects"] == SUSPECTS


def with_symptoms(*stretches):
    """The level in alarm, with a kind and a size for each stretch of samples. Then calm."""
    found = [(kind, size) for count, kind, size in stretches for _ in range(count)]
    results = results_of("L" * len(found) + CALM)
    for result, (kind, size) in zip(results, found, strict=False):
        result["symptoms"] = kind and [{"name": "sensor:level", "kind": kind, "size": size}]
    return results


def texts(alarm):
    return [symptom["text"] for symptom in alarm["symptoms"] or ()]


@pytest.mark.parametrize("block", [1, 1000])
def test_an_active_alarm_has_the_present_symptom_and_an_ended_one_the_main(block):
    results = with_symptoms((12, None, 0), (20, "oscillating", 4), (20, "oscillating", 6), (5, "offset", -1))
    (raised, ended), _ = events_of(results, block)
    (active,) = events_of(results[:57], block)[1].active
    assert texts(raised["alarm"]) == []
    assert [symptom.text for symptom in active.symptoms] == ["level reads 1 m too low"]
    text = "level oscillates by ±5 m"
    assert ended["alarm"]["symptoms"] == [
        {"name": "sensor:level", "kind": "oscillating", "size": 5, "unit": "m", "text": text}
    ]
    assert f"cat={text}" in syslog_line(ended).decode()
    summary = Summary(parse_plant(HOURLY))
    for result in results:
        summary.add(result)
    printed = "\n".join(summary.lines())
    assert text in printed
    assert "+2 m" not in printed


def test_a_passing_symptom_is_not_kept():
    results = with_symptoms((10, "drift", 1), (50, None, 0))
    assert events_of(results[:60])[1].active[0].symptoms is None
    assert texts(events_of(results)[0][-1]["alarm"]) == []


@pytest.mark.parametrize(
    ("kind", "size", "text"),
    [
        ("offset", 1234.5678, "level reads 1235 m too high"),
        ("drift", -0.5 / 86400, "level drifts down by 0.5 m per day"),
        ("frozen", -9999, "level is frozen at -9999 m"),
        ("noisy", 0.25, "level has added noise of 0.25 m"),
        ("missing", 9000, "level readings missing for 2.5 hours"),
    ],
)
def test_each_kind_is_told_with_the_size_that_suits_it(kind, size, text):
    assert texts(events_of(with_symptoms((20, kind, size)))[0][-1]["alarm"]) == [text]


def test_a_shelved_alarm_keeps_the_cause_that_it_was_shelved_for():
    results = results_of("L" * 60 + "F" * 10 + CALM + "L")
    change = AlarmTransaction("p", events_of(results[:70])[1])
    change.shelve(change.alarm(change.alarm_state.episode.alarm), "ann", None, 60)
    events, _ = events_of(results[70:], state=change.alarm_state)
    assert [(e["type"], e["alarm"]["cause"]) for e in events] == [
        ("ended", "sensor:flow"),
        ("raised", "sensor:level"),
    ]


def test_syslog_has_the_suspects_and_the_plants_times():
    line = syslog_line(events_of(results_of(STORY))[0][-1]).decode()
    assert "flexString1=sensor:level,sensor:flow " in line
    assert r"flexString2=pump;\=1+1" in line
    assert f"start={START}000 end={START + 71 * 3600}000" in line


@pytest.mark.parametrize("letter", ["\U0001d54f", "水", "="])
def test_a_syslog_line_with_every_field_full_fits_in_2048_bytes(letter):
    event, name = events_of(results_of(STORY))[0][-1], letter * 200
    event |= {"plant": "p" * 64, "sensor": name, "by": "水" * 64, "comment": letter * 2000}
    event["alarm"] |= {"cause": f"sensor:{name}", "unfamiliar": [name]}
    event["alarm"] |= {"suspects": [{"name": f"sensor:{name}"}], "symptoms": [{"text": name}]}
    line = syslog_line(event)
    assert 1800 < len(line) <= 2048
    for field in (f"externalId={event['id']} ", f"cs1={event['plant']} ", "cs3=sensor:", " cat=", " msg="):
        assert field in line.decode()


def test_the_summary_and_the_report_of_a_replay_tell_the_same():
    summary, recording = Summary(parse_plant(HOURLY)), Recording(parse_plant(HOURLY))
    for result in results_of(STORY):
        summary.add(result)
        recording.expect({"t": result["t"], "y": [0, 0]})
        recording.add(result)
    printed, page = "\n".join(summary.lines()), render(recording, "plant", "log", []).decode()
    for text in (printed, page):
        assert "Suspects: sensor:level 0.83, sensor:flow 0.28" in text
        assert "Commands unlike any in the fitted log: pump;=1+1" in text
    assert "in 62 samples the plant was run in a way" in summary.notes()[0]
    assert "<td>3 d</td>" in page
    assert "&quot;&lt;b&gt;&quot;" in page


@pytest.mark.parametrize("name", ["results.csv", "results.jsonl"])
def test_suspects_are_read_back_from_a_file_of_results(tmp_path, name):
    with open_output(tmp_path / name, lambda result: result_cells(parse_plant(HOURLY), result), []) as write:
        for result in results_of(STORY):
            write(result)
    assert read_alarms(tmp_path / name).suspects_during(Attack(0, 81)) == [
        Suspect(**each) for each in SUSPECTS
    ]


def test_a_name_in_a_cell_comes_back_whole_and_starts_no_formula():
    cell = result_cells(parse_plant(HOURLY), results_of("L")[0])["unfamiliar"]
    assert (json.loads(cell), ";" in cell) == ([PUMP], False)


@pytest.mark.parametrize(
    "cell", ["level", "5", "[1]", '[{"name": 1, "score": 1}]', '[{"name": "a", "score": "x"}]']
)
def test_a_cell_that_is_no_list_of_suspects_is_refused(tmp_path, cell):
    text = io.StringIO()
    csv.writer(text).writerows([["k", "alarm", "suspects"], [0, 1, cell]])
    (tmp_path / "results.csv").write_text(text.getvalue())
    with pytest.raises(LogError, match="expected a list such as"):
        read_alarms(tmp_path / "results.csv")


def test_only_a_result_without_the_added_keys_gets_them():
    old = b'{"hypotheses":{"suspects":1.0},"restarted":false,"revision":12}'
    current = with_current_keys(old)
    assert json.loads(current) == json.loads(old) | dict.fromkeys(ADDED_KEYS["restarted"])
    assert with_current_keys(current) == current


def test_keys_that_a_later_version_stored_are_passed_over():
    state = events_of(results_of("LL"))[1]
    stored = json.loads(state.to_json()) | {"later": 1}
    for part in (stored["episode"], *stored["live"].values(), *stored["episode"]["findings"].values()):
        part["later"] = 1
    assert PlantAlarmState.from_json(json.dumps(stored).encode()) == state


def test_a_sensor_that_is_out_of_service_is_no_suspect(tmp_path):
    invoked(*fitted.fit_arguments(tmp_path))
    pipeline, rows = Pipeline(load_plant(tmp_path / "plant.json")), fitted.tank_rows(200, seed=1)
    rows[100:, 2] += 0.5
    samples = [{"u": [pump, 1], "y": y} for _, pump, *y in rows.tolist()]
    assert pipeline.process(samples[:150])[-1]["suspects"][0]["name"] == "sensor:level"
    out = {"out_of_service": {"plant": False, "sensors": ["level"]}}
    for result in pipeline.process([sample | out for sample in samples[150:]]):
        assert "sensor:level" not in [suspect["name"] for suspect in result["suspects"] or ()]
        assert "sensor:level" not in [symptom["name"] for symptom in result["symptoms"] or ()]
        assert result["alarm"] or result["suspects"] is result["symptoms"] is None
