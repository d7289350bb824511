"""TS, where each link has the surface to itself and only has to maximise its own gain."""

import numpy as np

from starris.model.arrays import Complexes, Integers, Reals
from starris.model.problem import fields_in_use
from starris.model.states import mode_states
from starris_service.solver.fast.engine.candidates import Batch
from starris_service.solver.fast.engine.search import Search
from starris_service.solver.fast.engine.starts import DITHER, SCATTERED
from starris_service.solver.fast.engine.warm import Warm, warm_start
from starris_service.solver.fast.model.geometries import FREE_PHASES, phasors
from starris_service.solver.fast.model.goals import achieved, sum_of
from starris_service.solver.fast.model.link_paths import LinkPaths
from starris_service.solver.fast.radios.antennas import Relaxation
from starris_service.solver.fast.radios.recovery import Answer
from starris_service.solver.fast.strategies.columns import SlotColumn, split
from starris_service.solver.fast.strategies.scheduling import finish, has_room_for_turns
from starris_service.solver.fast.surface.tables import Table, active_table
from starris_service.solver.gates import LINEAR_PROGRAM
from starris_service.solver.kernels.evaluation.geometry import HELD
from starris_service.solver.kernels.search.race import SCORE, VALUE
from starris_service.solver.kernels.search.starts import FAVOURED, SCATTER
from starris_service.solver.outcome import Slots
from starris_service.solver.time_sharing import antenna_limits, matched_beam, share_time, time_switched_slots

_REALIGNMENTS = 4  # of beam and surface in turn, from a surface that is nearly right already
_FINER = 10
"""One link's phases, and the shares of a concave problem, converge fast enough for a finer tolerance."""
_TABLE_FINALISTS = 3  # rounding to states can reorder the leaders


def solve_exactly(search: Search, warm: Warm | None) -> tuple[Slots, list[float]]:
    """The configuration and trace for a narrowband sum-rate, whose shares and powers are found exactly."""
    result, slots = _solved_exactly(search, warm)
    return result, _joint_trace(result, slots, search.model.goal.weight) if search.options.trace else []


def as_alternative(search: Search, relaxation: Relaxation | None) -> list[Answer]:
    """For a schedule under ES or MS: the answer that TS would give, if the surface and the slots allow it."""
    problem, roles = search.problem, search.roles
    fits = sum(roles.required) <= problem.max_slots and has_room_for_turns(search)
    if not fits or not any(roles.usable) or search.wiring.amplitudes is not None or search.deadline.expired:
        return []
    search.reseed()
    if not fields_in_use(problem) - {"max_slots"} <= LINEAR_PROGRAM:
        answer = solve_as_schedule(search, relaxation, None)
    elif relaxation and relaxation.factors.min() < 1:
        return []
    else:
        result, slots = _solved_exactly(search, None)
        candidate = slots[0].best.take([0])
        candidate.outcomes[0, [SCORE, VALUE]] = achieved(search.model.goal, _rates(result, slots))
        candidate.traces = [[]]
        answer = Answer(result, candidate)
    return [answer] if len(answer.slots.time_share) <= problem.max_slots else []


def _solved_exactly(search: Search, warm: Warm | None) -> tuple[Slots, list["_NarrowSlot"]]:
    links = [link for link, usable in enumerate(search.roles.usable) if usable]
    slots = [_NarrowSlot(search, link, warm) for link in links or [0]]
    if (limits := antenna_limits(search.problem)) is not None and not search.deadline.expired:
        _, powers = share_time(search.problem, links, *_channels(slots[: len(links)]))
        for slot, power in zip(slots, powers, strict=False):
            if slot.link < search.model.users:
                slot.realign(power or 1, limits)
    coefficients = np.array([slot.coefficients for slot in slots])
    return time_switched_slots(search.problem, links, coefficients, *_channels(slots[: len(links)])), slots


def solve_as_schedule(search: Search, relaxation: Relaxation | None, warm: Warm | None) -> Answer:
    """For any goal and any band: a schedule with one link in each slot."""
    links = [link for link, usable in enumerate(search.roles.usable) if usable]
    columns: list[SlotColumn] = []
    for link in links or [0]:
        if not (columns and search.deadline.expired) or search.roles.required[link]:
            columns.append(_Slot(search, link, warm).column())
    if not links:
        columns[0].power[:] = 0
    finer, final = search.changed(), search.plan.final
    finer.plan = search.plan._replace(final=final._replace(tolerance=final.tolerance / _FINER**2))
    return finish(finer, columns, relaxation)


class _Slot:
    """One link with the surface that serves it best, which depends on neither weights nor minimum rates."""

    def __init__(self, search: Search, link: int, warm: Warm | None) -> None:
        self._search = search = search.aimed_at(sum_of(np.eye(2 * search.model.users)[link]))
        self.link, self.plane = link, search.problem.side.item(link % search.model.users)
        self._rows, self._table = self._states_of_side()
        final = search.plan.final._replace(tolerance=search.plan.final.tolerance / _FINER)
        batch = (self._table.smoothed() if self._table else search).climb(self._starts(warm), final)
        self.best = (
            self._table.realise(batch.best(_TABLE_FINALISTS), restarts=0) if self._table else batch.best()
        )

    def column(self) -> SlotColumn:
        (column,) = split(self._search, self.best)
        if not self._table:  # the link sees one plane only, so the other was left to chance
            column.held[:, 2 * (1 - self.plane) :][:, :2] = 0
        states = None if column.states is None else self._rows[column.states]
        return column._replace(shape=HELD, states=states)

    def _states_of_side(self) -> tuple[Integers, Table | None]:
        """The rows of the problem's table that serve this side alone, and those as a table."""
        problem, rows = self._search.problem, np.zeros(1, np.int64)
        if not self._search.wiring.controls or (problem.state_reflection is None and not problem.phase_bits):
            return rows, None
        table = mode_states(problem.phase_bits)[None] if problem.phase_bits else active_table(problem)
        # A surface that cannot serve this side at all still has to be in some state.
        rows = own if len(own := np.flatnonzero(~table[:, 1 - self.plane].any(0))) else rows
        return rows, Table.measured(self._search, table[:, :, rows])

    def _starts(self, warm: Warm | None) -> Batch:
        search = self._search
        count = search.plan.slot_starts if search.options.fresh_starts and not search.deadline.expired else 1
        on = np.zeros((count, search.model.subcarriers, len(search.budgets)), bool)
        recipes = np.zeros((count, 5))
        on[:, :, self.link], recipes[:, FAVOURED], recipes[:, SCATTER] = True, -1, SCATTERED
        recipes[0, SCATTER] = DITHER
        batch = search.start(FREE_PHASES, on, recipes)
        if warm is not None and (powers := warm.sent_by(self.link)).any():
            phases = phasors(search.variables(warm_start(search, warm.slot(int(powers.argmax())))))
            resumed = search.moved(batch.take([0]), FREE_PHASES, phases)
            batch = resumed.joined(batch) if search.options.fresh_starts else resumed
        return self._table.relax(batch) if self._table else batch


class _NarrowSlot(_Slot):
    """The same on one carrier, where its channel says all that the schedule needs."""

    def __init__(self, search: Search, link: int, warm: Warm | None) -> None:
        super().__init__(search, link, warm)
        self._paths, self.trace = LinkPaths(search.model, link), self.best.traces[0] or [self.best.value]
        self._take(self._search.visit(self.best).coefficients)

    def realign(self, power: float, limits: Reals) -> None:
        """Alternates between the beam within the antennas' limits, and the surface for that beam."""
        for _ in range(_REALIGNMENTS):
            if self._search.deadline.expired:
                return
            beam = matched_beam(self.channel, power, limits)
            if self._table:
                self._take(self._table.states.values[:, self._table.strongest(self._paths, beam)])
            else:
                direct, cascade = self._paths.through(beam)
                self._take(phasors(direct * cascade.conj() if direct else cascade.conj()) * np.ones((2, 1)))

    def _take(self, coefficients: Complexes) -> None:
        if not self._table:
            coefficients[1 - self.plane] = 0
        self.coefficients = coefficients
        self.channel, self.error = self._paths.channel(coefficients), self._paths.error(coefficients)


def _channels(slots: list[_NarrowSlot]) -> tuple[list[Complexes], Reals]:
    return [slot.channel for slot in slots], np.array([slot.error for slot in slots], np.float64)


def _rates(result: Slots, slots: list[_NarrowSlot]) -> Reals:
    """Of the 2U links, in nats."""
    users = result.ul_power.shape[1]
    rates = np.zeros(2 * users)
    for slot in slots:
        if slot.link < users:
            beams = result.beamformers[:, slot.link]
            power, heard = (np.abs(beams) ** 2).sum(1), np.abs(beams @ slot.channel) ** 2
        else:
            power = result.ul_power[:, slot.link - users]
            heard = power * (np.abs(slot.channel) ** 2).sum()
        rates[slot.link] = result.time_share @ np.log1p(heard / (1 + slot.error * power))
    return rates


def _joint_trace(result: Slots, slots: list[_NarrowSlot], weight: Reals) -> list[float]:
    """The sum-rate as the links' phases improve side by side, at the final shares and powers."""
    powers = np.hstack(((np.abs(result.beamformers) ** 2).sum(2), result.ul_power))
    total = np.zeros(max(len(slot.trace) for slot in slots))
    for slot in slots:
        snr = np.expm1(np.pad(slot.trace, (0, len(total) - len(slot.trace)), "edge"))
        total += weight[slot.link] * result.time_share @ np.log1p(powers[:, slot.link, None] * snr)
    return total.tolist()
