"""The summary that a replay prints. It is plain text, so that no name is taken for markup or cut to fit."""

from collections.abc import Iterator
from typing import Any

from ...estimators import Plant
from ...service.alarms.cause_summary import QUIET, Finding, Moment
from ...service.alarms.episode_summary import EpisodeSummary, main_symptoms
from ...service.alarms.symptom_summary import Symptom
from ..formatting import aligned, counted, format_size, format_suspects
from .episodes import Episode, Episodes
from .spacing import Spacing


class Summary:
    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._episodes = Episodes(plant)
        self._spacing = Spacing(plant.period)
        self._restarts = self._blind = 0

    @property
    def alarmed(self) -> bool:
        return self._episodes.count > 0

    @property
    def samples(self) -> int:
        return self._spacing.samples

    @property
    def episodes(self) -> int:
        return self._episodes.count

    def add(self, result: dict[str, Any]) -> None:
        self._episodes.add(result)
        repeats = self._spacing.repeats
        self._spacing.add(result)
        self._restarts += bool(result.get("restarted")) and repeats == self._spacing.repeats
        self._blind += result.get("cause") == "blind" and repeats == self._spacing.repeats

    def notes(self) -> list[str]:
        notes = self._spacing.notes()
        if self._restarts:
            notes.append(f"the estimator started afresh at {counted(self._restarts, 'sample')} (`restarted`)")
        if self._blind:
            notes.append(
                f"the plant could not be judged in {counted(self._blind, 'sample')} (`blind`); look for "
                "fault values such as -9999, for missing readings, or for a model that is far off"
            )
        if count := self._episodes.unfamiliar_samples:
            names = ", ".join(name for name, _ in self._episodes.unfamiliar.most_common())
            notes.append(
                f"in {counted(count, 'sample')} the plant was run in a way that the fitted log does not show "
                f"(`unfamiliar`: {names}); if that was normal, fit again with this log too"
            )
        return notes

    def lines(self) -> Iterator[str]:
        episodes, samples = self._episodes, self._spacing.samples
        if not episodes.count:
            yield f"{counted(samples, 'sample')}, no alarm."
            return
        yield (
            f"{counted(samples, 'sample')}, {episodes.alarmed:,} in alarm "
            f"({100 * episodes.alarmed / samples:.3g} %), in {counted(episodes.count, 'episode')}."
        )
        if episodes.count > len(episodes.kept):
            yield f"The {len(episodes.kept)} longest are shown; --out keeps every result."
        rows = [["Episode", "Cause", "From", "To", "Samples", "Mean size", "Peak"]]
        below = {}  # By the number of the row that they follow.
        for episode in episodes.kept:
            symptoms = main_symptoms(episode.findings.values(), self._plant) or []
            rows.extend(self._rows(episode, symptoms))
            below[len(rows) - 1] = _where_to_look(episode.summary(), symptoms)
        yield ""
        for number, line in enumerate(aligned(rows)):
            yield line
            yield from (" " * len("Episode  ") + remark for remark in below.get(number, ()))
        if any(finding.last == episodes.last for finding in episodes.kept[-1].findings.values()):
            yield ""
            yield "The alarm was still on at the end of the log."

    def _rows(self, episode: Episode, symptoms: list[Symptom]) -> Iterator[list[str]]:
        offsets = {symptom.name: symptom.size for symptom in symptoms if symptom.kind == "offset"}
        # While evidence gathers, the likeliest cause can waver for a few samples: those share one row.
        findings, main = episode.findings.values(), episode.summary().main
        brief = [finding for finding in findings if finding is not main and finding.samples < QUIET]
        if len(brief) < 2:
            brief = []
        for finding in findings:
            if finding not in brief:
                sizes = (offsets[finding.cause], finding.peak) if finding.cause in offsets else (None, None)
                cells = (format_size(self._plant, finding.cause, size) for size in sizes)
                yield [str(episode.number), finding.cause, *_extent([finding]), *cells]
        if brief:
            yield [str(episode.number), f"{len(brief)} others, briefly", *_extent(brief), "", ""]


def _where_to_look(summary: EpisodeSummary, symptoms: list[Symptom]) -> Iterator[str]:
    yield from (symptom.text for symptom in symptoms)
    if summary.suspects:
        yield f"Suspects: {format_suspects(summary.suspects)}"
    if summary.unfamiliar:
        yield f"Commands unlike any in the fitted log: {', '.join(summary.unfamiliar)}"


def _extent(findings: list[Finding]) -> list[str]:
    return [
        _when(min(finding.first for finding in findings)),
        _when(max(finding.last for finding in findings)),
        f"{sum(finding.samples for finding in findings):,}",
    ]


def _when(moment: Moment) -> str:
    if moment.t is None:
        return f"k={moment.k}"
    return f"k={moment.k} ({moment.t if isinstance(moment.t, str) else f't={round(moment.t, 3)}'})"
