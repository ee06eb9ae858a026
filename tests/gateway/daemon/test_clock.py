import time

import pytest

from gateway.daemon.clock import Moment, Schedule


@pytest.fixture
def clock(monkeypatch):
    now_s = [1000.0]
    monkeypatch.setattr(time, "monotonic", lambda: now_s[0])
    return now_s


def test_lateness_never_adds_up(clock):
    schedule = Schedule(0.1, -0.1, 0.0)
    for tick in range(100_000):
        clock[0] += schedule.until_next_s + 0.03
        assert schedule.take() == (tick * 0.1, 0)
    assert clock[0] + schedule.until_next_s == pytest.approx(11_000, abs=1e-6)


def test_a_stall_skips_ticks_instead_of_rushing_through_them(clock):
    schedule = Schedule(1.0, -1.0, 0.0)
    schedule.take()
    clock[0] += 10.5
    assert schedule.take() == (10.0, 9)
    assert (schedule.until_next_s, schedule.age_s(10.0)) == (0.5, 0.5)


@pytest.mark.parametrize(("tick_s", "gap_s", "first_s"), [(1, 0, 101), (1, 7.2, 108), (60, 0, 120), (70, 1, 140)])
def test_a_new_schedule_starts_after_the_old_time_and_all_of_the_downtime(clock, tick_s, gap_s, first_s):
    assert Schedule(tick_s, 100.0, gap_s).take() == (first_s, 0)


def test_downtime_ignores_the_wall_clock_within_a_boot_and_is_a_guess_across_one():
    saved = Moment(utc_s=5000, boot="a", uptime_s=100)
    assert Moment(0, "a", 130).since(saved) == (30, True)
    assert Moment(5060, "b", 130).since(saved) == (60, False)
    assert Moment(0, "b", 130).since(saved) == (0, False)
