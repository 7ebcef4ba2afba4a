"""A log gives the same samples however it was saved, or an error that says where and why."""

import csv
import gzip
import json

import pytest

from loopwarden.clients.logs.errors import LogError
from loopwarden.clients.logs.options import LogOptions
from loopwarden.clients.logs.reader import open_log
from loopwarden.clients.logs.writing import open_output
from loopwarden.estimators import load_plant

MODEL = {
    "kind": "linear",
    "time": "discrete",
    "A": [[0.5]],
    "B": [[1]],
    "C": [[1], [1]],
    "Q": 1,
    "R": 1,
    "P0": 1,
}
PLANT = {
    "period": 1,
    "inputs": ["pump"],
    "outputs": ["level", {"name": "heat", "tag": "T (°C)"}],
    "model": MODEL,
}
CLEAN = "t,pump,level,T (°C)\n0,40,2.01,20.5\n1,40,,-3\n"
SAMPLES = [{"t": 0, "y": [2.01, 20.5], "u": [40]}, {"t": 1, "y": [None, -3], "u": [40]}]


@pytest.fixture
def read(tmp_path):
    def read(content, options=None, **plant):
        (tmp_path / "plant.json").write_text(json.dumps(PLANT | plant))
        (tmp_path / "log").write_bytes(content.encode() if isinstance(content, str) else content)
        with open_log(tmp_path / "log", load_plant(tmp_path / "plant.json"), options) as log:
            return [sample for _, sample in log]

    return read


FORMS = {
    "clean": CLEAN,
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "spaces": CLEAN.replace(",", " , "),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": CLEAN.replace("2.01", '"2,01"').replace("20.5", '"20,5"'),
    "upper case": CLEAN.upper(),
    "title": "Unit 2; level export\n\n" + CLEAN,
    "units": CLEAN.replace("\n", "\ns,%,m,°C\n", 1),
    "empty rows": CLEAN.replace("\n", "\n,,,\n\n"),
    "comment": CLEAN + "# exported on Monday\n",
    "joined files": CLEAN.replace("\n1,", "\nt,pump,level,T (°C)\n1,"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "NaN": CLEAN.replace(",,", ",NaN,"),
    "other columns and order": 'T (°C),note,level,pump,t\n20.5,"a,\nb",2.01,40,0\n-3,,,4e1,1\n',
    "JSON Lines": "\ufeff" + "\r\n\r\n".join(json.dumps(sample | {"truth": {}}) for sample in SAMPLES),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_way_to_save_a_log_gives_the_same_samples(read, form):
    assert read(FORMS[form]) == SAMPLES


FAULTS = {
    "empty": ("\n", "the file is empty"),
    "header only": ("pump,level,T (°C)\n", "no samples"),
    "misspelt": (CLEAN.replace("level", "levl"), r"line 1: no column is named 'level' \(is 'levl' meant"),
    "absent tag": ("t,tag,value\n0,pump,40\n0,level,2\n", "no tag is named 'T .*has 'pump', 'level'"),
    "twice": (CLEAN.replace("t,", "level,"), "line 1: columns 1 and 3 are both 'level'"),
    "two times": ("time,timestamp,pump,level,T (°C)\n", "line 1: .*time_column"),
    "word": (CLEAN + "2,40,high,1\n", "line 4, column 3 'level': expected a finite number.*'high'"),
    "word in the first row": (CLEAN.replace("2.01", "high"), "line 2, column 3"),
    "infinite": (CLEAN + "2,1e999,1,1\n", "line 4, column 2 'pump'"),
    "underscore": (CLEAN + "2,1_0,1,1\n", "line 4, column 2 'pump'"),
    "thousands": (CLEAN + '2,"1,234",1,1\n', "line 4, column 2 'pump'.*--decimal"),
    "mixed marks": ("pump;level;T (°C)\n1,5;1.234;1\n", "line 2, column 2 'level'.*--decimal"),
    "cut short": (CLEAN + "2,40,1", "line 4: expected 4 cells as in the header, got 3"),
    "unquoted decimal comma": (CLEAN + "2,40,1,5,20\n", "line 4: expected 4 cells"),
    "open quote": (CLEAN + '2,40,1,"1\n3,40,1,1\n', "line 4: the row is not valid CSV"),
    "after a cell of two lines": ('n,pump,level,T (°C)\n"a\nb",1,1,1\nc,x,1,1\n', "line 4, column 2"),
    "day or month": (CLEAN + "04/07/2016 00:00,1,1,1\n", "line 4, column 1 't'.*--time-format"),
    "fractional k": ("k,pump,level,T (°C)\n1.5,1,1,1\n", "column 1 'k': expected a whole number"),
    "flag": ("rho,pump,level,T (°C)\n2,1,1,1\n", "column 1 'rho': expected 0, 1, true, false"),
    "spreadsheet": (b"PK\x03\x04\x14\x00", "save it as CSV"),
    "binary": (b"\x89PNG\0\0\0", "binary"),
    "cut gzip": (gzip.compress(CLEAN.encode())[:-12], "gzip data is damaged"),
    "endless line": ("x" * 1_100_000, "line 1: the line is longer"),
    "broken JSON": ('{"y": [1, 2]}\n{"y": [1, NaN]}\n', "line 2, column 11: .*null"),
    "JSON list": ('[{"y": [1, 2]}]', "one sample a line"),
    "JSON number": ('{"y": [1, 2]}\n7\n', "line 2: expected a JSON object"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_with_its_place(read, fault):
    content, message = FAULTS[fault]
    with pytest.raises(LogError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("names", "cells", "pattern", "t"),
    [
        ("Time (min)", "1.5", None, 90),
        ("time_ms", "250", None, 0.25),
        ("Time", "01:02:03", None, 3723),
        ("Timestamp", "2026-03-25 14:00:00.000", None, "2026-03-25T14:00:00Z"),
        ("t", "2026-03-25T14:00:00+01:00", None, "2026-03-25T14:00:00+01:00"),
        ("Date,Time", "4.7.2016,9:30:00", None, "2016-07-04T09:30:00Z"),
        ("DATETIME", "04/07/16 09", "%d/%m/%y %H", "2016-07-04T09:00:00Z"),
        ("T", "300", None, None),
    ],
)
def test_the_time_column_is_recognised_with_its_unit(read, names, cells, pattern, t):
    (sample,) = read(f"{names},pump,level,T (°C)\n{cells},1,1,1\n", LogOptions(time_format=pattern))
    assert sample.get("t") == t


def test_a_signal_may_have_the_name_of_an_optional_column(read):
    assert read("k,t,pump\n1.5,2,3\n", outputs=["k", "t"]) == [{"y": [1.5, 2], "u": [3]}]


def test_steps_acknowledgements_and_flags_are_read(read):
    samples = read("k,pump,level,T (°C),rho_pump,ids\n9007199254740993,1,2,3,FALSE,1\n1.2e1,,2,3,,\n")
    assert samples == [
        {"k": 2**53 + 1, "y": [2, 3], "u": [1], "rho": [False], "ids": True},
        {"k": 12, "y": [2, 3], "u": [None], "rho": [True]},
    ]


def test_without_k_or_time_an_empty_row_is_a_step_with_nothing_measured(read):
    samples = read("pump,level,T (°C)\n1,2,3\n,,\n4,5,6\n,,\n")
    assert [sample["y"] for sample in samples] == [[2, 3], [None, None], [5, 6]]


def test_a_stated_decimal_mark_settles_an_ambiguous_number(read):
    assert read("pump\tlevel\tT (°C)\n1,234\t1\t1\n", LogOptions(decimal=","))[0]["u"] == [1.234]


def test_no_written_text_can_become_a_formula_and_numbers_stay_numbers(tmp_path):
    with open_output(tmp_path / "out.csv", dict, inputs=[]) as write:
        write({"=1+1": -1.5, "cause": "@SUM(A1)", "alarm": True, "x": None})
    with (tmp_path / "out.csv").open(newline="") as written:
        assert list(csv.reader(written)) == [["'=1+1", "cause", "alarm", "x"], ["-1.5", "'@SUM(A1)", "1", ""]]


def test_output_never_replaces_an_input_under_another_name(tmp_path):
    log = tmp_path / "log.csv"
    log.write_text(CLEAN, encoding="utf-8")
    (tmp_path / "link.csv").hardlink_to(log)
    with pytest.raises(LogError, match="is an input"), open_output(tmp_path / "link.csv", dict, inputs=[log]):
        pass
