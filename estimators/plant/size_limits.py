"""Bounds the products of a plant's dimensions that decide its memory and its time for each sample."""

from ..errors import DocumentError
from .schema import PlantFile

LARGEST_PLANT = 1_000_000  # Models x (states + inputs + outputs)²: the numbers in all its matrices.
LARGEST_MONITOR = 100_000  # (States + outputs) x (inputs + outputs). Setting it up takes 8 kB for each.


def check_size(file: PlantFile, n: int, q: int, m: int) -> None:
    """Call it before any matrix is built: a mode of one line stands for a whole model."""
    kind, declared = file.estimator.kind, (file.estimator.model_extra or {}).get("hypotheses")
    models = 1 + len(file.modes)
    if isinstance(declared, dict):
        models += len(declared)
    elif kind == "filter-bank" and not file.modes:
        models += m
    if (size := models * (n + q + m) ** 2) > LARGEST_PLANT:
        raise DocumentError(
            f"model: expected (1 + modes + hypotheses) x (states + inputs + outputs)² of at most "
            f"{LARGEST_PLANT:,}, got {models} x {n + q + m}² = {size:,}; split the plant"
        )
    if kind == "monitor" and (size := (n + m) * (q + m)) > LARGEST_MONITOR:
        raise DocumentError(
            f"estimator.kind: monitor takes (states + outputs) x (inputs + outputs) of at most "
            f"{LARGEST_MONITOR:,}, got {n + m} x {q + m} = {size:,}; split the plant, or choose kalman"
        )
