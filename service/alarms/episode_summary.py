"""The one rule for summing up an episode of alarm. The service, `replay`, its report and `score` share it."""

from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from ...estimators import Plant
from ...estimators.core.results import LEAST_SCORE, MOST_SUSPECTS
from ..pipeline.samples import parse_time
from .cause_summary import QUIET, Finding, Moment
from .symptom_summary import Symptom, SymptomTally

_UNFAMILIAR_SHARE = 0.1
"""A command that was unfamiliar in fewer of an episode's samples does not explain the episode."""
_SYMPTOM_SHARE = 0.25
"""Of the samples in which a channel was suspect. A rarer kind was passing, as a sine begins like a drift."""
_STEADY = 0.8
"""An estimate whose mean is at least this share of its peak is an offset."""


@dataclass(frozen=True)
class Suspect:
    """A channel, and how suspect it is, from 0 to 1. Each score stands by itself."""

    name: str
    score: float


class EpisodeSummary(NamedTuple):
    main: Finding
    """That of the cause named most often; of equals, the first."""
    first: Moment
    last: Moment
    samples: int
    suspects: list[Suspect] | None
    unfamiliar: list[str] | None


def summarise(findings: Collection[Finding]) -> EpisodeSummary:
    """`findings` has one entry for each cause that the episode's results named."""
    samples = sum(finding.samples for finding in findings)
    unfamiliar = _totals(finding.unfamiliar for finding in findings)
    return EpisodeSummary(
        max(findings, key=lambda finding: finding.samples),
        min(finding.first for finding in findings),
        max(finding.last for finding in findings),
        samples,
        main_suspects((finding.scores for finding in findings), samples),
        [name for name, count in unfamiliar if count >= _UNFAMILIAR_SHARE * samples] or None,
    )


def main_suspects(scores: Iterable[dict[str, float]], samples: int) -> list[Suspect] | None:
    """The channels with the highest mean score. A sample that does not list a channel gives it zero."""
    means = ((name, round(total / samples, 3)) for name, total in _totals(scores)[:MOST_SUSPECTS])
    return [Suspect(name, mean) for name, mean in means if mean >= LEAST_SCORE] or None


def main_symptoms(findings: Collection[Finding], plant: Plant) -> list[Symptom] | None:
    """For each main suspect the kind that was given most often. The most suspect channel is first."""
    scores = dict(_totals(finding.scores for finding in findings)[:MOST_SUSPECTS])
    tallies = sorted(_symptom_tallies(findings), key=lambda tally: tally.samples)
    tallies = [tally for tally in tallies if tally.name in scores or not scores]
    lasting = (tally for tally in tallies if tally.samples >= _SYMPTOM_SHARE * scores.get(tally.name, 0))
    return _ranked(findings, plant, {tally.name: (tally.kind, tally.size) for tally in lasting})


def present_symptoms(findings: Collection[Finding], plant: Plant) -> list[Symptom] | None:
    """For each channel the latest kind and size, if they are of the last few samples in alarm."""
    since = max(finding.last.k for finding in findings) - QUIET
    tallies = sorted(_symptom_tallies(findings), key=lambda tally: tally.latest_k)
    recent = (tally for tally in tallies if tally.latest_k > since)
    return _ranked(findings, plant, {tally.name: (tally.kind, tally.latest) for tally in recent})


def _symptom_tallies(findings: Collection[Finding]) -> Iterable[SymptomTally]:
    tallies: dict[str, SymptomTally] = {}
    for finding in findings:
        for key, tally in finding.symptoms.items():
            tallies[key] = tallies[key].merged(tally) if key in tallies else tally
        # A method without suspects gives no symptoms, but may estimate what is added.
        mean, count = finding.mean, finding.sized
        if mean and not finding.scores and count >= QUIET and mean / (finding.peak or mean) >= _STEADY:
            offset = SymptomTally(finding.cause, "offset", count, finding.total, mean, finding.last.k)
            tallies.setdefault(f"offset {finding.cause}", offset)
    return tallies.values()


def _ranked(
    findings: Collection[Finding], plant: Plant, found: dict[str, tuple[str, float]]
) -> list[Symptom] | None:
    scores = dict(_totals(finding.scores for finding in findings))
    names = sorted(found, key=lambda name: (-scores.get(name, 0), name))[:MOST_SUSPECTS]
    return [Symptom.of(plant, name, *found[name]) for name in names] or None


def duration(first: Moment, last: Moment, period: float) -> float:
    """In the plant's seconds, from the first sample to the end of the last one's period."""
    start, end = parse_time(first.t)[1], parse_time(last.t)[1]
    between = (last.k - first.k) * period if start is None or end is None else end - start
    return round(between + period, 6)


def _totals(tallies: Iterable[dict[str, float]]) -> list[tuple[str, float]]:
    """Largest first."""
    total: Counter[str] = Counter()
    for tally in tallies:
        total.update(tally)
    return list(total.most_common())
