"""The demo on a screen: a live table under the events, or plain lines where there is no terminal."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from .board import Event, Panel

_STYLES = {"truth": "dim", "alarm": "bold red", "clear": "green"}


@contextmanager
def show(panels: Sequence[Panel]) -> Iterator[Callable[[list[Event]], None]]:
    """Give a function that reports events."""
    console = Console(highlight=False)
    if not console.is_terminal or console.is_dumb_terminal:
        yield _print_plainly
        return

    def report(events: list[Event]) -> None:
        for event in events:
            console.print(Text(_line(event), _STYLES[event.kind]))

    with Live(console=console, get_renderable=lambda: _table(panels), refresh_per_second=5):
        yield report


def _print_plainly(events: list[Event]) -> None:
    for event in events:
        print(_line(event))


def _line(event: Event) -> str:
    return f"{event.plant:<14} k={event.k:<4} {event.text}"


def _table(panels: Sequence[Panel]) -> Table:
    table = Table(box=box.ROUNDED, show_lines=True)
    table.add_column("Plant", width=18)
    table.add_column("Readings", width=17)
    table.add_column("Simulated truth", width=16)
    table.add_column("Loopwarden says", width=16)
    for panel in panels:
        about = Text.assemble((panel.name, "bold"), f"\n{panel.plant.kind}\nk={panel.k}")
        if panel.lost:
            about.append(f", {panel.lost} lost")
        readings = (
            f"{signal.name} {'missing' if value is None else f'{value:.2f} {signal.unit}'}"
            for signal, value in zip(panel.plant.outputs, panel.readings, strict=False)
        )
        table.add_row(
            about,
            Text("\n".join(readings)),
            Text(panel.attack.replace(" ", "\n", 1), "yellow") if panel.attack else Text("no attack", "dim"),
            Text(f"ALARM\n{panel.alarm}", "bold red") if panel.alarm else Text("normal", "green"),
        )
    return table
