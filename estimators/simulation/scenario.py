"""The scenario file: a plant, its commands, its network and the attacks on it."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from ..arrays import Flags, Floats, Integers
from ..errors import DocumentError, PlantError, ScenarioError
from ..loading import load_plant, parse_plant
from ..parsing.matrices import vector
from ..parsing.validation import Positive, Section, Share, Vector, describe, validate
from ..parsing.yaml_json import read_document
from ..plant.plant import Plant
from ..plant.schema import IdsRates


class Waveform(Section):
    """`offset` plus a shape. `size` is its height, its rise a step, its amplitude or its deviation."""

    shape: Literal["constant", "ramp", "sine", "square", "noise"] = "constant"
    size: float = 0.0
    period: Positive = Field(100.0, description="In steps.")
    offset: float = 0.0

    def at(self, steps: Integers, random: np.random.Generator) -> Floats:
        if self.shape == "noise":
            form = random.standard_normal(len(steps))
        elif self.shape == "ramp":
            form = steps.astype(np.float64)
        elif self.shape == "sine":
            form = np.sin(2 * np.pi * steps / self.period)
        elif self.shape == "square":
            form = np.where(steps % self.period < self.period / 2, 1.0, -1.0)
        else:
            form = np.ones(len(steps))
        return self.offset + self.size * form


class Attack(Waveform):
    on: str
    action: Literal["add", "replace", "freeze", "block"] = "add"
    keep: Vector = Field(None, description="The row of C that a replaced reading keeps, with its noise.")
    start: int = Field(0, ge=0)
    end: int | None = Field(None, description="The first step without it.")
    every: int | None = Field(None, gt=0, description="Steps after which it repeats.")

    def elapsed(self, k: Integers) -> Integers:
        """Steps since it last began."""
        return (k - self.start) % self.every if self.every else k - self.start

    def active(self, k: Integers) -> Flags:
        return (k >= self.start) & (self.elapsed(k) < (np.inf if self.end is None else self.end - self.start))


class Losses(Section):
    arrival_rate: Share | None = None
    missing_rate: Share | None = None


class RandomAttacks(Section):
    """Each sample is blocked, or falsified by a vector of a random direction and norm, or left clean."""

    injection_rate: Share = 0.0
    injection_norm: list[float] = Field(default=[0.0, 1.0], min_length=2, max_length=2)
    dos_rate: Share = 0.0


def _constant(value: object) -> object:
    return value if isinstance(value, dict) else {"size": value}


class ScenarioFile(Section):
    plant: Any
    steps: int = Field(gt=0)
    seed: int = Field(0, ge=0)
    commands: dict[str, Annotated[Waveform, BeforeValidator(_constant)]] = Field(default_factory=dict)
    network: Losses = Losses()
    ids: IdsRates | None = None
    attacks: list[Attack] = Field(default_factory=list)
    random_attacks: RandomAttacks = RandomAttacks()
    switching: bool = False


@dataclass(frozen=True, eq=False)
class Scenario:
    plant: Plant
    steps: int
    seed: int
    commands: dict[str, Waveform]
    arrival_rate: float
    missing_rate: float
    ids: IdsRates | None
    attacks: list[Attack]
    random_attacks: RandomAttacks
    switching: bool


def load_scenario(path: str | os.PathLike[str]) -> Scenario:
    """Read a scenario file. The path of its plant file is taken from the scenario's own folder."""
    try:
        return parse_scenario(read_document(Path(path)), Path(path).parent)
    except (DocumentError, ScenarioError) as error:
        raise ScenarioError(f"{os.fspath(path)}: {error}") from None


def parse_scenario(document: object, folder: Path = Path()) -> Scenario:
    try:
        file = validate(ScenarioFile, document)
        plant = load_plant(folder / file.plant) if isinstance(file.plant, str) else parse_plant(file.plant)
    except PlantError as error:
        raise ScenarioError(f"plant: {error}") from None
    except DocumentError as error:
        raise ScenarioError(str(error)) from None
    for name in file.commands:
        if name not in plant.inputs.names:
            known = ", ".join(plant.inputs.names) or "it has none"
            raise ScenarioError(f"commands: expected an input of the plant ({known}), got {describe(name)}")
    for i, attack in enumerate(file.attacks):
        _check_attack(f"attacks[{i}]", attack, plant)
    if file.switching and plant.mode_transitions is None:
        raise ScenarioError("switching: the plant file has no mode_transitions")
    if file.random_attacks.injection_rate + file.random_attacks.dos_rate > 1:
        raise ScenarioError("random_attacks: expected injection_rate and dos_rate to sum to at most 1")
    stated, usual = file.network, plant.network
    return Scenario(
        plant=plant,
        steps=file.steps,
        seed=file.seed,
        commands=file.commands,
        arrival_rate=next(
            rate for rate in (stated.arrival_rate, usual.arrival_rate, 1.0) if rate is not None
        ),
        missing_rate=next(
            rate for rate in (stated.missing_rate, usual.missing_rate, 0.0) if rate is not None
        ),
        ids=file.ids or plant.ids,
        attacks=file.attacks,
        random_attacks=file.random_attacks,
        switching=file.switching,
    )


def _check_attack(key: str, attack: Attack, plant: Plant) -> None:
    targets = plant.channels + [f"mode:{name}" for name in plant.modes]
    if attack.on not in targets:
        raise ScenarioError(f"{key}.on: expected one of {', '.join(targets)}, got {describe(attack.on)}")
    if attack.keep is not None:
        if attack.action != "replace" or not attack.on.startswith("sensor:"):
            raise ScenarioError(f"{key}.keep: expected it only where a sensor's reading is replaced")
        try:
            vector(f"{key}.keep", attack.keep, len(plant.states), "state")
        except DocumentError as error:
            raise ScenarioError(str(error)) from None
    if attack.end is not None and attack.end <= attack.start:
        raise ScenarioError(f"{key}.end: expected a step after the start, {attack.start}, got {attack.end}")
    if attack.every and (attack.end is None or attack.end - attack.start >= attack.every):
        raise ScenarioError(f"{key}.every: expected more steps than from start to end, got {attack.every}")
    if attack.on in plant.channels and attack.action == "add" and not attack.size and not attack.offset:
        raise ScenarioError(f"{key}.size: expected the size of what is added, got none")
