"""A served follower, beside a local one."""

import math

import pytest

import starris
from phones import PANEL, SHAPE, follow
from serving import eventually, metric
from starris.estimation import BeamFollower, PowerFollower
from starris.rpc.loop_calls import LoopCalls
from starris.wire.following import MOST_REPORTS

SURFACES = [
    {},
    {"side": 1, "phase_bits": 2},
    {"state_reflection": [1, -0.8j], "fixed_state": [0] + [-1] * 35},
]


@pytest.fixture
def connected(connect, server):
    with connect(server.address) as client:
        yield client


@pytest.mark.parametrize("surface", SURFACES)
def test_it_shows_the_states_that_a_local_one_does(client, surface):
    local = PowerFollower(36, panel=PANEL, seed=3, **surface)
    with client.follow(PANEL, seed=3, **surface) as served:
        assert served.status == local.status
        assert follow(served, range(100)) == follow(local, range(100))


def test_it_shows_the_beams_that_a_local_one_does(connected):
    served = connected.follow(codebook_shape=SHAPE, name="beams")
    assert follow(served, range(100)) == follow(BeamFollower(SHAPE), range(100))
    assert (served.name, served.recording, type(served.ask(9))) == ("beams", None, int)
    served.close()
    with pytest.raises(starris.StarrisError, match="the loop is closed"):
        served.tell(-70, 10)


@pytest.mark.parametrize(
    ("field", "options"),
    [
        ("panel", {}),
        ("panel", {"panel": PANEL, "codebook_shape": 9}),
        ("codebook_shape", {"codebook_shape": (2, 2, 2, 2)}),
        ("phase_bit", {"panel": PANEL, "phase_bit": 1}),
        ("period_s", {"panel": PANEL, "period_s": -1}),
        ("record", {"panel": PANEL, "record": True}),
    ],
)
def test_bad_settings_are_named(client, field, options):
    with pytest.raises(starris.InvalidInputError) as caught:
        client.follow(**options)
    assert caught.value.field == field


def test_it_takes_and_refuses_the_reports_that_a_local_one_does(client):
    """The server checks a step before it tells any of it, so its checks must be the follower's."""

    def refusal(follower, *report):
        try:
            follower.tell(*report)
        except starris.InvalidInputError as error:
            return error.field

    levels = [-300, 300, -301, 301, math.inf, -math.inf, math.nan, 1j, [1, 2], "loud", None]
    reports = [(level, 1) for level in levels] + [(-70, time_s) for time_s in (0.9, math.nan, 1e13, 1e12)]
    with client.follow(codebook_shape=9) as served:
        found = [[refusal(one, *report) for report in reports] for one in (served, BeamFollower(9))]
    assert found[0] == found[1]


def test_only_the_newest_of_too_many_reports_are_sent(client, server):
    with client.follow(codebook_shape=9, name="flooded") as served:
        for count in range(MOST_REPORTS + 5):
            served.tell(-70 if count < 5 else math.nan, count)
        served.ask(1e4)
        assert metric(server.metrics_address, "starris_follower_lost_reports_total") == MOST_REPORTS


@pytest.mark.parametrize("has_arrived", [False, True])
def test_a_step_without_a_reply_is_told_exactly_once(client, server, monkeypatch, has_arrived):
    async def time_out(self, *arguments, call=LoopCalls.call):
        if has_arrived:
            await call(self, *arguments)
        raise starris.DeadlineExceededError("no reply")

    with client.follow(codebook_shape=SHAPE) as served:
        follow(served, range(5))
        with monkeypatch.context() as patch, pytest.raises(starris.DeadlineExceededError):
            patch.setattr(LoopCalls, "call", time_out)
            served.ask(0.1)
        follow(served, range(6, 9))
        assert metric(server.metrics_address, "starris_follower_reports_total") == 7


def test_a_lost_loop_begins_afresh(connected, server, warned):
    served = connected.follow(codebook_shape=SHAPE)
    follow(served, range(20))
    (loop,) = server._loops._open.values()
    server._loops._end(loop, "idle")
    assert follow(served, range(20, 40)) == follow(BeamFollower(SHAPE), range(20, 40))
    assert ["begins afresh" in line for line in warned()] == [True]


def test_a_dropped_follower_frees_its_place(client, server):
    client.follow(codebook_shape=9)
    eventually(lambda: not server._loops._open)


def test_a_time_far_ahead_is_refused_and_the_follower_goes_on(client):
    local = BeamFollower(9)
    with client.follow(codebook_shape=9) as served:
        assert served.ask(1) == local.ask(1)
        with pytest.raises(starris.InvalidInputError, match="leaps ahead"):
            served.ask(1.8e9)
        assert served.ask(2) == local.ask(2)
