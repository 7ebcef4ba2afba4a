"""Generated logs through each layout and encoding, and damaged ones against the reader."""

import csv
import gzip
import io
import json
import zipfile
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import openpyxl
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from loopwarden.clients.logs.errors import LogError
from loopwarden.clients.logs.reader import open_log
from loopwarden.estimators import parse_plant
from loopwarden.service.pipeline.samples import parse_sample
from support.generated import mutated
from support.plants import unit_plant

NAMES = ["Füllstand", "flow, °C"]
PLANT = parse_plant(unit_plant(2) | {"period": 10, "outputs": NAMES})
START = datetime(2026, 3, 25, 23, 59, 40, tzinfo=UTC)
TIMES = {
    "iso": lambda time: time.isoformat(),
    "plain": lambda time: f"{time:%Y-%m-%d %H:%M:%S}",
    "german": lambda time: f"{time:%d.%m.%Y %H:%M:%S}",
    "american": lambda time: f"{time:%m/%d/%Y %I:%M:%S %p}",
    "epoch": lambda time: f"{time.timestamp():.0f}",
    "milliseconds": lambda time: f"{time.timestamp() * 1000:.0f}",
}
LAYOUTS = {
    "columns": lambda rows: [["time", *NAMES], *rows],
    "newest first": lambda rows: [["time", *NAMES], *reversed(rows)],
    "preamble": lambda rows: [["Export"], [], [*NAMES[::-1], "time"], *(row[::-1] for row in rows)],
    "long": lambda rows: [
        ["DateTime", "TagName", "Value", "Quality"],
        *([row[0], name, row[1 + j], "Good"] for j, name in enumerate(NAMES) for row in rows),
    ],
    "paired": lambda rows: [["Time", NAMES[0], "Time", NAMES[1]], *([t, a, t, b] for t, a, b in rows)],
}

numbers = st.floats(-1e100, 1e100) | st.integers(-(10**6), 10**6).map(lambda whole: whole / 1000)
# The first row shows the decimal mark, which a log of numbers such as 1,234 alone would leave open.
readings = st.lists(st.tuples(numbers, st.none() | numbers).map(list), min_size=2, max_size=6)
readings = readings.map(lambda rows: [[0.5, 0.25], *rows])


def moment(k):
    return START + timedelta(seconds=10 * k)


@st.composite
def tables(draw, rows, mark):
    stamp = TIMES[draw(st.sampled_from(list(TIMES)))]
    cells = [["" if y is None else repr(y).replace(".", mark) for y in row] for row in rows]
    return LAYOUTS[draw(st.sampled_from(list(LAYOUTS)))](
        [[stamp(moment(k)), *row] for k, row in enumerate(cells)]
    )


@st.composite
def texts(draw, rows):
    if draw(st.integers(0, 7)) == 7:
        return "\n".join(json.dumps({"t": moment(k).isoformat(), "y": y}) for k, y in enumerate(rows))
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=draw(st.sampled_from(",;\t|")),
        lineterminator=draw(st.sampled_from(["\n", "\r\n", "\r"])),
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    ).writerows(draw(tables(rows, draw(st.sampled_from(".,")))))
    return text.getvalue()


@st.composite
def files(draw, rows):
    encodings = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
    content = draw(texts(rows)).encode(draw(st.sampled_from(encodings)))
    return gzip.compress(content, mtime=0) if draw(st.booleans()) else content


ODD = ["", "0", "-1", "1e18", "1e308", "9" * 5000, "²", "Bad", "#", "k", "rho", "Date", "Quality", "25:61:00"]
ODD += ["0001-01-01T00:00:00+23:59", "9999-12-31 23:59:59", "31.12.9999", "1/1/1", "12:00 PM", "2958466"]


@st.composite
def with_odd_cells(draw):
    table = [list(row) for row in draw(tables(draw(readings), ".")) if row]
    for _ in range(draw(st.integers(1, 3))):
        row = table[draw(st.integers(0, len(table) - 1))]
        row[draw(st.integers(0, len(row) - 1))] = draw(st.sampled_from(ODD))
    return "\n".join(map(";".join, table)).encode()


def workbook(table):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in table:
        book.active.append(row)
    book.save(content)
    return content.getvalue()


def archive(parts):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as target:
        for name, part in parts.items():
            target.writestr(zipfile.ZipInfo(name), part)
    return content.getvalue()


with zipfile.ZipFile(io.BytesIO(workbook([["time", *NAMES], [0, 1.5, 2], [10, 2.5, 3]]))) as _book:
    # The properties hold the time of writing, which would make every run differ.
    PARTS = {name: _book.read(name) for name in _book.namelist() if name != "docProps/core.xml"}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("logs") / "log"

    def entries(content):
        path.write_bytes(content)
        with open_log(path, PLANT) as log:
            return [sample for _, sample in log]

    return entries


def assert_holds(entries, rows):
    samples = [parse_sample(PLANT, entry) for entry in entries]
    assert [(s.seconds, s.y) for s in samples] == [(moment(k).timestamp(), y) for k, y in enumerate(rows)]


@given(rows=readings, data=st.data())
def test_a_log_reads_back_in_any_layout_and_encoding(read, rows, data):
    assert_holds(read(data.draw(files(rows))), rows)


@settings(max_examples=settings().max_examples // 6)
@given(rows=readings, data=st.data())
def test_a_workbook_reads_back_in_any_layout(read, rows, data):
    assert_holds(read(workbook(data.draw(tables(rows, ".")))), rows)


@given(
    content=st.one_of(
        st.binary(),
        mutated(readings.flatmap(texts).map(str.encode)),
        mutated(readings.flatmap(files)),
        with_odd_cells(),
        mutated(st.just(archive(PARTS))),
        st.sampled_from(list(PARTS)).flatmap(
            lambda name: mutated(st.just(PARTS[name])).map(lambda part: archive(PARTS | {name: part}))
        ),
    )
)
@example(
    content=f"Time;{NAMES[0]};Time;{NAMES[1]}\n9999-12-31 23:59:59;#;40;2\n50;1.5;50;\n0;1.5;0;2".encode()
)
def test_any_bytes_give_samples_or_a_log_error(read, content):
    with suppress(LogError):
        entries = read(content)
        assert entries
        assert all(isinstance(entry, dict) for entry in entries)
