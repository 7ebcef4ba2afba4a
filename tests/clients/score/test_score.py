"""`loopwarden score`: every form of labels gives the same score, and mismatched files fail."""

import json

import pytest
from typer.testing import CliRunner

from loopwarden.clients.cli.app import app
from loopwarden.clients.logs.errors import LogError

# Twelve hourly samples from k=100. The attack is on rows 4 to 7; the alarm is on row 0 and rows 5 to 8.
ROWS = range(12)
ATTACKED, ALARMED = range(4, 8), (0, 5, 6, 7, 8)


def hour(i: int) -> str:
    return f"2026-03-25T{i:02}:00:00Z"


def results(t=hour) -> str:
    rows = (f"{100 + i},{t(i)},{int(i in ALARMED)},{'sensor:level' * (i in ALARMED)}\n" for i in ROWS)
    return "k,t,alarm,cause\n" + "".join(rows)


def log(header: str, row, rows=ROWS) -> str:
    return "\n".join([header, *(row(i, i in ATTACKED) for i in rows)]).lstrip() + "\n"


@pytest.fixture
def score(tmp_path):
    def run(labels: str, *flags: str, of: str = results()):
        (tmp_path / "results").write_text(of, encoding="utf-8")
        (tmp_path / "labels").write_text(labels, encoding="utf-8")
        files = [str(tmp_path / "results"), str(tmp_path / "labels")]
        done = CliRunner().invoke(app, ["score", *files, *flags], catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return done

    return run


FORMS = {
    "times": f"id,start,end\n1,{hour(4)},{hour(7)}\n",
    "times between samples": "Start;End\n25.03.2026 03:30;25.03.2026 07:30\n",
    "times in another zone": "start,end\n2026-03-25T05:00+01:00,2026-03-25T08:00+01:00\n",
    "steps": "start,end\n104,107\n",
    "named steps": "Attacks\n\nstart_k,end_k\n104,107\n",
    "intervals as JSON": '{"start": 104, "end": 107}\n',
    "by k": log("k,label", lambda i, on: f"{100 + i},{int(on)}"),
    "by time": log("Timestamp;Attack", lambda i, on: f"25.03.2026 {i}:00;{on}"),
    "by row": log("level,label", lambda i, on: f"2.5,{on:.2f}"),
    "words": log("time,Normal/Attack", lambda i, on: f"{hour(i)},{'Attack' if on else 'Normal'}"),
    "words, newest first": log("time,label", lambda i, on: f"{hour(i)},{'dos' if on else 'ok'}", ROWS[::-1]),
    "words and local times": log("time;label", lambda i, on: f"25/03/2026 {i}:00;{'dos' if on else 'ok'}"),
    "a row for each tag": log("time,tag,value", lambda i, on: f"{hour(i)},flow,3\n{hour(i)},attack,{on:d}"),
    "simulated": log("k,true_cause", lambda i, on: f"{100 + i},{'sensor:level' * on}"),
    "simulated JSON": log("", lambda i, on: json.dumps({"k": 100 + i, "truth": {"cause": "x" * on or None}})),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_labels_gives_the_same_score(score, form):
    card = json.loads(score(FORMS[form], "--json").stdout)
    assert [card[name] for name in ("tp", "fp", "tn", "fn", "found")] == [3, 2, 6, 1, 1]
    assert (card["s"], card["false_alarms_per_day"]) == (0.75, 3)  # one in eight hours
    (attack,) = card["attacks"]
    assert (attack["start_k"], attack["end_t"], attack["cause"]) == (104, hour(7), "sensor:level")
    assert (attack["delay"], attack["delay_seconds"]) == (1, 3600)


def test_results_as_json_lines_with_a_repeated_row_score_as_csv_does(score):
    rows = [{"k": 100 + i, "t": hour(i), "alarm": i in ALARMED, "cause": "sensor:level"} for i in ROWS]
    lines = "\n".join(map(json.dumps, [*rows[:6], rows[4], *rows[6:]]))
    assert score(FORMS["steps"], of=lines).stdout == score(FORMS["steps"]).stdout


def test_the_summary_states_the_attacks_and_the_false_alarms(score):
    lines = score(FORMS["simulated"]).stdout.splitlines()
    assert lines[0] == "1 of 1 attack found, with a mean delay of 1 sample (1 h). 1 false alarm (3 a day)."
    assert lines[-1].split()[-2:] == ["sensor:level", "sensor:level"]


def test_unlabelled_samples_count_as_attack_free_with_a_warning(score):
    done = score(log("time, ATT_FLAG", lambda i, on: f"{hour(i)}, {1 if on else -999}"), "--json")
    assert json.loads(done.stdout)["tn"] == 6
    assert "8 samples had no label" in done.stderr


def test_without_attacks_or_times_the_undefined_figures_are_null(score):
    card = json.loads(score("start,end\n", "--json", of=results(lambda i: "")).stdout)
    assert [card[name] for name in ("tpr", "s", "mean_delay", "false_alarms_per_day")] == [None] * 4
    assert card["tnr"] == 7 / 12


def test_a_period_gives_the_daily_rate_where_there_are_no_times(score):
    done = score(FORMS["steps"], "--json", "--period", "1800", of=results(lambda i: ""))
    assert json.loads(done.stdout)["false_alarms_per_day"] == 6


def test_a_change_of_label_begins_another_attack(score):
    labels = log("k,kind", lambda i, on: f"{100 + i},{on * (2 + i // 6)}")
    attacks = json.loads(score(labels, "--column", "KIND", "--json").stdout)["attacks"]
    assert [(one["label"], one["samples"], one["delay"]) for one in attacks] == [("2", 2, 1), ("3", 2, 0)]


def test_an_end_without_a_time_of_day_includes_that_day(score):
    done = score(f"start,end\n{hour(4)},2026-03-25\n", "--json")
    assert json.loads(done.stdout)["attacks"][0]["end_k"] == 111
    assert "was cut" in done.stderr


def test_numbers_that_could_be_steps_or_seconds_need_a_name(score):
    timed = results(lambda i: 100 + 2 * i)
    with pytest.raises(LogError, match="steps or seconds"):
        score("start,end\n108,114\n", of=timed)
    assert json.loads(score("start_t,end_t\n108,114\n", "--json", of=timed).stdout)["tp"] == 3


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ("start,end\n4,7\n", "line 2: no result lies in this interval; .* runs from k=100"),
        ("start,end\n107,104\n", "ends before it starts"),
        ("start,end\n104,\n", "line 2, column 2 'end'"),
        ("start,end\n03/04/2026 04:00,03/04/2026 07:00\n", "--day-first|--time-format"),
        (log("k,label", lambda i, on: f"{i},0"), "no label for 12 of the results"),
        (log("k,label", lambda i, on: f"{100 + i},0", range(14)), "2 rows without a result"),
        (log("t,label", lambda i, on: f"{hour(i + 1)},0"), "no label for 1 of the results"),
        (log("k,t,label", lambda i, on: f"{100 + i},{hour(i + 1)},0"), "another time for k=100"),
        (log("level,label", lambda i, on: "1,0", range(11)), "11 rows, but .* has 12"),
        (log("k,label", lambda i, on: f"{100 + i},{-1 if on else 1}"), "got -1"),
        (log("k,label", lambda i, on: f"{100 + i},-999"), "no row has a label"),
        (log("t,label", lambda i, on: f"{hour(i) * (i != 3)},0"), "line 5: expected a time"),
        ("label,attack\n0,0\n", "choose one with --column"),
        ("level,flow\n1,2\n", "name the column of labels with --column"),
        ("", "empty"),
    ],
)
def test_labels_that_do_not_fit_are_an_error(score, labels, message):
    with pytest.raises(LogError, match=message):
        score(labels)


def test_swapped_files_are_an_error(score):
    with pytest.raises(LogError, match="the results come first"):
        score(results(), of=FORMS["by k"])
