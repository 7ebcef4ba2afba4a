"""What a fit found, in the words that the terminal and the report share. All of it is plain text."""

from collections import defaultdict

from ...estimators.identification import Fit, SignalFit
from ...estimators.identification.summary import FalseAlarms, Sensitivity, Trial
from ..formatting import counted, format_duration, rounded

COLUMNS = ("Step", "in σ", "Drift", "in σ", "Freeze", "Compared with")
ERROR_COLUMNS = ("Reading", "Model", "Last reading", "Explained")

_DAY = 86_400
_PARTNERS_NAMED = 2


def expectation(found: FalseAlarms) -> str:
    if found.per_day >= 1:
        daily = _roughly(found.per_day)
        return f"Expect about {daily} false alarm{'' if daily == '1' else 's'} a day."
    apart = format_duration(_DAY * float(f"{1 / found.per_day:.2g}"))
    return f"Expect about {_roughly(found.per_day)} false alarms a day, or one in {apart}."


def evidence(found: FalseAlarms) -> str:
    """What the expectation rests on."""
    seen = "no alarm"
    if found.count:
        seen = f"{counted(found.count, 'alarm')}, on for {100 * found.share:.2g} % of the time"
    support = f"A log of this length cannot confirm fewer than {_roughly(found.supported_per_day)} a day"
    if found.per_day < found.supported_per_day:
        support += ", so the figure is an estimate: a longer log would tell more"
    length = format_duration(found.days * _DAY)
    return f"Each part of the log ({length}) was judged by a detector fitted to the rest: {seen}. {support}."


def coverage(trial: Trial | None) -> str:
    if trial is None:
        return "No forgery could be tried, so it is not known what the detector would catch."
    blind, channels = sum(bool(channel.blind) for channel in trial.channels), len(trial.channels)
    caught = f"A step of 2 σ is caught on {channels - blind} of {counted(channels, 'channel')}."
    return f"{caught} The detector is blind on {blind}." if blind else caught


def legend(trial: Trial, period: float) -> str:
    return (
        f"The smallest forgeries that were caught in most tries, within {trial.length} rows "
        f"({format_duration(trial.length * period)}). A drift's size is what it has added by then. "
        "σ is the signal's standard deviation in the log, and a dash means not tried."
    )


def groups(trial: Trial) -> dict[str, list[Sensitivity]]:
    """The readings and the commands, each in the plant's order. A plant may have no commands."""
    kinds = {"Reading": "sensor:", "Command": "actuator:"}
    found = {noun: [c for c in trial.channels if c.channel.startswith(kind)] for noun, kind in kinds.items()}
    return {noun: channels for noun, channels in found.items() if channels}


def cells(channel: Sensitivity) -> list[str]:
    """One for each of `COLUMNS`."""
    freeze = {True: "caught", False: "missed", None: "-"}[channel.freeze]
    partners, more = channel.checked_by[:_PARTNERS_NAMED], len(channel.checked_by) - _PARTNERS_NAMED
    compared = ", ".join(partners) + (f" and {more} more" if more > 0 else "")
    return [*_size(channel, channel.step), *_size(channel, channel.drift), freeze, compared or "nothing"]


def blind_by_reason(trial: Trial) -> dict[str, list[str]]:
    names = defaultdict(list)
    for channel in trial.channels:
        if channel.blind:
            names[channel.blind].append(channel.name)
    return names


def error_cells(signal: SignalFit) -> list[str]:
    """One for each of `ERROR_COLUMNS`."""
    share = "constant" if signal.explained is None else f"{100 * signal.explained:.1f} %"
    return [signal.name, f"{signal.error:.3g}", f"{signal.error_of_last:.3g}", share]


def facts(fit: Fit) -> str:
    return f"{counted(fit.rows, 'row')}, period {fit.document['period']:g} s"


def amount(size: float, unit: str | None) -> str:
    return f"{_roughly(size)} {unit or ''}".rstrip()


def _size(channel: Sensitivity, size: float | None) -> tuple[str, str]:
    if size is None:
        return "missed" if channel.examples else "-", ""
    return amount(size, channel.unit), _roughly(size / channel.spread) if channel.spread else ""


def _roughly(value: float) -> str:
    """Two digits, since the sizes that are tried lie 40 % apart."""
    return rounded(float(f"{value:.2g}"))
