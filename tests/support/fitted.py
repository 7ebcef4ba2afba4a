"""A small plant to fit: a pump fills a tank that has two level sensors. A third sensor reads only noise."""

import numpy as np

MARKUP = "</script><img src=x onerror=alert(1)>"
START = 1_700_000_000
PERIOD = 3600


def tank_rows(count, seed=0):
    """Rows of time, pump, level, the second level and the noise."""
    random = np.random.default_rng(seed)
    pump = np.repeat(random.uniform(0, 1, count // 20 + 1), 20)[:count]
    level = np.full(count, 0.5)
    for k in range(1, count):
        level[k] = 0.8 * level[k - 1] + 0.2 * pump[k - 1]
    levels = level[:, None] + random.normal(0, 0.005, (count, 2))
    return np.column_stack([START + PERIOD * np.arange(count), pump, levels, random.normal(size=count)])


def fit_arguments(folder, count=1500):
    """Writes a log. Its command `valve` never moves, so the detector is blind on it."""
    rows = np.column_stack([tank_rows(count), np.ones(count)])
    header = f"time,pump,level,{MARKUP},noise,valve"
    np.savetxt(folder / "normal.csv", rows, "%.12g", ",", header=header, comments="")
    return [
        "fit",
        folder / "normal.csv",
        "--inputs",
        "pump,valve",
        "--outputs",
        "*",
        "--out",
        folder / "plant.json",
    ]
