"""The demo's controls. They are not public, and outside `loopwarden demo` they answer 404."""

import orjson
from fastapi import APIRouter, Request, Response

from ..errors import NotFound
from .access import caller
from .routes import json_reply
from .site_config import Demo


def demo_routes(demo: Demo | None) -> APIRouter:
    router = APIRouter(prefix="/v1/demo", include_in_schema=False)

    def running() -> Demo:
        if demo is None:
            raise NotFound("this server is not a demo; `loopwarden demo` starts one")
        return demo

    @router.get("")
    async def list_attacks(request: Request) -> Response:
        return json_reply(orjson.dumps(running().attacks(caller(request).may_see)))

    @router.post("/plants/{plant_id}/attacks/{name}")
    async def launch_attack(plant_id: str, name: str) -> Response:
        return json_reply(orjson.dumps(running().switch(plant_id, name, active=True)))

    @router.delete("/plants/{plant_id}/attacks/{name}")
    async def stop_attack(plant_id: str, name: str) -> Response:
        return json_reply(orjson.dumps(running().switch(plant_id, name, active=False)))

    return router
