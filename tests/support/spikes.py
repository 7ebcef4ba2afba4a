"""A plant that is in alarm on exactly the samples that a test chooses."""

from typing import Any

# With no memory in the model, and a drift that empties the CUSUM at once, each reading is judged alone.
GAUGES: dict[str, Any] = {
    "period": 1,
    "outputs": [{"name": "level", "unit": "m"}, "flow"],
    "model": {
        "kind": "linear",
        "time": "discrete",
        "A": [[0]],
        "C": [[1], [1]],
        "Q": 1e-6,
        "R": 1,
        "P0": 1e-6,
    },
    "estimator": {"kind": "kalman", "drift": 10},
}


def spikes(pattern: str) -> list[dict[str, Any]]:
    """A sample for each character: `.` is calm, `L` has a wild level, and `F` a wild flow."""
    return [{"y": [50.0 * (char == "L"), 50.0 * (char == "F")]} for char in pattern]


CALM = "." * 10
