"""Levels that mean gas whatever has been learned, and from the first tick."""

import numpy as np

from gateway.config.array import Config
from gateway.engine.readings import Flags, Vector, per_sensor, signs

HELD_RISE_S = 30.0


class Setpoints:
    """Trips while a sensor's latest value has stood at or over its limit for the hold time.

    A sensor that reports only on change has a second limit, `min_rise` over its baseline. Its silence brings no new
    evidence, but does say that the rise is still there.
    """

    KEPT = ()
    RUNNING = ("_since_s",)

    def __init__(self, config: Config) -> None:
        sensors = config.sensors
        self._setpoint = per_sensor(sensor.setpoint for sensor in sensors) * signs(sensors)
        self._held_rise = per_sensor(sensor.min_rise if sensor.on_change else None for sensor in sensors)
        self._hold_s = np.array([[sensor.setpoint_hold_s, HELD_RISE_S] for sensor in sensors])
        self._since_s = np.full((len(sensors), 2), np.nan)
        self._any = any(sensor.setpoint is not None or sensor.on_change for sensor in sensors)

    def check(self, time_s: float, latest: Vector, level: Vector) -> Flags | None:
        """The sensors that are tripped, or None if none is."""
        if not self._any:
            return None
        over = np.array([latest >= self._setpoint, latest >= level + self._held_rise]).T
        self._since_s = np.where(over, np.fmin(self._since_s, time_s), np.nan)
        tripped: Flags = np.logical_or.reduce(time_s - self._since_s >= self._hold_s - 1e-6, axis=1)
        return tripped if np.count_nonzero(tripped) else None
