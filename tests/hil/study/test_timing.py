import sys

import pytest

from hil.study import timing


@pytest.fixture(autouse=True)
def short_arrays(monkeypatch):
    monkeypatch.setattr(timing, "MAX_SENSORS", 8)


def test_a_configuration_gives_the_size_and_every_figure_is_measured(array, hil):
    (found,) = hil("bench", "--config", array(3, min_rise=1.0), "--time", "0s", "--json")["arrays"]
    assert found["sensors"] == 3
    assert 0 < found["median_s"] <= found["p99_s"]
    assert min(found[key] for key in ("mean_s", "source_s", "source_worst_s", "memory_bytes", "log_share")) > 0
    assert min(found["speedups"][name] for name in ("recursion", "recursion_trimmed")) > 0


def test_the_benchmark_runs_without_focus(hil, monkeypatch):
    monkeypatch.setitem(sys.modules, "changepoint_online", None)
    assert "FOCuS is not timed" in hil("bench", "--sensors", 1, "--tick", "1m", "--time", "0s")


@pytest.mark.parametrize(("share", "sensors"), [(0.0, 0), (1e9, 8)])
def test_the_largest_array_follows_the_time_allowed(monkeypatch, share, sensors):
    monkeypatch.setattr(timing, "SHARE_OF_TICK", share)
    assert timing.largest_array(1.0) == sensors


def test_an_impossible_tick_is_refused(hil):
    assert "from 1ms to 1h" in hil("bench", "--tick", "0s", status=2)
