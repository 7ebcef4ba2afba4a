"""Lists the routes, commands and public Python names of the Loopwarden that is installed.

The list of a release is written once, with that release: python -P tests/support/interface.py > FILE
"""

import dataclasses
import inspect
import json
from enum import EnumType
from typing import get_type_hints
from unittest.mock import MagicMock

from fastapi.routing import iter_route_contexts
from typer.main import get_command

from loopwarden import clients, estimators
from loopwarden.clients.cli.app import app
from loopwarden.service.api.app import create_app

# Of these classes, only the members that docs/estimators.md names are public.
_MEMBERS = {
    "Plant": ["document", "period", "kind", "inputs", "outputs", "states"],
    "Estimator": ["run", "next_k", "snapshot", "restore"],
    "Results": ["rows", "__len__", *(field.name for field in dataclasses.fields(estimators.Results))],
}
_PROTOCOLS = ("__init__", "__enter__", "__exit__", "__aenter__", "__aexit__")


def routes():
    """Such as "GET /v1/alarms", with the path and query parameters."""
    # No request is made, so the routes need nothing behind them.
    api = create_app(**{name: MagicMock() for name in inspect.signature(create_app).parameters})
    return {
        f"{method} {route.path}": dict(_request_parameters(getattr(route, "dependant", None)))
        for route in (
            getattr(each, "starlette_route", None) or each for each in iter_route_contexts(api.routes)
        )
        for method in sorted(getattr(route, "methods", None) or ["WEBSOCKET"])
    }


def _request_parameters(dependant):
    if dependant is None:
        return
    for field in dependant.path_params + dependant.query_params:
        # A model stands for its fields, each of which is a parameter.
        fields = getattr(field.field_info.annotation, "model_fields", {field.alias: field.field_info})
        for name, info in fields.items():
            yield (
                info.alias or name,
                {"required": True} if info.is_required() else {"default": repr(info.default)},
            )
    for inner in dependant.dependencies:
        yield from _request_parameters(inner)


def commands(command=None, name="loopwarden"):
    """Such as "loopwarden token create", with each spelling of each flag, and the arguments by position."""
    command = command or get_command(app)
    found, position = {}, 0
    for each in command.params:
        facts = {"required": True} if each.required else {"default": str(each.default)}
        # An argument that takes any number of values still takes one.
        facts |= {"values": 0 if getattr(each, "is_flag", False) else abs(each.nargs)}
        facts |= {"repeatable": True} if each.multiple or each.nargs < 0 else {}
        facts |= {"variable": each.envvar} if each.envvar else {}
        if isinstance(kind := get_type_hints(command.callback).get(each.name), EnumType):
            facts |= {f"choice {choice.value}": True for choice in kind}
        if each.param_type_name == "argument":
            position += 1
            found[f"argument {position}"] = facts
        else:
            found |= dict.fromkeys(each.opts + each.secondary_opts, facts)
    listed = {name: found}
    for word, inner in getattr(command, "commands", {}).items():
        listed |= commands(inner, f"{name} {word}")
    return listed


def python_names():
    """Such as "loopwarden.clients.Client.send", with the parameters of what can be called."""
    listed = {}
    for package in (clients, estimators):
        for name in package.__all__:
            path, value = f"{package.__name__}.{name}", getattr(package, name)
            if not inspect.isclass(value):
                listed[path] = _signature(value)
                continue
            bases = [base.__name__ for base in value.__mro__ if base.__module__ == "builtins"]
            listed[path] = {"(is a)": dict.fromkeys(bases, True)}
            functions = [each for each, _ in inspect.getmembers(value, inspect.isfunction)]
            public = [each for each in functions if not each.startswith("_") or each in _PROTOCOLS]
            instance = _example(name) or value
            for member in _MEMBERS.get(name, public):
                if hasattr(instance, member) or member in getattr(value, "__dataclass_fields__", ()):
                    listed[f"{path}.{member}"] = _signature(getattr(value, member, None))
    return listed


def _example(name):
    """An instance, for the classes whose attributes exist only on one."""
    model = {"A": [[0.9]], "B": [[1]], "C": [[1]], "Q": 1, "R": 1, "P0": 1}
    signals = {"inputs": ["u"], "outputs": ["y"]}
    plant = estimators.parse_plant({"period": 1, **signals, "model": model, "estimator": {"kind": "kalman"}})
    return plant if name == "Plant" else estimators.create_estimator(plant) if name == "Estimator" else None


def _signature(function):
    if not inspect.isfunction(function):
        return {}
    found = {"(is a)": {"coroutine": inspect.iscoroutinefunction(function)}}
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        facts = {"default": repr(each.default)} if each.default is not each.empty else {"required": True}
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            facts = {"variadic": each.kind.name}
        elif each.kind is not each.KEYWORD_ONLY:
            facts |= {"position": position, "by name": each.kind is not each.POSITIONAL_ONLY}
        found[each.name] = facts
    return found


def describe():
    return routes() | commands() | python_names()


if __name__ == "__main__":
    entries = (f"{json.dumps(name)}: {json.dumps(parameters)}" for name, parameters in describe().items())
    print("{\n" + ",\n".join(entries) + "\n}")
