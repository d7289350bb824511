"""Stated errors against true ones, and promised rates against achieved ones."""

import warnings

import numpy as np
import pytest

from problems import gaussian
from soundings import ONE_BIT, WIFI, Channel, offset, promised_and_achieved, sounding, stated_error
from starris import InvalidInputError
from starris.estimation import (
    Patterns,
    PoorFitWarning,
    Sounding,
    UnidentifiableError,
    estimate_channels,
    training_patterns,
)
from starris.hardware import Panel

pytestmark = pytest.mark.filterwarnings("error::starris.estimation.PoorFitWarning")
STATES = ONE_BIT["state_reflection"]


def test_weak_pilots_promise_no_more_than_is_achieved_unlike_least_squares():
    rng, patterns, rates = np.random.default_rng(0), training_patterns(31, **ONE_BIT), []
    for _ in range(20):
        truth = Channel.draw(rng, 31, antennas=2, direct=0.3)
        measured = sounding(rng, truth.under(patterns.coefficients[:, 0]), 1.0)
        estimates = (
            estimate_channels(patterns, measured, [0], method=way) for way in ("honest", "least_squares")
        )
        rates.append([promised_and_achieved(truth, csi, STATES, noise=3) for csi in estimates])
    (promised, achieved), (plainly_promised, plainly_achieved) = np.mean(rates, 0)
    assert 0.75 * achieved < promised < 1.03 * achieved
    assert plainly_promised > 1.3 * plainly_achieved
    assert achieved > 0.98 * plainly_achieved


@pytest.mark.parametrize("noise", [1e-4, 0.3])
@pytest.mark.parametrize(
    ("design", "loss", "band", "method"),
    [
        ({}, 0, {}, "honest"),
        ({}, 0.1, {}, "honest"),
        ({"spare": 12}, 0.1, {}, "honest"),
        ({"spare": 24}, 0.1, {}, "least_squares"),
        ({"kind": "random"}, 0.2, {"taps": 6, "active_subcarriers": WIFI}, "honest"),
        ({}, 0, {"taps": 6, "active_subcarriers": WIFI}, "least_squares"),
        ({}, 0.1, {"active_subcarriers": WIFI}, "honest"),
    ],
)
def test_the_stated_error_is_the_true_one_under_new_patterns(design, loss, band, method, noise):
    rng, patterns, errors = (
        np.random.default_rng(1),
        training_patterns(31, **{"spare": 0} | design, **ONE_BIT),
        [],
    )
    active = band.get("active_subcarriers", np.ones(1, bool))
    for _ in range(15 if band else 60):
        truth = Channel.draw(rng, 31, 3 if band else 1, len(active), antennas=2)
        measured = sounding(rng, truth.under(patterns.coefficients[:, 0]), noise, loss=loss, active=active)
        csi, q = (
            estimate_channels(patterns, measured, [0], method=method, **band),
            rng.choice(STATES, (40, 31)),
        )
        error = (truth.like(csi).under(q) - truth.under(q))[:, active]
        errors.append((np.mean(abs(error) ** 2), stated_error(csi, q)))
    actual, stated = np.mean(errors, 0)
    assert 0.85 < stated / actual < 1.35


def test_least_squares_is_that_of_the_packets_that_arrived():
    rng = np.random.default_rng(2)
    q = np.exp(2j * np.pi * rng.random((30, 10)))
    patterns, measured = (
        Patterns(np.stack((q, 0 * q), 1)),
        sounding(rng, gaussian(rng, 30, 1, 3), 9, loss=0.3),
    )
    arrived = np.isfinite(measured.dl[:, 0, 0])
    expected = np.linalg.lstsq(np.column_stack((np.ones(30), q))[arrived], measured.dl[arrived, 0], None)[0]
    csi = estimate_channels(patterns, measured, [0], method="least_squares")
    np.testing.assert_allclose(np.vstack((csi["dl_direct"], csi["dl_cascade"][0])), expected)
    with pytest.raises(UnidentifiableError, match=r"rank 9 .* needs 11"):
        estimate_channels(
            patterns, sounding(rng, np.ones((30, 1, 1)), 1, loss=0.7), [0], method="least_squares"
        )


def test_a_path_that_the_noise_hides_is_not_declared_absent():
    silence = np.zeros((9, 1, 1))
    csi = estimate_channels(training_patterns(8, spare=0), Sounding(dl=silence, dl_noise_variance=9), [0])
    assert not csi["dl_direct"].any()
    assert 0.3 < csi["dl_direct_error_variance"][0] < 1  # least squares would err by 1


@pytest.mark.parametrize("noise", [0, None])
@pytest.mark.parametrize("level", [0, 1e-9, 1])
@pytest.mark.parametrize("coherent", [True, False])
def test_noiseless_and_silent_soundings_stay_exact(noise, level, coherent):
    patterns, truth = (
        training_patterns(6, "random", **ONE_BIT),
        Channel.draw(np.random.default_rng(3), 6, antennas=2),
    )
    readings = level * truth.under(patterns.coefficients[:, 0])
    csi = estimate_channels(patterns, Sounding(dl=readings, dl_noise_variance=noise), [0], coherent=coherent)
    np.testing.assert_allclose(abs(csi["dl_cascade"]), level * abs(truth.cascade), atol=1e-5 * level + 1e-100)
    assert 0 <= csi["dl_cascade_error_variance"][0] <= 1e-10 * level**2 + 1e-200


@pytest.mark.parametrize("taps", [None, 4])
def test_states_that_differ_across_the_band(taps):
    rng = np.random.default_rng(4)
    table = 0.8 * np.exp(1j * (np.array([0, 2, 4]) + np.linspace(-1, 1, 32)[:, None] * [0.2, 1, -0.5]))
    truth, patterns = Channel.draw(rng, 8, 3, 32), training_patterns(8, "random", state_reflection=table)
    readings, fresh = (
        truth.under(table[:, patterns.state_index].swapaxes(0, 1)),
        table[None, :, [2, 0, 1, 1] * 2],
    )
    band = {"taps": taps, "active_subcarriers": WIFI}
    csi = estimate_channels(patterns, sounding(rng, readings, 1e-6, loss=0.1, active=WIFI), [0], **band)
    np.testing.assert_allclose(truth.like(csi).under(fresh)[:, WIFI], truth.under(fresh)[:, WIFI], atol=2e-3)
    measured = sounding(rng, offset(rng, readings), 1e-6, active=WIFI)
    if taps:
        with pytest.raises(InvalidInputError, match="taps: cannot go with incoherent"):
            estimate_channels(patterns, measured, [0], coherent=False, **band)
    else:
        csi = estimate_channels(patterns, measured, [0], coherent=False, **band)
        gains = (abs(channel.under(fresh)[:, WIFI]) for channel in (truth.like(csi), truth))
        np.testing.assert_allclose(*gains, atol=5e-3)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("phase", "set coherent to false"),
        ("drift", "movement"),
        ("order", "patterns"),
        ("taps", "raise taps"),
    ],
)
def test_a_fault_is_reported_and_counted_as_error(fault, cause):
    rng, patterns = np.random.default_rng(5), training_patterns(16, "random", **ONE_BIT)
    truth, q = Channel.draw(rng, 16, 4, 32, direct=2), patterns.coefficients[:, 0]
    readings = {
        "phase": offset(rng, truth.under(q)),
        "drift": truth.under(q) * np.linspace(1, 1.4 + 0.4j, len(q))[:, None, None],
        "order": truth.under(q[rng.permutation(len(q))]),
        "taps": truth.under(q),
    }[fault]
    with pytest.warns(PoorFitWarning, match=f"dl: the residual is over .0 dB above the noise.*{cause}"):
        csi = estimate_channels(
            patterns, sounding(rng, readings, 1e-5), [0], taps=2 if fault == "taps" else 4
        )
    assert stated_error(csi, q) > 1e-3


def test_noise_alone_is_never_reported():
    rng, patterns = np.random.default_rng(6), training_patterns(10, **ONE_BIT)  # one pattern to spare
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(30):
            estimate_channels(patterns, Sounding(dl=gaussian(rng, 12, 32, 1), dl_noise_variance=1), [0] * 32)
    assert not caught


def test_packet_phase_on_a_strong_direct_path_shows_without_spare_patterns():
    rng, patterns = np.random.default_rng(7), training_patterns(40, spare=0)
    q = patterns.coefficients[:, 0]
    readings = 8 + Channel.draw(rng, 40, direct=0).under(q)
    with pytest.warns(PoorFitWarning, match="set coherent to false"):
        csi = estimate_channels(patterns, sounding(rng, offset(rng, readings), 1e-4), [0])
    assert stated_error(csi, q) > 5
    chirp, lone = np.exp(2j * np.pi * np.arange(1, 41) ** 2 / 41), np.eye(40)[3]
    for cascade in (chirp, lone):  # coherent channels whose readings are rings too
        csi = estimate_channels(patterns, sounding(rng, (q @ cascade)[:, None, None], 1e-6), [0])
        np.testing.assert_allclose(csi["dl_cascade"].ravel(), cascade, atol=1e-3)


@pytest.mark.parametrize(
    ("elements", "surface", "few"), [(64, {}, None), (63, ONE_BIT, None), (64, {}, 0), (256, ONE_BIT, 48)]
)
def test_a_default_sounding_shows_radios_that_share_no_clock(elements, surface, few):
    rng, patterns = np.random.default_rng(8), training_patterns(elements, **surface)
    if few:
        patterns = Patterns.from_states(rng.integers(2, size=(few, elements)), **surface)
    panel = None if few is None else Panel(8, elements // 8)
    readings = 50 + patterns.coefficients[:, 0] @ np.exp(0.3j * np.arange(elements))

    def estimate(readings):
        sounding = Sounding(dl=readings[:, None, None], dl_noise_variance=0.01)
        return estimate_channels(patterns, sounding, [0], panel=panel)

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        estimate(readings)
    with pytest.warns(PoorFitWarning, match="set coherent to false"):
        estimate(readings * np.exp(2j * np.pi * rng.random(len(readings))))
