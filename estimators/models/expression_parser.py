"""Parses a nonlinear model's expressions into a tape of arithmetic. They are data, and never run as code."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import NoReturn

import numpy as np

from ..errors import DocumentError
from ..kernels.autodiff import BINARY, FUNCTIONS, NEGATE, Tape
from ..parsing.matrices import number
from ..parsing.validation import describe

LONGEST = 2000  # Characters in one expression.
DEEPEST = 50  # Levels of nesting.
MOST_OPERATIONS = 10_000  # In all the expressions of f, or of h.

NAME = re.compile(r"[^\W\d]\w*")
_TOKEN = re.compile(
    rf"(?P<number>([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?)|(?P<name>{NAME.pattern})|\*\*|\S"
)
_PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "^": 4, "**": 4}
_SIGN = 3  # So -x^2 is -(x^2).


def compile_tape(
    key: str, texts: Sequence[object], variables: Sequence[str], parameters: Mapping[str, float]
) -> Tape:
    recorder = _Recorder(variables, {"pi": math.pi, **parameters})
    outputs = []
    for i, text in enumerate(texts):
        start = len(recorder.operations)
        if isinstance(text, str):
            result = _Parser(f"{key}[{i}]", text, recorder).parse()
        else:
            result = recorder.constant(number(f"{key}[{i}]", text))
        if len(recorder.operations) > MOST_OPERATIONS:
            raise DocumentError(f"{key}: expected at most {MOST_OPERATIONS:,} operations in all, got more")
        outputs.append((start, len(recorder.operations), result))
    values = np.array(recorder.values)
    return Tape(
        operations=np.array(recorder.operations, dtype=np.int64).reshape(-1, 4),
        outputs=np.array(outputs, dtype=np.int64),
        values=values,
        slopes=np.zeros((len(values), 2)),
        adjoints=np.zeros(len(values)),
    )


class _Recorder:
    """Hands out registers: first the variables, then one for each constant and each operation."""

    def __init__(self, variables: Sequence[str], constants: Mapping[str, float]) -> None:
        self.values = [0.0] * len(variables)
        self.operations: list[tuple[int, int, int, int]] = []
        self.registers = {name: self.constant(value) for name, value in constants.items()}
        self.registers |= {name: i for i, name in enumerate(variables)}

    def constant(self, value: float) -> int:
        self.values.append(value)
        return len(self.values) - 1

    def record(self, code: int, arguments: Sequence[int]) -> int:
        target = self.constant(0.0)
        self.operations.append((code, arguments[0], arguments[-1], target))
        return target


class _Parser:
    """Precedence climbing. Each method returns the register that holds what it read."""

    def __init__(self, key: str, text: str, recorder: _Recorder) -> None:
        if len(text) > LONGEST:
            raise DocumentError(f"{key}: expected at most {LONGEST} characters, got {len(text)}")
        self._key, self._recorder = key, recorder
        self._tokens = list(_TOKEN.finditer(text))[::-1]

    def parse(self) -> int:
        result = self._expression(0, 0)
        if self._tokens:
            self._fail("an operator")
        return result

    def _expression(self, weakest: int, depth: int) -> int:
        if depth > DEEPEST:
            self._fail(f"at most {DEEPEST} levels of nesting")
        left = self._operand(depth)
        while (precedence := _PRECEDENCE.get(self._peek(), 0)) > weakest:
            symbol = self._tokens.pop().group().replace("**", "^")
            right = self._expression(_SIGN if symbol == "^" else precedence, depth + 1)
            left = self._recorder.record(BINARY[symbol], (left, right))
        return left

    def _operand(self, depth: int) -> int:
        text, sort = self._peek(), self._tokens[-1].lastgroup if self._tokens else None
        if text in ("+", "-"):
            self._tokens.pop()
            inner = self._expression(_SIGN, depth + 1)
            return self._recorder.record(NEGATE, (inner,)) if text == "-" else inner
        if text == "(":
            return self._arguments(1, depth)[0]
        if sort == "number":
            self._tokens.pop()
            return self._recorder.constant(number(self._key, float(text)))
        if sort != "name":
            self._fail("a number, a name or '('")
        if len(self._tokens) > 1 and self._tokens[-2].group() == "(":
            if text not in FUNCTIONS:
                self._fail(f"one of the functions {', '.join(FUNCTIONS)}")
            self._tokens.pop()
            code, count = FUNCTIONS[text]
            return self._recorder.record(code, self._arguments(count, depth))
        if text not in self._recorder.registers:
            self._fail("the name of a state, an input or a parameter")
        self._tokens.pop()
        return self._recorder.registers[text]

    def _arguments(self, count: int, depth: int) -> list[int]:
        registers = []
        for opening in ["(", ","][:count]:
            self._expect(opening)
            registers.append(self._expression(0, depth + 1))
        self._expect(")")
        return registers

    def _peek(self) -> str:
        return self._tokens[-1].group() if self._tokens else ""

    def _expect(self, symbol: str) -> None:
        if self._peek() != symbol:
            self._fail(repr(symbol))
        self._tokens.pop()

    def _fail(self, expected: str) -> NoReturn:
        got = (
            f"{describe(self._peek())} at character {self._tokens[-1].start() + 1}"
            if self._tokens
            else "the end"
        )
        raise DocumentError(f"{self._key}: expected {expected}, got {got}")
