"""The controller on the emulator, across surfaces and links."""

from dataclasses import replace

import numpy as np
import pytest

from starris import Controller, InvalidInputError, evaluate
from starris.emulator import EmulatedTestbed, Room, RoomScenario
from starris.estimation import PoorFitWarning
from starris_service import Solver, solve

TIMING = {"period_s": 0.01, "pattern_s": 5e-5}
ONE_BIT = {"state_reflection": [1, -1]}
DUPLEX = {"side": (0, 1), "tx_antennas": 2, "rx_antennas": 2}
DISPERSIVE = np.exp(1j * np.outer(np.linspace(-0.4, 0.4, 8), [1, 0.3])) * [0.8, -0.6 + 0.2j]


@pytest.mark.parametrize(
    ("room", "surface", "coherent"),
    [
        ({}, {"state_reflection": [0.6, 0.55j], "group": np.arange(100) // 2}, True),
        ({}, {"phase_bits": 2, "reflection_share": 1}, True),
        ({"subcarriers": 8}, {"state_reflection": DISPERSIVE}, True),
        ({"subcarriers": 8}, ONE_BIT, False),
        ({"side": (0, 0), "tx_antennas": 3}, ONE_BIT, True),
        (DUPLEX, {"protocol": "MS", "phase_bits": 1}, True),
        (DUPLEX, {"coupled_phases": True}, True),
        (DUPLEX, {"protocol": "TS", "objective": "max_min"}, True),
    ],
)
def test_the_promise_holds_and_most_of_foresights_rate_is_left(room, surface, coherent):
    channels = Room(seed=1, rows=10, columns=10, speed_m_s=1.0, **room)
    testbed = EmulatedTestbed(channels, delay_s=0, coherent=coherent, **TIMING, **surface)
    loop = Controller(
        testbed,
        Solver().track,
        testbed.setup,
        panel=channels.panel,
        clock=testbed.clock,
        coherent=coherent,
        **TIMING,
    )
    frames = []
    for _ in range(20):
        answer, delivered = loop.step(), testbed.finish_frame(exact=True)
        assert not evaluate(channels(0).replace(**surface), answer).violations
        frames.append((answer.weighted_sum_rate, delivered.weighted_sum_rate, delivered.net_rate))
    promised, achieved, net = np.mean(frames[5:], 0)
    foresight = np.mean([solve(channels(t).replace(**surface)).weighted_sum_rate for t in (0.07, 0.12, 0.18)])
    assert promised < 1.05 * achieved
    assert net > 0.75 * foresight


def still_run(room, truth, believed, steps):
    testbed = EmulatedTestbed(room, delay_s=0, pilot_symbols=4096, **truth)
    loop, frames = Controller(testbed, Solver().track, testbed.setup | believed), []
    for count in steps:
        frames.append(
            (loop.step(count).weighted_sum_rate, testbed.finish_frame(exact=True).last.weighted_sum_rate)
        )
    return np.array(frames).T


def test_readings_under_the_answer_mend_the_nulls_of_a_coupled_surface():
    room = {
        "seed": 2,
        "rows": 6,
        "columns": 6,
        "speed_m_s": 0,
        "snr_db": 45,
        **DUPLEX,
        "tx_antennas": 1,
        "rx_antennas": 1,
    }
    surface = {"coupled_phases": True, "dl_weight": [1, 0], "ul_weight": [0, 1]}
    promised, achieved = still_run(Room(mutual_coupling=1, **room), surface, {}, [144] + [1] * 14)
    assert achieved[-1] > 0.9 * solve(Room(**room)(0).replace(**surface)).weighted_sum_rate > achieved[0]
    assert promised[-1] == pytest.approx(achieved[-1], rel=0.02)


def test_a_wrong_state_table_does_not_spoil_the_promise():
    room = Room(seed=3, rows=6, columns=6, speed_m_s=0)
    truth = {"state_reflection": [1, 0.4j, -0.5, -0.3 - 0.3j]}
    promised, achieved = still_run(room, truth, {"state_reflection": [1, 1j, -1, -1j]}, [144] + [1] * 5)
    assert promised[-1] == pytest.approx(achieved[-1], rel=0.01)
    assert achieved[-1] >= achieved[0]


@pytest.mark.parametrize("steps", [[112] + [1] * 8, [32, 16, 16] + [1] * 10])
def test_the_panel_cancels_leakage_that_it_has_only_sounded(steps):
    radio = {"power_dbm": 30.0, "leakage_db": -50.0, "si_tx_residual_db": -20.0, "evm_db": None}
    bench = RoomScenario.bench(
        1.0, rows=10, columns=10, side=(0, 1), speed_m_s=0, partition_loss_db=30, direct_loss_db=0, **radio
    )
    room, fields = (
        Room(bench),
        ONE_BIT | {"dl_weight": [1, 0], "ul_weight": [0, 1], "objective": "proportional_fair"},
    )
    testbed = EmulatedTestbed(room, **fields)
    loop = Controller(testbed, Solver().track, testbed.setup, panel=room.panel)
    answer = [loop.step(count) for count in steps][-1]
    found = evaluate(room(0).replace(**fields), answer)
    assert found.self_interference.direct_db - found.self_interference.before_db > 20
    assert found.objective_value > 0.95 * solve(room(0).replace(**fields)).objective_value
    assert answer.weighted_sum_rate < 1.05 * found.weighted_sum_rate


def test_self_interference_is_never_left_out_in_silence():
    room = Room(RoomScenario.bench(1.0, rows=4, columns=4, side=(0, 1), speed_m_s=0, leakage_db=-90))
    testbed = EmulatedTestbed(room, objective="proportional_fair", dl_weight=[1, 0], ul_weight=[0, 1])
    without = {name: value for name, value in testbed.setup.items() if not name.startswith("si_")}
    with pytest.raises(InvalidInputError, match="si: needs si_tx_residual"):
        Controller(testbed, Solver().track, without).step()
    sound = testbed.sound
    testbed.sound = lambda patterns: replace(sound(patterns), si=np.full((len(patterns), 1, 1), np.nan))
    loop = Controller(testbed, Solver().track, testbed.setup)
    with pytest.warns(PoorFitWarning, match="si: its packets keep being lost"):
        for _ in range(7):
            loop.step()
