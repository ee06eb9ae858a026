import numpy as np
import pytest

from gateway.config import load_config
from hil.study.plumes import draw_plume


@pytest.fixture
def air():
    return np.random.default_rng(0).normal(0, 0.1, (500, 2))


def test_the_smallest_rises_follow_the_noise(array, write_log, hil, air):
    config = array(2, min_rise=1.0, learn="1m", settle="5s")
    found = hil("sensitivity", write_log(air), "--config", config, "--within", "30s", "--trials", 10, "--json")
    steady = {name: limit["rise"] for name, limit in found["limits"]["steady"].items()}
    assert (found["trials"], found["false_alarms"]) == (10, 0)
    assert 0.02 < steady["plumeline_tuned"] < steady["plumeline"] < 1
    assert 0.02 < steady["cusum"] < 0.3
    assert 0.02 < steady["setpoint"] < 0.3
    assert found["limits"]["intermittent"]["plumeline"]["rise"] > steady["plumeline"]
    surest = max((row for row in found["sources"] if row["plume"] == "steady"), key=lambda row: row["count"])
    assert surest["stated"] > 0.8
    assert surest["right"] > 0.8


def test_a_plume_is_added_in_the_direction_and_units_of_gas(array, write_log, hil, air):
    def table(readings, each):
        config = array(1, each, min_rise=1.0, learn="1m")
        return hil("sensitivity", write_log(readings), "--config", config, "--within", "10s", "--trials", 10)

    rises = air[:200, :1].round(2)
    assert table(rises, "") == table(-rises / 4, 'direction = "falls"\nscale = 4.0')


def test_a_log_with_too_little_clean_air_is_refused(array, write_log, hil, air):
    error = hil("sensitivity", write_log(air), "--config", array(2, min_rise=1.0), status=2)
    assert "no 5m of clean air after learning" in error


def test_an_intermittent_plume_starts_at_its_source_and_is_absent_more_than_half_the_time(array):
    plume = draw_plume("intermittent", load_config(array(3, min_rise=1.0)), 1, 50_000, np.random.default_rng(0))
    assert (plume[0] > 0).tolist() == [False, True, False]
    assert (plume > 0).mean(axis=0) == pytest.approx([0.4] * 3, abs=0.03)
    assert plume.sum(axis=0) / (plume > 0).sum(axis=0) == pytest.approx([0.7, 1, 0.7], abs=0.05)


def test_gas_that_nobody_listed_is_not_credited_to_a_plume(array, write_log, hil, air):
    air[150:450, 0] += 5
    config = array(2, min_rise=1.0, learn="1m")
    error = hil("sensitivity", write_log(air), "--config", config, "--within", "30s", "--trials", 10, status=2)
    assert "list it in --releases" in error
