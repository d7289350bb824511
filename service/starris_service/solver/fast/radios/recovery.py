"""From a candidate to a configuration."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from starris_service.solver.fast.engine.candidates import Batch, best_of
from starris_service.solver.fast.engine.multipliers import mend_and_polish, polish
from starris_service.solver.fast.engine.plans import Stage
from starris_service.solver.fast.engine.search import Search
from starris_service.solver.fast.radios import antennas
from starris_service.solver.fast.radios.antennas import Relaxation
from starris_service.solver.gates import WATER_FILLING, accepts
from starris_service.solver.kernels.evaluation.layout import DUAL
from starris_service.solver.kernels.search.beams import recover
from starris_service.solver.outcome import Slots
from starris_service.solver.water_filling import water_fill

_TRIAL = Stage(60, 5e-5)
"""On the true echo, before the long climb that only the winner gets."""
_AS_PROMISED = 0.99
"""Below this share of the relaxation's value, the beams try again from a softened echo."""
_ADAPTING_REACH = 0.93
"""The share of the value to beat from which new states or modes may win."""

Adapt = Callable[[Search, Batch], Batch]
"""Chooses a candidate's states or modes again, once the echo of its true beams is known."""


class Answer(NamedTuple):
    slots: Slots
    candidate: Batch
    """What the configuration came from. A negative value is a shortfall from the minimum rates."""
    unfinished: Search | None = None
    """The candidate's search, if it can still gain there; see `finished`."""


def best_answer(*answers: Answer) -> Answer:
    return answers[0] if len(answers) == 1 else max(answers, key=lambda answer: answer.candidate.value)


def conclude(
    search: Search, candidate: Batch, relaxation: Relaxation | None, adapt: Adapt | None = None
) -> Answer:
    """The candidate's configuration, after a finish on explicit beamformers if a relaxation calls for one."""
    slots = _configuration(search, candidate)
    if not relaxation or antennas.are_true(relaxation, candidate, slots.beamformers):
        return Answer(slots, candidate)
    search, start = antennas.with_beams(relaxation, search, candidate, slots.beamformers * relaxation.factors)
    if not antennas.echo_depends_on_beams(search):
        return answer_of(search, polish(search, start))
    trial = search.changed()
    trial.plan = search.plan._replace(final=_TRIAL)
    best = polish(trial, start.take([0]))
    may_win = max(best.value, candidate.value) > relaxation.to_beat
    if may_win and best.value < _AS_PROMISED * abs(candidate.value) and not search.deadline.expired:
        best = best_of(best, mend_and_polish(trial, start))
    if adapt and best.value > _ADAPTING_REACH * relaxation.to_beat and not search.deadline.expired:
        best = best_of(best, adapt(trial, best))
    answer = answer_of(search, best)._replace(unfinished=search)
    return answer if best.value > 0 else finished(answer)  # only the long climb can tell what is infeasible


def finished(answer: Answer) -> Answer:
    """The winner, after the long climb if it has had only a trial."""
    if (search := answer.unfinished) is None or search.deadline.expired:
        return answer
    polished = answer_of(search, polish(search, answer.candidate.take([0])))
    return best_answer(answer._replace(unfinished=None), polished)


def answer_of(search: Search, candidate: Batch) -> Answer:
    """For a candidate whose search relaxes nothing."""
    return Answer(_configuration(search, candidate), candidate)


def _configuration(search: Search, candidate: Batch) -> Slots:
    search.deadline.abandon_if_cancelled()
    model = search.model
    slots, band, users = model.slots, model.subcarriers, model.users
    arrays = (
        np.zeros(slots),
        np.zeros((slots, 2, search.wiring.controls), complex),
        np.zeros((slots, band, users, model.tx_antennas), complex),
        np.zeros((slots, band, users, model.rx_antennas), complex),
        np.zeros((slots, band, users)),
    )
    recover(model, candidate.geometry, candidate.on[0], candidate.points[0], search.work, arrays)
    result = Slots(*arrays, candidate.states)
    if model.subband > 1 and model.layout.beamforming == DUAL and accepts(WATER_FILLING, search.problem):
        for slot, on in enumerate(candidate.on[0].reshape(slots, band, -1).any(1)):
            if on.sum() == 1:
                _fill_lone_link(search, slot, int(on.argmax()), result)
    return result


def _fill_lone_link(search: Search, slot: int, link: int, slots: Slots) -> None:
    """Replaces the powers that the climb approached by the exact ones, from the channels last visited."""
    model, (is_uplink, user) = search.model, divmod(link, search.model.users)
    rows = model.layout.rows(is_uplink, user)
    y = search.work.channels.y.reshape(model.slots, model.subcarriers, -1)[slot]
    channel, error = y[:, rows], np.zeros(len(y))
    if len(model.paths.variance):
        direct, per_energy = model.paths.variance[rows.start]
        error = direct + per_energy * (y[:, -1].imag if model.layout.plane[rows.start] else y[:, -1].real)
    gain = (np.abs(channel) ** 2).sum(1)
    budget = search.work.links.allowed[slot, 1 + user if is_uplink else 0]
    clean = gain / (1 + model.distortion)  # distortion grows with the power, as CSI error does
    power = water_fill(clean, error + model.distortion * clean, budget)
    direction = channel / np.sqrt(np.maximum(gain, 1e-300))[:, None] * (power > 0)[:, None]
    if is_uplink:
        slots.combiners[slot, :, user], slots.ul_power[slot, :, user] = direction, power
    else:
        slots.beamformers[slot, :, user] = direction.conj() * np.sqrt(power)[:, None]
