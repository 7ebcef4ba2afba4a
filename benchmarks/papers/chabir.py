"""Chabir, Rhouma, Keller and Sauter (2018), section 4."""

import numpy as np

from loopwarden.estimators import check_plant, parse_plant
from loopwarden.estimators.analysis.normalised_plant import NormalisedPlant
from loopwarden.estimators.analysis.packet_loss_covariance import LossyFilter

from .output import Output
from .packet_loss import compare
from .runs import example_plant


def reproduce(out: Output) -> None:
    compare(out, "chabir-minimum-phase", "case-1-", "Chabir et al., case 1")
    compare(out, "chabir-non-minimum-phase", "case-2-", "Chabir et al., case 2")

    second = example_plant("chabir-non-minimum-phase")
    plants = {
        "case 1": example_plant("chabir-minimum-phase"),
        "case 2": second,
        "case 2, one channel": parse_plant(second.document | {"network": {"channels": "single"}}),
    }
    rows = []
    with out.figure(
        "critical-rate", "Chabir et al.: the bound (40) by arrival rate", 1, x="arrival rate"
    ) as grid:
        for i, (name, plant) in enumerate(plants.items()):
            report, lossy = check_plant(plant), LossyFilter(NormalisedPlant(plant, None))
            safe, necessary = report["critical_arrival_rate"], report["necessary_arrival_rate"]
            rows.append([name, report["invariant_zeros"][0][0], safe, f"{necessary:.4g}"])
            rates = (necessary - 0.003) * np.sin(np.linspace(0.1, np.pi / 2, 20))
            bounds = [lossy.settled_bound(rate) for rate in rates]
            traces = [lossy.trace(bound.predicted) if bound else np.nan for bound in bounds]
            grid[0, 0].semilogy(rates, traces, f"C{i}", label=name)
            if necessary < 1:
                grid[0, 0].axvline(necessary, color=f"C{i}", linestyle=":")
        grid[0, 0].set_ylabel("tr S")
    out.table("Chabir et al.: stability", ["Plant", "Zero", "LMI (34)", "Necessary condition (33)"], rows)
