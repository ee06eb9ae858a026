"""The engine: time and readings in, events out."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from gateway.config.array import Config
from gateway.config.convert import suggestion
from gateway.durations import format_duration
from gateway.engine import state as stored
from gateway.engine.alarm import IN_GAS, advance
from gateway.engine.commands import Ack, Command, Inhibit, RefusedError, Reset, Rezero
from gateway.engine.events import Alarm, Event, Source, Status
from gateway.engine.footprint import ring_ticks
from gateway.engine.incident import Incident
from gateway.engine.posterior import Floats, Posterior
from gateway.engine.readings import Flags, Readings, Vector, is_known, signs
from gateway.engine.sensing import Sensing
from gateway.engine.source import EvidenceRing, Origin
from gateway.engine.spread import Spread

REFINEMENTS = 30  # Source passes between an alarm and its settling.


class Engine:
    """The detector for one array. It has no I/O, clock or thread, and is not thread-safe.

    Leaks are named `<run_id>-1`, `<run_id>-2` and so on. `state` is an earlier `snapshot`, of which whatever still
    applies to `config` is kept; StateError says that it cannot be read.
    """

    def __init__(self, config: Config, run_id: str = "replay", state: bytes | None = None) -> None:
        self._config, self._run_id, self._leaks = config, run_id, 0
        spread = Spread.of(config)
        self._sensing = Sensing(config)
        self._posterior, self._ring = Posterior(spread), EvidenceRing(spread, ring_ticks(config))
        self._incident = Incident()
        self._signs = signs(config.sensors)
        self._time_s = -config.tick_s
        alpha, policy = config.detector.alpha, config.policy
        self._threshold = math.log((1 - alpha) / alpha) if policy is None else policy.lowest_log_odds
        self._told_alarm: Alarm | None = None
        self._told_source: Source | None = None
        self._told_status: Status | None = None
        if state is not None:
            self._restore(stored.decode(state))

    def step(self, time_s: float, readings: Readings) -> Sequence[Event]:
        """One tick, at a time on any clock that never goes back. The first returns the whole present state."""
        self._time_s = time_s = float(time_s)
        in_gas = self._incident.phase in IN_GAS
        evidence = self._sensing.weigh(time_s, readings, in_gas)
        self._ring.append(evidence)
        log_odds = self._posterior.step(evidence)
        if in_gas:
            self._follow(evidence)
        elif self._sensing.tripped is not None or (log_odds >= self._threshold and self._stops(evidence)):
            self._raise()
        elif not self._sensing.changed:
            return ()
        return self._news()

    def apply(self, command: Command) -> Sequence[Event]:
        """Carry out an operator's command between two ticks, or raise RefusedError and change nothing."""
        match command:
            case Ack():
                self._check_event(command.event)
                self._incident.move("ack", command.by)
            case Reset():
                self._reset(command)
            case Inhibit():
                self._inhibit(command)
            case Rezero():
                self._rezero(command)
        return self._news()

    @property
    def time_s(self) -> float:
        """Of the last tick."""
        return self._time_s

    @property
    def alarm(self) -> Alarm:
        return self._incident.alarm

    @property
    def source(self) -> Source | None:
        return self._incident.source_at(self._time_s)

    @property
    def status(self) -> Status:
        return self._sensing.status(self._time_s)

    @property
    def log_odds(self) -> float:
        """ln(P(leak) / P(no leak)), counted from when the last alarm cleared."""
        return float(self._posterior.log_odds)

    @property
    def probability(self) -> float:
        return 1 / (1 + math.exp(-max(self.log_odds, -700.0)))

    @property
    def threshold(self) -> float:
        """The log odds that raise an alarm; under a policy, the lowest that can."""
        return self._threshold

    @property
    def readings(self) -> Vector:
        """Each sensor's latest scaled reading, or NaN while it is faulty."""
        return self._sensing.health.latest * self._signs

    @property
    def baselines(self) -> Vector:
        """Each sensor's reading in clean air, or NaN until it is learned."""
        return self._sensing.model.level * self._signs

    @property
    def levels(self) -> Vector:
        """How far each sensor has moved from its baseline towards gas, in units of its `min_rise`."""
        return (self._sensing.health.latest - self._sensing.model.level) / self._sensing.min_rise

    def source_posterior(self) -> Vector:
        """Each sensor's chance of having been reached first, given a leak. Once the source is final, it stands."""
        source = self._incident.source
        if self._incident.phase in IN_GAS and source is not None and source.final:
            return np.array([source.posterior.get(name, 0.0) for name in self._config.names])
        return self._origin().posterior

    def snapshot(self, *, exact: bool = False) -> bytes:
        """What must survive a restart. With `exact`, all that another engine needs to carry on bit for bit."""
        health, running = self._sensing.health, None
        if exact:
            running = stored.Running(
                run_id=self._run_id,
                leaks=self._leaks,
                ticks=self._sensing.window.ticks,
                model=self._config.detector.model,
                log_odds=self.log_odds,
                weights=self._posterior.weights.astype("<f4").tobytes(),
                evidence=self._ring.latest(self._ring.count).astype("<f4").tobytes(),
                evidence_ticks=self._ring.count,
            )
        snapshot = stored.Snapshot(
            time_s=self._time_s,
            tick_s=self._config.tick_s,
            names=self._config.names,
            gains=health.gain.tolist(),
            shifts=health.shift.tolist(),
            incident=self._incident,
            arrays=stored.gather(self._sensing.parts, exact=exact),
            running=running,
        )
        return stored.encode(snapshot)

    def _restore(self, saved: stored.Snapshot) -> None:
        config, running = self._config, saved.running
        self._time_s, self._incident = saved.time_s, saved.incident
        self._sensing.restore(saved)
        if running is not None:
            self._run_id, self._leaks = running.run_id, running.leaks
        if running and (saved.names, saved.tick_s, running.model) == (
            config.names,
            config.tick_s,
            config.detector.model,
        ):
            self._posterior.restore(np.frombuffer(running.weights, "<f4"), running.log_odds)
            evidence = np.frombuffer(running.evidence, "<f4").reshape(-1, len(config.names))
            self._ring.restore(evidence, running.evidence_ticks)
        else:
            self._incident.conclude()
        if saved.names != config.names:
            self._list_gas()

    # Deciding.

    def _origin(self) -> Origin:
        origin = self._ring.origin(self.log_odds)
        return origin.doubted(self._incident.doubt) if self._incident.phase in IN_GAS else origin

    def _gauge(self) -> None:
        """The paper's model knows the size of a leak, so only the adaptive one doubts a weak one."""
        if self._config.detector.model == "adaptive" and not math.isnan(highest := np.fmax.reduce(self.levels)):
            self._incident.gauge(max(float(highest), 0.0))

    def _stops(self, evidence: Floats) -> bool:
        """The odds are over the threshold. They creep there on the prior alone if nothing can see, which is no leak."""
        if not evidence.any() and self.status.state in ("learning", "blind"):
            return False
        policy = self._config.policy
        return policy is None or policy.stops(self.log_odds, self._origin().posterior.max(), self._ring.count)

    def _raise(self) -> None:
        self._leaks += 1
        event, by_setpoint = f"{self._run_id}-{self._leaks}", self._sensing.tripped is not None
        self._incident.begin(event, "setpoint" if by_setpoint else "posterior", self.probability, self._time_s)
        self._sensing.plume.begin()
        self._gauge()
        self._locate(final=self._config.settle_s == 0)
        self._list_gas()

    def _follow(self, evidence: Floats) -> None:
        sensing, incident, config = self._sensing, self._incident, self._config
        if incident.refining:
            self._gauge()
            # The source is also final when its onset is about to leave the ring.
            ring_full = self._time_s - incident.onset_s >= 0.8 * len(self._ring.rows) * config.tick_s
            final = ring_full or self._time_s - incident.raised_s >= config.settle_s - 1e-6
            if final or self._time_s - incident.refined_s >= config.settle_s / REFINEMENTS:
                self._locate(final=final)
        if sensing.plume.follow(evidence, sensing.values, sensing.health.latest):
            self._list_gas()

    def _locate(self, *, final: bool) -> None:
        self._incident.locate(self._origin(), self._sensing.witnesses, self._config, self._time_s, final=final)

    def _list_gas(self) -> None:
        """Put the sensors in gas into the alarm, and end it when there are none."""
        incident, in_gas = self._incident, self._sensing.plume.in_gas
        if incident.phase in IN_GAS:
            incident.alarm = replace(incident.alarm, in_gas=self._named(in_gas))
            if not in_gas.any():
                incident.move("clean, latching" if self._config.detector.latch else "clean")
                self._rearm()

    def _rearm(self) -> None:
        self._sensing.plume.forget(np.ones(len(self._config.names), bool))
        self._posterior.reset()
        self._ring.count = 0
        self._incident.end()

    def _news(self) -> list[Event]:
        """Whatever differs from what was last told, the alarm first."""
        events: list[Event] = []
        incident = self._incident
        if incident.alarm != self._told_alarm:
            self._told_alarm = incident.alarm
            events.append(incident.alarm)
        if incident.source is not self._told_source and (source := self.source):
            self._told_source = incident.source
            events.append(source)
        if self._sensing.changed:
            self._sensing.changed, status = False, self.status
            if (gist := replace(status, inhibits={})) != self._told_status:  # A countdown is no news.
                self._told_status = gist
                events.append(status)
        return events

    # Operators.

    def _check_event(self, event: str) -> None:
        if event != self.alarm.event:
            latest = f'the latest is "{self.alarm.event}"' if self.alarm.event else "there has been no alarm"
            raise RefusedError(f'no event "{event}"; {latest}')

    def _reset(self, command: Reset) -> None:
        self._check_event(command.event)
        advance(self._incident.phase, "reset")
        # A faulty sensor can never show clean air, so a reset is how an operator vouches for it.
        if (present := self._sensing.plume.present & is_known(self._sensing.health.latest)).any():
            raise RefusedError(f"gas is still present at {', '.join(self._named(present))}")
        if self._incident.phase in IN_GAS:
            self._rearm()
        self._incident.move("reset", command.by)

    def _inhibit(self, command: Inhibit) -> None:
        if not 0 <= command.duration_s <= (longest_s := self._config.commands.max_inhibit_s):
            raise RefusedError(f"an inhibit may last {format_duration(longest_s)} at most")
        self._sensing.health.inhibit(
            self._chosen(command.sensors), self._time_s + command.duration_s, command.by, self._time_s
        )
        self._sensing.changed, self._told_status = True, None

    def _rezero(self, command: Rezero) -> None:
        if self._config.detector.model == "gaussian":
            raise RefusedError('model = "gaussian" learns nothing; change its mean in the configuration')
        chosen, able = self._chosen(command.sensors), self._sensing.can_rezero
        if (command.sensors and (chosen & ~able).any()) or not able.any():
            unable = ", ".join(self._named(chosen & ~able))
            raise RefusedError(f"no clean reading to take from {unable}: faulty, inhibited, over-range or learning")
        self._sensing.rezero(chosen & able)
        self._list_gas()

    def _chosen(self, names: Sequence[str]) -> Flags:
        for name in names:
            if name not in self._config.names:
                raise RefusedError(f'no sensor "{name}"{suggestion(name, self._config.names)}')
        return np.array([not names or name in names for name in self._config.names])

    def _named(self, sensors: Flags) -> tuple[str, ...]:
        return tuple(self._config.names[place] for place in sensors.nonzero()[0])
