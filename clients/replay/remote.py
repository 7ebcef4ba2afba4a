"""Replay against a server, which may also be watching live plants."""

import re
from collections import deque
from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import count
from typing import Any

from ...estimators import Plant
from ..client import Client, ClientError
from ..logs.errors import LogError
from ..logs.reader import Log
from .pace import paced


def free_id(client: Client, name: str) -> str:
    """An id that no plant on the server has, and that a live plant is unlikely to want."""
    taken = {plant["id"] for plant in client.plants()}
    base = "replay-" + (re.sub(r"[^A-Za-z0-9_]+", "-", name)[:40].strip("-") or "plant")
    ids = (base if number == 1 else f"{base}-{number}" for number in count(1))
    return next(plant_id for plant_id in ids if plant_id not in taken)


def claim(client: Client, plant_id: str, plant: Plant, *, append: bool, reset: bool) -> None:
    """Create the plant on the server. One that already has samples needs `append` or `reset`."""
    try:
        state = client.put_plant(plant_id, plant.document, replace=reset)
    except ClientError as error:
        if error.code != "plant_exists":
            raise
        problem = f"the server's plant {plant_id!r} has another plant file"
        raise ClientError(error.code, f"{problem}; choose another --id, or replace it with --reset") from None
    if state["next_k"] is None or append:
        return
    if not reset:
        raise ClientError(
            "plant_exists",
            f"the server's plant {plant_id!r} already has samples and may be live; "
            "choose another --id, go on after them with --append, or start afresh with --reset",
        )
    client.reset(plant_id)


def replay_remotely(
    client: Client, plant_id: str, plant: Plant, log: Log, speed: float | None = None
) -> Generator[dict[str, Any], None, None]:
    unanswered: deque[int] = deque()  # line numbers

    def samples() -> Iterator[dict[str, Any]]:
        for line, sample in paced(log, plant.period, speed):
            unanswered.append(line)
            yield sample

    try:
        with closing(client.stream(plant_id, samples())) as results:
            for result in results:
                unanswered.popleft()
                yield result
    except ClientError as error:
        if error.index is None or not unanswered:
            raise
        raise LogError(log.source, error.message, unanswered[0]) from None
