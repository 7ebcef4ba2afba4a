"""python -m benchmarks.public [--data FOLDER] [--out FOLDER] [BENCHMARK ...]"""

import argparse
import os
from pathlib import Path

from . import batadal, tep
from .commands import CommandFailed

BENCHMARKS = {"batadal": batadal, "tep": tep}


def main() -> None:
    parser = argparse.ArgumentParser(description="Fit, replay and score the public data sets.")
    parser.add_argument("names", nargs="*", metavar="BENCHMARK", help="batadal, tep; both by default")
    parser.add_argument(
        "--data", type=Path, default=os.environ.get("LOOPWARDEN_DATA") or None, metavar="FOLDER"
    )
    parser.add_argument("--out", type=Path, default=Path("build/public"), metavar="FOLDER")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(BENCHMARKS):
        parser.error(f"expected batadal or tep, got {', '.join(sorted(unknown))}")
    if arguments.data is None:
        parser.error(
            "set LOOPWARDEN_DATA to the folder with batadal/ and tep/; see docs/public-benchmarks.md"
        )
    for name in arguments.names or BENCHMARKS:
        work = arguments.out / name
        work.mkdir(parents=True, exist_ok=True)
        try:
            print(BENCHMARKS[name].tables(arguments.data / name, work), flush=True)
        except (CommandFailed, OSError) as error:
            parser.exit(1, f"{error}\n")


if __name__ == "__main__":
    main()
