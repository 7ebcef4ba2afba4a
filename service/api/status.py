"""The routes that a SCADA system, a dashboard or Prometheus polls."""

import asyncio
import gzip
import re
from typing import Literal

import orjson
from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from pydantic import BaseModel, ConfigDict, Field

from ..alarms.episode_summary import Suspect
from ..alarms.symptom_summary import Symptom
from ..observability.metrics import CONTENT_TYPE, Metrics
from ..observability.store_metrics import StoreMetrics
from ..queries.status import Statuses
from .access import caller
from .routes import PlantId
from .schemas import errors

_PLAIN_BYTES = 8192
_GZIP = re.compile(r"\bgzip\b(?!\s*;\s*q=0(?:\.0*)?\s*(?:,|$))")


class StatusRow(BaseModel):
    id: str = Field(examples=["tank"])
    state: Literal["no_data", "normal", "stale", "alarm", "out_of_service"]
    healthy: bool = Field(description="True only in the state `normal`.")
    alarm: bool = Field(
        description="The estimator's alarm is active, even if shelved. The next keys are its."
    )
    alarm_id: str | None
    alarm_state: str | None = Field(examples=["unacknowledged"])
    alarm_since: str | None = Field(examples=["2026-03-25T14:00:12.000Z"])
    cause: str | None = Field(examples=["actuator:pump"])
    onset: int | None = Field(description="The step at which the cause is estimated to have begun.")
    size: float | None = Field(description="The mean amount added to the reading or the command.")
    unit: str | None
    alarm_first_t: str | float | None = Field(
        description="The time of its first sample, by the plant's clock."
    )
    alarm_duration: float | None = Field(description="The plant's seconds, so far.")
    suspect: str | None = Field(description="The name of the first of `suspects`, to map to a tag.")
    suspects: list[Suspect] | None = Field(description="The alarm's, over its whole episode.")
    symptom: str | None = Field(description="The text of the first of `symptoms`, to map to a tag.")
    symptoms: list[Symptom] | None = Field(description="What is happening now on the alarm's suspects.")
    unfamiliar: list[str] | None = Field(description="The latest result's, alarm or not; `null` when stale.")
    unacknowledged: int = Field(description="Alarms that wait for an operator, ended ones included.")
    out_of_service: bool
    sensors_out: int = Field(description="How many sensors are out of service.")
    attack_probability: float | None = Field(description="One minus that of `nominal`; `null` when stale.")
    p_value: float | None = Field(description="The latest result's; `null` when stale.")
    stale: bool = Field(description="No reading is newer than `stale_after`, or the feed is silent.")
    data_time: str | None = Field(description="Of the latest reading.", examples=["2026-03-25T14:00:12.000Z"])
    data_age: float | None = Field(description="Seconds since `data_time`.")
    stale_after: float = Field(description="Seconds: three periods, and the plant's `feed.lateness`.")
    revision: int
    samples: int
    next_k: int | None


class PlantStatus(StatusRow):
    """Also `x_<state>`, `disturbance_<input>`, `sensor_bias_<output>` and `expected_<output>`.

    They are `null` when stale.
    """

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, float | None]

    state_code: int = Field(description="0 `no_data`, 1 `normal`, 2 `stale`, 3 `alarm`, 4 `out_of_service`.")
    heartbeat: int = Field(description="The server's clock, in epoch seconds. If it stops, so has the poll.")


class FleetStatus(BaseModel):
    plants: list[StatusRow]


def status_routes(statuses: Statuses, metrics: Metrics, store_metrics: StoreMetrics) -> APIRouter:
    router = APIRouter(tags=["status"])

    @router.get("/v1/plants/{plant_id}/status", response_model=PlantStatus, responses=errors(404, 422))
    async def plant_status(plant_id: PlantId, request: Request) -> Response:
        """The plant's state now, as one object whose keys map to tags. Only three of its values are lists."""
        return await _reply(request, orjson.dumps(await statuses.plant(plant_id)))

    @router.get("/v1/status", response_model=FleetStatus, responses=errors())
    async def fleet_status(request: Request) -> Response:
        """A row for each plant that the token covers, by id."""
        return await _reply(request, orjson.dumps({"plants": await statuses.fleet(caller(request).may_see)}))

    @router.get("/metrics", response_class=PlainTextResponse, responses=errors())
    async def read_metrics(request: Request) -> Response:
        """In Prometheus's text format, with the plants that the token covers."""
        plants = await statuses.fleet(caller(request).may_see)
        text = await asyncio.to_thread(metrics.render, plants, await store_metrics.read())
        return await _reply(request, text, CONTENT_TYPE)

    return router


async def _reply(request: Request, body: bytes, media_type: str = "application/json") -> Response:
    headers = {"Cache-Control": "no-store"}  # A cached reply would be old data that looks healthy.
    if len(body) > _PLAIN_BYTES and _GZIP.search(request.headers.get("accept-encoding", "")):
        body = await asyncio.to_thread(gzip.compress, body, 1)
        headers["Content-Encoding"] = "gzip"
    return Response(body, headers=headers, media_type=media_type)
