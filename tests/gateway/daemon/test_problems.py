from itertools import groupby

import pytest

from gateway.daemon.problems import LONGEST_HOLD_S, Problems


def shown(reasons):
    """What the status says in each second, given one report a second."""
    history = []
    problems = Problems(lambda: float(len(history)))
    for reason in reasons:
        problems.report("port", reason)
        history.append(problems.current().get("port"))
    return history


def test_a_problem_shows_at_once_and_goes_soon_after_it_is_over():
    assert shown([None, "absent", None, None, None, None]) == [None, "absent", "absent", "absent", "absent", None]


@pytest.mark.parametrize("cycle", [["absent", None], ["absent", *[None] * 20], ["absent", "busy"]])
def test_an_hour_of_flapping_makes_few_changes_and_still_ends(cycle):
    history = shown(cycle * (3600 // len(cycle)) + [None] * int(LONGEST_HOLD_S + 1))
    assert len(list(groupby(history))) < 20
    assert history[-1] is None
