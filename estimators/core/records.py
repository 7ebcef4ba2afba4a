"""Arrays of records with named numbers. Passing one to a kernel costs far less than a tuple of arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats

Records = NDArray[Any]


def records(count: int, fields: Sequence[str]) -> Records:
    return np.zeros(count, [(field, np.float64) for field in fields])


def as_floats(table: Records) -> Floats:
    """A view for a snapshot. Its layout is stored, so other fields need another key."""
    return table.view(np.float64)
