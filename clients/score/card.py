"""A score as a JSON document, and that document in words."""

from collections.abc import Iterator
from dataclasses import asdict
from statistics import fmean
from typing import Any

from ...estimators.evaluation.detection_metrics import Attack, score_alarms
from ...service.alarms.cause_summary import QUIET
from ..formatting import aligned, counted, format_duration, rounded
from .results import Alarms, place
from .truth import Truth

Card = dict[str, Any]

_LISTED = 50  # attacks
_SUSPECTS_SHOWN = 3


def score_card(alarms: Alarms, truth: Truth, period: float | None) -> Card:
    score = score_alarms(alarms.alarm, truth.attacks, QUIET)
    period = period or alarms.period() or truth.period
    attacks = [
        _attack(alarms, period, *each) for each in zip(truth.attacks, truth.labels, score.delays, strict=True)
    ]
    calm_days = (score.tn + score.fp) * (period or 0) / 86400
    return {
        "samples": len(alarms),
        **{name: getattr(score, name) for name in ("tp", "fp", "tn", "fn", "tpr", "tnr", "precision", "f1")},
        **{name: getattr(score, name) for name in ("s", "s_ttd", "s_cm", "found", "false_alarms")},
        "false_alarms_per_day": score.false_alarms / calm_days if calm_days else None,
        **{f"mean_{name}": _mean([one[name] for one in attacks]) for name in ("delay", "delay_seconds")},
        "attacks": attacks,
    }


def _attack(
    alarms: Alarms, period: float | None, attack: Attack, label: str | None, delay: int | None
) -> Card:
    steps = None if delay is None else int(alarms.k[attack.first + delay] - alarms.k[attack.first])
    return {
        "start_k": int(alarms.k[attack.first]),
        "end_k": int(alarms.k[attack.last]),
        "start_t": alarms.time(attack.first),
        "end_t": alarms.time(attack.last),
        "samples": attack.rows,
        "label": label,
        "delay": delay,
        "delay_seconds": None if steps is None or period is None else round(steps * period, 6),
        "cause": alarms.named_during(attack),
        "suspects": [asdict(suspect) for suspect in alarms.suspects_during(attack) or ()] or None,
    }


def _mean(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None


def lines(card: Card) -> Iterator[str]:
    attacks, daily = card["attacks"], card["false_alarms_per_day"]
    found = (
        f"{card['found']:,} of {counted(len(attacks), 'attack')} found"
        if attacks
        else "No attack is labelled"
    )
    if card["found"]:
        found += f", with a mean delay of {_delay(card['mean_delay'], card['mean_delay_seconds'])}"
    rate = f" ({rounded(daily)} a day)" if daily else ""
    yield f"{found}. {counted(card['false_alarms'], 'false alarm')}{rate}."
    yield ""
    tp, fp, tn, fn = (card[name] for name in ("tp", "fp", "tn", "fn"))
    yield from aligned(
        [
            ["TPR", _figure(card["tpr"]), f"{tp:,} of {counted(tp + fn, 'attacked sample')} in alarm"],
            ["TNR", _figure(card["tnr"]), f"{fp:,} of {counted(fp + tn, 'attack-free sample')} in alarm"],
            ["Precision", _figure(card["precision"]), ""],
            ["F1", _figure(card["f1"]), ""],
            ["S", _figure(card["s"]), f"S_TTD {_figure(card['s_ttd'])}, S_CM {_figure(card['s_cm'])}"],
        ]
    )
    if attacks:
        yield ""
        header = ["Attack", "From", "Samples", "Delay", "Cause named", "Label", "Suspects"]
        rows = [_row(number, attack) for number, attack in enumerate(attacks[:_LISTED], start=1)]
        columns = zip(header, *rows, strict=True)
        shown = [column for column in columns if column[0] not in ("Label", "Suspects") or any(column[1:])]
        yield from aligned([list(row) for row in zip(*shown, strict=True)])
    if len(attacks) > _LISTED:
        yield f"and {len(attacks) - _LISTED:,} more; --json lists them all."


def _row(number: int, attack: Card) -> list[str]:
    return [
        str(number),
        place(attack["start_k"], attack["start_t"]),
        f"{attack['samples']:,}",
        "missed" if attack["delay"] is None else _delay(attack["delay"], attack["delay_seconds"]),
        attack["cause"] or "",
        attack["label"] or "",
        ", ".join(suspect["name"] for suspect in (attack["suspects"] or [])[:_SUSPECTS_SHOWN]),
    ]


def _delay(samples: float, seconds: float | None) -> str:
    text = f"{rounded(samples)} sample{'' if samples == 1 else 's'}"
    return f"{text} ({format_duration(seconds)})" if seconds else text


def _figure(value: float | None) -> str:
    return "undefined" if value is None else f"{value:.4f}"
