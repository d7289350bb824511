"""When sounding is given up."""

from types import SimpleNamespace

import pytest

from starris.control.losses import Losses
from starris.control.worth import Worth
from starris.emulator import Room
from starris_service import solve


@pytest.mark.parametrize(("good_frames", "searches"), [(0, False), (60, True)])
def test_a_user_who_is_lost_after_a_long_walk_is_searched_for_before_any_rest(good_frames, searches):
    problem, worth = Room(rows=4, columns=4)(0), Worth()
    solution = solve(problem)
    found = Losses(0.0, 0.0, False)._replace(blind=0.5)
    for share in [1] * good_frames + [0.3] * 40:
        implied = SimpleNamespace(weighted_sum_rate=share * solution.weighted_sum_rate)
        worth.update(found, problem, solution, implied, 0.97)
        if worth.has_lost_user or worth.is_resting:
            break
    assert (worth.has_lost_user, worth.is_resting, worth.is_outrun) == (searches, not searches, not searches)
