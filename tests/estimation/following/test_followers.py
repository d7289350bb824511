"""The followers, on one wave and on a codebook whose best beam is known in closed form."""

import numpy as np
import pytest

from benches import best_power, wave
from starris import InvalidInputError
from starris.estimation import BeamFollower, PowerFollower
from starris.hardware import Panel

PANEL, INTERVAL_S = Panel(8, 12), 0.02


def follow(follower, power, reports, late, asks=1):
    """The power of each interval. Reports come in whole dB, so many intervals late, and some are lost."""
    rng, powers = np.random.default_rng(0), []
    for interval in range(reports):
        if interval >= late:
            level = np.round(10 * np.log10(powers[-late]) + rng.normal(0, 0.5))
            follower.tell(np.nan if rng.random() < 0.05 else level, interval * INTERVAL_S)
        shown = [follower.ask((interval + ask / asks) * INTERVAL_S) for ask in range(asks)]
        powers.append(np.mean([power(interval, one) for one in shown]))
    return np.array(powers)


def cascade(interval):
    """The user stands, and then swings across five beamwidths."""
    return wave(8, 12, 0.1, 0.2 * np.sin(max(interval - 130, 0) / 80) - 0.1, 1.0)


@pytest.mark.parametrize(("late", "asks"), [(1, 1), (3, 1), (6, 1), (2, 3)])
def test_it_finds_a_user_and_the_lateness_and_follows(late, asks):
    follower = PowerFollower(96, panel=PANEL)
    powers = follow(
        follower, lambda at, states: abs(6 + (1 - 2 * states) @ cascade(at)) ** 2, 450, late, asks
    )
    assert np.mean(powers[130:] / best_power(6, cascade(0))) > 0.5  # a random pattern has 0.03
    assert follower.status.late_s / INTERVAL_S == pytest.approx(late - 0.5, abs=0.5)
    assert follower.status.gain_db > 8


def test_it_uses_all_of_four_states_and_keeps_those_that_are_fixed():
    fixed = np.where(np.arange(96) < 4, 2, -1)
    follower = PowerFollower(96, panel=PANEL, state_reflection=1j ** np.arange(4), fixed_state=fixed)

    def power(interval, states):
        assert (states[:4] == 2).all()
        return abs(1j**states @ cascade(0)) ** 2 + 10

    assert follow(follower, power, 300, 2)[220:].mean() > 0.5 * 96**2  # two states reach 0.4


def test_a_codebooks_user_is_followed_and_found_again_after_a_jump():
    def power(interval, beam):
        row, column = divmod(beam, 12)
        place = (8 + 4 * np.sin(interval / 60), 3) if interval < 400 else (30, 9)
        return 1 + 20 * np.exp(-((row - place[0]) ** 2 + (column - place[1]) ** 2) / 9)

    shares = follow(BeamFollower((36, 12)), power, 1000, 2) / 21
    assert min(shares[200:400].mean(), shares[850:].mean()) > 0.65


def test_the_same_reports_give_the_same_beams_and_none_changes_while_no_report_comes():
    first, second = BeamFollower(32, seed=5), BeamFollower(32, seed=5)
    runs = [follow(one, lambda _, beam: 1 + 30 / (1 + (beam - 9) ** 2), 100, 2) for one in (first, second)]
    assert np.array_equal(*runs)
    unanswered = [first.ask(INTERVAL_S * interval) for interval in range(100, 160)]
    assert len(set(unanswered[20:])) == 1


def test_reports_that_never_change_give_valid_beams():
    follower = PowerFollower(96, panel=PANEL)
    for interval in range(450):
        follower.tell(-80, interval)
        assert set(follower.ask(interval)) <= {0, 1}
    assert follower.status.gain_db < 1


@pytest.mark.parametrize(
    ("field", "call"),
    [
        ("panel", lambda: PowerFollower(95, panel=PANEL)),
        ("panel", lambda: PowerFollower(96, panel=None)),
        ("elements", lambda: PowerFollower(4096, panel=Panel(64, 64))),
        ("phase_bit", lambda: PowerFollower(96, panel=PANEL, phase_bit=1)),
        ("shape", lambda: BeamFollower((4, 0))),
        ("shape", lambda: BeamFollower((1000, 1000))),
        ("power_dbm", lambda: BeamFollower(8).tell(np.inf, 0)),
        ("time_s", lambda: BeamFollower(8).ask(np.nan)),
        ("time_s", lambda: [one.ask(1) + one.ask(0) for one in [BeamFollower(8)]]),
    ],
)
def test_bad_input_is_named(field, call):
    with pytest.raises(InvalidInputError) as caught:
        call()
    assert caught.value.field == field
