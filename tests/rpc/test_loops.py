"""A loop that a server runs steps as a local one does."""

import asyncio
import subprocess
import sys
import warnings
from dataclasses import replace

import numpy as np
import pytest

import benches
import starris
from benches import ONE_BIT, PANEL, moving, run
from serving import eventually, metric, quiet_server
from starris import InvalidInputError
from starris.control.recording import read_records
from starris.emulator import EmulatedTestbed, Fading, Room, RoomScenario, Scenario
from starris.estimation import PoorFitWarning
from starris_service import Solver

SMALL = {"elements": 8, "tx_antennas": 2, "rx_antennas": 2}
KINDS = {
    "continuous": lambda: (Fading(Scenario(**SMALL), 0), {}),
    "phase bits": lambda: (Fading(Scenario(**SMALL), 0), {"phase_bits": 2}),
    "mode selection": lambda: (Fading(Scenario(**SMALL), 0), {"phase_bits": 1, "protocol": "ms"}),
    "time switching": lambda: (Fading(Scenario(**SMALL), 0), {"protocol": "ts"}),
    "state table": lambda: (Room(seed=0), {"state_reflection": [1, -1]}),
    "groups": lambda: (Fading(Scenario(**SMALL), 0), {"group": np.arange(8) // 2}),
    "fixed elements": lambda: (
        Fading(Scenario(**SMALL), 0),
        {
            "fixed_elements": np.arange(8) < 2,
            "fixed_reflection": np.ones(8),
            "fixed_transmission": np.zeros(8),
        },
    ),
    "band": lambda: (Fading(Scenario(**SMALL, subcarriers=16), 0), {}),
    "incoherent": lambda: (Room(seed=0), {"state_reflection": [1, -1], "coherent": False}),
    "self-interference": lambda: (Room(RoomScenario.bench(1.0), 0), {"state_reflection": [1, -1]}),
}


@pytest.fixture(scope="module")
def loops(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recordings")
    with quiet_server(record_dir=str(folder)) as server:
        server.folder = folder
        yield server


def open_loops(server):
    return metric(server.metrics_address, "starris_resource_used", resource="loops")


def served(client, bench, **options):
    options = {"panel": PANEL, "period_s": 0.01, "clock": lambda: bench.time_s} | options
    return client.control(bench, ONE_BIT, **options)


def history(kind, make, limits, **settings):
    channels, fields = KINDS[kind]()
    testbed = EmulatedTestbed(channels, period_s=0.01, pattern_s=1e-5, **fields)
    timing = {"period_s": 0.01, "pattern_s": 1e-5, "delay_s": 0.002, "clock": testbed.clock}
    loop = make(testbed, panel=getattr(channels, "panel", None), **timing | settings)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PoorFitWarning)
        return [
            (loop.step(most).weighted_sum_rate, loop.sounded, testbed.finish_frame().net_rate)
            for most in limits
        ]


def both_histories(server, kind, limits, **settings):
    with starris.Client(server.address) as client:
        makers = (
            lambda testbed, **given: client.control(testbed, testbed.setup, **given),
            lambda testbed, **given: starris.Controller(testbed, Solver().track, testbed.setup, **given),
        )
        return [history(kind, make, limits, **settings) for make in makers]


@pytest.mark.parametrize("kind", KINDS)
def test_it_gives_the_local_answers(loops, kind):
    np.testing.assert_allclose(*both_histories(loops, kind, [None] * 8), rtol=1e-6)


@pytest.mark.parametrize("kind", ["continuous", "state table"])
def test_it_gives_the_local_answers_on_a_still_channel(loops, kind):
    np.testing.assert_allclose(*both_histories(loops, kind, [None] * 4, period_s=None), rtol=1e-6)


@pytest.mark.parametrize("period_s", [0.01, None])
def test_it_sounds_as_many_patterns_as_the_local_one_under_limits(loops, period_s):
    limits = [32, 0, 8, 8, 4, 16, 16]
    remote, local = np.array(both_histories(loops, "state table", limits, period_s=period_s))
    assert (remote[:, 1] <= limits).all()
    assert remote[:, 1].sum() == pytest.approx(local[:, 1].sum(), rel=0.2)


def test_a_step_is_one_call_but_after_a_pause_a_failure_or_a_new_limit(connect, loops, monkeypatch):
    bench = moving()
    with connect(loops.address) as client:
        loop = served(client, bench, record=True, name="bench-1")
        assert run(bench, loop, 30)[0][20:].mean() > 0.85
        bench.time_s += 5
        assert run(bench, loop, 2)[1][0] >= 32  # a search
        with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
            patch.setattr(bench, "sound", lambda _: 1 / 0)
            loop.step()
        for most in (None, 2, 2):
            loop.step(most)
        assert loop.name == "bench-1"

    def calls():
        return [record.WhichOneof("request") for record in read_records(loops.folder / loop.recording)]

    eventually(lambda: calls().count("step") == 35)
    assert calls() == ["open", *["step"] * 30, "ask", "step", "step", "ask", "step", "ask", "step", "step"]


SPOILERS = [
    lambda sounding: None,
    lambda sounding: sounding.dl,
    lambda sounding: replace(sounding, dl=None),
    lambda sounding: replace(sounding, dl="junk"),
    lambda sounding: replace(sounding, dl=sounding.dl[1:]),
    lambda sounding: replace(sounding, dl=sounding.dl.ravel()),
    lambda sounding: replace(sounding, dl=sounding.dl * 1e30),
    lambda sounding: replace(sounding, dl_noise_variance=-1),
    lambda sounding: replace(sounding, dl_noise_variance=[1, 2, 3]),
    lambda sounding: replace(sounding, dl_noise_variance=1j),
]


def test_bad_input_gives_the_local_errors_and_the_loop_goes_on(connect, loops, monkeypatch):
    def refusal(loop, *most):
        with pytest.raises(InvalidInputError) as caught:
            loop.step(*most)
        return caught.value.field

    def refusals(bench, loop):
        found, sound = [refusal(loop, most) for most in (0, -1, 1.5, "3")], bench.sound
        run(bench, loop, 3)
        for spoil in SPOILERS:
            held, bench.applied = bench.applied, None
            with monkeypatch.context() as patch:
                patch.setattr(bench, "sound", lambda patterns, spoil=spoil: spoil(sound(patterns)))
                found.append(refusal(loop))
            assert bench.applied is held
        bench.time_s -= 1
        found.append(refusal(loop))
        assert run(bench, loop, 30)[0][20:].mean() > 0.85
        return found

    with connect(loops.address) as client:
        one, other = moving(), moving()
        assert refusals(one, served(client, one)) == refusals(other, benches.controller(other))


@pytest.mark.parametrize(
    "bad",
    [
        {"period_s": -1},
        {"perod_s": 1},
        {"clock": 3},
        {"name": "a b"},
        {"name": 3},
        {"effort": "huge"},
        {"record": "a.loop"},
        {"timeout_s": 0},
        {"seed": 2**64},
    ],
    ids=str,
)
def test_a_bad_setting_is_named(loops, bad):
    with starris.Client(loops.address) as client, pytest.raises(InvalidInputError) as caught:
        served(client, moving(), **bad)
    assert [caught.value.field] == [*bad]


def test_it_warns_once_at_the_callers_line(loops):
    bench = moving()
    with starris.Client(loops.address) as client, served(client, bench) as loop:
        run(bench, loop, 5)
        bench.loss = 1
        with pytest.warns(PoorFitWarning, match="no pilots") as caught:
            run(bench, loop, 40)
    assert [one.filename for one in caught] == [benches.__file__]


def test_closing_the_loop_or_its_client_frees_its_place(connect, loops):
    with connect(loops.address) as client:
        first, second = served(client, moving()), served(client, moving())
        for _ in range(2):
            first.close()
        assert open_loops(loops) == 1
        with pytest.raises(starris.StarrisError, match="the loop is closed"):
            first.step()
    assert open_loops(loops) == 0
    assert second.name != first.name


def test_a_dropped_loop_frees_its_place(loops):
    with starris.Client(loops.address) as client:
        served(client, moving()).step()
        assert open_loops(loops) == 0


def test_asyncio_awaits_a_testbed_and_closes_a_dropped_loop(loops):
    bench = moving()

    class Awaited:
        time_s = 0.0

        async def sound(self, patterns):
            await asyncio.sleep(0)
            return bench.sound(patterns)

        async def apply(self, configuration):
            await asyncio.sleep(0)
            bench.apply(configuration)

    async def main():
        async with starris.AsyncClient(loops.address) as client:
            async with await served(client, Awaited()) as loop:
                assert await loop.step() is bench.applied
            await served(client, Awaited())
            await asyncio.to_thread(eventually, lambda: open_loops(loops) == 0)

    asyncio.run(main())
    with starris.Client(loops.address) as client, pytest.raises(InvalidInputError, match="async methods"):
        served(client, Awaited())


def test_a_client_alone_does_not_load_the_learner():
    program = (
        "import sys; from starris import AsyncClient, Client; sys.exit('starris.estimation' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
