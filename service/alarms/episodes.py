"""Turns a plant's results into episodes of alarm. Any split into batches gives the same episodes."""

from collections.abc import Iterable
from typing import Any

from ...estimators import Plant
from .cause_summary import QUIET, Finding, note, unit_of
from .state import Alarm, Episode
from .state_machine import AlarmTransaction


def follow(transaction: AlarmTransaction, plant: Plant, results: Iterable[dict[str, Any]]) -> None:
    for result in results:
        if result["alarm"]:
            _in_alarm(transaction, plant, result)
        elif transaction.alarm_state.episode is not None:
            episode = transaction.edit().episode
            assert episode is not None
            episode.quiet += 1
            if episode.quiet >= QUIET:
                transaction.end(episode.alarm, "cleared")


def _in_alarm(transaction: AlarmTransaction, plant: Plant, result: dict[str, Any]) -> None:
    episode = transaction.edit().episode
    if episode is None:
        return _begin(transaction, plant, result)
    alarm, finding = transaction.alarm(episode.alarm), note(episode.findings, plant, result)
    episode.quiet = 0
    episode.run = episode.run + 1 if finding.cause == episode.rival else 1
    episode.rival = finding.cause
    # Hysteresis: the longer the present cause has stood, the longer a run another needs to replace it.
    overtaken = finding.cause != alarm.cause and episode.run >= min(
        QUIET, episode.findings[alarm.cause].samples + 1
    )
    if overtaken and alarm.state == "shelved":  # Shelving must not hide a different cause.
        transaction.end(alarm.id, "other_cause")
        return _begin(transaction, plant, result)
    _count(alarm, result)
    if overtaken or finding.cause == alarm.cause:
        _describe(alarm, plant, finding, result)
    if overtaken:
        transaction.change_cause(alarm)


def _begin(transaction: AlarmTransaction, plant: Plant, result: dict[str, Any]) -> None:
    alarm = transaction.begin(result["revision"], result["cause"])
    episode = transaction.alarm_state.episode = Episode(alarm.id)
    _count(alarm, result)
    _describe(alarm, plant, note(episode.findings, plant, result), result)
    transaction.announce(alarm)


def _count(alarm: Alarm, result: dict[str, Any]) -> None:
    if alarm.first_k is None:
        alarm.first_k, alarm.first_t = result["k"], result["t"]
    alarm.last_k, alarm.last_t = result["k"], result["t"]
    alarm.samples += 1


def _describe(alarm: Alarm, plant: Plant, finding: Finding, result: dict[str, Any]) -> None:
    if finding.samples == 1 or finding.cause != alarm.cause:
        alarm.cause, alarm.unit = finding.cause, unit_of(plant, finding.cause)
    alarm.size, alarm.peak, alarm.onset = finding.mean, finding.peak, result["onset"]
