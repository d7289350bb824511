"""What goes into a sounding of so many patterns: training or probes, repeats, and the answer in use."""

import numpy as np

from starris.estimation.learning.answers import AnswerReadings, answer_patterns
from starris.estimation.learning.channel_filter import ChannelFilter, Plan
from starris.estimation.patterns.matching import joined, taken
from starris.estimation.patterns.patterns import Patterns
from starris.model.solution import Configuration

_MOST_OVERSAMPLING = 8
"""Times the patterns of a complete sounding that are asked for at most."""
_MOST_PROBES = 2048
"""Asked for at a time, short of a complete sounding. No more are remembered."""
_REVIEW_EVERY = 3
"""Soundings of a steady loop, of which one has its readings under the answer compared with the model."""


def plan_sounding(known: ChannelFilter, count: int, answer: Configuration | None) -> Plan:
    """At most `count` patterns."""
    is_complete = count >= known.complete_count
    spare = count - int(known.complete_count) if is_complete else count
    room = spare
    if not is_complete and not known.is_settled:  # alone, the answer takes turns with other patterns
        room = count // 2 or known.soundings % 2 or int(known.is_refining)
    own = answer_patterns(known.setup, answer, room, known.soundings) if answer and room else None
    spare -= len(own[1]) if own else 0
    is_idle = own is not None and known.is_settled and not is_complete
    repeats = min(known.receivers.repeats_wanted(), spare if is_complete or is_idle else spare // 2)
    training, first, random, is_steady = None, None, 0, known.is_steady
    if is_complete:
        first = training = _training(known, spare - repeats)
        random = len(training)
    elif spare > repeats and not is_idle:
        process = None if known.sparse is None or known.is_stale else known.sparse.process
        first = known.prober.patterns(min(spare - repeats, _MOST_PROBES), process, is_steady)
        random = len(first) * (not known.prober.has_steered)
    patterns, readings = joined(*(part for part in (first, own and own[1]) if part)), None
    place = len(patterns) - (len(own[1]) if own else 1)  # the answer's first slot, which is heard best
    if repeats:
        patterns = taken(patterns, np.insert(np.arange(len(patterns)), place, [place] * repeats))
        random += repeats * (random > place)
    if answer and own and not (is_steady and known.soundings % _REVIEW_EVERY):
        readings = AnswerReadings(known.setup, answer, *own)
    return Plan(patterns, random, training, readings, range(place, place + repeats))


def _training(known: ChannelFilter, spare: int) -> Patterns:
    """A still channel gets random patterns too, over which whatever is not linear averages out."""
    patterns = known.training.patterns(known.packet_loss)
    extra = min(spare, (_MOST_OVERSAMPLING - 1) * len(patterns))
    if known.period_s is not None or not extra:
        return patterns
    return joined(patterns, known.prober.patterns(extra, None))
