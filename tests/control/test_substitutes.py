"""A core that is told of other patterns than it asked for."""

import pytest

from recordings import KINDS, emulated
from starris import InvalidInputError
from starris.control import LoopCore
from starris.estimation.learning.planning import recognise_plan
from starris_service import Solver


def parts(plan):
    read = plan.answer and (plan.answer.rows_from_end, plan.answer.is_whole)
    return len(plan.training or ()), read, plan.repeats, plan.witnesses, plan.is_idle


@pytest.mark.parametrize("kind", KINDS)
def test_the_parts_of_a_sounding_are_recognised_from_its_patterns(kind):
    (testbed, settings), solver, recognised = emulated(kind, size=8), Solver(), []
    core = LoopCore(testbed.setup, **settings)
    for _ in range(40):
        step, patterns = core.ask()
        plan, answer, _, is_routine = core._pending[step]
        if plan and not is_routine:
            found = recognise_plan(core._sign.known, plan.patterns, answer, are_random=plan.random > 0)
            recognised.append(parts(found) == parts(plan))
        testbed.begin_frame()
        began_s, sounding = testbed.clock(), patterns and testbed.sound(patterns)
        testbed.apply(core.accept(solver.track(core.tell(step, sounding, testbed.clock(), began_s))).answer)
        testbed.finish_frame(exact=True, moments=1)
    assert recognised[0]
    assert sum(recognised) >= 0.9 * len(recognised)  # a probe may happen to be the answer


def test_a_bad_substitute_is_refused():
    (testbed, settings), (larger, others) = emulated("one link"), emulated("one link", size=8)
    core = LoopCore(testbed.setup, **settings)
    step, patterns = core.ask()
    assert core.expected(patterns) is None
    for arguments, message in [
        ((step + 1, patterns), "was not asked for"),
        ((step, None), "required until something has been sounded"),
        ((step, LoopCore(larger.setup, **others).ask().patterns), "of this loop's surface"),
    ]:
        with pytest.raises(InvalidInputError, match=message):
            core.substitute(*arguments)
