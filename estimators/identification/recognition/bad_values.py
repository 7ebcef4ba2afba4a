"""Values that are no measurements: a logger's codes for "no reading", and wild glitches."""

import re

import numpy as np

from ...arrays import Flags, Floats

# The digits of 9999, 888.8 and the ends of 16 and 32 bits, with the decimal point anywhere.
_CODE = re.compile(r"9{3,}|8{4,}|3276[678]|6553[456]|214748364[678]|429496729[456]")
_LEAST_CODE = 800  # Below this, 99.9 and the like are everyday values.
_EXTREMES = 3  # Distinct values at each end that are looked at.
_WILD = 5.0  # Widths of the usual range by which a glitch lies outside it.
_ABSURD = 1000.0


def find_sentinels(column: Floats) -> list[float]:
    """Values that look like codes, and that the signal reaches only by a jump out of its range."""
    values = column[~np.isnan(column)]
    levels = np.unique(values)
    ends = np.unique(np.append(levels[:_EXTREMES], levels[-_EXTREMES:]))
    codes = [value for value in ends.tolist() if _is_code(value, int(np.sum(values == value)))]
    rest = values[~np.isin(values, codes)]
    if not codes or len(rest) < 2:
        return []
    width, step = np.ptp(rest), np.quantile(np.abs(np.diff(rest)), 0.999)
    found = []
    for code in codes:
        distance = max(rest.min() - code, code - rest.max())
        if not width:  # Equipment may well have two states, and one of them at 999.
            far = code < 0 and _has_code_digits(code)
        elif _has_code_digits(code):
            far = distance > min(width, max(10 * step, 0.1 * width))
        else:
            far = distance > 3 * width or (code <= -99 and rest.min() >= 0 and distance > 0.1 * width)
            far = far and len(levels) > 20 and len(rest) > len(values) / 2
        if far:
            found.append(float(f"{code:.7g}") if code % 1 else code)
    return found


def _has_code_digits(value: float) -> bool:
    digits = (f"{abs(value):.6e}"[:8] if value % 1 else f"{abs(value):.0f}").replace(".", "").rstrip("0")
    return abs(value) >= 1e20 or (not -99 < value < _LEAST_CODE and bool(_CODE.fullmatch(digits)))


def _is_code(value: float, count: int) -> bool:
    """Loggers also use negative whole numbers, such as -200 and -127."""
    return _has_code_digits(value) or (value <= -99 and value % 1 == 0 and count > 1)


def find_glitches(u: Floats, y: Floats) -> Flags:
    """Single readings far outside all the others, while nothing else in the plant happens."""
    signals = np.hstack([y, u])
    distance = np.column_stack([_distance(column) for column in signals.T])
    unusual = np.pad(distance > 0.5, ((1, 1), (0, 0)))
    alone = ~unusual[:-2] & ~unusual[2:]
    quiet = (unusual[:-2] | unusual[1:-1] | unusual[2:]).sum(axis=1, keepdims=True) == 1
    glitches = (alone & ((distance > _ABSURD) | ((distance > _WILD) & quiet)))[:, : y.shape[1]]
    # Frequent spikes are how this signal behaves, and a resting one has no range to judge by.
    rare = glitches.sum(axis=0) <= max(2, len(y) // 500)
    return np.asarray(glitches & rare & [_varies(column) for column in y.T])


def _usual_range(column: Floats) -> tuple[float, float]:
    values = np.sort(column[~np.isnan(column)])
    spare = min(max(2, len(values) // 200), (len(values) - 1) // 2)
    return values[spare], values[-1 - spare]


def _distance(column: Floats) -> Floats:
    """From the usual range, in its widths."""
    low, high = _usual_range(column)
    return np.asarray(np.nan_to_num(np.maximum(low - column, column - high)) / max(high - low, 1e-100))


def _varies(column: Floats) -> bool:
    counts = np.unique(column[~np.isnan(column)], return_counts=True)[1]
    return bool(len(counts) >= 20 and counts.max() < counts.sum() / 2)
