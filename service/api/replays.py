"""Replay of an uploaded log, and its report."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import HTMLResponse
from pydantic import BaseModel, Field

from .. import limits
from ..jobs.replays import Replays
from .pages import page_headers
from .routes import PlantId, json_reply, read_body
from .schemas import errors

_Name = Annotated[str, Query(min_length=1, max_length=255, description="What messages call the log.")]
_FILE = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
_PAGE = {"text/html": {"schema": {"type": "string"}}}


class Replay(BaseModel):
    summary: list[str] = Field(description="The lines that `loopwarden replay` prints, and its notes.")
    samples: int
    alarms: int = Field(description="How many episodes of alarm there were.")
    report: str = Field(description="Where the HTML report is, for an hour.", examples=["/v1/reports/KEY"])


def replay_routes(replays: Replays) -> APIRouter:
    router = APIRouter(prefix="/v1", tags=["replay"])

    @router.post(
        "/plants/{plant_id}/replay",
        response_model=Replay,
        responses=errors(404, 413, 422),
        openapi_extra={"requestBody": {"required": True, "content": _FILE}},
    )
    async def replay_log(plant_id: PlantId, request: Request, name: _Name = "log") -> Response:
        """Run a log (CSV, xlsx or JSON Lines) through a fresh estimator. The live plant is not touched."""
        return json_reply(await replays.run(plant_id, name, partial(read_body, request, limits.LOG_BYTES)))

    # With HTMLResponse as its class, the document would call the errors HTML too.
    @router.get("/reports/{key}", responses={200: {"content": _PAGE}, **errors(404, 422)})
    async def read_report(key: str) -> Response:
        """A replay's report. A link cannot carry a token, so the key stands for one."""
        report = replays.reports.get(key)
        headers = page_headers(f"{report.policy}; frame-ancestors 'self'") | {"Cache-Control": "no-store"}
        return HTMLResponse(report.page, headers=headers)

    return router
