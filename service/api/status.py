"""The routes that a SCADA system, a dashboard or Prometheus polls."""

import asyncio
from typing import Literal

import orjson
from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from pydantic import BaseModel, ConfigDict, Field

from ..metrics import CONTENT_TYPE, Metrics
from ..status import Statuses
from .access import caller
from .routes import PlantId
from .schemas import errors

# A cached reply would be old data that looks healthy.
_UNCACHED = {"Cache-Control": "no-store"}


class StatusRow(BaseModel):
    id: str = Field(examples=["tank"])
    state: Literal["no_data", "normal", "stale", "alarm", "out_of_service"]
    healthy: bool = Field(description="True only in the state `normal`.")
    alarm: bool
    cause: str | None = Field(examples=["actuator:pump"])
    onset: int | None = Field(description="The step at which the cause is estimated to have begun.")
    attack_probability: float | None = Field(description="One minus that of `nominal`; `null` when stale.")
    p_value: float | None = Field(description="The latest result's; `null` when stale.")
    stale: bool = Field(description="There is no reading, or the latest is older than `stale_after`.")
    data_time: str | None = Field(description="Of the latest reading.", examples=["2026-03-25T14:00:12.000Z"])
    data_age: float | None = Field(description="Seconds since `data_time`.")
    stale_after: float = Field(description="Seconds: three periods, and the plant's `feed.lateness`.")
    revision: int
    samples: int
    next_k: int | None


class PlantStatus(StatusRow):
    """Also `x_<state>`, `disturbance_<input>` and `sensor_bias_<output>`, which are `null` when stale."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, float | None]

    state_code: int = Field(description="0 `no_data`, 1 `normal`, 2 `stale`, 3 `alarm`, 4 `out_of_service`.")
    heartbeat: int = Field(description="The server's clock, in epoch seconds. If it stops, so has the poll.")


class FleetStatus(BaseModel):
    plants: list[StatusRow]


def status_routes(statuses: Statuses, metrics: Metrics) -> APIRouter:
    router = APIRouter(tags=["status"])

    @router.get("/v1/plants/{plant_id}/status", response_model=PlantStatus, responses=errors(404, 422))
    async def plant_status(plant_id: PlantId) -> Response:
        """The plant's state now, as one flat object whose keys map to tags."""
        return _reply(await statuses.plant(plant_id))

    @router.get("/v1/status", response_model=FleetStatus, responses=errors())
    async def fleet_status(request: Request) -> Response:
        """A row for each plant that the token covers, by id."""
        return _reply({"plants": await statuses.fleet(caller(request).may_see)})

    @router.get("/metrics", response_class=PlainTextResponse, responses=errors())
    async def read_metrics(request: Request) -> Response:
        """In Prometheus's text format, with the plants that the token covers."""
        text = await asyncio.to_thread(metrics.render, await statuses.fleet(caller(request).may_see))
        return Response(text, headers=_UNCACHED, media_type=CONTENT_TYPE)

    return router


def _reply(document: object) -> Response:
    return Response(orjson.dumps(document), headers=_UNCACHED, media_type="application/json")
