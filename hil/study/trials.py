"""One moment of a log's clean air, played again and again with a made-up plume of one height or another."""

import copy
import math
from bisect import bisect_left
from collections.abc import Iterator, Mapping

import numpy as np
from msgspec.structs import replace

from gateway.config import Config
from gateway.engine import Engine, Source
from gateway.engine.readings import Vector, per_sensor, signs
from hil.study.contest import Tick, in_gas
from hil.study.rivals import Rivals

RISES = np.append(np.geomspace(1 / 128, 32, 97), np.inf)  # The heights tried, in min_rise: 9% apart, then "never".


class Trial:
    """Holds every detector as it stood before the onset, and then gathers the `ticks` that follow.

    Rises and plumes are in units of the min_rise of `config`, whatever a tuned engine is set to.
    """

    def __init__(
        self, config: Config, engines: Mapping[str, tuple[Config, Engine]], rivals: Rivals, seeing: list[int]
    ) -> None:
        self._config, self._rivals = config, copy.deepcopy(rivals)
        self._states = {name: (its, engine.snapshot(exact=True)) for name, (its, engine) in engines.items()}
        sensors = config.sensors
        self._raw_rise = per_sensor(s.min_rise for s in sensors) * signs(sensors) / per_sensor(s.scale for s in sensors)
        self.seeing = seeing  # The sensors that work at the onset, and so can be its source.
        self.ticks: list[Tick] = []

    def smallest_rise(self, name: str, plume: Vector, least: float) -> float:
        """The lowest plume that this engine alarms on, by bisection; or `least`, if that is enough."""

        def found(rise: float) -> bool:
            return any(map(in_gas, self._play(name, rise * plume)))

        if least == math.inf or found(least):
            return least
        return float(RISES[bisect_left(RISES[:-1].tolist(), True, int(RISES.searchsorted(least)) + 1, key=found)])

    def smallest_rival_rises(self, plume: Vector, thresholds: Vector) -> Vector:
        """The same for each of the rivals' variants, which can try all heights at once."""
        rivals, follow = copy.deepcopy(self._rivals), -math.expm1(-self._config.tick_s / self._config.drift_s)
        absorbed = np.zeros(plume.shape[1])  # A baseline that follows drift takes in some of a plume too.
        peaks = np.zeros((len(thresholds), len(RISES) - 1))
        for tick, gas in zip(self.ticks, plume, strict=True):
            statistics = rivals.step(tick.rises + RISES[:-1, None] * (gas - absorbed), tick.fresh)
            np.maximum(peaks, statistics.max(axis=2), out=peaks)
            absorbed += follow * (gas - absorbed)
        rises: Vector = np.where(peaks > thresholds[:, None], RISES[:-1], np.inf).min(axis=1)
        return rises

    def sources(self, name: str, plume: Vector) -> tuple[Source | None, Source | None]:
        """What this engine says with its alarm, and when it calls the source final. None if it does not."""
        first = None
        for engine in self._play(name, plume):
            if (first or in_gas(engine)) and (source := engine.source):
                first = first or source
                if source.final:
                    return first, source
        return first, None

    def _play(self, name: str, plume: Vector) -> Iterator[Engine]:
        config, state = self._states[name]
        engine = Engine(config, state=state)
        for tick, added in zip(self.ticks, plume * self._raw_rise, strict=True):
            values = tick.readings.values + np.where(np.isnan(tick.rises), 0.0, added)  # A fault value stays one.
            engine.step(tick.time_s, replace(tick.readings, values=values))
            yield engine
