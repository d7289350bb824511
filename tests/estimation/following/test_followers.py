"""The followers, on one wave and on a codebook whose best beam is known in closed form."""

import itertools
import pickle

import numpy as np
import pytest

from benches import best_power, wave
from starris import InvalidInputError
from starris.estimation import BeamFollower, FollowMode, PowerFollower
from starris.hardware import Panel

PANEL, INTERVAL_S = Panel(8, 12), 0.02


def follow(follower, power, reports, late, asks=1, receiver=lambda _, dbm: dbm, interval_s=INTERVAL_S):
    """The power of each interval. Reports come in whole dB, so many intervals late, and some are lost."""
    rng, powers = np.random.default_rng(0), []
    for interval in range(reports):
        if interval >= late:
            level = np.round(receiver(interval, 10 * np.log10(powers[-late]) + rng.normal(0, 0.5) - 100))
            follower.tell(np.nan if rng.random() < 0.05 else level, interval * interval_s)
        shown = [follower.ask((interval + ask / asks) * interval_s) for ask in range(asks)]
        powers.append(np.mean([power(interval, one) for one in shown]))
    return np.array(powers)


def cascade(interval):
    """The user stands, and then swings across five beamwidths."""
    return wave(8, 12, 0.1, 0.2 * np.sin(max(interval - 130, 0) / 80) - 0.1, 1.0)


@pytest.mark.parametrize(("late", "asks"), [(1, 1), (3, 1), (12, 1), (2, 3)])
def test_it_finds_a_user_and_the_lateness_and_follows(late, asks):
    follower = PowerFollower(96, panel=PANEL)
    powers = follow(
        follower, lambda at, states: abs(6 + (1 - 2 * states) @ cascade(at)) ** 2, 450, late, asks
    )
    assert np.mean(powers[130:] / best_power(6, cascade(0))) > 0.5  # a random pattern has 0.03
    assert follower.status.late_s / INTERVAL_S == pytest.approx(late - 0.5, abs=0.5)
    assert follower.status.gain_db > 8
    assert (follower.status.mode, follower.status.notes) == (FollowMode.FOLLOWING, ())


def smoothed():
    last = {}

    def receiver(_, dbm):
        last["dbm"] = 0.75 * last.get("dbm", dbm) + 0.25 * dbm
        return last["dbm"]

    return receiver


def held():
    reports = {}
    return lambda interval, dbm: reports.setdefault(interval // 3, dbm)


@pytest.mark.parametrize(
    ("receiver", "slower", "note"),
    [
        (smoothed, 1, "Each report keeps about"),
        (held, 3, "Each report is repeated"),
        (lambda: lambda _, dbm: min(dbm, -69), 1, "Reports at the receiver's ceiling of -69 dBm"),
        (lambda: lambda interval, dbm: dbm if interval % 9 != 2 else 0, 1, "Reports of 0 dBm are a code"),
        (lambda: lambda interval, dbm: dbm - 12 * (interval > 200), 1, ""),
    ],
    ids=["smoothed", "held", "ceiling", "code", "gain step"],
)
def test_a_receivers_fault_is_undone_and_named(receiver, slower, note):
    follower = PowerFollower(96, panel=PANEL)

    def power(interval, states):
        return abs(6 + (1 - 2 * states) @ cascade(interval / slower)) ** 2

    powers = follow(follower, power, 400 * slower, 2, receiver=receiver())
    assert np.mean(powers[250 * slower :] / best_power(6, cascade(0))) > 0.25  # a random pattern has 0.03
    assert [one[: len(note)] for one in follower.status.notes] == [note] * bool(note)


def test_a_standing_user_gets_the_beam_in_phase_with_the_direct_path():
    follower, direct = PowerFollower(96, panel=PANEL), 30 * np.exp(2j)
    powers = follow(follower, lambda _, states: abs(direct + (1 - 2 * states) @ cascade(0)) ** 2, 300, 2)
    best = best_power(direct, cascade(0))
    assert powers[220:].mean() > 0.63 * best  # at a random phase, 0.55
    assert abs(direct + (1 - 2 * follower.best()) @ cascade(0)) ** 2 > 0.75 * best


def test_where_no_beam_gains_the_best_is_held_and_it_says_so():
    follower, rng, shown = BeamFollower(32), np.random.default_rng(1), []
    follow(follower, lambda _, beam: shown.append(beam) or rng.gamma(20), 700, 2)
    assert follower.status.mode is FollowMode.HOLDING
    assert "found no gain" in follower.status.notes[0]
    assert np.mean(np.diff(shown[-100:]) == 0) > 0.5


def test_a_user_too_fast_to_follow_gets_a_wide_beam():
    rng = np.random.default_rng(1)
    walk = [cascade(0)] * 130 + [wave(8, 12, 0.1, across, 1.0) for across in rng.uniform(-0.25, 0.05, 400)]
    follower = PowerFollower(96, panel=PANEL)
    powers = follow(
        follower, lambda at, states: 1 + abs((1 - 2 * states) @ walk[at]) ** 2, 530, 2, interval_s=1
    )
    assert follower.status.mode is FollowMode.HOLDING
    left_alone = 1 + abs(np.array(walk[330:]) @ np.sign(cascade(0).real)) ** 2
    assert np.log(powers[330:]).mean() > np.log(left_alone).mean()


@pytest.mark.parametrize("slope", [1.0, -2.2])
def test_the_beam_of_a_tiled_panel_allows_for_its_gaps(slope):
    across = np.tile(np.arange(12) + 2.5 * (np.arange(12) >= 6), 8)
    paths = np.exp(1j * (slope * across + 0.5 * np.repeat(np.arange(8), 12)))
    panel = Panel(8, 12, pitch_m=0.02, tiles=(1, 2), gap_m=0.05)
    follower = PowerFollower(96, panel=panel, state_reflection=1j ** np.arange(4))
    follow(follower, lambda _, states: 30 + abs(1j**states @ paths) ** 2, 280, 2)
    assert abs(1j ** follower.best() @ paths) ** 2 > 0.65 * 96**2  # 0.81 at best, and 0.55 on an even grid


def test_a_pickled_follower_goes_on_as_the_original_does():
    follower = PowerFollower(96, panel=PANEL)
    follow(follower, lambda _, states: abs(6 + (1 - 2 * states) @ cascade(0)) ** 2, 130, 2)
    both = follower, pickle.loads(pickle.dumps(follower))
    for interval in range(130, 150):
        assert np.array_equal(
            *(one.tell(-70, interval * INTERVAL_S) or one.ask(interval * INTERVAL_S) for one in both)
        )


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
    assert [note[:24] for note in follower.status.notes] == ["The reports never change"]


@pytest.mark.parametrize("seed", range(4))
def test_a_wide_beam_with_deep_flanks_is_found(seed):
    follower = BeamFollower(32, seed=seed)
    follow(follower, lambda _, beam: 10 ** (-((beam - 11) ** 2) / 40), 130, 1)
    assert abs(follower.best() - 11) <= 1


@pytest.mark.parametrize("levels", [(1, 10), (1, 10, 2), (30, 12, 1), (1, 8, 30, 10)])
def test_the_best_of_a_few_beams_is_kept(levels):
    follower = BeamFollower(len(levels))
    assert follow(follower, lambda _, beam: levels[beam], 250, 2)[100:].mean() > 0.85 * max(levels)
    assert (follower.status.searches, follower.status.notes) == (1, ())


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


def test_a_time_that_runs_backwards_only_by_rounding_is_taken():
    follower, times_s = BeamFollower(8), [(k * 0.02, k * 0.02 + 0.02) for k in range(200)]
    assert any(asked < told for (_, told), (asked, _) in itertools.pairwise(times_s))
    for asked_s, told_s in times_s:
        follower.tell(-80.0 - abs(follower.ask(asked_s) - 5), told_s)
    assert follower.ask(4.0) in (4, 5, 6)
