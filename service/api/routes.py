"""The HTTP routes. Each parses, calls one method and replies."""

from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Path, Query, Request, Response
from fastapi.responses import StreamingResponse

from ...estimators.core.limits import LARGEST_K
from .. import limits
from ..errors import TooLarge
from ..ingest.compression import unpack
from ..jobs.checks import Checks
from ..queries.history import History, Part, StepRange, summary
from ..sessions.fleet import PLANT_ID, Fleet
from . import schemas
from .access import caller
from .schemas import errors
from .uploads import CHARGE

PlantId = Annotated[str, Path(examples=["tank"], json_schema_extra={"pattern": f"^{PLANT_ID.pattern}$"})]
HistoryQuery = Annotated[schemas.HistoryQuery, Query()]
ResultQuery = Annotated[schemas.ResultQuery, Query()]
CheckQuery = Annotated[schemas.CheckQuery, Query()]

_JSON_LINES = "application/x-ndjson"
_PLANT_FILE = {"$ref": "#/components/schemas/PlantFile"}
_SAMPLE = {"$ref": "#/components/schemas/Sample"}


def plant_routes(fleet: Fleet, history: History) -> APIRouter:
    router = APIRouter(prefix="/v1/plants", tags=["plants"])
    plant_file = {"schema": _PLANT_FILE, "example": schemas.PLANT_EXAMPLE}

    @router.get("", response_model=schemas.Plants, responses=errors())
    async def list_plants(request: Request) -> Response:
        """Every plant that the token covers, with its latest result."""
        return json_reply(await history.plants(caller(request).may_see))

    @router.put(
        "/{plant_id}",
        response_model=schemas.Revision,
        response_description="Unchanged, or replaced",
        responses={201: {"model": schemas.Revision, "description": "Created"}, **errors(409, 413, 422)},
        openapi_extra=_body({"application/json": plant_file, "application/yaml": plant_file}),
    )
    async def put_plant(plant_id: PlantId, request: Request, replace: bool = False) -> Response:
        """Create a plant from its plant file, YAML or JSON. The same file again changes nothing.

        Another file is refused unless `replace` is true, which opens a new revision.
        """
        text = await read_body(request, limits.PLANT_BYTES)
        revision, created = await fleet.put(plant_id, text, replace)
        return json_reply(orjson.dumps(summary(revision)), 201 if created else 200)

    @router.get("/{plant_id}", response_model=schemas.Plant, responses=errors(404, 422))
    async def get_plant(plant_id: PlantId) -> Response:
        """One plant, with its `next_k`, its latest result and its plant file."""
        return json_reply(await history.plant(plant_id))

    @router.delete("/{plant_id}", status_code=204, responses=errors(404, 422))
    async def delete_plant(plant_id: PlantId) -> None:
        """Remove the plant and the history of all its revisions."""
        await fleet.delete(plant_id)

    @router.post("/{plant_id}/reset", response_model=schemas.Revision, responses=errors(404, 422))
    async def reset_plant(plant_id: PlantId) -> Response:
        """Open a new revision with a fresh estimator and a free first `k`. Earlier ones stay readable."""
        return json_reply(orjson.dumps(summary(await fleet.reset(plant_id))))

    return router


def sample_routes(fleet: Fleet) -> APIRouter:
    router = APIRouter(prefix="/v1/plants", tags=["samples"])
    samples = {
        "schema": {"anyOf": [_SAMPLE, {"type": "array", "items": _SAMPLE}]},
        "examples": schemas.SAMPLE_EXAMPLES,
    }

    @router.post(
        "/{plant_id}/samples",
        response_model=schemas.Result | list[schemas.Result],
        responses=errors(404, 409, 413, 422),
        openapi_extra=_body({"application/json": samples}),
    )
    async def send_samples(plant_id: PlantId, request: Request) -> Response:
        """A sample in, a result out; or a list of each. A list is taken whole or not at all.

        The reply means that the samples are on disk. A sample sent again gets its stored result.
        """
        return json_reply(await fleet.send(plant_id, await read_body(request, limits.MESSAGE_BYTES)))

    return router


def history_routes(history: History) -> APIRouter:
    router = APIRouter(prefix="/v1/plants/{plant_id}", tags=["history"], responses=errors(404, 422))
    also_lines: dict[int | str, dict[str, Any]] = {
        200: {"content": {_JSON_LINES: {"schema": {"type": "string"}}}}
    }

    async def read(plant_id: str, part: Part, query: schemas.HistoryQuery) -> Response:
        steps = StepRange(query.revision, query.from_k, query.to_k)
        if query.format == "jsonl":
            return StreamingResponse(await history.lines(plant_id, part, steps), media_type=_JSON_LINES)
        return json_reply(await history.page(plant_id, part, steps, query.limit))

    @router.get("/results", response_model=schemas.ResultPage, responses=also_lines)
    async def read_results(plant_id: PlantId, query: ResultQuery) -> Response:
        """Stored results, in order."""
        return await read(plant_id, "annotated" if query.samples else "results", query)

    @router.get("/samples", response_model=schemas.SamplePage, responses=also_lines)
    async def read_samples(plant_id: PlantId, query: HistoryQuery) -> Response:
        """Stored samples, in order. As JSON Lines they are a log that replays to the same results."""
        return await read(plant_id, "samples", query)

    @router.get("/revisions", response_model=schemas.Revisions)
    async def list_revisions(plant_id: PlantId) -> Response:
        """Every revision of the plant, oldest first."""
        return json_reply(await history.revisions(plant_id))

    @router.get(
        "/revisions/{revision}/plant",
        responses={200: {"content": {"application/json": {"schema": _PLANT_FILE}}}},
    )
    async def get_plant_file(
        plant_id: PlantId, revision: Annotated[int, Path(ge=1, le=LARGEST_K)]
    ) -> Response:
        """The plant file of one revision."""
        return json_reply(await history.document(plant_id, revision))

    return router


def check_routes(checks: Checks, history: History) -> APIRouter:
    router = APIRouter(prefix="/v1", tags=["checks"])
    plant_file = {"schema": _PLANT_FILE, "example": schemas.PLANT_EXAMPLE}

    @router.get("/plants/{plant_id}/check", response_model=schemas.Check, responses=errors(404, 422))
    async def check_plant(plant_id: PlantId, query: CheckQuery) -> Response:
        """What can go wrong on this plant, judged from its current plant file."""
        document = await history.current_document(plant_id)
        return json_reply(await checks.run(document, query.arrival_rate, query.within))

    @router.post(
        "/check",
        response_model=schemas.Check,
        responses=errors(413, 422),
        openapi_extra=_body({"application/json": plant_file, "application/yaml": plant_file}),
    )
    async def check_plant_file(request: Request, query: CheckQuery) -> Response:
        """The same for a plant file, YAML or JSON. Nothing is stored."""
        document = await read_body(request, limits.PLANT_BYTES)
        return json_reply(await checks.run(document, query.arrival_rate, query.within))

    return router


def json_reply(body: bytes, status: int = 200) -> Response:
    return Response(body, status, media_type="application/json")


def _body(content: dict[str, Any]) -> dict[str, Any]:
    return {"requestBody": {"required": True, "content": content}}


async def read_body(request: Request, limit: int) -> bytes:
    """The body, whatever its Content-Type says: gateways often send none, or a wrong one."""
    too_large = TooLarge(f"the body is larger than the limit of {limit // limits.MIB} MiB")
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    chunks, size = [], 0
    async for chunk in request.stream():
        chunks.append(chunk)
        if (size := size + len(chunk)) > limit:
            raise too_large
    body = await unpack(b"".join(chunks), request.headers.get("content-encoding", ""), limit)
    request.scope[CHARGE](max(len(body) - size, 0))  # Else a few kilobytes of gzip would evade the budget.
    return body
