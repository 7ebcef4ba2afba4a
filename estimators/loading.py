"""Reads a plant file, with the settings of the estimator that it chooses."""

import os
from pathlib import Path

from .errors import DocumentError, PlantError
from .methods.registry import parse_settings
from .parsing.yaml_json import read_document
from .plant.plant import Plant, build_plant


def load_plant(path: str | os.PathLike[str]) -> Plant:
    """Read a plant file in YAML or JSON."""
    try:
        return parse_plant(read_document(Path(path)))
    except (DocumentError, PlantError) as error:
        raise PlantError(f"{os.fspath(path)}: {error}") from None


def parse_plant(document: object) -> Plant:
    """Make a plant from the content of a plant file. NumPy arrays may stand for lists."""
    try:
        return build_plant(document, parse_settings)
    except DocumentError as error:
        raise PlantError(str(error)) from None
