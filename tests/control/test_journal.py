"""A local loop's recording holds the calls that give its answers again."""

import subprocess
import sys
import warnings

import numpy as np
import pytest

from starris import Controller, InvalidInputError
from starris.control.recording import read_records
from starris.emulator import EmulatedTestbed, Room
from starris.v1 import loop_pb2 as pb
from starris_service import Solver
from starris_service.loops.session import Session


def recorded(path, surface=None, **settings):
    room = Room(seed=0, rows=8, columns=8)
    testbed = EmulatedTestbed(room, period_s=0.01, pattern_s=1e-4, **surface or {})
    settings = {"panel": room.panel, "period_s": np.float32(0.01), "clock": testbed.clock} | settings
    return testbed, Controller(testbed, Solver().track, testbed.setup, record=path, **settings)


def replayed_steps(path):
    opening, *records = read_records(path)
    assert not opening.HasField("next")
    session = Session(opening.open)
    for record in records:
        reply = pb.StepResponse()
        if record.HasField("ask"):
            session.ask(record.ask, reply.next)
        else:
            session.answer(record.step, reply)
            reply.solution.solve_seconds = record.solution.solve_seconds
        assert (reply.next, reply.solution) == (record.next, record.solution)
        assert reply.warnings == record.warnings
    return sum(record.HasField("step") for record in records)


@pytest.mark.parametrize("surface", [{}, {"state_reflection": [1, -1]}])
@pytest.mark.parametrize("period_s", [0.01, None])
def test_the_records_give_the_same_patterns_and_answers(tmp_path, monkeypatch, surface, period_s):
    testbed, loop = recorded(tmp_path / "a.loop", surface, period_s=period_s)
    for frame, most in enumerate([40, 0, None, None, 3, 2**40 if period_s else 8, *[None] * 8]):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            loop.step(most)
        testbed.finish_frame()
        if frame == 6:
            testbed.wait(5)
        if frame == 8:
            with pytest.raises(InvalidInputError, match="patterns"):
                loop.step(-1)
            with monkeypatch.context() as patch, pytest.raises(InvalidInputError, match="sounding"):
                patch.setattr(testbed, "sound", lambda _: "junk")
                loop.step(4)
    assert replayed_steps(tmp_path / "a.loop") == 14


def test_a_full_recording_warns_once_and_the_loop_goes_on(tmp_path):
    testbed, loop = recorded(tmp_path / "a.loop", {"state_reflection": [1, -1]}, record_mib=0.005)
    with pytest.warns(RuntimeWarning, match="no longer recorded.*limit") as caught:
        for _ in range(30):
            loop.step()
            testbed.finish_frame()
    assert [one.filename for one in caught] == [__file__]
    assert (tmp_path / "a.loop").stat().st_size <= 0.005 * 2**20
    assert 0 < replayed_steps(tmp_path / "a.loop") < 30


def test_a_bad_place_to_record_is_refused(tmp_path):
    (taken := tmp_path / "taken.loop").write_text("mine")
    for path in (True, taken):
        with pytest.raises(InvalidInputError, match="record: "):
            recorded(path)
    with pytest.raises(InvalidInputError, match="record_mib"):
        recorded(tmp_path / "a.loop", record_mib=-1)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_controller_alone_does_not_load_protobuf():
    program = "import sys; from starris import Controller; sys.exit('google.protobuf' in sys.modules)"
    subprocess.run([sys.executable, "-c", program], check=True)
