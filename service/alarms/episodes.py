"""Turns a plant's results into episodes of alarm. Any split into batches gives the same episodes."""

from collections.abc import Iterable
from typing import Any

from ...estimators import Plant
from .cause_summary import QUIET, Moment, note
from .episode_summary import duration, main_symptoms, present_symptoms, summarise
from .state import Alarm, Episode
from .state_machine import AlarmTransaction


def follow(transaction: AlarmTransaction, plant: Plant, results: Iterable[dict[str, Any]]) -> None:
    alarmed = False
    for result in results:
        if result["alarm"]:
            alarmed = True
            _in_alarm(transaction, plant, result)
        elif transaction.alarm_state.episode is not None:
            episode = transaction.edit().episode
            assert episode is not None
            episode.quiet += 1
            if episode.quiet >= QUIET:
                _sum_up(transaction, plant)
                transaction.end(episode.alarm, "cleared")
    if alarmed:
        _sum_up(transaction, plant)


def _in_alarm(transaction: AlarmTransaction, plant: Plant, result: dict[str, Any]) -> None:
    episode = transaction.edit().episode
    if episode is None:
        return _begin(transaction, plant, result)
    alarm, cause = transaction.alarm(episode.alarm), result["cause"]
    episode.quiet = 0
    episode.run = episode.run + 1 if cause == episode.rival else 1
    episode.rival = cause
    # Hysteresis: the longer the present cause has stood, the longer a run another needs to replace it.
    overtaken = cause != alarm.cause and episode.run >= min(QUIET, episode.findings[alarm.cause].samples + 1)
    if overtaken and alarm.state == "shelved":  # Shelving must not hide a different cause.
        _sum_up(transaction, plant)
        transaction.end(alarm.id, "other_cause")
        return _begin(transaction, plant, result)
    finding = note(episode.findings, plant, result)
    _count(alarm, result)
    if overtaken or cause == alarm.cause:
        alarm.describe(finding)
    if overtaken:
        _sum_up(transaction, plant)
        transaction.change_cause(alarm)


def _begin(transaction: AlarmTransaction, plant: Plant, result: dict[str, Any]) -> None:
    alarm = transaction.begin(result["revision"], result["cause"])
    episode = transaction.alarm_state.episode = Episode(alarm.id)
    _count(alarm, result)
    alarm.describe(note(episode.findings, plant, result))
    _sum_up(transaction, plant)
    transaction.announce(alarm)


def _count(alarm: Alarm, result: dict[str, Any]) -> None:
    if alarm.first_k is None:
        alarm.first_k, alarm.first_t = result["k"], result["t"]
    alarm.last_k, alarm.last_t = result["k"], result["t"]
    alarm.samples += 1


def _sum_up(transaction: AlarmTransaction, plant: Plant) -> None:
    """Bring the active episode's alarm up to date. That is due before an event, and after a batch."""
    if (episode := transaction.alarm_state.episode) is None:
        return
    alarm, summary = transaction.alarm(episode.alarm), summarise(episode.findings.values())
    assert alarm.first_k is not None
    alarm.suspects, alarm.unfamiliar = summary.suspects, summary.unfamiliar
    alarm.symptoms = present_symptoms(episode.findings.values(), plant)
    episode.symptoms = main_symptoms(episode.findings.values(), plant)
    alarm.duration = duration(Moment(alarm.first_k, alarm.first_t), summary.last, plant.period)
