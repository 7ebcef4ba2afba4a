"""The process behind one check: a plant file on standard input, and its report on standard output."""

import os
import sys
from contextlib import redirect_stdout

import orjson

from ... import estimators
from ...estimators.errors import DocumentError, PlantError
from ...estimators.parsing.yaml_json import parse_document
from .subprocesses import REFUSED


def main() -> int:
    if sys.platform != "win32":
        os.nice(5)  # The streams come first.
    arrival_rate, within = (float(value) if value else None for value in sys.argv[1:])
    try:
        with redirect_stdout(sys.stderr):
            plant = estimators.parse_plant(parse_document(sys.stdin.buffer.read()))
            report = estimators.check_plant(plant, arrival_rate, within)
    except (DocumentError, PlantError) as error:
        sys.stdout.buffer.write(str(error).encode(errors="replace"))
        return REFUSED
    sys.stdout.buffer.write(orjson.dumps(report))
    return 0


if __name__ == "__main__":
    sys.exit(main())
