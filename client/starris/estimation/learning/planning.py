"""What goes into a sounding of so many patterns: training or probes, repeats, and the answer in use."""

import math

import numpy as np

from starris.estimation.learning.answers import AnswerReadings, answer_patterns
from starris.estimation.learning.channel_filter import ChannelFilter, Plan
from starris.estimation.learning.witnesses import WITNESSES
from starris.estimation.patterns.matching import joined, taken
from starris.estimation.patterns.patterns import Patterns
from starris.model.arrays import Complexes, Flags
from starris.model.solution import Configuration

_MOST_OVERSAMPLING = 8
"""Times the patterns of a complete sounding that are asked for at most."""
_MOST_PROBES = 2048
"""Asked for at a time, short of a complete sounding. No more are remembered."""
_WATCHED_FROM = 12
"""Patterns in a sounding of a still channel, from which one is spent on a witness."""
_SAME = 1e-6
"""Coefficients this close are one pattern, even if they were kept in single precision."""


def plan_sounding(
    known: ChannelFilter, count: int, answer: Configuration | None, is_idle: bool = False
) -> Plan:
    """At most `count` patterns. A sounding that `is_idle` only watches a still channel."""
    is_complete = count >= known.complete_count and not is_idle
    is_idle = answer is not None and (is_idle or (known.is_settled and not is_complete))
    spare = room = count - int(known.complete_count) if is_complete else count
    if not is_complete and not is_idle:  # alone, the answer takes turns with other patterns
        room = count // 2 or known.soundings % 2 or int(known.is_refining)
    own = answer_patterns(known.setup, answer, room, known.soundings) if answer and room else None
    spare -= len(own[1]) if own else 0
    repeats = min(
        known.receivers.repeats_wanted(routinely=is_idle or bool(known.period_s)),
        spare if is_complete or is_idle else spare // 2,
    )
    spare -= repeats
    watched = 0 if known.period_s else min(spare, WITNESSES if is_idle else int(count >= _WATCHED_FROM))
    first, random = None, 0
    if is_complete:
        first = _training(known, spare - watched)
        random = len(first)
    elif spare > watched and not is_idle:
        process = None if known.sparse is None or known.is_stale else known.sparse.process
        first = known.prober.patterns(min(spare - watched, _MOST_PROBES), process, known.is_steady)
        random = len(first) * (not known.prober.has_steered)
    witnesses = known.witnesses.patterns(watched, first) if watched else None
    if is_idle and witnesses is None and watched == WITNESSES:  # the search was too short to spare one
        witnesses = known.prober.patterns(WITNESSES, None)
    rows = range(len(first or ()), len(first or ()) + len(witnesses or ()))
    patterns = joined(*(part for part in (first, witnesses, own and own[1]) if part))
    training = first = first if is_complete else None  # a search's probes are too large to hold twice
    random += len(rows) * (random > 0)
    place = len(patterns) - (len(own[1]) if own else 1)  # the answer's first slot, which is heard best
    if repeats:
        patterns = taken(patterns, np.insert(np.arange(len(patterns)), place, [place] * repeats))
        random += repeats * (random > place)
    readings = AnswerReadings(known.setup, answer, *own) if answer and own else None
    return Plan(patterns, random, training, readings, range(place, place + repeats), rows, is_idle)


def plan_routine(known: ChannelFilter, count: int, answer: Configuration) -> Plan:
    """For a filter that `is_steady`: only probes, and then the answer in use."""
    if room := count // 2 or known.soundings % 2:
        _, patterns = answer_patterns(known.setup, answer, room, known.soundings)
        count -= len(patterns)
    if count:
        probes = known.prober.patterns(count, known.sparse.process if known.sparse else None, True)
        patterns = joined(probes, patterns) if room else probes
    return Plan(patterns)


def recognise_plan(
    known: ChannelFilter, patterns: Patterns, answer: Configuration | None, are_random: bool
) -> Plan:
    """The parts of a sounding that was planned elsewhere. Nothing in it shows if its probes `are_random`."""
    repeats = _last_repeats(patterns)
    distinct = taken(patterns, np.delete(np.arange(len(patterns)), repeats)) if repeats else patterns
    slots = slots_read(distinct, answer) if answer else []
    end, rows = len(distinct) - len(slots), range(0)
    if known.period_s is None and end:
        rows = _witness_rows(known, taken(distinct, slice(end)))
    probes, training = end - len(rows), None
    if math.isfinite(known.complete_count) and probes >= known.training.count(loss=0):
        usual, training = known.training.patterns(known.packet_loss), taken(distinct, slice(probes))
        training = usual if are_same(usual, training) else training  # which keeps its factorisation
    random = end if probes and (training or are_random) else 0
    random += len(repeats) * (random > repeats.start)
    readings = None
    if answer and slots:
        readings = AnswerReadings(known.setup, answer, slots, taken(distinct, slice(end, None)))
    is_idle = known.period_s is None and known.soundings > 0 and not probes and not known.is_stale
    return Plan(patterns, random, training, readings, repeats, rows, is_idle)


def slots_read(patterns: Patterns, answer: Configuration) -> list[int]:
    """The slots of this answer that the patterns end with."""
    own, slots = answer.coefficients, list[int]()
    for pattern in patterns.coefficients[::-1]:
        unread = [int(slot) for slot in np.flatnonzero(_are_alike(own, pattern)) if slot not in slots]
        if not unread:
            break
        slots.insert(0, unread[-1])
    return slots[1:] if len(slots) == len(own) and slots != sorted(slots) else slots


def are_same(one: Patterns, other: Patterns) -> bool:
    return len(one) == len(other) and bool(_are_alike(one.coefficients, other.coefficients).all())


def _are_alike(one: Complexes, other: Complexes) -> Flags:
    """For each of T×2×M patterns."""
    return np.asarray(np.abs(one - other).max((1, 2), initial=0) <= _SAME)


def _last_repeats(patterns: Patterns) -> range:
    """The last run of rows whose pattern comes again in the next."""
    comes_again = _are_alike(patterns.coefficients[:-1], patterns.coefficients[1:])
    start = stop = int(np.flatnonzero(comes_again).max(initial=-1)) + 1
    while start and comes_again[start - 1]:
        start -= 1
    return range(start, stop)


def _witness_rows(known: ChannelFilter, patterns: Patterns) -> range:
    """Those at the end of these patterns."""
    for count in range(min(WITNESSES, len(patterns)), 0, -1):
        witnesses = known.witnesses.patterns(count, patterns)
        if witnesses and are_same(witnesses, taken(patterns, slice(-count, None))):
            return range(len(patterns) - count, len(patterns))
    return range(0)


def _training(known: ChannelFilter, spare: int) -> Patterns:
    """A still channel gets random patterns too, over which whatever is not linear averages out."""
    patterns = known.training.patterns(known.packet_loss)
    extra = min(spare, (_MOST_OVERSAMPLING - 1) * len(patterns))
    if known.period_s is not None or not extra:
        return patterns
    return joined(patterns, known.prober.patterns(extra, None))
