"""Runs the trial, and gives its tables as Markdown."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from ..public.markdown import table
from .detectors import DETECTORS, Loopwarden
from .forgeries import KINDS
from .hard_cases import EXTRA_LOGS, SHORT_FIT, SHORT_PLANT, short_logs
from .plants import FieldPlant, read_log
from .trial import CAUGHT, QUIET, Figures, means, try_plant

Rows = dict[str, Figures]

_FORMATS = dict.fromkeys(CAUGHT, ".2f") | {
    "episodes": ".1f",
    "fit, s": ".1f",
    "attacks": "d",
    "attacks found": "d",
}


def tables(
    plants: Sequence[FieldPlant], detectors: Sequence[str], count: int, seeds: Sequence[int], short: bool
) -> Iterator[str]:
    """Each as soon as it is ready."""
    overall: Rows = {}
    extra: dict[str, Rows] = defaultdict(dict)
    for name in detectors:
        rows: Rows = {}
        cases: list[tuple[str, Figures]] = []
        for plant in plants:
            detector = DETECTORS[name](plant)
            fresh = detector.snapshot()
            rows[plant.name], own = try_plant(plant, detector, count, seeds)
            cases += own
            if isinstance(detector, Loopwarden):
                rows[plant.name]["fit, s"] = detector.fit_seconds
            for file, measure in EXTRA_LOGS.items():
                if (plant.folder / file).exists():
                    log = read_log(plant.folder / file)
                    detector.restore(fresh)
                    extra[f"{plant.name}/{file}"][name] = measure(log, detector.run(log))
        overall[name] = means(list(rows.values()), QUIET + CAUGHT)
        for kind in KINDS:
            if chosen := [figures for other, figures in cases if other == kind]:
                rows[f"every {kind}"] = means(chosen, CAUGHT)
        yield _table(name, "Plant", rows | {"mean of the plants": overall[name]})
    yield _table("Means of the plants", "Detector", overall)
    for title, rows in extra.items():
        yield _table(title, "Detector", rows)
    for plant in plants:
        if short and plant.name == SHORT_PLANT:
            rows = {name: short_logs(plant, DETECTORS[name], count, seeds) for name in detectors}
            yield _table(f"{plant.name}, fitted to {SHORT_FIT} rows", "Detector", rows)


def _table(title: str, label: str, rows: Rows) -> str:
    """Cells are padded, so that it reads well in a terminal too."""
    keys = list(next(iter(rows.values())))
    width = max(map(len, [label, *rows]))

    def cell(figures: Figures, key: str) -> str:
        return (format(figures[key], _FORMATS.get(key, ".3f")) if key in figures else "").rjust(len(key))

    lines = [[name.ljust(width), *(cell(figures, key) for key in keys)] for name, figures in rows.items()]
    return f"### {title}\n\n" + table([label.ljust(width), *keys], lines)
