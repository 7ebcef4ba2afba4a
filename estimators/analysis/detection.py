"""What the monitor can find on a plant, and which causes it may take for each other."""

import math

import numpy as np

from ..arrays import Flags, Floats
from ..plant.plant import Plant
from .assessment import Assessment, Severity, listed
from .normalised_plant import NormalisedPlant
from .step_detectability import StepEvidence

_PERIODS = 100  # The default time for finding a step, and the time for naming its channel.
_MULTIPLE = 2.0  # Of the detectable step: the size at which causes are compared.
_APART = 2.5  # Two causes are told apart if their log odds differ by so many standard deviations.
_MOST_CHANNELS = 128
_MOST_FINDINGS = 6


def monitor_reach(subject: NormalisedPlant, assessment: Assessment) -> None:
    plant, evidence = subject.plant, StepEvidence(subject.plant)
    if plant.kind == "relations":
        assessment.info(
            "fitted-detector",
            "This plant's alarm comes from its relations, and `fit` reports what they catch. The findings "
            "here are about its `model`, which gives only the states, and about `monitor` on that model.",
        )
    within = _PERIODS * plant.period if subject.within is None else subject.within
    periods = math.floor(min(within / plant.period, 1e9) + 1e-9)
    _report_steps(plant, evidence.detectable(periods), within, periods, assessment)
    if len(plant.channels) > _MOST_CHANNELS:
        assessment.figures["indistinguishable"] = None
        assessment.info(
            "causes-skipped", f"Causes are compared on plants with at most {_MOST_CHANNELS} channels."
        )
    else:
        sizes = _MULTIPLE * evidence.detectable(_PERIODS)
        fleeting = evidence.fleeting(sizes) & np.isfinite(sizes)
        _report_causes(plant, evidence.separations(sizes, _PERIODS), fleeting, assessment)


def _report_steps(plant: Plant, sizes: Floats, within: float, periods: int, assessment: Assessment) -> None:
    assessment.figures.update(within=within, detectable_steps=dict(zip(plant.channels, sizes, strict=True)))
    found, missed = [], []
    for channel, signal, size in zip(plant.channels, (*plant.inputs, *plant.outputs), sizes, strict=True):
        if math.isfinite(size):
            found.append(f"{size:.3g}{f' {signal.unit}' if signal.unit else ''} on {channel}")
        else:
            missed.append(channel)
    if found:
        assessment.info(
            "detectable-steps",
            f"Within {within:g} s the monitor finds, nine times in ten, a step of {', '.join(found)}.",
        )
    if missed:
        remedy = (
            "It takes two readings that show a step to confirm it, so allow more time."
            if periods < 2
            else "The readings do not show it in that time. Allow more time, or add a sensor there."
        )
        assessment.add(
            _gravity(plant),
            "steps-undetectable",
            f"Within {within:g} s the monitor finds no step, however large, on {listed(missed)}. {remedy}",
        )


def _report_causes(plant: Plant, separations: Floats, fleeting: Flags, assessment: Assessment) -> None:
    names, close = plant.channels, np.triu(np.minimum(separations, separations.T) < _APART)
    pairs = [(names[c], names[d]) for c, d in np.argwhere(close)]
    absorbed = [names[c] for c in np.flatnonzero(fleeting)]
    assessment.figures["indistinguishable"] = pairs + [(name, "nominal") for name in absorbed]
    if absorbed:
        assessment.add(
            _gravity(plant),
            "steps-absorbed",
            f"A step on {listed(absorbed)} shows as it begins, and then looks like no attack: the model "
            "takes it for a change of the state. The alarm may clear while the step lasts, and a slow drift "
            "may raise none. Add a second sensor for the same quantity.",
        )
    elif len(names) > 1 and not pairs:
        assessment.info(
            "causes-distinguishable",
            f"The monitor names the channel of a step twice the size that it finds in {_PERIODS} periods.",
        )
    advice = "When the monitor names one, suspect the other too, or add a sensor that only one of them moves."
    sentences = [f"A step on {one} looks like an attack on {other}, or the reverse." for one, other in pairs]
    if len(pairs) > _MOST_FINDINGS:
        rest = len(pairs) - _MOST_FINDINGS + 1
        sentences[_MOST_FINDINGS - 1 :] = [f"{rest} more pairs of channels look alike; the JSON lists them."]
    for sentence in sentences:
        assessment.add(_gravity(plant), "causes-indistinguishable", f"{sentence} {advice}")


def _gravity(plant: Plant) -> Severity:
    return "warning" if plant.kind == "monitor" else "info"
