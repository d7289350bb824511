import numpy as np
import pytest

from starris import Configuration, InvalidInputError, evaluate
from starris.emulator import EmulatedTestbed, Fading, Recording, Scenario, draw_problem
from starris.estimation import Patterns, training_patterns
from starris.model.solution import surface_fields

WIFI = Scenario(elements=7, subcarriers=16, guard_subcarriers=3, null_dc=True)
CLEAN = {"pilot_symbols": 10**15}


def still(problem, **settings):
    return EmulatedTestbed(Recording([problem], 1), **settings)


def downlink(problem, surface):
    """U×Nt, or F×U×Nt, under one 2×M pattern."""
    channel = problem.dl_direct + np.einsum("um,...umn->...un", surface[problem.side], problem.dl_cascade)
    return np.fft.fft(channel, problem.subcarriers, axis=0) if problem.taps else channel


def test_wideband_pilots_are_the_channel_with_the_stated_noise_and_junk_beside_them():
    problem, patterns, active = draw_problem(WIFI, 1), training_patterns(7, spare=0), WIFI.active_subcarriers
    sounding = still(problem).sound(patterns)
    error = abs(sounding.dl - [downlink(problem, surface) for surface in patterns.coefficients]) ** 2
    assert (sounding.ul.shape, sounding.cross.shape) == ((8, 16, 2, 4), (8, 16, 2, 2))
    assert error[:, active].mean() == pytest.approx(sounding.dl_noise_variance[0], rel=0.1, abs=0)
    assert error[:, ~active].mean() > 100 * np.mean(abs(sounding.dl[:, active]) ** 2)


def test_a_pilot_snr_holds_for_each_link():
    problem, patterns = draw_problem(seed=1), training_patterns(40)
    clean, noisy = (still(problem, pilot_snr_db=snr_db).sound(patterns).ul for snr_db in (200, 10))
    ratio = (abs(noisy - clean) ** 2).mean((0, 2)) / (abs(clean) ** 2).mean((0, 2))
    np.testing.assert_allclose(ratio, 0.1, rtol=0.2)


def test_each_packet_has_one_phase_and_one_delay_at_each_receiver():
    problem, patterns = draw_problem(WIFI, 1), Patterns(np.full((200, 2, 7), 0.5**0.5))
    clean = still(problem, **CLEAN).sound(patterns)
    turned = still(problem, coherent=False, timing_jitter=2, **CLEAN).sound(patterns)
    offsets = np.fft.fftfreq(16)[WIFI.active_subcarriers, None, None]
    for kind in ("dl", "ul"):
        ratio = (getattr(turned, kind) / getattr(clean, kind))[:, WIFI.active_subcarriers]
        late = np.angle(ratio[:, :1, :, :1] / ratio[:, 1:2, :, :1]) * 16 / (2 * np.pi)
        phase = ratio * np.exp(2j * np.pi * late * offsets)
        np.testing.assert_allclose(phase, np.broadcast_to(phase[:, :1, :, :1], phase.shape), atol=1e-4)
        assert 1.9 < abs(late).max() <= 2.001
        assert abs(phase.mean()) < 0.15
        assert abs((phase[:, :, 0] / phase[:, :, 1]).mean()) < 0.2


def test_a_lost_packet_is_a_whole_row_of_nan():
    testbed, patterns = still(draw_problem(WIFI), packet_loss=0.2), Patterns(np.full((500, 2, 7), 0.5**0.5))
    sounding = testbed.sound(patterns)
    for measured in (sounding.dl, sounding.ul, sounding.cross, testbed.read_power(patterns)):
        lost = np.isnan(measured).reshape(500, -1)
        assert (lost.any(1) == lost.all(1)).all()
        assert lost.mean() == pytest.approx(0.2, abs=0.06)


@pytest.mark.parametrize("scenario", [Scenario(elements=7), WIFI])
def test_power_readings_have_their_noise_and_their_steps(scenario):
    problem, surface = draw_problem(scenario, 3), training_patterns(7).coefficients[2]
    gain = abs(downlink(problem, surface)[..., 0]) ** 2
    gain = gain[scenario.active_subcarriers].mean(0) if scenario.subcarriers else gain
    expected, patterns = 10 * np.log10(gain * 10**3.5 + 1e-10), Patterns([surface] * 1000)
    np.testing.assert_allclose(still(problem, reading_noise_db=0).read_power(patterns)[0], expected)
    assert (still(problem).read_power(patterns) - expected).std() == pytest.approx(0.5, rel=0.06)
    stepped = still(problem, reading_noise_db=2, reading_step_db=2).read_power(patterns)
    assert not (stepped % 2).any()
    np.testing.assert_allclose(stepped.mean(0), expected, atol=0.2)


@pytest.mark.parametrize(("pattern_s", "second_frame_s"), [(0, 0.005), (0.0005, 0.005), (0.001, 0.008)])
def test_the_channel_moves_from_pattern_to_pattern(pattern_s, second_frame_s):
    channels, patterns = Fading(Scenario(elements=7), 1), training_patterns(7, spare=0)
    testbed = EmulatedTestbed(channels, pattern_s=pattern_s, **CLEAN)
    for start_s in (0, second_frame_s):
        times = start_s + pattern_s * np.arange(8)
        expected = [downlink(channels(t), q) for t, q in zip(times, patterns.coefficients, strict=True)]
        np.testing.assert_allclose(testbed.sound(patterns).dl, expected, rtol=1e-5)
        assert testbed.time_s == pytest.approx(times[-1])
    testbed.read_power(patterns)
    assert testbed.time_s == pytest.approx(times[-1] + 8 * pattern_s)


def test_a_dispersive_surface_follows_its_groups_and_stuck_elements_across_the_band():
    table = 0.9 * np.exp(1j * np.outer(np.linspace(1, 3, 16), [0, 1, 2]))
    hardware = {"state_reflection": table, "group": np.arange(7) // 2, "fixed_state": [-1] * 6 + [2]}
    problem = draw_problem(WIFI, 1, dl_direct=None, ul_direct=None, **hardware)

    def configuration(states):
        return Configuration(
            time_share=np.ones(1),
            beamformers=np.full((1, 16, 2, 4), 30) * [[1], [0]] * WIFI.active_subcarriers[:, None, None],
            combiners=np.zeros((1, 16, 2, 4)),
            ul_power_w=np.zeros((1, 16, 2)),
            state_index=np.array([states]),
            **surface_fields(np.array([[table[1, states], np.zeros(7)]])),
        )

    testbed = still(problem, data_symbols=4000)
    testbed.apply(configuration([0, 1, 1, 2, 2, 0, 0]))
    expected = evaluate(problem, configuration([0, 0, 1, 1, 2, 2, 2])).dl_sinr
    np.testing.assert_allclose(testbed.measure().dl_sinr, expected, rtol=0.1, atol=0.05)
    assert expected.max() > 10
    patterns = training_patterns(7, **testbed.surface)
    on_subcarrier_5 = np.fft.fft(problem.dl_cascade, 16, axis=0)[5, 0]
    heard = still(problem, **CLEAN).sound(patterns).dl[:, 5, 0]
    np.testing.assert_allclose(heard, table[5, patterns.state_index] @ on_subcarrier_5, rtol=1e-4)


@pytest.mark.parametrize("flaw", [{"packet_loss": 5}, {"pattern_s": -1}, {"reading_step_db": np.nan}])
def test_an_impossible_flaw_is_refused(flaw):
    with pytest.raises(InvalidInputError, match=next(iter(flaw))):
        still(draw_problem(), **flaw)
