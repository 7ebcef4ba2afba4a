"""Exports and workbooks give the samples of the plain table, or an error that names the remedy."""

import gzip
import math
import os
import threading
import tracemalloc
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from openpyxl import Workbook

from loopwarden.clients.logs.errors import LogError
from loopwarden.clients.logs.options import LogOptions
from loopwarden.clients.logs.reader import open_log
from loopwarden.clients.logs.signals import read_signals
from loopwarden.clients.replay.local import replay_locally
from loopwarden.clients.replay.summary import Summary
from loopwarden.estimators import load_plant, parse_plant
from support.data import data_file

PLANT = """
period: {period}
inputs: [pump]
outputs: [{level}]
model: {{kind: linear, time: discrete, A: [[0.5]], B: [[1]], C: [[1]], Q: 1, R: {R}, P0: 1}}
estimator: {{kind: kalman}}
"""
START = datetime(2026, 3, 25, 14, tzinfo=UTC)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "log"


@pytest.fixture
def plant(tmp_path):
    def plant(period=10, level="level", R=1):
        (tmp_path / "plant.yaml").write_text(PLANT.format(period=period, level=level, R=R))
        return load_plant(tmp_path / "plant.yaml")

    return plant


@pytest.fixture
def read(path, plant):
    """Gives (t, pump, level) for each sample, and keeps the notes in `read.notes`."""

    def read(text=None, period=10, **options):
        if text is not None:
            path.write_text(text, encoding="utf-8")
        with open_log(path, plant(period), LogOptions(**options)) as log:
            samples = [(sample.get("t"), *sample["u"], *sample["y"]) for _, sample in log]
            read.notes = " ".join(log.notes)
        return samples

    return read


def table(times):
    return "time,pump,level\n" + "".join(f"{time},1,{n}\n" for n, time in enumerate(times))


def moments(samples):
    return [datetime.fromisoformat(sample[0]) for sample in samples]


@pytest.mark.parametrize(
    "name", ["ignition-wide", "influx-annotated", "pi-datalink", "wincc-panel", "wincc-trend", "wonderware"]
)
def test_every_export_gives_the_results_of_the_clean_log(name):
    def export(name):
        return data_file(name, "LOOPWARDEN_EXPORTS")

    plant = load_plant(export("plant.yaml"))
    plant = parse_plant(plant.document | {"estimator": {"kind": "kalman"}})
    results, tables = [], []
    for file in (export("clean.csv"), export(f"{name}.csv")):
        with open_log(file, plant) as log:
            results.append(list(replay_locally(plant, log)))
        tables.append(read_signals(file, list))
    assert len(results[0]) == 8
    assert results[1] == results[0]
    assert tables[1].names == ["Pump", "Level", "Flow"]
    np.testing.assert_array_equal(tables[1].values, tables[0].values)
    np.testing.assert_array_equal(tables[1].seconds, tables[0].seconds)


@pytest.mark.parametrize(("number", "first", "rows"), [(3, (2014, 1, 6), 8761), (4, (2016, 7, 4), 4177)])
def test_batadal_needs_no_flag(path, number, first, rows):
    path.write_bytes(gzip.compress(data_file(f"batadal/BATADAL_dataset0{number}.csv").read_bytes(), 1))
    signals = read_signals(path, lambda names: names[:2])
    assert signals.names == ["L_T1", "L_T2"]
    assert (
        signals.seconds.tolist()
        == (datetime(*first, tzinfo=UTC).timestamp() + 3600 * np.arange(rows)).tolist()
    )


LAYOUTS = {
    "long": "t,tag,value\n0,pump,40\n0,level,2.5\n0,other,text\n10,pump,41\n10,level,Bad\n",
    "long by tag, newest first": "Tag;Time;Value\nLEVEL;10;\nLEVEL;0;2,5\npump;10;41\npump;0;40\n",
    "long with jitter": "t,tag,value\n-0.4,pump,40\n0,level,2.5\n10,pump,41\n10.3,level,\n",
    "OPC": "t,tag,value,quality\n0,pump,40,192\n0,level,2.5,216\n10,pump,41,192\n10,level,9,0\n",
    "true": "t,name,value,quality\n0,pump,40,true\n0,level,2.5,true\n10,pump,41,true\n10,level,9,false\n",
    "paired": "pump Time,pump Value,level Time,level Value\n0,40,0,2.5\n10,41,10,No Data\n",
    "paired under one name": "Time,pump,Time,level\n0,40,0,2.5\n10,41,10,\n",
    "qualities": "t,pump,pump Quality,level,level.quality\n0,40,Good,2.5,Good\n10,41,Good,9,Bad_Stale\n",
    "dashes for units": "t,pump,level\n-,-,-\n0,40,2.5\n10,41,-\n",
    "paired and a note": "pump Time,pump Value Y,level Time,level Value Y,note\n0,40,0,2.5,a\n10,41,10\n",
    "newest first": "t,pump,level\ns,%,m\n10,41,[-11059] No Good Data For Calculation\n0,40,2.5\n",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_samples(read, path, layout):
    assert read(LAYOUTS[layout]) == [(0, 40, 2.5), (10, 41, None)]
    signals = read_signals(path, lambda names: sorted(set(names) - {"other"}, key=str.lower), period=10)
    np.testing.assert_array_equal(signals.values, [[2.5, 40], [math.nan, 41]])


def test_a_dates_column_needs_no_name_and_wins_over_a_count_of_milliseconds(read):
    assert moments(read("pump,level,\n1,2,2026-03-25 14:00\n")) == [START]
    rows = "".join(f"46106583333;{tag};25.03.2026 14:00:00;1\n" for tag in ("pump", "level"))
    assert moments(read("Time_ms;VarName;TimeString;VarValue\n" + rows)) == [START]


def test_what_would_be_lost_without_a_word_is_noted(read):
    read("t,tag,value\n0,pump,1\n0,level,\n10,LEVEL,2\n")
    assert "the rows of 'LEVEL' were ignored" in read.notes
    assert "no reading of 'level'" in read.notes


def test_bad_values_are_counted(read):
    read("t,pump,level\n0,1,Bad\n10,1,I/O Timeout\n20,Shutdown,\n")
    assert (
        "3 bad values were taken as missing: 2 of 'level' (first 'Bad' on line 2), 1 of 'pump'" in read.notes
    )


def test_quality_codes_that_vendors_use_both_ways_need_a_flag(read):
    text = "t,tag,value,quality\n0,pump,40,0\n0,level,2,1\n"
    with pytest.raises(LogError, match=r"line 3, column 4 'quality'.*--good-quality"):
        read(text)
    assert read(text, good_quality="0") == [(0, 40, None)]


def test_a_value_logged_on_change_is_held_until_the_next_or_until_it_turns_bad(read):
    samples = read("t,tag,value\n0,pump,40\n0,level,1\n16,level,2\n40,pump,55\n40,level,Bad\n60,level,3\n")
    assert samples == [
        (0, 40, 1),
        (10, 40, 1),
        (20, 40, 2),
        (30, 40, 2),
        (40, 55, None),
        (50, 55, None),
        (60, 55, 3),
    ]
    assert "'level', 'pump' seemed to be logged on change" in read.notes


def test_a_table_with_a_row_for_each_change_is_put_on_the_grid(read, path):
    text = "t,pump,level\n0,40,1\n16,,2\n17,41,\n39,55,\n40,,3\n"
    assert read(text) == [(0, 40, 1), (10, 40, 1), (20, 41, 2), (30, 41, 2), (40, 55, 3)]
    assert read_signals(path, list, period=10).values[:, 1].tolist() == [1, 1, 2, 2, 3]


def test_empty_cells_in_evenly_spaced_rows_stay_missing(read):
    samples = read("t,pump,level\n0,40,1\n10,,2\n20,41,\n30,,3\n40,55,\n")
    assert [sample[2] for sample in samples] == [1, 2, None, 3, None]


def test_a_polled_tag_is_missing_where_it_has_no_row_and_an_outage_is_a_gap(read):
    times = [0, 10, 20, 30, 70, 80]
    rows = [f"{t},pump,40\n" for t in times] + [f"{t},level,2\n" for t in times if t != 20]
    assert read("t,tag,value\n" + "".join(rows)) == [(t, 40, None if t == 20 else 2) for t in times]


def test_a_faster_export_gives_the_readings_at_the_steps(read):
    samples = read("t,tag,value\n" + "".join(f"{t},pump,1\n{t},level,{t}\n" for t in range(31)))
    assert samples == [(t, 1, t) for t in (0, 10, 20, 30)]


def test_two_values_for_one_tag_and_time_are_refused(read):
    with pytest.raises(LogError, match=r"line 4: 'level' has another value for the same time on line 3"):
        read("t,tag,value\n0,pump,1\n0,level,2\n0,level,3\n")


@pytest.mark.parametrize(
    "text",
    [
        "25-Mar-26 14:00:00",
        "3/25/2026 2:00:00 PM",
        "25/03/2026 14:00",
        "Mar 25, 2026 2:00 pm",
        "25.03.26 14:00:00,000",
        "Wed, 25 Mar 2026 14:00:00 GMT",
        "2026/03/25 15:00:00 +0100",
        "20260325140000",
    ],
)
def test_a_moment_is_read_however_it_is_written(read, text):
    assert moments(read(f"Zeit;pump;level\n{text};1;1\n")) == [START]


@pytest.mark.parametrize("form", ["%d/%m/%y %H:%M", "%m/%d/%Y %I:%M %p"])
def test_a_date_far_into_a_piped_log_settles_day_and_month(read, path, form):
    times = [datetime(2016, 7, 11, tzinfo=UTC) + timedelta(minutes=n) for n in range(2900)]
    os.mkfifo(path)
    writer = threading.Thread(target=path.write_text, args=[table(time.strftime(form) for time in times)])
    writer.start()
    assert moments(read()) == times
    writer.join()


def test_a_log_that_stays_ambiguous_names_the_flags(read):
    text = table(["04/07/16 00", "05/07/16 00"])
    with pytest.raises(LogError, match=r"line 2, column 1 'time'.*--day-first or --month-first"):
        read(text)
    assert read(text, day_first=True)[0][0] == "2016-07-04T00:00:00Z"
    assert read(text, day_first=False)[0][0] == "2016-04-07T00:00:00Z"


def test_a_short_year_in_front_is_not_taken_for_the_day(read):
    with pytest.raises(LogError, match=r"line 3.*year first"):
        read(table(["26/03/24 23:00", "26/03/25 00:00"]))


def test_a_spreadsheets_day_numbers_and_times_past_midnight_are_understood(read):
    assert moments(read(table([46106 + 14 / 24, 46106 + 15 / 24]), 3600)) == [
        START,
        START + timedelta(hours=1),
    ]
    assert [sample[0] for sample in read(table(["23:59:50", "00:00:00"]))] == [86390, 86400]


@pytest.mark.parametrize("minutes", [10, 60])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("layout", ["wide", "by time", "by tag"])
@pytest.mark.parametrize("day", [(3, 28), (10, 24)])
def test_local_times_run_evenly_across_a_clock_change(read, day, layout, order, minutes):
    times = [datetime(2026, *day, 22, tzinfo=UTC) + timedelta(minutes=n) for n in range(0, 360, minutes)]
    local = [f"{time.astimezone(ZoneInfo('Europe/Berlin')):%d.%m.%Y %H:%M}" for time in times]
    rows = [f"{time},{n},{n}\n" for n, time in enumerate(local)]
    if layout != "wide":
        rows = [f"{time},{tag},{n}\n" for n, time in enumerate(local) for tag in ("pump", "level")]
    if layout == "by tag":
        rows = rows[::2] + rows[1::2]
    text = ("time,pump,level\n" if layout == "wide" else "time,tag,value\n") + "".join(rows[::order])
    samples = read(text, 60 * minutes, timezone="Europe/Berlin")
    assert moments(samples) == times
    assert [sample[2] for sample in samples] == list(range(len(times)))
    if day[0] == 10:
        with pytest.raises(LogError, match=r"column 1 'time'.*--timezone"):
            read(text, 60 * minutes)
    else:
        read(text, 60 * minutes)
        assert "--timezone" in read.notes


def test_a_time_that_the_zone_skips_is_refused(read):
    with pytest.raises(LogError, match=r"line 2.*skip"):
        read(table(["2026-03-29 02:30"]), timezone="Europe/Berlin")


def test_a_workbook_is_read_from_the_sheet_that_has_the_signals(read, path):
    book = Workbook()
    book.active.append(["Exported on Monday"])
    sheet = book.create_sheet("Data")
    naive = START.replace(tzinfo=None)
    for row in (["Unit 2"], [], [None, "pump", "level"], [naive, True, 2.5], [naive.replace(second=10), 0]):
        sheet.append(row)
    book.save(path)
    expected = [("2026-03-25T14:00:00Z", 1, 2.5), ("2026-03-25T14:00:10Z", 0, None)]
    assert read() == expected
    assert read_signals(path, list).names == ["pump", "level"]
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(LogError, match=r"'Data', 'Data Copy'.*--sheet"):
        read()
    assert read(sheet="data") == expected


def test_a_stated_encoding_is_used(path):
    path.write_bytes("t,Уровень\n0,1\n".encode("cp1251"))
    assert read_signals(path, list, LogOptions(encoding="cp1251")).names == ["Уровень"]


def test_signals_are_offered_without_the_columns_that_mean_something_else(path):
    path.write_text(
        "Report, unit 2\nk;Tick;T;u;u quality;rho;ids\n;min;°C;%;;;\n3;1,5;20;1;192;0;0\n4;2;21;1;0;1;\n"
    )
    signals = read_signals(path, list, LogOptions(time_column="Tick"))
    assert (signals.names, signals.units, signals.time_column) == (["T", "u"], {"T": "°C", "u": "%"}, "Tick")
    np.testing.assert_array_equal(signals.values, [[20, 1], [21, math.nan]])
    assert (signals.k.tolist(), signals.seconds.tolist()) == ([3, 4], [90, 120])
    assert signals.rho[""].tolist() == [False, True]


def test_signals_come_from_json_lines_too(path):
    path.write_text('{"k": 0, "y": [1, null], "u": {"pump": 2}, "rho": false}\n{"k": 1, "y": [3, 4]}\n')
    signals = read_signals(path, list)
    assert signals.names == ["pump", "y1", "y2"]
    np.testing.assert_array_equal(signals.values, [[2, 1, math.nan], [math.nan, 3, 4]])
    assert signals.rho[""].tolist() == [False, True]


@pytest.mark.parametrize(
    ("digits", "level", "R", "warns"),
    [
        (1, "level", 1e-4, True),
        (4, "level", 1e-4, False),
        (1, "level", 1, False),
        (1, "{name: level, resolution: 0.1}", 1e-4, False),
    ],
)
def test_rounding_that_the_plant_does_not_allow_for_is_noted(path, plant, digits, level, R, warns):
    path.write_text("t,pump,level\n" + "".join(f"{n},1,{math.sin(n):.{digits}f}\n" for n in range(200)))
    with open_log(path, plant(level=level, R=R)) as log:
        list(log)
        assert [("'level'" in note, "fit --resolution 0.1`" in note) for note in log.notes] == [
            (True, True)
        ] * warns


def test_the_summary_counts_restarts(plant):
    summary = Summary(plant())
    for k, restarted in ((0, False), (1, True), (1, True), (2, True)):
        summary.add({"k": k, "t": None, "alarm": False, "restarted": restarted})
    assert "the estimator started afresh at 2 samples (`restarted`)" in summary.notes()


def test_a_log_that_is_newest_first_is_turned_round_in_bounded_memory(path, plant):
    peaks = []
    for rows in (7000, 21_000):
        path.write_text(table(range(rows, 0, -1)))
        tank = plant(1)
        tracemalloc.start()
        with open_log(path, tank) as log:
            assert sum(sample["t"] == n for n, (_, sample) in enumerate(log, start=1)) == rows
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]
