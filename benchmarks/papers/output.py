"""Where a paper's tables and figures go."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure


class Output:
    def __init__(self, folder: Path, paper: str) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._folder, self._paper = folder, paper
        self._page = folder / f"{paper}.md"
        self._page.write_text("")

    def table(self, title: str, header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
        """In Markdown, on standard output too."""
        lines = [_row(header), "|" + "---|" * len(header), *map(_row, rows)]
        text = f"## {title}\n\n" + "\n".join(lines) + "\n"
        print(text, flush=True)
        self._append(text)

    @contextmanager
    def figure(self, name: str, title: str, rows: int, columns: int = 1, x: str = "step k") -> Iterator[Any]:
        """Gives a grid of axes. A panel with labelled lines gets a legend."""
        figure = Figure(figsize=(max(9, 3.6 * columns), 1.6 + 1.9 * rows), layout="constrained")
        figure.suptitle(title)
        grid = figure.subplots(rows, columns, sharex="col", squeeze=False)
        yield grid
        for axes in grid.flat:
            axes.grid(alpha=0.25)
            if axes.get_legend_handles_labels()[0]:
                axes.legend(fontsize="small", framealpha=0.9)
        for axes in grid[-1]:
            axes.set_xlabel(x)
        file = f"{self._paper}-{name}.png"
        figure.savefig(self._folder / file, dpi=110)
        self._append(f"![{title}]({file})\n")

    def _append(self, text: str) -> None:
        with self._page.open("a", encoding="utf-8") as page:
            print(text, file=page)


def _row(cells: Sequence[object]) -> str:
    return "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells) + " |"
