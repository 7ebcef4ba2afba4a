"""The routes that a supervisor or a load balancer asks."""

from fastapi import APIRouter

from ..background import BackgroundTasks
from ..errors import Stopping, Unavailable
from ..sessions.fleet import Fleet
from ..storage.interface import Store
from . import schemas
from .schemas import errors


def probe_routes(fleet: Fleet, store: Store, tasks: BackgroundTasks) -> APIRouter:
    router = APIRouter(tags=["probes"])

    @router.get("/healthz")
    async def healthz() -> schemas.Status:
        """The process is alive. It answers while the estimators are still being compiled."""
        return schemas.Status(status="ok")

    @router.get("/readyz", responses=errors())
    async def readyz() -> schemas.Status:
        """The estimators are compiled, the store takes writes, and the server is not failing or stopping."""
        if fleet.stopping:
            raise Stopping
        tasks.check()
        if not fleet.ready.is_set():
            raise Unavailable("the estimators are being compiled")
        await store.check()
        return schemas.Status(status="ok")

    return router
