"""A follower behind the messages of LoopService."""

import math

import pytest

import starris
from starris.estimation import BeamFollower, FollowMode, FollowStatus
from starris.v1 import loop_pb2 as pb
from starris.v1 import solver_pb2
from starris_service.loops.follower_loop import FollowerLoop

PANEL = pb.Panel(rows=4, columns=4)


def opened(**fields):
    return FollowerLoop(pb.OpenLoopRequest(**fields))


def step(loop, *reports, **fields):
    number, reply = loop.figures().steps + 1, pb.StepResponse()
    messages = [pb.PowerReport(power_dbm=level, time_s=time_s) for level, time_s in reports]
    loop.step(pb.StepRequest(**{"step": number, "time_s": number, "reports": messages} | fields), reply)
    return reply


@pytest.mark.parametrize(
    ("field", "fields"),
    [
        ("panel", {}),
        ("panel", {"panel": PANEL, "elements": 15}),
        ("panel", {"panel": PANEL, "codebook_shape": [4]}),
        ("elements", {"panel": pb.Panel(rows=200, columns=200)}),
        ("codebook_shape", {"codebook_shape": [0]}),
        ("codebook_shape", {"codebook_shape": [2**31, 2**31]}),
        ("codebook_shape", {"codebook_shape": [1] * 50}),
        ("period_s", {"panel": PANEL, "period_s": 0}),
        ("pattern_s", {"panel": PANEL, "pattern_s": 1e-4}),
        ("bs_power_w", {"panel": PANEL, "setup": solver_pb2.Problem(bs_power_w=1)}),
        ("side", {"panel": PANEL, "setup": solver_pb2.Problem(side=[0, 1])}),
    ],
)
def test_a_bad_opening_is_refused_by_name(field, fields):
    with pytest.raises(starris.InvalidInputError) as caught:
        opened(by_power=True, **fields)
    assert caught.value.field == field


def test_a_refused_step_changes_nothing():
    loop, twin, good = opened(codebook_shape=[9]), opened(codebook_shape=[9]), (-70, 1.5)
    assert step(loop) == step(twin)
    for field, reports, fields in [
        ("step", [good], {"step": 1}),
        ("time_s", [good], {"time_s": None}),
        ("time_s", [], {"time_s": 0.5}),
        ("sounding", [good], {"sounding": pb.Sounding()}),
        ("reports", [good] * 1001, {}),
        ("reports[0].time_s", [(-70, 0.9)], {}),
        ("reports[1].time_s", [good, (-70, 1.4)], {}),
        ("reports[1].time_s", [good, (-70, 2.1)], {}),
        ("reports[1].power_dbm", [good, (math.inf, 1.6)], {}),
    ]:
        with pytest.raises(starris.InvalidInputError) as caught:
            step(loop, *reports, **fields)
        assert caught.value.field == field
    for count in range(30):
        assert step(loop, (-70 - count % 7, None)) == step(twin, (-70 - count % 7, None))
    assert loop.figures() == twin.figures()


def test_the_power_is_a_mean_of_the_reports_that_came():
    loop = opened(codebook_shape=[9])
    step(loop, (None, 0.5))
    assert loop.figures().power_dbm is None
    step(loop, (-70, 2), (math.nan, 2), (-80, 2))
    figures = loop.figures()
    assert (figures.reports, figures.lost_reports, figures.power_dbm) == (4, 2, -75)


def test_each_note_is_a_warning_once_though_its_numbers_move(monkeypatch):
    loop, warned = opened(codebook_shape=[9]), []
    for notes in [(), ("2.5 late",), ("3 late", "held"), (), ("held",)]:
        monkeypatch.setattr(BeamFollower, "status", FollowStatus(FollowMode.HOLDING, 0.0, None, 1, notes))
        reply = step(loop)
        assert tuple(reply.following.status.notes) == notes
        warned.append([warning.text for warning in reply.warnings])
    assert warned == [[], ["2.5 late"], ["held"], [], []]
