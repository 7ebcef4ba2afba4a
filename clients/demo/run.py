"""Starts the service, and streams the demo's plants to it over its WebSocket."""

import asyncio
import gc
import signal
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, closing, suppress
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ...service.server.precompile import compile_estimators
from ...service.server.run import Options, running
from ..client import AsyncClient, ClientError
from ..dashboard import site
from .controls import Controls
from .events import Event, PlantTracker
from .launch import open_browser, preferred_port
from .simulated_plant import SimulatedPlant, load_simulated_plants
from .truth_log import TruthLog
from .view import show

RATE = 10  # samples a second, for each plant

_ENDLESS = 10**12  # steps


def run_demo(
    port: int | None, data: Path | None, seconds: float | None, browser: bool, progress: Callable[[str], None]
) -> None:
    steps = _ENDLESS if seconds is None else min(max(round(seconds * RATE), 1), _ENDLESS)
    with suppress(KeyboardInterrupt, asyncio.CancelledError), ExitStack() as stack:
        # On the main thread, where Ctrl-C need not wait for the compiler to finish.
        compile_estimators(progress)
        for simulation in load_simulated_plants().values():
            simulation.step()  # The simulator has a kernel too.
        gc.freeze()
        data = data or Path(stack.enter_context(TemporaryDirectory(prefix="loopwarden-demo-")))
        truth_log = stack.enter_context(closing(TruthLog(data)))
        stack.callback(signal.signal, signal.SIGTERM, signal.getsignal(signal.SIGTERM))
        asyncio.run(_run(preferred_port() if port is None else port, data, truth_log, steps, browser))
    print("The demo has stopped. For a log of your own: loopwarden replay PLANT LOG")


async def _run(port: int, data: Path, truth_log: TruthLog, steps: int, browser: bool) -> None:
    loop, task = asyncio.get_running_loop(), asyncio.current_task()
    assert task is not None
    signal.signal(signal.SIGTERM, lambda *_: loop.call_soon_threadsafe(task.cancel))
    simulations = load_simulated_plants()
    trackers = [PlantTracker(simulation) for simulation in simulations.values()]
    resumed: dict[str, SimulatedPlant] = {}  # Listed only once resumed, or their attacks would show as off.
    options = Options(site=site(Controls(resumed, truth_log)))
    async with running("127.0.0.1", port, data, options=options) as url, AsyncClient(url) as client:

        async def add(simulation: SimulatedPlant) -> None:
            name, plant = simulation.name, await asyncio.to_thread(lambda: simulation.plant)
            # A plant that another version of the demo left in `data` starts a new revision.
            if next_k := (await client.put_plant(name, plant.document, replace=True))["next_k"]:
                simulation.resume(next_k, truth_log.state(name, next_k - 1))
            resumed[name] = simulation

        async def stream(tracker: PlantTracker, report: Callable[[list[Event]], None]) -> None:
            if tracker.simulation.fitted:  # The others need not wait for the fit.
                await add(tracker.simulation)
            await _feed(client, tracker, _samples(tracker.simulation, truth_log, steps), report)

        for simulation in simulations.values():
            if not simulation.fitted:
                await add(simulation)
        print(f"The dashboard is ready at {url} (API: {url}/docs)")
        print(f"Streaming {len(trackers)} simulated plants, {RATE} samples a second each. Ctrl-C stops.")
        print("The service sees only commands and readings.")
        print("Attacks follow a script, until you launch your own from a plant's page.\n")
        if browser:
            open_browser(url)
        with show(trackers) as report:
            async with asyncio.TaskGroup() as tasks:
                for tracker in trackers:
                    tasks.create_task(stream(tracker, report))


async def _samples(plant: SimulatedPlant, truth_log: TruthLog, steps: int) -> AsyncIterator[dict[str, Any]]:
    clock = asyncio.get_running_loop().time
    due, now = clock(), datetime.now(UTC)
    for _ in range(steps):
        sample = plant.step()
        truth_log.add(plant.name, sample["k"], sample["truth"], plant.state())
        now = max(now, datetime.now(UTC))  # A clock that is set back must not make a conflict.
        yield sample | {"t": now.isoformat(timespec="milliseconds")}
        # After a stall, such as a laptop's sleep, go on at the usual pace.
        due = max(due + 1 / RATE, clock())
        await asyncio.sleep(due - clock())


async def _feed(
    client: AsyncClient,
    tracker: PlantTracker,
    samples: AsyncIterator[dict[str, Any]],
    report: Callable[[list[Event]], None],
) -> None:
    sent: deque[dict[str, Any]] = deque()

    async def without_truth() -> AsyncIterator[dict[str, Any]]:
        async for sample in samples:
            sent.append(sample)
            yield {key: value for key, value in sample.items() if key != "truth"}

    try:
        async for result in client.stream(tracker.name, without_truth()):
            report(tracker.update(sent.popleft(), result))
    except ClientError as error:  # A viewer may delete or replace a plant; the others go on.
        report([Event("truth", tracker.name, tracker.k, f"(no longer simulated: {error})")])
