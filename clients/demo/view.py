"""The demo on a screen: a live table under the events, or plain lines where there is no terminal."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from .events import Event, PlantTracker

_STYLES = {"truth": "dim", "alarm": "bold red", "symptom": "red", "clear": "green"}


@contextmanager
def show(trackers: Sequence[PlantTracker]) -> Iterator[Callable[[list[Event]], None]]:
    """Yield a function that reports events."""
    console = Console(highlight=False)
    if not console.is_terminal or console.is_dumb_terminal:
        yield _print_plainly
        return

    def report(events: list[Event]) -> None:
        for event in events:
            console.print(Text(_line(event), _STYLES[event.kind]))

    with Live(console=console, get_renderable=lambda: _table(trackers), refresh_per_second=5):
        yield report


def _print_plainly(events: list[Event]) -> None:
    for event in events:
        print(_line(event))


def _line(event: Event) -> str:
    return f"{event.plant:<15} k={event.k:<4} {event.text}"


def _table(trackers: Sequence[PlantTracker]) -> Table:
    table = Table(box=box.ROUNDED)
    table.add_column("Plant", width=18)
    table.add_column("Simulated truth", width=24)
    table.add_column("Loopwarden says", width=28)
    for tracker in trackers:
        table.add_row(
            Text.assemble(
                (tracker.name, "bold"),
                "\n",
                ("fitted from a log" if tracker.simulation.fitted else tracker.plant.kind, "dim"),
            ),
            Text(tracker.attack, "yellow") if tracker.attack else Text("no attack", "dim"),
            Text(f"ALARM {tracker.alarm}", "bold red") if tracker.alarm else Text("normal", "green"),
        )
    return table
