from pathlib import Path
from typing import Annotated

import typer

from . import options
from .options import positive


def score(
    results_file: Annotated[Path, typer.Argument(metavar="RESULTS", help="What `replay --out` wrote.")],
    labels_file: Annotated[
        Path, typer.Argument(metavar="LABELS", help="A log with a column of labels, or start,end intervals.")
    ],
    column: Annotated[
        str | None, typer.Option(metavar="NAME", help="The column of labels.  [default: the evident one]")
    ] = None,
    period: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", callback=positive, help="Between samples, where neither file has times."
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the score as JSON.")] = False,
    time_column: options.TimeColumn = None,
    time_format: options.TimeFormat = None,
    day_first: options.DayFirst = None,
    timezone: options.Timezone = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
    good_quality: options.GoodQuality = None,
) -> None:
    """Compare a replay's alarms with the attacks that really happened.

    The options from --time-column on say how to read LABELS.
    """
    import json

    from ..formatting import printable
    from ..logs.options import LogOptions
    from ..score.card import lines, score_card
    from ..score.labels import read_truth
    from ..score.results import read_alarms
    from .terminal import tell

    reading = LogOptions(
        decimal, time_format, time_column, timezone, day_first, encoding, sheet, good_quality
    )
    alarms = read_alarms(results_file)
    truth = read_truth(labels_file, alarms, column, reading)
    card = score_card(alarms, truth, period)
    for note in truth.notes:
        tell(f"Note: {note}.")
    if card["false_alarms_per_day"] is None and card["false_alarms"] and not as_json:
        tell("Note: neither file has times; with --period, false alarms are also counted by the day.")
    print(json.dumps(card, indent=2) if as_json else printable("\n".join(lines(card))))
