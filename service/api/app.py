"""Assembles the FastAPI application, and gives every refusal the one error shape."""

import threading
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI, Request, Response, WebSocket
from fastapi.exceptions import RequestValidationError, WebSocketRequestValidationError
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, HTTPConnection

from ...estimators.plant.schema import PlantFile
from ..access.keyring import Keyring
from ..background import BackgroundTasks
from ..errors import InvalidRequest, MethodNotAllowed, NotFound, ServiceError, quote
from ..ingest.manager import IngestManager
from ..jobs.checks import Checks
from ..jobs.replays import Replays
from ..observability.metrics import Metrics
from ..observability.store_metrics import StoreMetrics
from ..queries.history import History
from ..queries.status import Statuses
from ..sessions.fleet import Fleet
from ..sessions.forwarding import ClusterForwarder
from ..storage.interface import Store
from .access import Guard, access_routes, describe_access
from .alarms import alarm_routes, outage_routes
from .demo import demo_routes
from .ingest import ingest_routes
from .pages import page_routes
from .probes import probe_routes
from .refusals import error_reply, note_refusal
from .replays import replay_routes
from .request_metrics import RequestMetrics
from .routes import check_routes, history_routes, plant_routes, sample_routes
from .site_config import Site
from .sockets import close_with, socket_routes
from .status import status_routes
from .uploads import Uploads

_DESCRIPTION = """
Create a plant from its plant file, send its samples, and get a state estimate and attack probabilities
for each one.

OpenAPI cannot describe the two WebSocket routes:

- `/v1/plants/{plant_id}/stream` takes the same messages as `POST /v1/plants/{plant_id}/samples` and
  answers each in order. A client may send without waiting.
- `/v1/plants/{plant_id}/watch` sends every new result to a viewer. One that reads too slowly gets
  `{"gap": {"revision", "from_k", "to_k", "missed"}}` in place of the results it lost. It takes
  `samples=true`, as `GET /v1/plants/{plant_id}/results` does.

Once `loopwarden token create` has made a token, requests need one, as `Authorization: Bearer TOKEN`.
A browser's WebSocket offers the subprotocols `loopwarden` and `bearer.TOKEN` instead.
"""


def _openapi_route(app: FastAPI) -> Callable[[Request], Response]:
    """A plain function, so that it runs in a thread. FastAPI's own builds the document on the event loop."""
    lock = threading.Lock()

    def openapi(request: Request) -> Response:
        with lock:
            return JSONResponse(app.openapi())

    return openapi


class _App(FastAPI):
    def openapi(self) -> dict[str, Any]:
        if self.openapi_schema is not None:
            return self.openapi_schema
        # No route declares the plant file as a model, since it may come as YAML.
        plant_file = PlantFile.model_json_schema(ref_template="#/components/schemas/{model}")
        document = super().openapi()
        document["components"]["schemas"].update(plant_file.pop("$defs", {}), PlantFile=plant_file)
        describe_access(document)
        return document


def create_app(
    fleet: Fleet,
    history: History,
    statuses: Statuses,
    keyring: Keyring,
    ingest: IngestManager,
    site: Site,
    store: Store,
    store_metrics: StoreMetrics,
    cluster: ClusterForwarder | None,
    tasks: BackgroundTasks,
) -> FastAPI:
    metrics, replays = Metrics(), Replays(history, site.replay_worker)
    app = _App(
        title="Loopwarden",
        version=version("loopwarden"),
        description=_DESCRIPTION,
        openapi_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.add_route("/openapi.json", _openapi_route(app), include_in_schema=False)
    for router in (
        plant_routes(fleet, history),
        sample_routes(fleet),
        ingest_routes(ingest),
        history_routes(history),
        check_routes(Checks(), history),
        alarm_routes(fleet.alarms),
        outage_routes(fleet.alarms),
        replay_routes(replays),
        socket_routes(fleet, history),
        status_routes(statuses, metrics, store_metrics),
        access_routes(keyring, demo=site.demo is not None),
        demo_routes(site.demo),
        page_routes(site),
        probe_routes(fleet, store, tasks),
    ):
        app.include_router(router)
    for kind in (
        ServiceError,
        HTTPException,
        RequestValidationError,
        WebSocketRequestValidationError,
        ClientDisconnect,
        Exception,
    ):
        app.exception_handler(kind)(_refuse)
    app.add_middleware(Uploads, budget=fleet.budget)
    if cluster is not None:
        replays.reports.prefix = f"{cluster.node}."
        app.add_middleware(cluster.middleware)
    app.add_middleware(Guard, api=app, keyring=keyring)
    app.add_middleware(RequestMetrics, metrics=metrics)
    return app


async def _refuse(connection: HTTPConnection, cause: Exception) -> Response | None:
    error = _as_service_error(connection, cause)
    note_refusal(connection.scope, error)
    if isinstance(connection, WebSocket):
        await close_with(connection, error)
        return None
    reply = error_reply(error)
    if isinstance(cause, HTTPException):
        reply.headers.update(cause.headers or {})
    return reply


def _as_service_error(connection: HTTPConnection, cause: Exception) -> ServiceError:
    path = quote(connection.scope["path"])
    match cause:
        case ServiceError():
            return cause
        case HTTPException(status_code=404):
            return NotFound(f"there is no HTTP route {path}; /docs lists the routes")
        case HTTPException(status_code=405):
            return MethodNotAllowed(
                f"{path} does not take {connection.scope['method']}; /docs lists the routes"
            )
        case HTTPException():
            return InvalidRequest(cause.detail)
        case RequestValidationError() | WebSocketRequestValidationError():
            faults = (f"parameter {quote(fault['loc'][-1])}: {fault['msg']}" for fault in cause.errors()[:5])
            return InvalidRequest("; ".join(faults))
        case ClientDisconnect():
            return InvalidRequest("the connection closed before the body was complete")
    return ServiceError("the server failed to answer this request; its log has the details")
