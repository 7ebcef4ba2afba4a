"""An estimator's memory as versioned data: JSON, with each array's little-endian bytes in base64."""

import base64
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import SnapshotError

FORMAT = 1

Arrays = Mapping[str, NDArray[Any]]


def encode(kind: str, plant: str, arrays: Arrays) -> bytes:
    content = {
        name: base64.b64encode(array.astype(array.dtype.newbyteorder("<")).tobytes()).decode()
        for name, array in arrays.items()
    }
    return json.dumps({"format": FORMAT, "kind": kind, "plant": plant, "arrays": content}).encode()


def decode_into(snapshot: bytes, kind: str, plant: str, arrays: Arrays) -> None:
    """Overwrite all of the arrays, or none."""
    try:
        document = json.loads(snapshot)
        if document["format"] != FORMAT:
            raise SnapshotError(f"expected a snapshot of format {FORMAT}, got format {document['format']!r}")
        if document["kind"] != kind:
            raise SnapshotError(f"expected a snapshot of {kind!r}, got one of {document['kind']!r}")
        if document["plant"] != plant:
            raise SnapshotError("the snapshot was taken with another plant file")
        stored = {
            name: np.frombuffer(
                base64.b64decode(document["arrays"][name], validate=True), array.dtype.newbyteorder("<")
            ).reshape(array.shape)
            for name, array in arrays.items()
        }
    except SnapshotError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise SnapshotError(f"the snapshot is damaged: {error!r}") from error
    for name, array in arrays.items():
        array[...] = stored[name]
