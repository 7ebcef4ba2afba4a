"""Plants that a server takes from a folder of plant files when it starts."""

import asyncio
import logging
from pathlib import Path

from ...estimators.errors import DocumentError
from ...estimators.parsing.yaml_json import parse_document
from .. import limits
from ..errors import ServiceError, StartupError
from ..pipeline.pipeline import Pipeline
from ..sessions.fleet import Fleet, InstallPlant, check_plant_id
from ..sessions.recovery import build_pipeline

logger = logging.getLogger("loopwarden")

_SUFFIXES = (".yaml", ".yml", ".json")


def plant_files(folder: Path) -> dict[str, Path]:
    """Each plant's id, which is its file's name without the suffix. Hidden files are an editor's."""
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        raise StartupError(f"cannot read the folder of plants {folder}: {error.strerror}") from error
    files: dict[str, Path] = {}
    for path in paths:
        if path.suffix.lower() not in _SUFFIXES or path.name.startswith("."):
            continue
        try:
            first = files.setdefault(check_plant_id(path.stem), path)
        except ServiceError as error:
            raise StartupError(f"{path}: the file's name is the plant's id, and {error}") from error
        if first != path:
            raise StartupError(f"{first} and {path} would both be the plant {path.stem!r}; remove one")
    if not files:
        logger.warning("No plant files (.yaml, .yml, .json) were found", extra={"folder": str(folder)})
    return files


async def install(fleet: Fleet, plant_id: str, pipeline: Pipeline) -> int:
    revision, _ = await fleet.install(plant_id, pipeline, replace=True)
    return revision.number


async def load_plants(files: dict[str, Path], put: InstallPlant) -> None:
    """Create each plant, or open a new revision if its file has changed. One bad file stops them all."""
    pipelines = {plant_id: await asyncio.to_thread(_read, path) for plant_id, path in files.items()}

    async def load(plant_id: str, pipeline: Pipeline) -> None:
        logger.info("Plant loaded", extra={"plant": plant_id, "revision": await put(plant_id, pipeline)})

    await asyncio.gather(*map(load, pipelines, pipelines.values()))


def _read(path: Path) -> Pipeline:
    try:
        if path.stat().st_size > limits.PLANT_BYTES:
            raise StartupError(f"it is larger than the limit of {limits.PLANT_BYTES // limits.MIB} MiB")
        return build_pipeline(parse_document(path.read_bytes()))
    except OSError as error:
        raise StartupError(f"{path}: {error.strerror}") from error
    except (DocumentError, ServiceError) as error:
        raise StartupError(f"{path}: {error}") from error
