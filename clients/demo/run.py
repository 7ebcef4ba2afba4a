"""Starts the service, and streams the demo's plants to it over its WebSocket."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ...estimators import load_scenario, simulate, warm_up
from ...estimators.scenario import Scenario
from ...service.server import running
from ..client import AsyncClient
from .board import Event, Panel
from .view import show

PLANTS = ("quadruple-tank", "heater-board", "pump-station")
RATE = 10  # samples a second, for each plant

_ENDLESS = 10**12  # steps


def load_demo(name: str) -> Scenario:
    return load_scenario(Path(__file__).parent / "scenarios" / f"{name}.yaml")


def run_demo(port: int, seconds: float | None, progress: Callable[[str], None]) -> None:
    with suppress(KeyboardInterrupt):
        # On the main thread, where Ctrl-C need not wait for the compiler to finish.
        warm_up(progress)
        with TemporaryDirectory(prefix="loopwarden-demo-") as data:
            asyncio.run(_run(port, Path(data), seconds))
    print("The demo has stopped. For a log of your own: loopwarden replay PLANT LOG")


async def _run(port: int, data: Path, seconds: float | None) -> None:
    panels = [Panel(name, load_demo(name)) for name in PLANTS]
    async with running("127.0.0.1", port, data) as url, AsyncClient(url) as client:
        for panel in panels:
            await client.put_plant(panel.name, panel.plant.document)
        print(f"Loopwarden is ready at {url} (API: {url}/docs)")
        print(f"Streaming {len(panels)} simulated plants, {RATE} samples a second each. Ctrl-C stops.")
        print("The service sees only commands and readings. The first attack comes in 8 s.\n")
        steps = _ENDLESS if seconds is None else min(max(round(seconds * RATE), 1), _ENDLESS)
        with show(panels) as report:
            async with asyncio.TaskGroup() as tasks:
                for panel in panels:
                    tasks.create_task(_feed(client, panel, steps, report))


async def _feed(client: AsyncClient, panel: Panel, steps: int, report: Callable[[list[Event]], None]) -> None:
    sent: deque[dict[str, Any]] = deque()

    async def samples() -> AsyncIterator[dict[str, Any]]:
        clock = asyncio.get_running_loop().time
        due = clock()
        for run in simulate(panel.scenario, steps=steps):
            for sample in run.rows():
                sent.append(sample)
                yield {key: value for key, value in sample.items() if key != "truth"}
                # After a stall, such as a laptop's sleep, go on at the usual pace.
                due = max(due + 1 / RATE, clock())
                await asyncio.sleep(due - clock())

    async for result in client.stream(panel.name, samples()):
        report(panel.update(sent.popleft(), result))
