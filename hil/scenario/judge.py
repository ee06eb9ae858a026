"""Judges a scenario by what a subscriber heard, and by nothing else. Pure.

Messages become happenings, on the scenario's clock and timed by their arrival:

- "alarm" and "clear" happen once for each leak, however often they are repeated or updated;
- "source" happens once for each leak too, when it is final;
- "status" happens at each change, and holds until the next, so one from before a window counts in it.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from gateway.durations import format_duration
from hil.rig.listener import Heard
from hil.scenario.load import Scenario
from hil.scenario.tables import Check


class Happening(NamedTuple):
    at_s: float
    message: str
    sensors: tuple[str, ...] = ()  # The source, or the faulty ones.
    state: str | None = None
    detail: str = ""

    def __str__(self) -> str:
        return f"{round(self.at_s, 1) + 0.0:7.1f}s  {self.message} {self.detail}".rstrip()


class Verdict(NamedTuple):
    """`held` is None while the check's window is open and nothing has settled it."""

    demand: str
    held: bool | None
    reason: str = ""

    def __str__(self) -> str:
        return f"{self.demand}: {self.reason}" if self.reason else self.demand


def happenings(heard: Iterable[Heard], start_s: float) -> list[Happening]:
    found: list[Happening] = []
    told: set[tuple[str, str]] = set()
    status = None
    for message in heard:
        payload, at_s = message.payload, message.at_s - start_s
        if message.leaf == "status" and isinstance(faults := payload.get("faults"), dict):
            state = str(payload.get("state"))
            detail = "; ".join([state, *(f"{name}: {reason}" for name, reason in faults.items())])
            if detail != status:
                found.append(Happening(at_s, "status", tuple(faults), state, status := detail))
            continue
        if message.leaf == "alarm" and payload.get("event"):
            kind, sensor = str(payload.get("state")), str(payload.get("source"))
        elif message.leaf == "source" and payload.get("final"):
            kind, sensor = "source", str(payload.get("sensor"))
        else:
            continue
        if (kind, str(payload.get("event"))) not in told:
            told.add((kind, str(payload.get("event"))))
            found.append(Happening(at_s, kind, (sensor,), detail="" if kind == "clear" else f"at {sensor}"))
    return found


def judge(scenario: Scenario, story: Sequence[Happening], now_s: float) -> list[Verdict]:
    return [
        *(_verdict(scenario, check, story, now_s, wanted=True) for check in scenario.expects),
        *(_verdict(scenario, check, story, now_s, wanted=False) for check in scenario.forbids),
    ]


def _verdict(scenario: Scenario, check: Check, story: Sequence[Happening], now_s: float, *, wanted: bool) -> Verdict:
    sensor = None if check.sensor is None else scenario.config.names[scenario.place_of(check.sensor)]
    end_s = check.before_s or scenario.heading.duration_s
    demand = _demand(check, sensor, end_s, wanted)
    if now_s < check.after_s:
        return Verdict(demand, None)
    alike = [one for one in story if one.message == check.message]
    in_window = [one for one in alike if check.after_s <= one.at_s <= end_s]
    if check.message == "status":
        in_window = [one for one in alike if one.at_s < check.after_s][-1:] + in_window
    for one in in_window:
        if check.state in (None, one.state) and (sensor is None or sensor in one.sensors):
            return Verdict(demand, wanted, f"heard {_told(one)}")
    if now_s < end_s:
        return Verdict(demand, None)
    if not wanted:
        return Verdict(demand, True)
    instead = in_window or [one for one in alike if one.at_s >= 0]
    return Verdict(demand, False, f"heard only {', '.join(map(_told, instead[-3:]))}" if instead else "heard none")


def _demand(check: Check, sensor: str | None, end_s: float, wanted: bool) -> str:
    words = ["expect" if wanted else "forbid", check.message, check.state]
    words.append(sensor and (f"with {sensor} faulty" if check.message == "status" else f"at {sensor}"))
    words.append(f"from {format_duration(check.after_s)} to {format_duration(end_s)}")
    return " ".join(filter(None, words))


def _told(one: Happening) -> str:
    return " ".join(filter(None, [one.message, one.detail, f"({one.at_s:.1f}s)"]))
