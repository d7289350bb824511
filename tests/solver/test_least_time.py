"""Work that no deadline can cut is allowed for, or refused."""

from unittest import mock

import numpy as np
import pytest

from problems import random_fields, random_table, si_fields, wideband_fields
from starris import DeadlineExceededError, InvalidInputError, Problem
from starris.model.options import Options
from starris_service import solve
from starris_service.solver import Deadline, solve_within
from starris_service.solver.deadline import GRACE_S
from starris_service.solver.fast.engine.search import Search
from starris_service.solver.fast.model.layers import Layers
from starris_service.solver.least_time import least_seconds


def huge():
    fields = wideband_fields(subcarriers=512, taps=1, users=32, elements=2, tx=256, rx=0)
    return Problem(**fields, bs_antenna_power_w=np.full(256, 0.01))


def test_a_limit_that_cannot_be_kept_is_refused_with_one_that_can():
    with pytest.raises(InvalidInputError, match=r"allow at least \d+ s") as refusal:
        solve(huge(), time_limit_s=0.01)
    assert refusal.value.field == "time_limit_s"


def test_a_huge_surface_in_many_slots_is_refused_a_short_limit():
    side, cascade = np.arange(32) % 2, np.ones((32, 65536, 1))
    problem = Problem(
        side=side, dl_direct=cascade[:, 0], dl_cascade=cascade, bs_power_w=1, dl_noise_w=1, protocol="TS"
    )
    with pytest.raises(InvalidInputError, match="allow at least"):
        solve(problem, time_limit_s=0.01)


def test_a_ceiling_that_cannot_be_kept_is_refused():
    with pytest.raises(DeadlineExceededError, match="takes at least"):
        solve_within(huge(), Options(), Deadline(0.5))


def test_the_search_stops_early_enough_to_finish():
    deadline = Deadline(100)
    moment = deadline.cell.item()
    deadline.leave_time_for(GRACE_S + 7, 100)
    assert 7 <= moment - deadline.cell.item() < 20


def test_a_cancelled_solve_is_abandoned_only_if_its_answer_would_take_long(monkeypatch):
    from starris_service.solver.fast.model.normaliser import Normaliser

    load = Normaliser.load
    monkeypatch.setattr(
        Normaliser, "load", lambda *given, **named: (deadline.cancel(), load(*given, **named))[1]
    )
    deadline = Deadline()
    assert solve_within(Problem(**random_fields()), Options(), deadline).weighted_sum_rate > 0
    deadline = Deadline()
    with pytest.raises(DeadlineExceededError, match="cancelled"):
        solve_within(huge(), Options(), deadline)


@pytest.mark.parametrize(
    "fields",
    [
        wideband_fields(subcarriers=256, users=16, protocol="TS", objective="proportional_fair"),
        wideband_fields(subcarriers=1200, users=4, elements=64, tx=4, rx=4, max_slots=4),
        random_fields(users=4, elements=4096, **random_table(0, 1024)),
        si_fields(wideband_fields(subcarriers=256, users=4, tx=16, rx=16)),
    ],
)
def test_a_laboratory_problem_may_have_any_limit(fields):
    assert least_seconds(Problem(**fields)) < GRACE_S


@pytest.mark.parametrize(("most_laid_out", "raced"), [(2**22, 32), (2**8, 8)])
def test_more_effort_lays_out_no_more_of_a_huge_band_than_is_allowed_for(most_laid_out, raced, monkeypatch):
    monkeypatch.setattr("starris_service.solver.sizes._MOST_LAID_OUT", most_laid_out)
    problem = Problem(**wideband_fields(subcarriers=64, taps=1, elements=32))
    with mock.patch.object(Layers, "at", autospec=True, side_effect=Layers.at) as spy:
        solve(problem, effort="thorough", time_limit_s=1e-9)
    assert len(spy.call_args.args[1]) == raced


def test_a_huge_surface_gets_only_the_starts_that_there_is_time_to_build():
    def built(elements):
        problem = Problem(**random_fields(elements=elements, tx=1, rx=1))
        with mock.patch.object(Search, "start", autospec=True, side_effect=Search.start) as spy:
            solve(problem, effort="thorough", time_limit_s=1e-9)
        return len(spy.call_args_list[0].args[2])

    assert built(65536) <= 10
    assert built(4096) > 40


def test_self_interference_that_is_too_slow_to_evaluate_is_refused():
    fields = si_fields(wideband_fields(subcarriers=1024, taps=1, users=1, elements=1, tx=1, rx=256))
    with pytest.raises(InvalidInputError, match="with self-interference"):
        Problem(**fields)


def test_a_client_is_told_why_its_timeout_is_too_short(client):
    with pytest.raises(DeadlineExceededError, match="takes at least"):
        client.solve(huge(), timeout_s=3)
