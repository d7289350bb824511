"""A steady loop reviews itself in only some steps, and must miss nothing in the others."""

import pickle
import warnings

import numpy as np
import pytest

from benches import ONE_BIT, PANEL, controller, moving, run
from starris.control import LoopCore
from starris.estimation import PoorFitWarning, Sounding
from starris.estimation.learning.observations import check_sounding
from starris.estimation.learning.probing import Prober
from starris.estimation.learning.receivers import Receivers
from starris.estimation.learning.setup import KnownSetup
from starris_service import Solver


def test_a_steady_loop_reviews_one_step_in_eight_to_ten_and_counts_every_pilot():
    bench, track, reviewed = moving(), Solver().track, []
    core = LoopCore(ONE_BIT, panel=PANEL, period_s=0.01, pattern_s=bench.pattern_s)
    for frame in range(120):
        bench.time_s = 0.01 * frame
        step, patterns = core.ask()
        outcome = core.accept(track(core.tell(step, patterns and bench.sound(patterns), bench.time_s)))
        reviewed += [frame] * (outcome.implied is not None)
        assert core.status.pilots == bench.used
    assert set(np.diff([frame for frame in reviewed if frame > 40])) <= {8, 9, 10}
    assert reviewed[-1] >= 110


def test_a_steady_loop_whose_answers_stop_coming_does_not_grow():
    bench, sizes = moving(), []
    run(bench, loop := controller(bench, pattern_s=bench.pattern_s), 44)
    for frame in range(44, 244):
        bench.time_s = 0.01 * frame
        step, patterns = loop.core.ask()
        loop.core.tell(step, patterns and bench.sound(patterns), bench.time_s)
        sizes.append(len(pickle.dumps(loop.core)) if frame % 4 == 0 else 0)
    assert max(sizes[100:]) < 1.2 * max(sizes[:50])


@pytest.mark.parametrize("frames", range(40, 50))
def test_an_outage_is_named_as_soon_whichever_step_it_begins_in(frames):
    bench = moving()
    run(bench, loop := controller(bench), frames)
    bench.loss = 1.0
    with pytest.warns(PoorFitWarning, match="no pilots"):
        run(bench, loop, 8)
    bench.loss = 0.0
    with warnings.catch_warnings():
        warnings.simplefilter("error", PoorFitWarning)
        assert run(bench, loop, 25)[0][-10:].mean() > 0.85


@pytest.mark.parametrize("frames", range(100, 124, 3))
def test_packets_that_lose_their_common_phase_on_the_way_are_soon_known(frames):
    bench = moving(seed=frames)
    run(bench, loop := controller(bench), frames)
    bench.coherent = False
    run(bench, loop, 35)
    assert not loop.core.coherent


def test_a_pair_of_readings_that_casts_doubt_on_the_others_is_followed_by_another_at_once():
    setup = KnownSetup(ONE_BIT, PANEL, None)
    receivers, patterns = Receivers(setup, None), Prober(setup, 0).patterns(2, None)

    def sound(turn):
        sounding = Sounding(dl=np.array([1, turn])[:, None, None] * 30j, dl_noise_variance=0.1)
        repeats = range(min(receivers.repeats_wanted(), 1))
        receivers.screen(check_sounding(setup, patterns, sounding, None), 0, repeats, 0.0)
        return len(repeats)

    assert 8 < sum(sound(1) for _ in range(200)) < 16
    while not sound(-1):
        pass
    assert receivers.repeats_wanted(routinely=False) == 1


def test_a_loop_that_sounds_many_patterns_reviews_their_number_in_every_step():
    bench = moving(pattern_s=2e-5)
    patterns = run(bench, controller(bench, panel=None, pattern_s=bench.pattern_s), 12)[1]
    assert patterns.min() >= 8
    assert len(set(patterns[3:])) > 4
