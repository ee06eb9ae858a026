"""The weakest leak that each detector finds in a log's clean air, and how far the source's probability can be trusted.

All detectors are held to the false alarms that the engine raises on the log as configured. The rivals' thresholds are
lowered as far as that allows, and so, for a fair comparison, is the min_rise of a second, "tuned" engine.
"""

import dataclasses
from collections import deque
from collections.abc import Iterator

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from gateway.config import Config
from gateway.durations import format_duration
from gateway.engine import Engine
from gateway.engine.readings import Vector
from gateway.errors import InputError
from hil.logs import Log
from hil.study.contest import Contest, Entrant, in_gas
from hil.study.findings import ENGINES, Findings, Limit, Trust
from hil.study.plumes import KINDS
from hil.study.rivals import THRESHOLDS
from hil.study.scoreboard import Budget
from hil.study.trials import Trial
from hil.study.truth import Truth

LOWEST_FACTOR = 1 / 64  # Of min_rise, when it is tuned...
REFINEMENTS = 3  # ...by halving, and then by this many bisections: to within 9%.


class Sensitivity(Struct):
    trials: int
    within_s: float
    clean_s: float
    false_alarms: int
    limits: dict[str, dict[str, Limit]]
    sources: list[Trust]


def measure(log: Log, truth: Truth, trials: int, within_s: float, rng: np.random.Generator) -> Sensitivity:
    config = log.config
    contest = Contest(log, truth).run()
    onsets_s = _draw_onsets(truth.clean_stretches(contest.first_s, contest.last_s), within_s, trials, rng)
    thresholds = np.append(THRESHOLDS, np.inf)[contest.rival_board.tuned(contest.budget)]
    factor = _tune_min_rise(log, truth, contest.budget)
    settings = dict(zip(ENGINES, ("as configured", f"min_rise × {factor:.3g}"), strict=True))
    findings, done = {kind: Findings(kind, config, thresholds, trials) for kind in KINDS}, 0
    for trial in _trials(log, truth, _scaled(config, factor), onsets_s, round(within_s / config.tick_s)):
        for found in findings.values():
            found.add(trial, rng)
        done += 1
    if done < trials / 2:
        raise InputError(
            f"in {trials - done} of {trials} trials the engine is blind, or alarms without any plume; "
            "if the log holds real gas, list it in --releases, and otherwise raise min_rise"
        )
    return Sensitivity(
        trials=done,
        within_s=within_s,
        clean_s=contest.clean_ticks * config.tick_s,
        false_alarms=contest.budget.false_alarms,
        limits={kind: found.limits(settings) for kind, found in findings.items()},
        sources=[row for found in findings.values() for row in found.trust()],
    )


def _draw_onsets(stretches: list[tuple[float, float]], within_s: float, count: int, rng: np.random.Generator) -> Vector:
    """Spread evenly over the moments that have `within_s` of clean air after them."""
    starts, ends = np.array([*stretches, (0.0, 0.0)]).T
    room = np.maximum(ends - starts - within_s, 0.0)
    if not room.any():
        raise InputError(
            f"the log has no {format_duration(within_s)} of clean air after learning; "
            "give a longer log, or a shorter --within, --grace or learn"
        )
    places = (np.arange(count) + rng.random(count)) / count * room.sum()
    stretch = np.searchsorted(room.cumsum(), places)
    onsets_s: Vector = starts[stretch] + places - (room.cumsum() - room)[stretch]
    return onsets_s


def _scaled(config: Config, factor: float) -> Config:
    sensors = tuple(replace(sensor, min_rise=(sensor.min_rise or 0.0) * factor) for sensor in config.sensors)
    return dataclasses.replace(config, sensors=sensors)


def _tune_min_rise(log: Log, truth: Truth, budget: Budget) -> float:
    def keeps_to_budget(factor: float) -> bool:
        entrant = Entrant(_scaled(log.config, factor), truth)
        for time_s, readings in log.ticks():
            entrant.step(time_s, readings)
            if entrant.board.false_alarms[0, 0] > budget.false_alarms:
                return False
        return not entrant.board.tuned(budget)[0]

    factor = 1.0
    while keeps_to_budget(factor / 2):
        if (factor := factor / 2) <= LOWEST_FACTOR:
            return factor
    for step in 0.5 ** (0.5 ** np.arange(1, REFINEMENTS + 1)):
        factor *= float(step) if keeps_to_budget(factor * step) else 1.0
    return factor


def _trials(log: Log, truth: Truth, tuned: Config, onsets_s: Vector, ticks: int) -> Iterator[Trial]:
    """Each trial as soon as its ticks are in. One that starts blind, or has an alarm without a plume, is dropped."""
    contest, second, waiting = Contest(log, truth), Engine(tuned), deque(onsets_s.tolist())
    engines = dict(zip(ENGINES, ((log.config, contest.own.engine), (tuned, second)), strict=True))
    gathering: deque[Trial] = deque()
    for tick in contest:
        second.step(tick.time_s, tick.readings)
        quiet = truth.at(tick.time_s)[0] and not any(in_gas(engine) for _, engine in engines.values())
        if not quiet:
            gathering.clear()
        for trial in gathering:
            trial.ticks.append(tick)
        while gathering and len(gathering[0].ticks) == ticks:
            yield gathering.popleft()
        while waiting and waiting[0] < tick.time_s + tuned.tick_s:
            waiting.popleft()
            seeing = np.flatnonzero(~np.isnan(tick.rises)).tolist()
            if seeing and quiet:
                gathering.append(Trial(log.config, engines, contest.rivals, seeing))
