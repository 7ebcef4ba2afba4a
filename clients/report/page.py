"""The report's HTML. Its policy lets a browser run the page's own script and style, and load nothing."""

import base64
import hashlib
from datetime import UTC, datetime
from html import escape
from importlib.resources import files
from string import Template

import orjson

from ...service.alarms.cause_summary import Moment
from ...service.alarms.episode_summary import duration
from ...service.pipeline.samples import parse_time
from ..formatting import counted, format_duration, format_size, format_suspects, printable
from ..replay.episodes import Episode
from .panels import Panels
from .recording import Recording

_COLUMNS = ("Episode", "Cause", "From", "To", "Samples", "Mean size", "Peak", "Lasted")
_CAUSES_NAMED = 3  # in a row of the table
_SUSPECTS_NAMED = 3  # in the verdict


def render(recording: Recording, plant_name: str, log_name: str, notes: list[str]) -> bytes:
    recording.finish()
    if (width := recording.thinned.width) > 1:
        thinning = f"each point of a plot spans {width:,} samples, from their least value to their greatest"
        notes = [*notes, thinning]
    page = Template(_asset("report/assets/page.html")).substitute(
        policy=policy(),
        log=_text(log_name),
        facts=_text(_facts(recording, plant_name)),
        state="alarm" if recording.episodes.count else "calm",
        verdict=_text(verdict(recording)),
        notes="".join(f"<li>Note: {_text(note)}.</li>" for note in notes),
        episodes=_table(recording),
        # Without a "<", no name can end the element that holds the data.
        data=orjson.dumps(Panels(recording).document()).decode().replace("<", "\\u003c"),
        style=_style(),
        library=_library(),
        script=_script(),
    )
    return page.encode()


def policy() -> str:
    """The page's Content-Security-Policy."""
    return (
        f"default-src 'none'; script-src {_hash(_library())} {_hash(_script())}; "
        f"style-src {_hash(_style())}; img-src data:; base-uri 'none'; form-action 'none'"
    )


def verdict(recording: Recording) -> str:
    episodes, samples = recording.episodes, recording.thinned.rows
    if not episodes.count:
        return f"No alarm in {counted(samples, 'sample')}."
    cause = recording.alarms_by_cause.most_common(1)[0][0]
    still_on = any(finding.last == episodes.last for finding in episodes.kept[-1].findings.values())
    blame = "unexplained" if cause == "unexplained" else f"put down to {cause}"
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
    facts = [plant_name, f"{plant.kind} estimator", f"a sample every {plant.period:g} s"]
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
    return f'<h2>{title}</h2>\n<div class="episodes">{table}</div>'


def _row(recording: Recording, episode: Episode) -> str:
    findings = sorted(episode.findings.values(), key=lambda finding: -finding.samples)
    summary = episode.summary()
    main, others = summary.main, [finding.cause for finding in findings[1:_CAUSES_NAMED]]
    if len(findings) > _CAUSES_NAMED:
        others.append(f"{len(findings) - _CAUSES_NAMED} more")
    also = f" <small>also {_text(', '.join(others))}</small>" if others else ""
    if summary.suspects:
        also += f'<div class="suspects">Suspects: {_text(format_suspects(summary.suspects))}</div>'
    if summary.unfamiliar:
        names = _text(", ".join(summary.unfamiliar))
        also += f'<div class="suspects">Commands unlike any in the fitted log: {names}</div>'
    ends = summary.first, summary.last
    start, end = (parse_time(moment.t)[1] if recording.timed else moment.k for moment in ends)
    cells = [
        f'<button title="Zoom to this episode">{episode.number}</button>',
        _text(main.cause) + also,
        *(_when(recording, moment) for moment in ends),
        f"{episode.samples:,}",
        *(_text(format_size(recording.plant, main.cause, size)) for size in (main.mean, main.peak)),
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


def _text(text: str) -> str:
    return escape(printable(text))


def _library() -> str:
    return f"/*! uPlot\n{_asset('vendor/uplot/LICENSE')}*/\n{_asset('vendor/uplot/uPlot.iife.min.js')}"


def _script() -> str:
    """One module, since a self-contained page has no files to import."""
    parts = ("dashboard/static/chart.js", "report/assets/plots.js", "report/assets/report.js")
    return "\n".join(map(_asset, parts))


def _style() -> str:
    return "\n".join(map(_asset, ("vendor/uplot/uPlot.min.css", "report/assets/report.css")))


def _asset(name: str) -> str:
    return files(__name__.rsplit(".", 2)[0]).joinpath(name).read_text(encoding="utf-8")


def _hash(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"
