"""The HTML of a replay's report."""

from datetime import UTC, datetime

from ...service.alarms.cause_summary import Moment
from ...service.alarms.episode_summary import duration, main_symptoms
from ...service.pipeline.samples import parse_time
from ..formatting import counted, format_duration, format_suspects
from ..replay.episodes import Episode
from .panels import Panels
from .recording import Recording
from .shell import Shell, text

SHELL = Shell("page.html", "report.js")

_COLUMNS = ("Episode", "Cause", "From", "To", "Samples", "Lasted")
_CAUSES_NAMED = 3  # in a row of the table
_NO_CULPRIT = {"unexplained": "unexplained", "blind": "because the plant could not be judged"}
_SUSPECTS_NAMED = 3  # in the verdict


def render(recording: Recording, plant_name: str, log_name: str, notes: list[str]) -> bytes:
    recording.finish()
    if (width := recording.thinned.width) > 1:
        thinning = f"each point of a plot spans {width:,} samples, from their least value to their greatest"
        notes = [*notes, thinning]
    return SHELL.render(
        Panels(recording).document(),
        title=text(log_name),
        facts=text(_facts(recording, plant_name)),
        state="alarm" if recording.episodes.count else "calm",
        verdict=text(verdict(recording)),
        notes="".join(f"<li>Note: {text(note)}.</li>" for note in notes),
        episodes=_table(recording),
    )


def verdict(recording: Recording) -> str:
    episodes, samples = recording.episodes, recording.thinned.rows
    if not episodes.count:
        return f"No alarm in {counted(samples, 'sample')}."
    cause = recording.alarms_by_cause.most_common(1)[0][0]
    still_on = any(finding.last == episodes.last for finding in episodes.kept[-1].findings.values())
    blame = _NO_CULPRIT.get(cause, f"put down to {cause}")
    suspects = ", ".join(suspect.name for suspect in recording.suspects()[:_SUSPECTS_NAMED])
    return (
        f"{episodes.alarmed:,} of {counted(samples, 'sample')} in alarm "
        f"({100 * episodes.alarmed / samples:.3g} %), in {counted(episodes.count, 'episode')}, "
        f"{'most often ' if len(recording.alarms_by_cause) > 1 else ''}{blame}"
        f"{'; the alarm was still on at the end' if still_on else ''}."
        f"{f' Main suspects: {suspects}.' if suspects else ''}"
    )


def _facts(recording: Recording, plant_name: str) -> str:
    plant = recording.plant
    facts = ["Loopwarden replay", plant_name, f"{plant.kind} estimator", f"a sample every {plant.period:g} s"]
    if recording.timed and recording.dated:
        facts.append("times in UTC")
    return " · ".join(facts)


def _table(recording: Recording) -> str:
    episodes = recording.episodes
    if not episodes.count:
        return ""
    some = episodes.count > len(episodes.kept)
    title = (
        f"The {len(episodes.kept)} longest episodes" if some else f"Episodes <small>{episodes.count}</small>"
    )
    head = "".join(f"<th>{name}</th>" for name in _COLUMNS)
    body = "\n".join(_row(recording, episode) for episode in episodes.kept)
    table = f"<table><thead><tr>{head}</tr></thead><tbody>\n{body}\n</tbody></table>"
    return f'<section><h2>{title}</h2>\n<div class="episodes">{table}</div></section>'


def _row(recording: Recording, episode: Episode) -> str:
    findings = sorted(episode.findings.values(), key=lambda finding: -finding.samples)
    summary = episode.summary()
    main, others = summary.main, [finding.cause for finding in findings[1:_CAUSES_NAMED]]
    if len(findings) > _CAUSES_NAMED:
        others.append(f"{len(findings) - _CAUSES_NAMED} more")
    also = f" <small>also {text(', '.join(others))}</small>" if others else ""
    if symptoms := main_symptoms(findings, recording.plant):
        also += f'<div class="symptoms">{text("; ".join(symptom.text for symptom in symptoms))}</div>'
    if summary.suspects:
        also += f'<div class="suspects">Suspects: {text(format_suspects(summary.suspects))}</div>'
    if summary.unfamiliar:
        names = text(", ".join(summary.unfamiliar))
        also += f'<div class="suspects">Commands unlike any in the fitted log: {names}</div>'
    ends = summary.first, summary.last
    start, end = (parse_time(moment.t)[1] if recording.timed else moment.k for moment in ends)
    cells = [
        f'<button title="Zoom to this episode">{episode.number}</button>',
        text(main.cause) + also,
        *(_when(recording, moment) for moment in ends),
        f"{episode.samples:,}",
        format_duration(duration(*ends, recording.plant.period)),
    ]
    return f'<tr data-start="{start}" data-end="{end}">{"".join(f"<td>{cell}</td>" for cell in cells)}</tr>'


def _when(recording: Recording, moment: Moment) -> str:
    seconds = parse_time(moment.t)[1]
    if seconds is None or not recording.timed:
        return f"k={moment.k}"
    if not recording.dated:
        return f"{round(seconds, 3):,.15g} s <small>k={moment.k}</small>"
    date = datetime.fromtimestamp(seconds, UTC).replace(tzinfo=None)
    digits = "milliseconds" if recording.plant.period < 1 else "seconds"
    return f"{date.isoformat(' ', digits)} <small>k={moment.k}</small>"
