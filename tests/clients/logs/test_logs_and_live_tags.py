"""The same values give the same samples, whether they are sent as live tags or read from an export."""

import json
import random

import pytest

from loopwarden.clients.logs.reader import open_log
from loopwarden.estimators import parse_plant
from loopwarden.service.ingest.assembler import Assembler
from loopwarden.service.ingest.formats.gateway_json import read_values
from loopwarden.service.pipeline.samples import parse_sample

T0 = 1_774_447_200
NOW = T0 + 100_000
PLANT = parse_plant(
    {
        "period": 10,
        "inputs": ["pump"],
        "outputs": ["level"],
        "model": {"A": [[0.9]], "B": [[0.1]], "C": [[1]], "Q": 0.01, "R": 1, "P0": 1},
        "estimator": {"kind": "kalman"},
        "feed": {"max_age": 1000},
    }
)


@pytest.fixture
def both(tmp_path):
    """From rows of (seconds, tag, value, quality) to (seconds, pump, level), once live and log agree."""

    def both(rows):
        rows = [(T0 + seconds, *rest) for seconds, *rest in rows]
        body = json.dumps({"values": [dict(zip(("t", "id", "v", "q"), row, strict=True)) for row in rows]})
        assembler = Assembler(PLANT)
        values, rejections = read_values(body.encode(), assembler.names, (), NOW)
        assembler.add(values, NOW, rejections)
        live = [parse_sample(PLANT, sample) for sample in assembler.close(NOW + 60, 10_000)]

        path = tmp_path / "export.csv"
        path.write_text("t,tag,value,quality\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
        with open_log(path, PLANT) as log:
            logged = [parse_sample(PLANT, sample) for _, sample in log]

        live, logged = ([(s.seconds - T0, *s.u, *s.y) for s in samples] for samples in (live, logged))
        assert logged == live
        return live

    return both


def test_a_value_belongs_to_the_nearest_step_and_the_earlier_of_two_as_near_counts(both):
    levels = [(0, 1), (14, 2), (25, 3), (38, 4), (42, 5), (60, 6)]
    samples = both([(0, "pump", 40, 192), *((t, "level", value, 192) for t, value in levels)])
    assert samples == [(10 * k, 40, level) for k, level in enumerate([1, 2, 2, 3, 4, 5, 6])]


@pytest.mark.parametrize("seed", range(5))
def test_values_reported_on_change_at_random_times_give_the_same_samples(both, seed):
    draw = random.Random(seed)
    rows = [
        (tenths / 10, tag, draw.random(), draw.choice([192, 192, 192, 24]))
        for tag in ("pump", "level")
        for tenths in [0, *draw.sample(range(1, 10_000), 60), 10_000]
    ]
    assert len(both(rows)) == 101


GOOD = [1, 192, 216, 255, "192", "192.0", "0xC0", True, "Good", "good_clamped", "OK (0x0)", "valid"]
GOOD += ["The operation succeeded. StatusGood (0x0)"]
BAD = [0, 24, 64, 191, 256, 448, False, "Bad", "Bad (0x0)", "Uncertain", "Comm Fail"]


@pytest.mark.parametrize(("quality", "level"), [(q, 2) for q in GOOD] + [(q, None) for q in BAD])
def test_a_quality_means_the_same(both, quality, level):
    assert both([(0, "pump", 40, 192), (0, "level", 2, quality)]) == [(0, 40, level)]
