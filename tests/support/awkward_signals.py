"""Small plants whose signals are as real plants have them.

Each function takes a generator and, for each row, 1 where it is attacked, and returns the log's columns.
"""

import numpy as np
from scipy.signal import lfilter


def steps(rng, rows, low, high, hold):
    return np.repeat(rng.uniform(low, high, rows // hold + 1), hold)[:rows].round(2)


def lag(rng, u, pole, gain, noise):
    return lfilter([0, 1], [1, -pole], gain * (1 - pole) * u + rng.normal(0, noise, len(u)))


def plain(rng, hit):
    pump = steps(rng, len(hit), 30, 70, 20)
    level = 20 + lag(rng, pump - 50, 0.9, 0.5, 0.02) + rng.normal(0, 0.04, len(hit)) + 3 * hit
    return {"pump": pump, "level": level.round(2)}


def slow_sensor(rng, hit, every=10, alone=False):
    pump = steps(rng, len(hit), 30, 70, 40)
    flow = 20 + lag(rng, pump - 50, 0.8, 0.5, 0.02) + rng.normal(0, 0.05, len(hit))
    ph = 7 + lag(rng, pump - 50, 0.95, 0.08, 0.002) + rng.normal(0, 0.01, len(hit)) + 0.3 * hit
    ph[np.arange(len(hit)) % every != 0] = np.nan
    return {"pump": pump, **({} if alone else {"flow": flow.round(3)}), "ph": ph.round(3)}


def counter(rng, hit, rollover=None, reset_every=None):
    """Under attack it advances at half its speed. Each log begins at another time of the meter's life."""
    pump = steps(rng, len(hit), 30, 70, 40)
    rate = 50 + lag(rng, pump - 50, 0.8, 1, 0.1)
    total = rng.uniform(0, 1e6) + np.cumsum(rate * (1 - 0.5 * hit))
    if rollover:
        total %= rollover
    if reset_every:
        total -= np.repeat(total[::reset_every], reset_every)[: len(hit)]
    return {"pump": pump, "flow": (rate + rng.normal(0, 0.25, len(hit))).round(2), "volume": total.round(1)}


def sentinel(rng, hit, code=-9999):
    columns = plain(rng, hit)
    for start in (700, 1900, 3100):
        columns["level"][start : start + 12] = code
    return columns


def dead_time(rng, hit, delay=30):
    """The attack is on the command, and begins so that its effect falls on the attacked rows."""
    steam = steps(rng, len(hit) + delay, 30, 70, 40)
    temp = 60 + lag(rng, steam[:-delay] - 50 + 5 * hit, 0.9, 0.5, 0.01) + rng.normal(0, 0.03, len(hit))
    return {"steam": steam[delay:], "temp": temp.round(3)}


def unstable_loop(rng, hit):
    target, x, torque, tilt = steps(rng, len(hit), -1, 1, 50), 0.0, np.zeros(len(hit)), np.zeros(len(hit))
    for k in range(len(hit)):
        tilt[k] = round(x + rng.normal(0, 0.002), 4)
        torque[k] = round(3 * (target[k] - tilt[k]), 4)
        x = 1.05 * x + 0.1 * (torque[k] + 0.3 * hit[k]) + rng.normal(0, 0.002)
    return {"torque": torque, "tilt": tilt}


def angle(rng, hit, centre=350, low=0, turn=360):
    yaw = steps(rng, len(hit), -1, 1, 30)
    degrees = centre + lag(rng, yaw, 0.95, 40, 0.1) + rng.normal(0, 0.3, len(hit)) + 9 * hit
    return {"yaw": yaw, "nacelle": ((degrees * turn / 360 - low) % turn + low).round(4)}


def shaft(rng, hit):
    """It turns for ever, either way. Under attack it seems to turn faster."""
    drive = steps(rng, len(hit), -1, 2, 30)
    degrees = np.cumsum(lag(rng, drive, 0.8, 10, 0.05) + 3 * hit) + rng.normal(0, 0.05, len(hit))
    return {"drive": drive, "shaft": (degrees % 360).round(2)}


def unclipped_command(rng, hit, low=0, high=100):
    target, x, integral = steps(rng, len(hit), -10, 60, 100), 0.0, 0.0
    heater, temp = np.zeros(len(hit)), np.zeros(len(hit))
    for k in range(len(hit)):
        temp[k] = round(x + rng.normal(0, 0.05), 3)
        integral = np.clip(integral + 0.2 * (target[k] - temp[k]), 0, 100)
        heater[k] = round(4 * (target[k] - temp[k]) + integral, 2)
        x = 0.95 * x + 0.025 * (np.clip(heater[k], low, high) - 15 * hit[k]) + rng.normal(0, 0.02)
    return {"heater": heater, "temp": temp}


def swinging_door(values, deviation):
    """The rows that a historian keeps."""
    kept, low, high = [0], -np.inf, np.inf
    for k in range(1, len(values)):
        if not low <= (values[k] - values[kept[-1]]) / (k - kept[-1]) <= high:
            kept.append(k - 1)
            low, high = -np.inf, np.inf
        rise, run = values[k] - values[kept[-1]], k - kept[-1]
        low, high = max(low, (rise - deviation) / run), min(high, (rise + deviation) / run)
    return [*kept, len(values) - 1]


def deadband(values, deviation):
    kept = [0]
    for k, value in enumerate(values):
        if abs(value - values[kept[-1]]) > deviation:
            kept.append(k)
    return kept


def write_table(path, columns, times=None):
    times = range(len(next(iter(columns.values())))) if times is None else times
    rows = zip(times, *columns.values(), strict=True)
    lines = [",".join("" if cell != cell else str(cell) for cell in row) for row in rows]
    path.write_text("\n".join([",".join(["t", *columns]), *lines]))
    return path
