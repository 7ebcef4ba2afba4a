"""Generated expressions against Python's own arithmetic, and arbitrary text against the parser."""

import cmath
import sys
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import assume, example, given
from hypothesis import strategies as st

from loopwarden.estimators import PlantError, parse_plant
from loopwarden.estimators.errors import DocumentError
from loopwarden.estimators.kernels.autodiff import FUNCTIONS
from loopwarden.estimators.models.expression_parser import DEEPEST, LONGEST
from loopwarden.estimators.parsing.yaml_json import parse_document

MARGIN = 1e-3


def where(condition, value):
    """The oracle has no opinion near a kink, a pole or the edge of a domain."""
    if not condition:
        raise ValueError
    return value


def atan2(a, b):
    angle = np.arctan2(a.real, b.real)
    turned = (a * np.cos(angle) - b * np.sin(angle)) / (b * np.cos(angle) + a * np.sin(angle))
    return where(abs(a) > MARGIN, angle + 1j * turned.imag)


# On complex numbers, so that a tiny imaginary step gives the derivative without cancellation.
ORACLE = {name: getattr(cmath, name) for name in ("exp", "sin", "cos", "tan", "atan", "sinh", "cosh", "tanh")}
ORACLE |= {
    "abs": lambda a: where(abs(a) > MARGIN, a if a.real > 0 else -a),
    "sign": lambda a: where(abs(a) > MARGIN, 1 if a.real > 0 else -1),
    "sqrt": lambda a: where(a.real > MARGIN, cmath.sqrt(a)),
    "log": lambda a: where(a.real > MARGIN, cmath.log(a)),
    "asin": lambda a: where(abs(a) < 1 - MARGIN, cmath.asin(a)),
    "acos": lambda a: where(abs(a) < 1 - MARGIN, cmath.acos(a)),
    "min": lambda a, b: where(abs(a - b) > MARGIN, a if a.real < b.real else b),
    "max": lambda a, b: where(abs(a - b) > MARGIN, a if a.real > b.real else b),
    "pow": lambda a, b: where(a.real > MARGIN, a**b),
    "atan2": atan2,
}


def tame(function):
    return lambda *arguments: where(max(map(abs, arguments)) < 30, complex(function(*arguments)))


def combined(inner):
    # Without parentheses, so that Python's precedence is the oracle for ours.
    return st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*/"), inner),
        st.builds(str.format, st.sampled_from(["-{}", "+{}", "({})", "({})**2", "2.0**{}"]), inner),
        *(
            st.builds(lambda name, parts: f"{name}({', '.join(parts)})", names, st.tuples(*[inner] * count))
            for count in (1, 2)
            for names in [st.sampled_from([name for name in FUNCTIONS if FUNCTIONS[name][1] == count])]
        ),
    )


expressions = st.recursive(
    st.sampled_from(["a", "u", "g", "pi", "2.", ".5", "15e-1"]), combined, max_leaves=8
)
points = st.integers(-200, 200).map(lambda hundredths: hundredths / 100 + 0.003)


def plant_with(text, a=0.3, u=0.7):
    model = {"kind": "nonlinear", "f": [text], "h": ["a"], "parameters": {"g": 0.8}, "x0": [a], "u0": [u]}
    model |= {"Q": 1, "R": 1, "P0": 1}
    return parse_plant({"period": 1, "states": ["a"], "inputs": ["u"], "outputs": ["y"], "model": model})


@given(expressions, points, points, st.sampled_from(["^", "**"]))
@example("-2.0**-a**2 / u / g - a - u", 0.3, 0.7, "^")
def test_values_and_derivatives_equal_those_of_python(text, a, u, power):
    names = {name: tame(function) for name, function in ORACLE.items()} | {"g": 0.8, "pi": cmath.pi}
    try:
        by_a, by_u = (
            complex(eval(text, names | {"a": a + da, "u": u + du}))
            for da, du in 1e-30j * np.eye(2, dtype=object)
        )
    except (ValueError, ArithmeticError):
        assume(False)
    expected = [by_a.real, by_a.imag / 1e-30, by_u.imag / 1e-30]
    assume(all(abs(value) < 1e4 for value in expected))
    plant = plant_with(text.replace("**", power), a, u)
    model, following, _ = plant.dynamics.linearise(plant.model.x0, plant.model.u0)
    assert [following[0], model.A[0, 0], model.B[0, 0]] == pytest.approx(expected, rel=1e-7, abs=1e-7)


PIECES = [*"()+-*/^,.[]'\" _\n\0", "**", "a", "u", "1", "1e999", "0", "٣", "²", "sqrt", "max", "lambda:"]
PIECES += ["__import__('os')", "open('x')", "exec", "a.__class__"]


@given(st.text() | st.lists(st.sampled_from(PIECES), max_size=12).map("".join))
@example("(" * LONGEST)
@example("-" * LONGEST)
@example("a^" * (LONGEST // 2 - 1) + "a")
def test_any_text_is_a_model_or_a_plant_error_and_is_never_run(text):
    plant_with("a")  # Imports and compiles what it needs.
    called = set()
    sys.setprofile(lambda _, event, function: called.add(function) if event == "c_call" else None)
    try:
        plant_with(text)
    except PlantError as error:
        message = str(error)
    else:
        message = "model.f"
    finally:
        sys.setprofile(None)
    assert message.startswith("model.f")
    assert len in called
    assert not called & {eval, exec, compile, open}


def test_an_expression_may_reach_its_limits_but_not_pass_them():
    for text in ("(" * DEEPEST + "a" + ")" * DEEPEST, "a".ljust(LONGEST)):
        assert plant_with(text).model.A == 1
        with pytest.raises(PlantError, match="at most"):
            plant_with(f"({text})")


YAML = [
    *"[]{},:-?#|>'\"\n\t\\",
    ": ",
    "- ",
    "  ",
    "&a ",
    "*a",
    "<<",
    "a",
    "1",
    "1e9",
    "---\n",
    "%YAML ",
    "\\U",
]
YAML += [
    f"!!{tag} " for tag in ("int", "float", "bool", "map", "seq", "set", "binary", "python/name:os.system")
]


@given(st.binary() | st.lists(st.sampled_from(YAML), max_size=12).map(lambda parts: "".join(parts).encode()))
@example(b"!!float ")
@example(b"!!int []")
def test_any_bytes_are_a_plant_or_a_documented_error(content):
    with suppress(DocumentError), pytest.raises(PlantError):
        parse_plant(parse_document(content))
