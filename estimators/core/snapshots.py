"""An estimator's memory as JSON, with each array's little-endian bytes in base64.

Releases read each other's snapshots, so a key keeps its meaning and type. A new meaning takes a new key.
"""

import base64
import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import SnapshotError

FORMAT = 1  # Of the JSON around the arrays. Other releases refuse a snapshot if this changes.

Arrays = dict[str, NDArray[Any]]


class Snapshot(NamedTuple):
    version: int  # The estimator's `snapshot_version`.
    labels: dict[str, list[str]]
    arrays: Arrays

    def encode(self, kind: str, plant: str) -> bytes:
        arrays = {
            key: base64.b64encode(array.astype(array.dtype.newbyteorder("<")).tobytes()).decode()
            for key, array in self.arrays.items()
        }
        header = {"format": FORMAT, "kind": kind, "plant": plant, "version": self.version}
        return json.dumps({**header, "labels": self.labels, "arrays": arrays}).encode()

    @staticmethod
    def decode(snapshot: bytes, kind: str, plant: str, known: Arrays) -> "Snapshot":
        """The arrays come flat, with the types of those in `known`, and as bytes under any other key."""
        document = json.loads(snapshot)
        if document["format"] != FORMAT:
            raise SnapshotError(f"expected a snapshot of format {FORMAT}, got format {document['format']!r}")
        if document["kind"] != kind:
            raise SnapshotError(f"expected a snapshot of {kind!r}, got one of {document['kind']!r}")
        if document["plant"] != plant:
            raise SnapshotError("the snapshot was taken with another plant file")
        version = document.get("version", 1)  # The first release wrote neither a version nor labels.
        if type(version) is not int or version < 1:
            raise ValueError(f"version {version!r}")
        arrays = {
            key: np.frombuffer(
                base64.b64decode(text, validate=True),
                known[key].dtype.newbyteorder("<") if key in known else np.uint8,
            )
            for key, text in document["arrays"].items()
        }
        return Snapshot(version, document.get("labels", {}), arrays)

    def copy_into(self, arrays: Arrays, version: int) -> None:
        """Overwrite all of the arrays, or none. `version` is that of their owner."""
        if self.version > version and not arrays.keys() <= self.arrays.keys():
            raise SnapshotError(
                f"the snapshot is of a newer Loopwarden: version {self.version}, not {version}"
            )
        shaped = {key: self.arrays[key].reshape(array.shape) for key, array in arrays.items()}
        for key, array in arrays.items():
            array[...] = shaped[key]


@contextmanager
def refusing_damage() -> Iterator[None]:
    """Turn what malformed content raises into a `SnapshotError`."""
    try:
        yield
    except SnapshotError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise SnapshotError(f"the snapshot is damaged: {error!r}") from error
