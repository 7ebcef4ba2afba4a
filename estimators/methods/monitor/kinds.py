"""The kinds of filter in the monitor's bank. Each is one model of the attack a(k) on a channel.

The kernels never ask for a filter's kind, only for its traits.
"""

from typing import NamedTuple

# An attack's size is in units that move the innovation by one standard deviation.
ONSET_SIZE = 4.0


class Traits(NamedTuple):
    attack: bool = True  # It counts against `nominal`, and pays a penalty in each step.
    persistent: bool = False  # a keeps its value from step to step, and through a gap. It may jump.
    constant: bool = False  # a does not drift, so once it is clearly large most of the penalty is waived.
    white: bool = False  # a is drawn anew in each step.
    learns_variance: bool = False  # The variance of a's change in one step adapts to the data.
    replaces_reading: bool = False  # a is whatever makes the reading a constant.
    explains_outliers: bool = False  # While it is the likeliest filter, no reading is withheld.
    switching: bool = False  # It stands for the bank over the plant's modes, and is the last filter.


class Kind(NamedTuple):
    name: str  # One word. Snapshots know a filter by it, so it never changes.
    traits: Traits
    share: float = 0.0  # Its prior weight among onsets. The kinds of one channel sum to about one.
    onset: float = 0.0  # The standard deviation of a when it begins.
    drive: float = 0.0  # The least standard deviation of what changes a in one step.
    sized_by_pulse: bool = False  # The unit of both is a pulse of one sample, and not a step.
    sensors_only: bool = False


# Every plant has these three, at these places in the bank.
NOMINAL, RECOVERED, UNEXPLAINED = range(3)
PLANT_KINDS = (
    Kind("nominal", Traits(attack=False)),  # The plain Kalman filter.
    Kind("recovered", Traits(attack=False)),  # No attack now, after one that has just ended.
    Kind("unexplained", Traits(explains_outliers=True), share=0.5),  # No single channel fits.
)

# Every channel has a filter of each of these.
STEP = Kind("step", Traits(persistent=True, constant=True), 0.5, ONSET_SIZE)
RANDOM_WALK = Kind("random-walk", Traits(persistent=True, learns_variance=True), 0.2, ONSET_SIZE, 0.2)
NOISE = Kind("noise", Traits(white=True, learns_variance=True), 0.15, 3.0, 3.0, sized_by_pulse=True)
STUCK = Kind(
    "stuck", Traits(white=True, replaces_reading=True), 0.15, ONSET_SIZE, ONSET_SIZE, sensors_only=True
)
CHANNEL_KINDS = (STEP, RANDOM_WALK, NOISE, STUCK)

# A plant with modes has this one too. Its share is for each channel.
SWITCHING = Kind("switching", Traits(explains_outliers=True, switching=True), share=1.0)
