"""The routes for SCADA gateways and intrusion detectors."""

from typing import Any

import orjson
from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field

from .. import limits
from ..ingest.formats.common import Reason
from ..ingest.manager import IngestManager
from .access import caller
from .routes import PlantId, json_reply, read_body
from .schemas import errors


class Rejection(BaseModel):
    item: str = Field(description="The tag, or the place in the body.")
    reason: Reason
    message: str
    count: int


class _Receipt(BaseModel):
    rejected: int = Field(description="How many items were not taken as sent.")
    rejections: list[Rejection] = Field(description="The first 100 kinds of them.")


class TagReceipt(_Receipt):
    accepted: int = Field(description="How many values went into open slots. They are on disk.")
    samples: int = Field(description="How many slots closed with this request.")
    waiting_for: list[str] = Field(description="The tags that the oldest open slot lacks.")


class AlertReceipt(_Receipt):
    alerts: int = Field(description="How many alerts were read; other events are passed over.")
    matched: dict[str, int] = Field(description="How many of them met a rule, by plant.")


def _object(title: str, **properties: Any) -> dict[str, Any]:
    return {"title": title, "type": "object", "properties": properties}


def _list(items: dict[str, Any]) -> dict[str, Any]:
    return {"type": "array", "items": items}


def _body(forms: list[dict[str, Any]], example: object, text: str) -> dict[str, Any]:
    content = {
        "application/json": {"schema": {"anyOf": [*forms, _list({"anyOf": forms})]}, "example": example},
        "text/plain": {"schema": {"type": "string", "description": text}},
    }
    return {"requestBody": {"required": True, "content": content}}


_TEXT, _WHOLE = {"type": "string"}, {"type": "integer"}
_TIME = {"type": ["string", "number"], "description": "ISO 8601, or epoch s, ms, µs or ns."}
_VALUE = {"type": ["number", "boolean", "string", "null"]}
_VALUES = {"type": "object", "additionalProperties": _VALUE}
_METRIC = _object("Telegraf metric", name=_TEXT, tags=_VALUES, fields=_VALUES, timestamp=_TIME)
_TAGS = _body(
    [
        _object("Tag values", t=_TIME) | _VALUES,
        _object(
            "Kepware", timestamp=_TIME, values=_list(_object("Event", id=_TEXT, v=_VALUE, q=_VALUE, t=_TIME))
        ),
        _object("Telegraf batch", metrics=_list(_METRIC)),
        _METRIC,
    ],
    {"level": 0.02, "pump": 1.0},
    "Influx line protocol.",
)
_ALERTS = _body(
    [
        _object(
            "Suricata EVE event",
            event_type=_TEXT,
            timestamp=_TIME,
            src_ip=_TEXT,
            src_port=_WHOLE,
            dest_ip=_TEXT,
            dest_port=_WHOLE,
            alert=_object("Alert", signature_id=_WHOLE, signature=_TEXT),
        ),
        _object(
            "Zeek notice",
            ts=_TIME,
            note=_TEXT,
            **{"id.orig_h": _TEXT, "id.resp_h": _TEXT, "id.resp_p": _WHOLE},
        ),
    ],
    {"ts": "2026-03-25T14:00:12Z", "note": "Modbus::Write", "id.resp_h": "10.0.0.5", "id.resp_p": 502},
    "Lines of eve.json, or of notice.log with its #fields line.",
)


def ingest_routes(ingest: IngestManager) -> APIRouter:
    router = APIRouter(prefix="/v1", tags=["gateways"], responses=errors(413, 422))

    @router.post(
        "/plants/{plant_id}/tags", response_model=TagReceipt, responses=errors(404), openapi_extra=_TAGS
    )
    async def send_tags(plant_id: PlantId, request: Request) -> Response:
        """Loose tag values, which are assembled into samples by their time stamps.

        Items that are unknown, late or malformed are listed in the reply, and do not fail the request.
        """
        body = await read_body(request, limits.MESSAGE_BYTES)
        return json_reply(orjson.dumps(await ingest.take_tags(plant_id, body)))

    @router.post(
        "/plants/{plant_id}/ids", response_model=AlertReceipt, responses=errors(404), openapi_extra=_ALERTS
    )
    async def send_plant_alerts(plant_id: PlantId, request: Request) -> Response:
        """Suricata alerts or Zeek notices. Those that meet the plant's `ids_rules` raise its IDS flag."""
        body = await read_body(request, limits.MESSAGE_BYTES)
        return json_reply(orjson.dumps(await ingest.take_alerts(plant_id, body, caller(request).may_see)))

    @router.post("/ids", response_model=AlertReceipt, openapi_extra=_ALERTS)
    async def send_alerts(request: Request) -> Response:
        """The same, for every plant that the token covers and that has `ids_rules`."""
        body = await read_body(request, limits.MESSAGE_BYTES)
        return json_reply(orjson.dumps(await ingest.take_alerts(None, body, caller(request).may_see)))

    return router
