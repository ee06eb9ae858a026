"""The two detectors that people use in place of this one, each with all its settings side by side.

Both are given the engine's baselines and its screening of faults, so only the rule itself differs. Each yields a
statistic per sensor, and would alarm when the largest is over a threshold; `scoreboard.py` tries all the thresholds.
"""

import math
from collections import deque
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from gateway.config import Config
from gateway.durations import format_duration
from gateway.engine.readings import Flags, Vector

HOLD_TICKS = (1, 2, 3, 4, 6, 10, 16, 30, 60, 120, 240)  # Each is at most twice the one before.
ALLOWANCES = np.array([1 / 64, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1])
UNITS = ("min_rise", "noise")  # What a rise is measured in. Noise suits an array of unequal sensors.
NOISE_SIGMAS = 4.0  # The second unit, in standard deviations of the sensor's clean air...
QUIETEST = 0.02  # ...which are taken to be at least this much of min_rise.
THRESHOLDS = np.geomspace(0.003, 1e5, 587)  # 3% apart.


class Variant(NamedTuple):
    """`setting` is a setpoint's hold in ticks, or what a CUSUM subtracts from each reading."""

    detector: Literal["setpoint", "cusum"]
    setting: float
    unit: str

    @property
    def name(self) -> str:
        return f"{self.detector}_by_noise" if self.unit == "noise" else self.detector

    def describe(self, threshold: float, tick_s: float) -> str:
        size, unit = (NOISE_SIGMAS, "sigma") if self.unit == "noise" else (1.0, "min_rise")
        if self.detector == "cusum":
            return f"allowance {self.setting * size:.3g}, threshold {threshold * size:.3g} (× {unit})"
        return f"{threshold * size:.3g} × {unit} for {format_duration(self.setting * tick_s)}"


VARIANTS = (
    *(Variant("setpoint", hold, unit) for hold in HOLD_TICKS for unit in UNITS),
    *(Variant("cusum", float(allowance), unit) for allowance in ALLOWANCES for unit in UNITS),
)
NAMES = tuple(dict.fromkeys(variant.name for variant in VARIANTS))


class Rivals:
    """Works on rises indexed [trial, sensor], in units of min_rise. One trial may fan out into many at any tick."""

    def __init__(self, config: Config) -> None:
        size = len(config.sensors)
        start = np.zeros((len(UNITS), 1, size))
        self._earlier = [deque([start] * (hold - last), hold - last) for last, hold in pairwise(HOLD_TICKS)]
        self._cusums = self._highs = self._idle_ticks = np.zeros((len(ALLOWANCES), *start.shape))
        self._patience_ticks = math.ceil(config.clear_after_s / config.tick_s)
        self._gains = np.ones_like(start)
        self._squares, self._counts = np.full(size, NOISE_SIGMAS**-2), np.ones(size)

    def learn_noise(self, rises: Vector, fresh: Flags) -> None:
        """From one tick that is known to be clean air."""
        known = fresh & ~np.isnan(rises)
        self._squares += np.where(known, np.minimum(np.square(rises), 1.0), 0.0)
        self._counts += known
        self._gains[1] = 1 / (NOISE_SIGMAS * np.maximum(np.sqrt(self._squares / self._counts), QUIETEST))

    def step(self, rises: Vector, fresh: Flags) -> Vector:
        """Each [variant, trial, sensor]'s statistic. A held reading counts for a setpoint, but once for a CUSUM."""
        known = ~np.isnan(rises)
        scaled = np.where(known, rises, 0.0) * self._gains
        lowest = [scaled]
        for earlier in self._earlier:  # The lowest over a hold is the lower of two overlapping shorter holds.
            lowest.append(np.minimum(lowest[-1], earlier[0]))
            earlier.append(lowest[-2])

        # A CUSUM would take for ever to come down after a leak. So it speaks only when it sets a new high, as it does
        # at every first crossing, and starts again once it has set none for as long as the engine takes to clear.
        cusums = np.maximum(self._cusums + (scaled - ALLOWANCES[:, None, None, None]) * (fresh & known), 0.0)
        rising = cusums > self._highs
        self._idle_ticks = np.where(rising | (cusums == 0), 0, self._idle_ticks + 1)
        self._cusums = np.where(self._idle_ticks > self._patience_ticks, 0.0, cusums)
        self._highs = np.maximum(self._highs, cusums) * (self._cusums > 0)
        return np.concatenate([*lowest, *(cusums * rising)])
