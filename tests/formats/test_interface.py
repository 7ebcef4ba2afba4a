"""Every route, flag and Python signature of the release is still offered. Additions are allowed."""

import json
from pathlib import Path

import pytest

from support.interface import describe

RELEASED = json.loads(Path(__file__).with_name("1-interface.json").read_text(encoding="utf-8"))


def breaks(released, offered):
    """What a program written against `released` would trip over."""
    for name, parameters in released.items():
        if name not in offered:
            yield f"{name} is gone"
            continue
        for parameter, facts in parameters.items():
            kept = {fact: value for fact, value in facts.items() if fact != "required"}
            if parameter not in offered[name] or not kept.items() <= offered[name][parameter].items():
                yield f"{name}: {parameter} was {facts}, and is {offered[name].get(parameter)}"
        for parameter, facts in offered[name].items():
            if "required" in facts and "required" not in parameters.get(parameter, {}):
                yield f"{name}: {parameter} is now required"


def test_all_that_the_release_offered_is_still_offered():
    assert list(breaks(RELEASED, describe())) == []


@pytest.mark.parametrize(
    ("offered", "compatible"),
    [
        ({"f": {"a": {"position": 0, "default": "1"}, "b": {"default": "2"}}, "g": {}}, True),
        ({}, False),
        ({"f": {}}, False),
        ({"f": {"a": {"position": 1, "required": True}}}, False),
        ({"f": {"a": {"position": 0, "required": True}, "b": {"required": True}}}, False),
    ],
)
def test_only_optional_additions_count_as_compatible(offered, compatible):
    released = {"f": {"a": {"position": 0, "required": True}}}
    assert (not list(breaks(released, offered))) == compatible
