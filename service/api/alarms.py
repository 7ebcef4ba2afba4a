"""The routes of alarms, their events, and out-of-service."""

from typing import Annotated, Any, TypeVar

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, ValidationError

from .. import limits
from ..alarms.manager import AlarmManager
from ..alarms.queries import Kind
from ..alarms.state import Alarm
from ..errors import InvalidRequest, quote
from ..sessions.fleet import check_plant_id
from ..storage.alarm_interface import Selection
from ..timestamps import iso
from . import alarm_schemas as shapes
from .access import caller
from .routes import PlantId, json_reply, read_body
from .schemas import errors

Body = TypeVar("Body", bound=BaseModel)

_ALSO_CSV: dict[int | str, dict[str, Any]] = {200: {"content": {"text/csv": {"schema": {"type": "string"}}}}}


def alarm_routes(alarms: AlarmManager) -> APIRouter:
    router = APIRouter(prefix="/v1", tags=["alarms"])

    async def listing(
        kind: Kind, selection: Selection, query: shapes.AlarmQuery | shapes.EventQuery
    ) -> Response:
        if query.format == "json":
            return json_reply(await alarms.reader.page(kind, selection, query.before, query.limit))
        return StreamingResponse(
            await alarms.reader.table(kind, selection, query.before),
            headers={"Content-Disposition": f'attachment; filename="{kind}.csv"'},
            media_type="text/csv",
        )

    @router.get("/alarms", response_model=shapes.AlarmPage, responses=_ALSO_CSV | errors(422))
    async def list_alarms(request: Request, query: Annotated[shapes.AlarmQuery, Query()]) -> Response:
        """Alarms, newest first."""
        selection = Selection(
            plants=_plants(request, query.plant),
            states=query.state or None,
            cause=query.cause,
            active=query.active,
            since=iso(query.since) if query.since else None,
            until=iso(query.until) if query.until else None,
        )
        return await listing("alarms", selection, query)

    @router.get("/events", response_model=shapes.EventPage, responses=_ALSO_CSV | errors(422))
    async def list_events(request: Request, query: Annotated[shapes.EventQuery, Query()]) -> Response:
        """The audit trail, newest first: what happened to alarms, who did what, and when."""
        return await listing("events", Selection(_plants(request, query.plant), query.alarm), query)

    @router.get("/alarms/{alarm_id}", response_model=shapes.AlarmWithEvents, responses=errors(404, 422))
    async def get_alarm(alarm_id: str, request: Request) -> Response:
        """One alarm, with its events."""
        return json_reply(
            await alarms.reader.with_events(await alarms.find(alarm_id, caller(request).may_see))
        )

    @router.post("/alarms/{alarm_id}/acknowledge", **_action(shapes.Action, 409))
    async def acknowledge_alarm(alarm_id: str, request: Request) -> Alarm:
        """Say that an operator has seen the alarm. Doing so again changes nothing."""
        who, body = caller(request), await _read(request, shapes.Action)
        return await alarms.act(
            alarm_id,
            who.may_see,
            lambda transaction, alarm: transaction.acknowledge(alarm, who.name, body.comment),
        )

    @router.post("/alarms/{alarm_id}/shelve", **_action(shapes.Shelve, 409))
    async def shelve_alarm(alarm_id: str, request: Request) -> Alarm:
        """Set the alarm aside for a time. Until then, the same cause raises no new one."""
        who, body = caller(request), await _read(request, shapes.Shelve)
        return await alarms.act(
            alarm_id,
            who.may_see,
            lambda transaction, alarm: transaction.shelve(alarm, who.name, body.comment, body.seconds),
        )

    @router.post("/alarms/{alarm_id}/unshelve", **_action(shapes.Action, 409))
    async def unshelve_alarm(alarm_id: str, request: Request) -> Alarm:
        """End the shelf early. An alarm that is still active needs acknowledging again."""
        who, body = caller(request), await _read(request, shapes.Action)
        return await alarms.act(
            alarm_id,
            who.may_see,
            lambda transaction, alarm: transaction.unshelve(alarm, who.name, body.comment),
        )

    @router.post("/alarms/{alarm_id}/comment", **_action(shapes.Comment))
    async def comment_on_alarm(alarm_id: str, request: Request) -> Alarm:
        """Add a comment, in any state."""
        who, body = caller(request), await _read(request, shapes.Comment)
        return await alarms.act(
            alarm_id,
            who.may_see,
            lambda transaction, alarm: transaction.comment(alarm, who.name, body.comment),
        )

    return router


def outage_routes(alarms: AlarmManager) -> APIRouter:
    router = APIRouter(prefix="/v1/plants/{plant_id}", tags=["alarms"])

    async def switch(plant_id: str, request: Request, in_service: bool) -> shapes.Outages:
        body = await _read(request, shapes.ServiceChange if in_service else shapes.TakeOut)
        seconds = body.seconds if isinstance(body, shapes.TakeOut) else None
        outages = await alarms.set_service(
            check_plant_id(plant_id), body.sensor, in_service, caller(request).name, body.comment, seconds
        )
        return shapes.Outages(out_of_service=outages)

    @router.get("/out-of-service", responses=errors(404, 422))
    async def list_outages(plant_id: PlantId) -> shapes.Outages:
        """What is out of service, since when, and on whose word."""
        return shapes.Outages(out_of_service=await alarms.outages(check_plant_id(plant_id)))

    @router.post("/out-of-service", **_action(shapes.TakeOut))
    async def take_out_of_service(plant_id: PlantId, request: Request) -> shapes.Outages:
        """Raise no alarm for the plant, or ignore one sensor's readings, from the next sample on."""
        return await switch(plant_id, request, in_service=False)

    @router.post("/in-service", **_action(shapes.ServiceChange))
    async def put_in_service(plant_id: PlantId, request: Request) -> shapes.Outages:
        """Put the plant, or one sensor, back."""
        return await switch(plant_id, request, in_service=True)

    return router


def _plants(request: Request, asked: list[str]) -> list[str] | None:
    who = caller(request)
    if asked:
        return [plant_id for plant_id in map(check_plant_id, asked) if who.may_see(plant_id)]
    return None if who.plants is None else list(who.plants)


def _action(body: type[BaseModel], *refusals: int) -> dict[str, Any]:
    schema = body.model_json_schema()
    described = {"required": "required" in schema, "content": {"application/json": {"schema": schema}}}
    return {"responses": errors(404, *refusals, 413, 422), "openapi_extra": {"requestBody": described}}


async def _read(request: Request, shape: type[Body]) -> Body:
    """The body as JSON, whatever its Content-Type; none is an empty object."""
    body = await read_body(request, limits.ACTION_BYTES)
    try:
        return shape.model_validate_json(body.strip() or b"{}")
    except ValidationError as error:
        faults = (
            f"{quote(fault['loc'][0]) if fault['loc'] else 'the body'}: {fault['msg']}"
            for fault in error.errors()[:5]
        )
        raise InvalidRequest("; ".join(faults)) from error
