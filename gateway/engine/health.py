"""Which readings can be believed, and why the others cannot.

A faulty sensor gives no evidence and teaches the baseline nothing. Its next good reading ends the fault and counts.
"""

import numpy as np

from gateway.config.array import Config
from gateway.durations import format_duration
from gateway.engine.readings import LARGEST_READING, Flags, Readings, Vector, classify, is_known, per_sensor, signs

SLOWEST_SENSOR_S = 1800.0  # Longer silences are outages, never taken for a sensor's rhythm.
PATIENCE = 2.5  # How many of its own intervals a slow sensor may stay silent.
FLAPS, FLAP_S = 3, 30.0  # A fault that returns this often, this soon, stays on show instead of flooding the status.


class Health:
    """Screens each tick's readings. `faults` (reasons by place) and `over_range` are replaced only if they change."""

    KEPT = ("inhibit_ends_s", "inhibited_by")
    RUNNING = (
        "latest",
        "over_range",
        "stuck_at",
        "_heard_s",
        "_gap_s",
        "_slow_s",
        "_warm_s",
        "_complaint",
        "_flaps",
        "_flap_s",
        "_flap",
    )

    def __init__(self, config: Config) -> None:
        sensors, size = config.sensors, len(config.sensors)
        self._sensors = sensors
        self.gain = per_sensor(sensor.scale for sensor in sensors) * signs(sensors)
        self.shift = per_sensor(sensor.offset for sensor in sensors) * signs(sensors)
        self._low, self._high, self._fault_values = _plain_readings(config)
        self._stale_s = per_sensor(map(config.stale_after_s, sensors))
        self._on_change = np.array([sensor.on_change for sensor in sensors])
        self._learns_rhythm = np.array([sensor.stale_after_s is None for sensor in sensors]) & ~self._on_change
        self._warm_up_s = per_sensor(sensor.warm_up_s for sensor in sensors)

        self.latest: Vector = np.full(size, np.nan)  # The last value, while it can be believed.
        self.over_range: Flags = np.zeros(size, bool)
        self.stuck_at = np.full(size, np.nan)
        self.inhibit_ends_s = np.full(size, -np.inf)
        self.inhibited_by = np.full(size, "", object)
        self._heard_s = np.full(size, np.nan)
        self._gap_s = np.zeros(size)  # The silence before the last reading.
        self._slow_s = np.zeros(size)  # The interval of a sensor that is slower than the default allows for.
        self._warm_s = np.full(size, np.nan)  # When warm-up ends; NaN until the reading that starts it.
        self._complaint = np.full(size, "", object)  # What was wrong with the last reading.
        self._flaps, self._flap_s, self._flap = np.zeros(size), np.full(size, -np.inf), np.full(size, "", object)

        self.faults: dict[int, str] = {}
        self.fresh_over_range: Flags | None = None
        self._calm = False  # Nothing is wrong, so a full set of plain readings needs no closer look.

    def screen(self, time_s: float, readings: Readings) -> Vector:
        """The scaled values that may count as evidence, and NaN for the rest."""
        raw = readings.values
        plain = (raw > self._low) & (raw < self._high)
        for fault_values in self._fault_values:
            plain &= raw != fault_values
        if self._calm and np.count_nonzero(plain) == len(raw) and not (readings.faults or readings.powered_up):
            self._heard_s.fill(time_s)
            self.latest = raw * self.gain + self.shift
            return self.latest
        return self._screen_closely(time_s, readings, plain)

    def inhibit(self, sensors: Flags, ends_s: float, by: str, time_s: float) -> None:
        self.inhibit_ends_s[sensors], self.inhibited_by[sensors] = ends_s, by
        self._name_faults(time_s, self.over_range)

    def resume(self, time_s: float, longest_inhibit_s: float) -> None:
        """After its arrays are restored."""
        np.minimum(self.inhibit_ends_s, time_s + longest_inhibit_s, out=self.inhibit_ends_s)
        self._name_faults(time_s, self.over_range)

    def mark_stuck(self, sensors: Flags, values: Vector, time_s: float) -> None:
        self.stuck_at[sensors] = values[sensors]
        self._name_faults(time_s, self.over_range)

    def _screen_closely(self, time_s: float, readings: Readings, plain: Flags) -> Vector:
        raw = readings.values
        heard, good, over = is_known(raw), plain, np.zeros_like(plain)
        for place in (heard & ~plain).nonzero()[0].tolist():
            kind = classify(self._sensors[place], raw[place])
            good[place], over[place] = kind == "good", kind == "over-range"
            if not (good[place] or over[place]):
                self._complain(place, kind, time_s)
        valid = good | over
        self._complaint[valid] = ""
        for place, reason in (readings.faults or {}).items():
            heard[place] = True
            self._complain(place, reason, time_s)
        self._hear(heard, readings.powered_up, time_s)

        values = np.where(valid, raw, np.nan) * self.gain + self.shift
        self.stuck_at[valid & (values != self.stuck_at)] = np.nan
        self.latest = np.where(valid, values, self.latest)
        ignored = self._name_faults(time_s, np.where(valid, over, self.over_range))
        over &= ~ignored
        self.fresh_over_range = over if np.count_nonzero(over) else None
        return np.where(good & ~ignored, values, np.nan)

    def _complain(self, place: int, reason: str, time_s: float) -> None:
        if not self._complaint[place]:
            self._flaps[place] = self._flaps[place] + 1 if time_s - self._flap_s[place] < FLAP_S else 1
        self._complaint[place] = self._flap[place] = reason
        self._flap_s[place] = time_s

    def _hear(self, heard: Flags, powered_up: tuple[int, ...], time_s: float) -> None:
        """Keep the clocks of silence and of warm-up."""
        self._heard_s[np.isnan(self._heard_s)] = time_s  # Silence counts from the first tick.
        gap_s = time_s - self._heard_s
        # A sensor that is back from an outage may have been without power. One that is always this slow has not.
        outage = (gap_s > self._stale_s) & (gap_s > PATIENCE * self._gap_s) & ~self._on_change
        self._warm_s[heard & outage] = np.nan
        # Two long gaps in a row are a rhythm, where one may be an outage. A short one ends it.
        rhythm_s = np.where(np.maximum(gap_s, self._gap_s) <= SLOWEST_SENSOR_S, np.minimum(gap_s, self._gap_s), 0.0)
        np.copyto(self._slow_s, rhythm_s, where=heard & self._learns_rhythm)
        np.copyto(self._gap_s, gap_s, where=heard)
        self._heard_s[heard] = time_s
        self._warm_s[list(powered_up)] = np.nan
        np.copyto(self._warm_s, time_s + self._warm_up_s, where=heard & np.isnan(self._warm_s))

    def _name_faults(self, time_s: float, over_range: Flags) -> Flags:
        """Bring `faults` up to date, and return the sensors whose readings are ignored even when they look good."""
        stale_s = np.maximum(self._stale_s, PATIENCE * self._slow_s)
        stale, inhibited = time_s - self._heard_s > stale_s, time_s < self.inhibit_ends_s
        warming, stuck = time_s < self._warm_s, is_known(self.stuck_at)
        ignored, complaining = inhibited | warming | stuck, self._complaint.astype(bool)
        flapping = (self._flaps >= FLAPS) & (time_s - self._flap_s < FLAP_S)
        faults = {}
        for place in (ignored | stale | complaining | flapping).nonzero()[0].tolist():
            if inhibited[place]:
                faults[place] = "inhibited"
            elif stale[place]:
                faults[place] = f"stale: no reading for {format_duration(stale_s[place])}"
            elif warming[place]:
                faults[place] = "warming up"
            else:
                faults[place] = "stuck: the reading has stopped changing" if stuck[place] else self._flap[place]
        if faults:
            unbelievable = ignored | stale | complaining
            self.latest = np.where(unbelievable, np.nan, self.latest)
            over_range = over_range & ~unbelievable
        if faults != self.faults:
            self.faults = faults
        if np.count_nonzero(over_range != self.over_range):
            self.over_range = over_range
        settled = (self._warm_s <= time_s) & (PATIENCE * self._gap_s <= self._stale_s) & ~self.over_range
        self._calm = not faults and np.count_nonzero(settled) == len(settled)
        return np.asarray(ignored)


def _plain_readings(config: Config) -> tuple[Vector, Vector, list[Vector]]:
    """Unscaled bounds, and rows of fault values, that let most readings pass without a call to `classify`."""
    sensors = config.sensors
    scale, offset = per_sensor(s.scale for s in sensors), per_sensor(s.offset for s in sensors)
    ends = (
        np.array([per_sensor(s.range_min for s in sensors), per_sensor(s.range_max for s in sensors)]) - offset
    ) / scale
    low, high = np.where(scale > 0, ends, ends[::-1])
    rounding = 1e-9 * (np.abs(offset / scale) + np.fmax(np.fmax(np.abs(low), np.abs(high)), 0.0))
    fault_values = [
        per_sensor(s.fault_values[row] if row < len(s.fault_values) else None for s in sensors)
        for row in range(max(len(s.fault_values) for s in sensors))
    ]
    return np.fmax(low + rounding, -LARGEST_READING), np.fmin(high - rounding, LARGEST_READING), fault_values
