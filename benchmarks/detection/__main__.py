"""python -m benchmarks.detection [--out FOLDER] [--runs N] [--quiet-steps N] [--jobs N] [PLANT ...]"""

import argparse
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from ..papers.output import Output
from . import two_attacks
from .attacks import ATTACKS
from .calibration import calibrated, false_share, monitor_shares
from .plants import GENERAL, PAPER, TESTBEDS, Testbed
from .scores import Score, scores, summary

_SHARE = 1e-4  # Of attack-free samples in alarm, for every detector.
_LONGER = 4  # The Kalman filter is cheap, so its quiet runs are so many times as long.
_DETECTORS = [*GENERAL, PAPER]
_RATES = (1e-3, 1e-4, 1e-5)
_CELLS = "median delay / right cause in % / state error"


class Measurements(NamedTuple):
    """Of one plant."""

    calibration: list[str]
    scores: list[Score]
    false_alarms: list[str]


def main(arguments: Sequence[str] | None = None) -> None:
    beds = {bed.name: bed for bed in TESTBEDS}
    parser = argparse.ArgumentParser(description="Compare detectors at an equal share of false alarms.")
    parser.add_argument("plants", nargs="*", metavar="PLANT", help=f"{', '.join(beds)}; all by default")
    parser.add_argument("--out", type=Path, default=Path("build/detection"), metavar="FOLDER")
    parser.add_argument("--runs", type=int, default=18, metavar="N", help="for each attack on each plant")
    parser.add_argument("--quiet-steps", type=int, default=200_000, metavar="N", help="for each share")
    parser.add_argument("--jobs", type=int, default=2, metavar="N", help="plants at a time")
    options = parser.parse_args(arguments)
    if unknown := set(options.plants) - set(beds):
        parser.error(f"expected one of {', '.join(beds)}, got {', '.join(sorted(unknown))}")
    if min(options.runs, options.quiet_steps, options.jobs) < 1:
        parser.error("--runs, --quiet-steps and --jobs must be at least 1")
    with ThreadPoolExecutor(options.jobs) as pool:  # The kernels run without the GIL.
        names = options.plants or beds
        measured = list(pool.map(lambda name: _measure(beds[name], options.runs, options.quiet_steps), names))
    output = Output(options.out, "detection")
    _compare(output, [score for each in measured for score in each.scores])
    output.table(
        "false_alarm_rate: samples in alarm per 10,000, on the calibration run and on a fresh one",
        ["Plant", *_DETECTORS],
        [each.calibration for each in measured],
    )
    output.table(
        "The monitor's samples in alarm per million, by false_alarm_rate: without losses / with them",
        ["Plant", *(f"{rate:.0e}" for rate in _RATES)],
        [each.false_alarms for each in measured],
    )
    output.table(
        "A step and a later sine: both named in % / median (largest) state error / trusted again in %",
        ["Step on", "Sine on", *(f"{count} sensors" for count in two_attacks.SENSORS)],
        list(two_attacks.table(options.runs)),
    )
    print(f"These tables are in {options.out}.")


def _measure(bed: Testbed, runs: int, steps: int) -> Measurements:
    seed, detectors, cells = 1000 + 2 * TESTBEDS.index(bed), {}, dict.fromkeys(_DETECTORS, "")
    for name, keys in bed.detectors.items():
        length = steps * (_LONGER if keys["kind"] == "kalman" else 1)
        detectors[name], share = calibrated(bed, keys, bed.run(length, seed), _SHARE)
        fresh = false_share(bed, detectors[name], bed.run(length, seed + 1))
        cells[name] = f"{detectors[name]['false_alarm_rate']:.1e}: {1e4 * share:.1f}, {1e4 * fresh:.1f}"
    shares = [
        " / ".join(f"{1e6 * share:.0f}" for share in pair) for pair in monitor_shares(bed, _RATES, steps)
    ]
    return Measurements([bed.name, *cells.values()], list(scores(bed, detectors, runs)), [bed.name, *shares])


def _compare(output: Output, results: list[Score]) -> None:
    def row(label: str, group: list[Score]) -> list[str]:
        return [label, *(summary([score for score in group if score.detector == d]) for d in _DETECTORS)]

    def by_attack(title: str, group: list[Score]) -> None:
        parts = {attack: [score for score in group if score.attack == attack] for attack in ATTACKS}
        rows = [row(attack, part) for attack, part in parts.items() if part]
        output.table(f"{title}: {_CELLS}", ["Attack", *_DETECTORS], rows)

    plants = {
        name: [s for s in results if s.plant == name] for name in dict.fromkeys(s.plant for s in results)
    }
    for name, group in plants.items():
        by_attack(name, group)
    by_attack("All plants", results)
    rows = [row(name, [s for s in group if s.right >= 0]) for name, group in plants.items()]
    output.table(f"All attacks that have a right cause: {_CELLS}", ["Plant", *_DETECTORS], rows)


if __name__ == "__main__":
    main()
