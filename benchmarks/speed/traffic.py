"""The plant under measurement, and its samples."""

import statistics
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

import httpx
import orjson

from loopwarden.clients import Client
from loopwarden.estimators import load_plant, simulate
from loopwarden.estimators.simulation.scenario import parse_scenario

_PLANT = Path(__file__).parents[2] / "examples" / "plants" / "chabir-minimum-phase.yaml"


@cache
def samples(count: int, attacked: bool = False) -> list[bytes]:
    """With a fifth of the commands lost. They have no `k`, so a plant takes them again."""
    quiet = {"plant": str(_PLANT), "steps": count, "network": {"arrival_rate": 0.8}}
    scenario = parse_scenario(
        quiet | {"attacks": [{"on": "sensor:y1", "shape": "noise", "size": 30}] * attacked}
    )
    rows = (row for run in simulate(scenario, seed=1) for row in run.rows())
    return [orjson.dumps({key: row[key] for key in ("y", "u", "rho")}) for row in rows]


def create_plants(url: str, plant_ids: Iterable[str]) -> dict[str, str | None]:
    """Returns each one's owner, in a cluster."""
    document: dict[str, Any] = load_plant(_PLANT).document | {"estimator": {"kind": "monitor"}}
    with httpx.Client(base_url=url, trust_env=False, timeout=60) as http:
        replies = {each: http.put(f"/v1/plants/{each}", json=document) for each in plant_ids}
    return {each: reply.raise_for_status().headers.get("loopwarden-node") for each, reply in replies.items()}


def share_in_alarm(url: str, plant_id: str) -> float:
    with Client(url) as client:
        return statistics.fmean(result["alarm"] for result in client.results(plant_id))


def names(count: int, prefix: str = "plant") -> list[str]:
    return [f"{prefix}-{number}" for number in range(count)]
