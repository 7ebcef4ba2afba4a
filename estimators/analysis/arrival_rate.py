"""How the share of commands that arrive bears on the intermittent-input filter."""

import numpy as np

from . import lmi
from .assessment import Assessment, Severity, listed
from .normalised_plant import NormalisedPlant
from .packet_loss_covariance import MOST_CHANNELS, LossyFilter
from .subspaces import lasting


def critical_rate(subject: NormalisedPlant, assessment: Assessment) -> None:
    if not _applies(subject):
        return
    if not lasting(subject.stealth.zeros).size:
        # Condition (22) of Chabir et al.: the LMI holds at every rate, so it need not be solved.
        assessment.figures.update(critical_arrival_rate=1.0, necessary_arrival_rate=1.0)
        assessment.info(
            "any-arrival-rate", "The intermittent-input filter's error stays bounded at every arrival rate."
        )
        return
    lossy = LossyFilter(subject)
    necessary = lossy.necessary_rate()
    sufficient = _solve(lossy, necessary, assessment)
    assessment.figures.update(critical_arrival_rate=sufficient, necessary_arrival_rate=necessary)
    if sufficient == 0 or necessary == 0:
        verdict = "is not known to stay bounded at any arrival rate. Add a sensor that shows what is hidden."
    else:
        safe = f"stays bounded up to an arrival rate of {sufficient:g} (the LMI), and " if sufficient else ""
        above = f"above {necessary:.4g} (the necessary condition)" if necessary < 1 else "if all arrive"
        verdict = (
            f"{safe}diverges {above}. Lost commands are what expose the zero: on a better network, use the "
            "monitor or add a sensor."
        )
    assessment.add(
        _gravity(subject, "warning"),
        "critical-arrival-rate",
        f"The intermittent-input filter's mean covariance {verdict}",
    )


def covariance_bound(subject: NormalisedPlant, assessment: Assessment) -> None:
    rate, plant = subject.arrival_rate, subject.plant
    if not _applies(subject):
        return
    if rate is None:
        if plant.kind == "intermittent-input":
            assessment.info(
                "no-arrival-rate",
                "Give network.arrival_rate, or an arrival rate to this check, to learn how accurate the "
                "intermittent-input filter will be.",
            )
        return
    assessment.figures.update(arrival_rate=rate, covariance_bound=None)
    lossy, opening = (
        LossyFilter(subject),
        f"At an arrival rate of {rate:g}, the intermittent-input filter's",
    )
    exposed = bool(lasting(subject.stealth.zeros).size)
    if exposed and (rate == 1 or rate > lossy.necessary_rate() or lasting(subject.unobservable.zeros).size):
        assessment.add(
            _gravity(subject, "error"),
            "covariance-diverges",
            f"{opening} mean covariance grows without bound. Use the monitor, or add a sensor.",
        )
    elif exposed and not lossy.listed:
        assessment.info(
            "covariance-bound-skipped",
            "With an unstable zero, the covariance bound is computed for at most "
            f"{MOST_CHANNELS} separate channels.",
        )
    elif (bound := lossy.settled_bound(rate if lossy.listed else 1.0)) is None:
        assessment.add(
            _gravity(subject, "warning"),
            "covariance-unsettled",
            f"{opening} covariance bound did not settle: it diverges, or the filter is very slow. Simulate "
            "the plant before relying on it.",
        )
    else:
        x, nu = np.split(np.sqrt(np.diag(bound.filtered).clip(0)) * lossy.units, [len(plant.states)])
        trace = lossy.trace(bound.predicted)
        assessment.figures["covariance_bound"] = {"trace": trace, "x_std": x, "disturbance_std": nu}
        errors = (
            f"{size:.3g}{f' {signal.unit}' if signal.unit else ''} on {signal.name}"
            for signal, size in zip(plant.inputs, nu, strict=True)
        )
        loose = f" With over {MOST_CHANNELS} channels, this is the bound for the worst case: no losses."
        assessment.info(
            "covariance-bound",
            f"{opening} RMS error in what is added to a command is at most {listed(errors)}. An attack must "
            f"be several times that to raise its alarm.{'' if lossy.listed else loose}",
        )


def _applies(subject: NormalisedPlant) -> bool:
    return bool(subject.plant.inputs) and not subject.system.D.any() and not subject.late_commands.size


def _gravity(subject: NormalisedPlant, severity: Severity) -> Severity:
    return severity if subject.plant.kind == "intermittent-input" else "info"


def _solve(lossy: LossyFilter, necessary: float, assessment: Assessment) -> float | None:
    if necessary == 0:
        return 0.0
    if not lmi.fits(lossy):
        assessment.info(
            "lmi-skipped",
            f"The arrival rate that is sure to be safe was not computed: the LMI takes {lmi.limits()}. "
            "A rate at which the covariance bound settles is safe too.",
        )
        return None
    try:
        return lmi.sufficient_rate(lossy, necessary)
    except lmi.NoSolver:
        assessment.warning(
            "lmi-unavailable",
            "The arrival rate that is sure to be safe was not computed, because the LMI needs cvxpy. "
            "Install Loopwarden's lmi extra, or run: pip install cvxpy",
        )
        return None
