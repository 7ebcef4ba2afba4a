"""Turns a plant's results into episodes of alarm. Any split into blocks gives the same episodes."""

from collections.abc import Iterable
from typing import Any

from ...estimators import Plant
from .cause_summary import QUIET, Finding, note, unit_of
from .state import Alarm, Episode
from .state_machine import Change


def follow(change: Change, plant: Plant, results: Iterable[dict[str, Any]]) -> None:
    for result in results:
        if result["alarm"]:
            _in_alarm(change, plant, result)
        elif change.book.episode is not None:
            episode = change.edit().episode
            assert episode is not None
            episode.quiet += 1
            if episode.quiet >= QUIET:
                change.end(episode.alarm, "cleared")


def _in_alarm(change: Change, plant: Plant, result: dict[str, Any]) -> None:
    episode = change.edit().episode
    if episode is None:
        return _begin(change, plant, result)
    alarm, finding = change.alarm(episode.alarm), note(episode.findings, plant, result)
    episode.quiet = 0
    episode.run = episode.run + 1 if finding.cause == episode.rival else 1
    episode.rival = finding.cause
    # A first guess gives way at once, and a settled cause does not flicker.
    overtaken = finding.cause != alarm.cause and episode.run >= min(
        QUIET, episode.findings[alarm.cause].samples + 1
    )
    if overtaken and alarm.state == "shelved":  # A shelf hides one cause, and no other behind it.
        change.end(alarm.id, "other_cause")
        return _begin(change, plant, result)
    _count(alarm, result)
    if overtaken or finding.cause == alarm.cause:
        _describe(alarm, plant, finding, result)
    if overtaken:
        change.change_cause(alarm)


def _begin(change: Change, plant: Plant, result: dict[str, Any]) -> None:
    alarm = change.begin(result["revision"], result["cause"])
    episode = change.book.episode = Episode(alarm.id)
    _count(alarm, result)
    _describe(alarm, plant, note(episode.findings, plant, result), result)
    change.announce(alarm)


def _count(alarm: Alarm, result: dict[str, Any]) -> None:
    if alarm.first_k is None:
        alarm.first_k, alarm.first_t = result["k"], result["t"]
    alarm.last_k, alarm.last_t = result["k"], result["t"]
    alarm.samples += 1


def _describe(alarm: Alarm, plant: Plant, finding: Finding, result: dict[str, Any]) -> None:
    if finding.samples == 1 or finding.cause != alarm.cause:
        alarm.cause, alarm.unit = finding.cause, unit_of(plant, finding.cause)
    alarm.size, alarm.peak, alarm.onset = finding.mean, finding.peak, result["onset"]
