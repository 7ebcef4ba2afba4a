"""python -m benchmarks.papers [--out FOLDER] [PAPER ...]"""

import argparse
from pathlib import Path

from . import chabir, keller, liu, martynova, su
from .output import Output

PAPERS = {"keller": keller, "chabir": chabir, "martynova": martynova, "su": su, "liu": liu}


def main() -> None:
    parser = argparse.ArgumentParser(description="Rerun the papers' experiments and draw their figures.")
    parser.add_argument("papers", nargs="*", metavar="PAPER", help=f"{', '.join(PAPERS)}; all by default")
    parser.add_argument("--out", type=Path, default=Path("build/papers"), metavar="FOLDER")
    arguments = parser.parse_args()
    if unknown := set(arguments.papers) - set(PAPERS):
        parser.error(f"expected one of {', '.join(PAPERS)}, got {', '.join(sorted(unknown))}")
    for name in arguments.papers or PAPERS:
        PAPERS[name].reproduce(Output(arguments.out, name))
    print(f"The figures and these tables are in {arguments.out}.")


if __name__ == "__main__":
    main()
