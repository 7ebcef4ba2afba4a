"""The plant under measurement, and its samples."""

from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

import httpx
import orjson

from loopwarden.estimators import load_plant, simulate
from loopwarden.estimators.scenario import parse_scenario

_PLANT = Path(__file__).parents[2] / "examples" / "plants" / "chabir-minimum-phase.yaml"


@cache
def samples(count: int) -> list[bytes]:
    """Attack-free, with a fifth of the commands lost. They have no `k`, so a plant takes them again."""
    scenario = parse_scenario({"plant": str(_PLANT), "steps": count, "network": {"arrival_rate": 0.8}})
    rows = (row for run in simulate(scenario, seed=1) for row in run.rows())
    return [orjson.dumps({key: row[key] for key in ("y", "u", "rho")}) for row in rows]


def create_plants(url: str, plant_ids: Iterable[str]) -> dict[str, str | None]:
    """Returns each one's owner, in a cluster."""
    document: dict[str, Any] = load_plant(_PLANT).document | {"estimator": {"kind": "monitor"}}
    with httpx.Client(base_url=url, trust_env=False, timeout=60) as http:
        replies = {each: http.put(f"/v1/plants/{each}", json=document) for each in plant_ids}
    return {each: reply.raise_for_status().headers.get("loopwarden-node") for each, reply in replies.items()}


def names(count: int, prefix: str = "plant") -> list[str]:
    return [f"{prefix}-{number}" for number in range(count)]
