"""A sample, and the one set of rules by which every transport and log turns JSON into one."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any, NamedTuple

import orjson

from ...estimators.core.limits import LARGEST_K, LARGEST_VALUE
from ..errors import InvalidJson, InvalidSample, quote

if TYPE_CHECKING:
    from ...estimators import Plant

# A simulated log carries the truth beside each sample, and must replay as it is.
_KEYS = frozenset({"k", "t", "y", "u", "rho", "ids", "out_of_service", "truth"})
# Written in place, each union would be built anew for every value.
_LISTS, _NUMBERS = (list, tuple), (int, float)


class Outages(NamedTuple):
    """What was out of service when a sample was taken."""

    plant: bool
    sensors: tuple[str, ...]


@dataclass(slots=True)
class Sample:
    """One checked sample, with its values in the plant's order."""

    y: list[float | None]
    """None is a missing reading."""
    u: list[float | None]
    """None holds the previous command."""
    rho: bool | list[bool] = True
    """A list only where the commands fared differently."""
    ids: bool | None = None
    k: int | None = None
    t: str | float | None = None
    """As it is echoed in the result."""
    seconds: float | None = None
    """`t` as a number of seconds, for comparing."""
    out: Outages | None = None

    def to_json(self, k: int) -> dict[str, Any]:
        """The sample as logged at step `k`. Defaults are left out, and `parse_sample` reads it back."""
        document: dict[str, Any] = {"k": k}
        if self.t is not None:
            document["t"] = self.t
        document["y"] = self.y
        if self.u:
            document["u"] = self.u
        if self.rho is not True:
            document["rho"] = self.rho
        if self.ids is not None:
            document["ids"] = self.ids
        if self.out is not None:
            document["out_of_service"] = self.out._asdict()
        return document

    def difference(self, other: Sample) -> str | None:
        """The first field whose content differs from that of `other`, if any."""
        for field, mine, theirs in (
            ("t", self.seconds, other.seconds),
            ("y", self.y, other.y),
            ("rho", self.rho, other.rho),
            ("u", self._delivered(), other._delivered()),
            ("ids", self.ids, other.ids),
        ):
            if mine != theirs:
                return field
        return None

    def _delivered(self) -> list[float | None]:
        # A lost command has no effect, so it may be given as sent or as held.
        if isinstance(self.rho, bool):
            return self.u if self.rho else []
        return [command for command, arrived in zip(self.u, self.rho, strict=True) if arrived]


def decode_json(data: bytes | str) -> Any:
    """Parse the JSON of a sample or a list of them."""
    try:
        return orjson.loads(data)
    except orjson.JSONDecodeError:
        pass
    # The standard parser lets NaN and 1e999 through, so that `parse_sample` can name their field.
    try:
        return json.loads(data)
    except json.JSONDecodeError as error:
        reason = f"{error.msg} (line {error.lineno}, column {error.colno})"
    except UnicodeDecodeError:
        reason = "it is not UTF-8 text"
    except (ValueError, RecursionError):
        reason = "it is nested too deeply, or holds an overlong number"
    raise InvalidJson(f"expected a sample or a list of samples as JSON: {reason}")


def parse_sample(plant: Plant, obj: object) -> Sample:
    """Check one decoded JSON sample against the plant. Raises `InvalidSample`, naming the field."""
    if not isinstance(obj, dict):
        raise InvalidSample(f'a sample is an object such as {{"y": [...]}}, got {quote(obj)}')
    k = _step(obj.get("k"))
    try:
        if not _KEYS.issuperset(obj):
            unknown = next(key for key in obj if key not in _KEYS)
            raise InvalidSample(f"unknown key {quote(unknown)}; a sample has k, t, y, u, rho and ids")
        if "y" not in obj:
            raise InvalidSample("y is required; a missing reading is null")
        inputs = plant.inputs.names
        u = obj.get("u")
        t, seconds = parse_time(obj.get("t"))
        return Sample(
            _numbers("y", obj["y"], plant.outputs.names),
            [None] * len(inputs) if u is None else _numbers("u", u, inputs),
            _arrivals(plant, obj.get("rho")),
            _flag("ids", obj.get("ids")),
            k,
            t,
            seconds,
            _outages(plant, obj["out_of_service"]) if "out_of_service" in obj else None,
        )
    except InvalidSample as error:
        error.k = k
        raise


def parse_time(t: object) -> tuple[str | float | None, float | None]:
    """A time as it is echoed, and in seconds. A time without a zone is UTC."""
    if t is None:
        return None, None
    if isinstance(t, str):
        try:
            moment = datetime.fromisoformat(t)
            moment = moment.replace(tzinfo=UTC) if moment.tzinfo is None else moment.astimezone(UTC)
        except (ValueError, OverflowError):
            pass
        else:
            return moment.isoformat().removesuffix("+00:00") + "Z", moment.timestamp()
    elif isinstance(t, _NUMBERS) and not isinstance(t, bool) and abs(t) < 2**63:
        # 1e11 is the year 5138 in seconds and 1973 in milliseconds, so real clocks cannot be confused.
        size = abs(t)
        per_second = 1 if size < 1e11 else 10**3 if size < 1e14 else 10**6 if size < 1e17 else 10**9
        number = t if isinstance(t, int) else float(t)
        return number, number / per_second
    raise InvalidSample(
        f"t: expected an ISO 8601 time such as '2026-03-25T14:00:12Z' or a number, got {quote(t)}"
    )


def _step(k: object) -> int | None:
    if k is None:
        return None
    if isinstance(k, _NUMBERS) and not isinstance(k, bool) and 0 <= k <= LARGEST_K and k == int(k):
        return int(k)
    raise InvalidSample(f"k: expected a whole number from 0 to {LARGEST_K}, got {quote(k)}")


def _in_order(field: str, value: object, names: Sequence[str]) -> Sequence[Any]:
    if isinstance(value, _LISTS):
        if len(value) != len(names):
            raise InvalidSample(f"{field}: expected {_values(names)}, got {len(value)}")
        return value
    if isinstance(value, dict):
        for name in value:
            if name not in names:
                raise InvalidSample(f"{field}: unknown name {quote(name)}; expected {_values(names)}")
        return [value.get(name) for name in names]
    raise InvalidSample(f"{field}: expected {_values(names)} as a list or by name, got {quote(value)}")


def _values(names: Sequence[str]) -> str:
    if not names:
        return "0 values (the plant has no inputs)"
    listed = ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")
    return f"{len(names)} value{'' if len(names) == 1 else 's'} ({listed})"


def _numbers(field: str, value: object, names: Sequence[str]) -> list[float | None]:
    numbers: list[float | None] = []
    for entry in _in_order(field, value, names):
        if entry is None or (type(entry) is float and -LARGEST_VALUE <= entry <= LARGEST_VALUE):
            numbers.append(entry)
            continue
        is_number = isinstance(entry, _NUMBERS) and not isinstance(entry, bool)
        if is_number and abs(entry) <= LARGEST_VALUE:
            numbers.append(float(entry))
            continue
        where = f"{field}[{len(numbers)}] ({names[len(numbers)]})"
        if is_number:
            raise InvalidSample(f"{where}: expected a finite number within ±{LARGEST_VALUE:g}, or null")
        if isinstance(entry, _LISTS):
            raise InvalidSample(
                f"{field}: expected a flat list of {_values(names)}, got {len(names)} × {len(entry)} nested"
            )
        raise InvalidSample(f"{where}: expected a number or null, got {quote(entry)}")
    return numbers


def _flag(field: str, value: object) -> bool | None:
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, _NUMBERS) and value in (0, 1):
        return bool(value)
    raise InvalidSample(f"{field}: expected true, false, 1 or 0, got {quote(value)}")


def _outages(plant: Plant, value: object) -> Outages | None:
    if value is None:
        return None
    names = plant.outputs.names
    if isinstance(value, dict) and value.keys() <= set(Outages._fields):
        whole, sensors = value.get("plant", False), value.get("sensors", [])
        if isinstance(whole, bool) and isinstance(sensors, _LISTS) and all(s in names for s in sensors):
            return Outages(whole, tuple(sensors)) if whole or sensors else None
    raise InvalidSample('out_of_service: expected {"plant": true or false, "sensors": [names of outputs]}')


def _arrivals(plant: Plant, rho: object) -> bool | list[bool]:
    if not isinstance(rho, (list, tuple, dict)):
        return _flag("rho", rho) is not False
    arrived = []
    for entry in _in_order("rho", rho, plant.inputs.names):
        arrived.append(entry if type(entry) is bool else _flag("rho", entry) is not False)
    if all(arrived):
        return True
    if not any(arrived):
        return False
    if plant.network.channels == "single":
        raise InvalidSample("rho: the values differ, but with network.channels 'single' all arrive together")
    return arrived
