"""The monitor's keys in a snapshot, and how it resumes from a release whose bank had other filters."""

import numpy as np

from ...core.network import NetworkState
from ...core.snapshots import Arrays, Snapshot
from ...kernels import imm
from ...plant.plant import Plant
from .hypotheses import NO_CHANNEL, Bank, columns_kept, filter_label
from .kinds import UNEXPLAINED
from .state import Filters, Sensors

# One key for each field of `Filters`, `Sensors` and `NetworkState`, in order.
_FILTER_KEYS = ("P", "means", "columns", "ranks", "log_p", "drives", "ages", "missed")
_ALARM_KEYS = ("alarm", "window", "strain", "hold", "cause", "cause_age", "lagged")
_SENSOR_KEYS = ("latest", "repeats", "runs", "changes", "level", "level_count")
_SENSOR_NOISE_KEYS = ("debt", "withheld", "offset", "excess")
_NETWORK_KEYS = ("ids_ratio", "loss_sums", "loss_ages", "blocked")


def stored_arrays(filters: Filters, sensors: Sensors, network: NetworkState, modes: imm.Bank) -> Arrays:
    keys = _FILTER_KEYS + _ALARM_KEYS + _SENSOR_KEYS + _SENSOR_NOISE_KEYS + _NETWORK_KEYS
    own: Arrays = dict(zip(keys, (*filters, *sensors, *network), strict=True))
    return own | {f"modes.{key}": array for key, array in modes.stored().items()}


def fit_to_bank(stored: Snapshot, plant: Plant, bank: Bank, labels: dict[str, list[str]]) -> None:
    """Rearrange the stored filters to match `labels`.

    A new filter starts with no weight, and takes its state from the likeliest one at the next onset. One that
    is gone shares its weight among the filters of its channel, or else leaves it to `unexplained`. Where it
    was the likelier they take its state and age too, so the estimate and an alarm go on.
    """
    old_labels, old, n = stored.labels or _first_release_labels(plant, bank), stored.arrays, len(plant.states)
    names, count, rows = old_labels["filters"], len(labels["filters"]), columns_kept(n) + 1
    means, columns = old["means"].reshape(len(names), n + 1), old["columns"].reshape(len(names), -1, n + 1)
    ranks, log_p, drives, ages = (
        old[key].reshape(len(names)) for key in ("ranks", "log_p", "drives", "ages")
    )
    if ranks.min() < 0 or ranks.max() > columns.shape[1] or old["cause"].item() < 0:
        raise ValueError("a rank or the cause is out of range")
    cause = old_labels["hypotheses"][old["cause"].item()]
    new: Arrays = {
        "means": np.zeros((count, n + 1)),
        "columns": np.zeros((count, rows, n + 1)),
        "ranks": np.zeros(count, np.int64),
        "log_p": np.full(count, -np.inf),
        "drives": bank.drive_floor.copy(),
        "ages": np.zeros(count),
        "cause": np.array(
            labels["hypotheses"].index(cause if cause in labels["hypotheses"] else "unexplained")
        ),
    }
    kept, places = min(rows, columns.shape[1]), {label: f for f, label in enumerate(labels["filters"])}
    for i in np.argsort(log_p):  # The likeliest is written last.
        channel = names[i].partition(" ")[2]
        siblings = [f for label, f in places.items() if channel and label.partition(" ")[2] == channel]
        heirs = [places[names[i]]] if names[i] in places else siblings or [UNEXPLAINED]
        new["means"][heirs], new["ages"][heirs] = means[i], ages[i]
        new["columns"][heirs, :kept], new["ranks"][heirs] = columns[i, :kept], min(ranks[i], kept)
        new["log_p"][heirs] = np.logaddexp(new["log_p"][heirs], log_p[i] - np.log(len(heirs)))
        if names[i] in places:
            new["drives"][heirs] = drives[i]
    old.update(new)


def _first_release_labels(plant: Plant, bank: Bank) -> dict[str, list[str]]:
    """The bank of a snapshot without labels. This list is history, and must not follow `kinds.py`."""
    filters = ["nominal", "recovered", "unexplained"]
    for c in np.unique(bank.channel[bank.channel != NO_CHANNEL]):
        kinds = ["step", "random-walk", "noise"] + ["stuck"] * int(c >= bank.inputs)
        filters += [filter_label(plant, kind, c) for kind in kinds]
    hypotheses = ["nominal", *plant.channels, *(f"mode:{name}" for name in plant.modes), "unexplained"]
    return {"filters": filters + ["switching"] * bool(plant.modes), "hypotheses": hypotheses}
