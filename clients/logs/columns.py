"""Samples and results as the named cells of a CSV row."""

from collections.abc import Sequence
from typing import Any

from ...estimators import Plant
from ...service.pipeline.result_formats import list_cell
from .writing import Record


def sample_cells(plant: Plant, sample: Record) -> Record:
    """A simulated sample in the columns that `replay` reads, with its truth in columns named `true_*`."""
    inputs, truth = plant.inputs.names, sample["truth"]
    signals = {
        **_named("", [signal.column for signal in plant.inputs], sample.get("u")),
        **_named("", [signal.column for signal in plant.outputs], sample["y"]),
    }
    cells: Record = {"k": sample["k"]}
    if plant.time_column:
        cells[plant.time_column] = sample["k"] * plant.period
    rho = sample.get("rho", True)
    rest = {
        **_named(
            "rho_",
            [signal.column for signal in plant.inputs],
            rho if isinstance(rho, list) else [rho] * len(inputs),
        ),
        "ids": sample.get("ids"),
        **_named("true_x:", plant.states.names, truth["x"]),
        **_named("true_disturbance:", inputs, truth["disturbance"]),
        **_named("true_sensor_bias:", plant.outputs.names, truth["sensor_bias"]),
        "true_cause": truth["cause"],
    }
    # A signal called `k` or `ids` keeps its column, as it does when the log is read.
    return cells | signals | {name: value for name, value in rest.items() if name not in signals}


def result_cells(plant: Plant, result: Record) -> Record:
    """Every field of a result. Those that the plant's estimator does not estimate are empty."""
    states, inputs = plant.states.names, plant.inputs.names
    return {
        **{key: result[key] for key in ("k", "t", "alarm", "cause", "onset", "p_value")},
        **_named("x:", states, result["x"]),
        **_named("x_std:", states, result["x_std"]),
        **_named("disturbance:", inputs, result["disturbance"]),
        **_named("disturbance_std:", inputs, result["disturbance_std"]),
        **_named("sensor_bias:", plant.outputs.names, result["sensor_bias"]),
        **{f"hypotheses:{name}": value for name, value in (result["hypotheses"] or {}).items()},
        **{key: result[key] for key in ("restarted", "revision")},
        # A server of version 0.1.0 sends none of the rest.
        **{key: list_cell(result.get(key)) for key in ("suspects", "unfamiliar", "symptoms")},
        **_named("expected:", plant.outputs.names, result.get("expected")),
        **_named("expected_std:", plant.outputs.names, result.get("expected_std")),
    }


def _named(prefix: str, names: Sequence[str], values: Sequence[Any] | None) -> Record:
    return dict(zip((prefix + name for name in names), values or [None] * len(names), strict=True))
