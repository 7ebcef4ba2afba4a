"""python -m benchmarks.field [--plants NAMES] [--detectors NAMES] [--cases N] [--seeds N,N] [--no-short]"""

import argparse
import os
from pathlib import Path

from ..public.commands import CommandFailed
from .detectors import DETECTORS
from .plants import plant_folders, read_plant
from .tables import tables


def names(text: str) -> list[str]:
    return text.split(",")


def seeds(text: str) -> list[int]:
    return [int(seed) for seed in names(text)]


def main() -> None:
    parser = argparse.ArgumentParser(description="Try fitted detectors on logs of real plants.")
    option = parser.add_argument
    option("--data", type=Path, default=os.environ.get("LOOPWARDEN_FIELD") or None, metavar="FOLDER")
    option("--plants", type=names, metavar="NAMES", help="with commas between; all by default")
    option("--detectors", type=names, default=list(DETECTORS), metavar="NAMES", help=", ".join(DETECTORS))
    option("--cases", type=int, default=8, metavar="N", help="of each kind, for each plant and seed")
    option("--seeds", type=seeds, default=[0], metavar="N,N", help="their cases are pooled")
    option("--no-short", dest="short", action="store_false", help="leave out the fits to short logs")
    option("--out", type=Path, default=Path("build/field"), metavar="FOLDER")
    given = parser.parse_args()
    if given.data is None or not (folders := plant_folders(given.data)):
        parser.error("set LOOPWARDEN_FIELD to the folder with the plants; see docs/field-trial.md")
    for chosen, known in ((given.plants or [], folders), (given.detectors, DETECTORS)):
        if unknown := set(chosen) - set(known):
            parser.error(f"expected some of {', '.join(known)}, got {', '.join(sorted(unknown))}")
    if given.cases < 1 or min(given.seeds) < 0:
        parser.error("expected at least one case, and seeds from 0")
    try:
        plants = [read_plant(folders[name]) for name in given.plants or folders]
        given.out.mkdir(parents=True, exist_ok=True)
        with (given.out / "tables.md").open("w", encoding="utf-8") as file:
            file.write(f"{given.cases} cases of each kind, for each of the seeds {given.seeds}.\n\n")
            for text in tables(plants, given.detectors, given.cases, given.seeds, given.short):
                print(text, flush=True)
                print(text, file=file, flush=True)
    except (CommandFailed, OSError) as error:
        parser.exit(1, f"{error}\n")


if __name__ == "__main__":
    main()
