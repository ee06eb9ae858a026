"""What each sensor reads in clean air: learned at the first start, then followed for good.

Values are scaled, and turned so that gas raises them. What is learned is in the readings' unit, so it outlives a change
of `min_rise`, which only sets how far one block may pull it.
"""

import numpy as np

from gateway.config.array import Config
from gateway.engine.blocks import MAD_TO_SIGMA, OUTLIER_SIGMAS, Block, block_ticks
from gateway.engine.readings import Flags, Vector, is_known, per_sensor

LEARNING_BLOCKS = (5, 64)  # The fewest blocks that learning needs, and the most that it looks back on.
MEMORY_S = 86400.0  # Spread is remembered over a whole day's weather.

# The rest are in units of min_rise.
QUIET = 0.1  # Deviations smaller than this are never outliers, however still the sensor has been.
PULL_UP, PULL_DOWN = 0.25, 0.5  # The most that one block's rise or dip counts for in the baseline.
PLAIN_GAS = 0.7  # During an alarm, the baseline all but stands still under a rise of this much...
PLAIN_GAS_S = 5 * 86400.0  # ...following with this time constant, so that no alarm lasts for ever.
SUSPECT_SLOWDOWN = 4.0  # Under any other rise that may be gas, it is this much slower than usual.


class CleanAir:
    """The model of every sensor's clean air. `level` is NaN until a sensor has learned it."""

    KEPT = ("level", "wander", "_wander_if_over", "flutter", "variance", "jitter", "step", "interval_s", "blocks")
    RUNNING = ("_lessons", "_studied", "_learning_s", "_last_mean", "_unheard_s", "_sunk_s")

    def __init__(self, config: Config) -> None:
        size = len(config.sensors)
        self._config = config
        self._block_s = block_ticks(config) * config.tick_s
        self._min_rise = per_sensor(sensor.min_rise for sensor in config.sensors)
        self.level = np.full(size, np.nan)
        self.wander = np.zeros(size)  # Variance of block means about the level.
        self.flutter = np.zeros(size)  # The part of that which is gone by the next block.
        self.variance = np.zeros(size)  # Variance of readings about their block's mean.
        self.jitter = np.zeros(size)
        self.step = np.full(size, np.inf)  # Of the ADC; infinite until the reading has been seen to change.
        self.interval_s = np.full(size, float(config.tick_s))  # Between readings.
        self.blocks = np.zeros(size)  # How many have been learned from.
        self._wander_if_over = np.zeros(size)
        self._lessons = np.zeros((size, LEARNING_BLOCKS[1], 4))
        self._studied = np.zeros(size)
        self._learning_s = np.zeros(size)
        self._last_mean = np.full(size, np.nan)
        self._unheard_s = np.zeros(size)
        self._sunk_s = np.zeros(size)

    @property
    def learned(self) -> Flags:
        return is_known(self.level)

    @property
    def spread(self) -> Vector:
        """Standard deviation of one reading about the level."""
        return np.sqrt(self.variance + self.wander)

    @property
    def autocorrelation(self) -> Vector:
        """Between one reading and the next."""
        return np.maximum(1 - self.jitter / np.maximum(self.spread**2, self.jitter + 1e-300), 0.0)

    @property
    def adc_step(self) -> Vector:
        """0 where not known."""
        return np.where(np.isfinite(self.step), self.step, 0.0)

    @property
    def summed_variance(self) -> Vector:
        """What each reading adds to the variance of a sum over a block: more than its own, if they are correlated."""
        readings = np.maximum(self._block_s / self.interval_s, 1.0)
        summed: Vector = np.maximum(self.noise**2, self.flutter * readings)
        return summed

    @property
    def noise(self) -> Vector:
        """Standard deviation of one reading about the air of the moment."""
        return np.sqrt(self.variance + self.flutter)

    @property
    def slow_wander(self) -> Vector:
        """Standard deviation of the swings that outlast a block, which no averaging removes."""
        return np.sqrt(np.maximum(self.wander - self.flutter, 0.0))

    @property
    def sunk(self) -> Flags:
        """Sensors that keep reading so far below their baseline that it would hide a leak."""
        return self._sunk_s > 2 * self._block_s

    def learn(self, block: Block, suspect: Flags, alarm: bool) -> None:
        """Take in one block. `suspect` sensors may be in gas, which must not pass for noise."""
        heard, learned = block.count > 0, self.learned
        span_s = self._unheard_s + self._block_s
        self._unheard_s = np.where(heard, 0.0, span_s)
        # A slow sensor's reading stands for the time since its last, but one after an outage does not.
        span_s = np.where(learned, np.minimum(span_s, np.maximum(2 * self.interval_s, self._block_s)), span_s)
        self.step = np.minimum(self.step, np.where(suspect, np.inf, block.step))
        followed = heard & learned
        rise = np.where(followed, block.mean - self.level, 0.0)
        self._follow_level(rise, followed, span_s, suspect, alarm)
        if alarm:
            self._wander_if_over = self.wander.copy()
        else:
            self._follow_spread(block, rise, followed & ~suspect, span_s)
        interval_s = np.minimum(span_s / np.maximum(block.count, 1), 2 * self.interval_s)
        self.interval_s += followed * (interval_s - self.interval_s) / 10
        for sensor in np.flatnonzero(heard & ~learned & ~suspect):
            self._study(sensor, block, span_s[sensor])
        self._last_mean = np.where(heard, block.mean, self._last_mean)

    def rezero(self, sensors: Flags, level: Vector) -> None:
        self.level = np.where(sensors, level, self.level)
        self._sunk_s[sensors] = 0.0

    def convert(self, factor: Vector, shift: Vector) -> None:
        """Follow a change of unit, in which a value x becomes x × factor + shift."""
        self.level = self.level * factor + shift
        self.step *= np.abs(factor)
        for variance in (self.wander, self._wander_if_over, self.flutter, self.variance, self.jitter):
            variance *= factor**2

    def _study(self, sensor: np.intp, block: Block, span_s: float) -> None:
        """First learning, by medians over blocks, so that a passing puff does no harm."""
        fewest, most = LEARNING_BLOCKS
        seen = int(self._studied[sensor])
        lesson = block.mean[sensor], block.variance[sensor], block.jitter[sensor], span_s / block.count[sensor]
        self._lessons[sensor, seen % most] = lesson
        self.blocks[sensor] = self._studied[sensor] = seen + 1
        lessons = self._lessons[sensor, : seen + 1]
        usual_s = self._block_s if seen == 0 else max(self._block_s, 2 * _median(lessons[:, 3]))
        self._learning_s[sensor] += min(span_s, usual_s)
        if seen + 1 >= fewest and self._learning_s[sensor] >= self._config.learn_s - self._block_s / 2:
            level, self.variance[sensor], self.jitter[sensor], self.interval_s[sensor] = map(_median, lessons.T)
            self.level[sensor] = level
            wander = (MAD_TO_SIGMA * _median(np.abs(lessons[:, 0] - level))) ** 2
            self.wander[sensor] = self._wander_if_over[sensor] = wander
            self.flutter[sensor] = (MAD_TO_SIGMA * _median(np.abs(np.diff(lessons[:, 0])))) ** 2 / 2

    def _follow_level(self, rise: Vector, heard: Flags, span_s: Vector, suspect: Flags, alarm: bool) -> None:
        pull = np.minimum(np.maximum(rise, -PULL_DOWN * self._min_rise), PULL_UP * self._min_rise)
        drift = pull * -np.expm1(span_s / -self._config.drift_s)
        drift = np.where(suspect & (rise > 0), drift / SUSPECT_SLOWDOWN, drift)
        if alarm:
            drift = np.where(rise > PLAIN_GAS * self._min_rise, rise * span_s / PLAIN_GAS_S, drift)
        # A baseline far above the readings, as when gas was learned as clean air, would hide a leak: drop it.
        self._sunk_s = np.where(rise < -self._min_rise, self._sunk_s + span_s, self._sunk_s * ~heard)
        self.level = self.level + np.where(self._sunk_s > self._config.drift_s / 2, rise, drift)

    def _follow_spread(self, block: Block, rise: Vector, clean: Flags, span_s: Vector) -> None:
        self.blocks = self.blocks + clean
        share = np.where(clean, np.maximum(1 / np.maximum(self.blocks, 1), span_s / MEMORY_S), 0.0)
        floor = np.square(QUIET * self._min_rise)

        def towards(estimate: Vector, seen: Vector, share: Vector) -> Vector:
            return estimate + share * (np.fmin(seen, np.maximum(OUTLIER_SIGMAS**2 * estimate, floor)) - estimate)

        self.flutter = towards(self.flutter, np.square(block.mean - self._last_mean) / 2, share)
        self.variance = towards(self.variance, block.variance, share)
        self.jitter = towards(self.jitter, block.jitter, share)
        # A slow leak is a long rise, and must not teach that long rises are normal. So a rise counts once it is over.
        self._wander_if_over = towards(
            self._wander_if_over, rise**2, np.minimum(share, span_s / (2 * self._config.drift_s))
        )
        self.wander = np.where(clean & (rise < QUIET * self._min_rise), self._wander_if_over, self.wander)


def _median(values: Vector) -> float:
    """`np.median` without its import of `numpy.ma`, which costs the daemon over a MiB."""
    ordered = np.sort(values)
    return float(ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2
