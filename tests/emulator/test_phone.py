import itertools

import numpy as np
import pytest

import starris
from starris.emulator import EmulatedPhone, EmulatedTestbed, Room
from starris.estimation import Patterns

STILL = Room(rows=2, columns=3, speed_m_s=0)
EXACT = {"noise_db": 0, "step_db": 0, "loss": 0}
OFF, ON = np.zeros(6, int), np.array([1, 0, 1, 1, 0, 0])


def true_dbm(states):
    table = {"state_reflection": [1, -1], "protocol": "MS"}
    testbed = EmulatedTestbed(STILL, reading_noise_db=0, **table)
    return testbed.read_power(Patterns.from_states([states], **table)).item()


def step_response(**settings):
    phone = EmulatedPhone(STILL, report_s=0.1, **EXACT, **settings)
    phone.report(OFF)
    return np.array([phone.report(ON) for _ in range(4)])


@pytest.mark.parametrize(
    ("late_s", "shares"), [(0, [1, 1, 1, 1]), (0.2, [0, 0, 1, 1]), (0.13, [0, 0.7, 1, 1])]
)
def test_a_report_is_the_mean_power_of_an_earlier_interval(late_s, shares):
    before, after = 10 ** (true_dbm(OFF) / 10), 10 ** (true_dbm(ON) / 10)
    expected = 10 * np.log10(before + np.array(shares) * (after - before))
    np.testing.assert_allclose(step_response(late_s=late_s), expected)


def test_smoothing_is_an_exponential_mean_in_decibels():
    expected = true_dbm(ON) + (true_dbm(OFF) - true_dbm(ON)) * 0.5 ** np.arange(1, 5)
    np.testing.assert_allclose(step_response(late_s=0, smoothing=0.5), expected)


def test_reports_are_noisy_rounded_and_sometimes_lost():
    still = STILL(0.0)
    phone = EmulatedPhone(lambda _: still, noise_db=3, step_db=2, loss=0.25)
    reports = np.array([phone.report(ON) for _ in range(400)])
    heard = reports[~np.isnan(reports)]
    assert phone.time_s == pytest.approx(8)
    assert (len(heard), heard.std()) == pytest.approx((300, 3), rel=0.12)
    assert (heard % 2 == 0).all()


@pytest.mark.parametrize(
    "surface",
    [{}, {"group": [0, 0, 1, 1, 2, 3]}, {"fixed_elements": [1, 0, 0, 0, 0, 1], "fixed_reflection": [-1] * 6}],
)
def test_foresight_is_the_best_of_all_patterns(surface):
    phone = EmulatedPhone(STILL, **surface)
    best = max(phone.rate(states) for states in itertools.product((0, 1), repeat=6))
    assert (phone.best_rate(), phone.rate(phone.best_states())) == pytest.approx((best, best))


def test_mistakes_name_their_field():
    for field, value in {"report_s": 0, "late_s": -1, "loss": 5, "smoothing": 1, "lateness": 1}.items():
        with pytest.raises(starris.InvalidInputError, match=field):
            EmulatedPhone(STILL, **{field: value})
    with pytest.raises(starris.InvalidInputError, match="narrowband"):
        EmulatedPhone(Room(subcarriers=4))
    with pytest.raises(starris.InvalidInputError, match="states"):
        EmulatedPhone(STILL).report(2 * ON)
