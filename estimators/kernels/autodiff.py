"""Evaluates a tape of arithmetic, with exact derivatives by reverse accumulation.

One compiled interpreter serves every plant, so creating a nonlinear plant compiles nothing.
"""

import math
from typing import NamedTuple

from ..arrays import Floats, Integers
from .compile import routine, step

ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, NEGATE, MIN, MAX, ATAN2, ABS, SIGN = range(11)
SQRT, EXP, LOG, SIN, COS, TAN, ASIN, ACOS, ATAN, SINH, COSH, TANH = range(11, 23)

BINARY = {"+": ADD, "-": SUBTRACT, "*": MULTIPLY, "/": DIVIDE, "^": POWER}
# Each with its number of arguments.
FUNCTIONS = {"abs": (ABS, 1), "sign": (SIGN, 1), "min": (MIN, 2), "max": (MAX, 2), "pow": (POWER, 2)}
FUNCTIONS |= {"sqrt": (SQRT, 1), "exp": (EXP, 1), "log": (LOG, 1), "sin": (SIN, 1), "cos": (COS, 1)}
FUNCTIONS |= {"tan": (TAN, 1), "asin": (ASIN, 1), "acos": (ACOS, 1), "atan": (ATAN, 1), "atan2": (ATAN2, 2)}
FUNCTIONS |= {"sinh": (SINH, 1), "cosh": (COSH, 1), "tanh": (TANH, 1)}


class Tape(NamedTuple):
    """A vector function of [x; u], which fill the first registers."""

    operations: Integers  # Rows of: code, left register, right register, target register.
    outputs: Integers  # Rows of: its first operation, the one past its last, its register.
    values: Floats
    slopes: Floats  # Of each register, by its left and its right argument.
    adjoints: Floats


@routine
def evaluate(tape: Tape, x: Floats, u: Floats, result: Floats, jacobian: Floats) -> None:
    """An output is NaN outside its domain. An infinite slope, as of sqrt at zero, counts as none."""
    values, adjoints, operations = tape.values, tape.adjoints, tape.operations
    for j in range(jacobian.shape[1]):
        values[j] = x[j] if j < len(x) else u[j - len(x)]
    for i in range(len(result)):
        start, stop, register = tape.outputs[i, 0], tape.outputs[i, 1], tape.outputs[i, 2]
        defined = True
        for o in range(start, stop):
            target = operations[o, 3]
            value, by_left, by_right = _apply(
                operations[o, 0], values[operations[o, 1]], values[operations[o, 2]]
            )
            defined = defined and not math.isnan(value)
            values[target], adjoints[target] = value, 0.0
            tape.slopes[target, 0] = by_left if math.isfinite(by_left) else 0.0
            tape.slopes[target, 1] = by_right if math.isfinite(by_right) else 0.0
        defined = defined and math.isfinite(values[register])
        for j in range(jacobian.shape[1]):
            adjoints[j] = 0.0
        adjoints[register] = 1.0
        for o in range(stop - 1, start - 1, -1):
            target = operations[o, 3]
            for side in range(2):
                adjoints[operations[o, 1 + side]] += adjoints[target] * tape.slopes[target, side]
        result[i] = values[register] if defined else math.nan
        for j in range(jacobian.shape[1]):
            jacobian[i, j] = adjoints[j] if defined and math.isfinite(adjoints[j]) else 0.0


@step
def _apply(code: int, a: float, b: float) -> tuple[float, float, float]:
    """The value, and its slopes by a and by b."""
    if code == ADD:
        return a + b, 1.0, 1.0
    if code == SUBTRACT:
        return a - b, 1.0, -1.0
    if code == MULTIPLY:
        return a * b, b, a
    if code == DIVIDE:
        return a / b, 1.0 / b, -a / (b * b)
    if code == POWER:
        power = math.pow(a, b)
        return power, b * math.pow(a, b - 1.0), power * math.log(a)
    if code == NEGATE:
        return -a, -1.0, 0.0
    if code in (MIN, MAX):
        return (a, 1.0, 0.0) if a == b or (a < b) == (code == MIN) else (b, 0.0, 1.0)
    if code == ATAN2:
        return math.atan2(a, b), b / (a * a + b * b), -a / (a * a + b * b)
    if code in (ABS, SIGN):
        sign = 0.0 if a == 0.0 else math.copysign(1.0, a)
        return (abs(a), sign, 0.0) if code == ABS else (sign, 0.0, 0.0)
    if code == SQRT:
        return math.sqrt(a), 0.5 / math.sqrt(a), 0.0
    if code == EXP:
        return math.exp(a), math.exp(a), 0.0
    if code == LOG:
        return math.log(a), 1.0 / a, 0.0
    if code == SIN:
        return math.sin(a), math.cos(a), 0.0
    if code == COS:
        return math.cos(a), -math.sin(a), 0.0
    if code == TAN:
        return math.tan(a), 1.0 + math.tan(a) ** 2, 0.0
    if code == ASIN:
        return math.asin(a), 1.0 / math.sqrt(1.0 - a * a), 0.0
    if code == ACOS:
        return math.acos(a), -1.0 / math.sqrt(1.0 - a * a), 0.0
    if code == ATAN:
        return math.atan(a), 1.0 / (1.0 + a * a), 0.0
    if code == SINH:
        return math.sinh(a), math.cosh(a), 0.0
    if code == COSH:
        return math.cosh(a), math.sinh(a), 0.0
    return math.tanh(a), 1.0 - math.tanh(a) ** 2, 0.0
