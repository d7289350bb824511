"""The states of a lone link where one sort is not enough: across a band, or with CSI error."""

import math
from typing import NamedTuple

import numpy as np

from starris.model.arrays import Complexes, Integers, Reals
from starris.model.options import Effort
from starris.model.single_link import strongest_states
from starris_service.solver.deadline import Deadline
from starris_service.solver.lone_link.alphabet import Alphabet
from starris_service.solver.lone_link.link import Link, Quality


class Plan(NamedTuple):
    starts: int
    rounds: int
    """Of the race among the starts, on continuous phases."""
    finalists: int
    """Starts that are then rounded to states."""
    moves: int
    """The most rounds of moving single controls, for each of those."""


PLANS = {Effort.QUICK: Plan(6, 4, 2, 8), Effort.DEFAULT: Plan(8, 6, 6, 16)}
_SWEEPS, _SETTLED, _FOLLOWED = 8, 1e-4, 3e-3
"""Sweeps end after so many, or once one gains less than a share: from scratch, and in a tracked frame, whose
successor goes on from there."""
_ALIKE, _HOPEFUL = 0.98, 0.9
"""The squared correlation from which two starts have met, and the share of the leader's rate from which one
may still overtake it once both are rounded."""
_SHORTLIST = 16
"""The moves whose rates are worked out exactly, in each round."""


class Point(NamedTuple):
    states: Integers
    channel: Complexes
    """F×1."""
    energy: float
    quality: Quality

    @property
    def rate(self) -> float:
        return float(self.quality.rate)


class Search:
    """For one frame. `trace` holds the best rate after each step."""

    def __init__(self, link: Link, alphabet: Alphabet, deadline: Deadline) -> None:
        self._link, self._alphabet, self._deadline = link, alphabet, deadline
        self.trace: list[float] = []
        self.evaluations, self.is_cut_short = 0, False

    def visit(self, states: Integers) -> Point:
        channel = self._link.paths.channel(self._alphabet.values[states])
        energy = self._alphabet.energy(states) if self._link.cascade_error else 0.0
        point = Point(states, channel, energy, self._link.quality(channel, energy))
        self.evaluations += 1
        self.trace.append(point.rate)
        return point

    def from_scratch(self, plan: Plan, seed: int, warm: Integers | None) -> Point:
        """The best that random starts lead to, or the warm start does."""
        found = [] if warm is None else [self.moved(self.swept(self.visit(warm)), plan.moves)]
        for direct, cascade in self._race(plan, np.random.default_rng(seed)):
            if not (found and self._is_late()):
                rounded = self.visit(strongest_states(direct, cascade, self._alphabet.values))
                found.append(self.moved(self.swept(rounded), plan.moves))
        return max(found, key=lambda point: point.rate)

    def from_last(self, states: Integers) -> Point:
        """For a channel that has drifted since these were best."""
        point = self.swept(self.visit(states), _FOLLOWED)
        return self.moved(point, 1) if self._link.cascade_error else point

    def swept(self, point: Point, settled: float = _SETTLED) -> Point:
        """Holds the filters, which leaves one scalar channel whose best states are known, and repeats."""
        for _ in range(_SWEEPS):
            direct, cascade = self._link.slopes(point.channel, point.quality)
            last, point = point, self.visit(strongest_states(direct.item(), cascade, self._alphabet.values))
            if point.rate <= last.rate:
                return last
            if point.rate <= last.rate * (1 + settled) or self._is_late():
                break
        return point

    def moved(self, point: Point, rounds: int) -> Point:
        """Takes the best of the most promising moves, alone or together, for as long as one gains."""
        for _ in range(rounds):
            if self._is_late() or (states := self._best_move(point)) is None:
                break
            point = self.visit(states)
        return point

    def _race(self, plan: Plan, rng: np.random.Generator) -> list[tuple[complex, Complexes]]:
        """Climbs from all starts at once on continuous phases. Returns the leaders' scalar channels.

        A start that meets a better one is dropped. Where one wave dominates, all meet within two rounds.
        """
        link, (centre, radius) = self._link, self._alphabet.circle
        band = len(link.paths.snr)
        filters = rng.standard_normal((plan.starts, band, 2)).view(complex)
        if (
            link.fills_water
        ):  # a weak link does best on a few subcarriers, so each part of the band has a start
            parts = np.arange(band) == np.arange(0, band, math.ceil(band / (2 * plan.starts)))[:, None]
            filters = np.concatenate((filters, parts[..., None]))
        direct, cascade = link.paths.through(filters)
        for _ in range(plan.rounds):
            aim = radius * np.exp(1j * np.angle(direct + centre * cascade.sum(1)))
            turns = cascade.conj() * (1 / (abs(cascade) + 1e-300))
            channel = link.paths.channel(centre + aim[:, None] * turns)
            quality = link.quality(channel, self._alphabet.most_energy)
            direct, cascade = link.slopes(channel, quality)
            self.evaluations += len(direct)
            leaders = _distinct(channel, quality.rate)
            direct, cascade, rates = direct[leaders], cascade[leaders], quality.rate[leaders]
            if len(leaders) == 1 or self._is_late():
                break
        hopeful = min(np.count_nonzero(rates >= _HOPEFUL * rates[0]), plan.finalists)
        return list(zip(direct[:hopeful].tolist(), cascade[:hopeful], strict=True))

    def _best_move(self, point: Point) -> Integers | None:
        link, values, states = self._link, self._alphabet.values, point.states
        controls, targets = self._shortlist(point)
        steps = link.paths.cascade[:, :, controls] * (values[targets] - values[states[controls]])
        energies, energy = self._alphabet.energies, np.zeros(1)
        if link.cascade_error:
            added = self._alphabet.multiplicity[controls] * (energies[targets] - energies[states[controls]])
            energy = point.energy + np.concatenate((added, added.cumsum()))[:, None]
        changes = link.paths.across_band(steps.transpose(2, 0, 1))
        rates = link.quality(point.channel + np.concatenate((changes, changes.cumsum(0))), energy).rate
        self.evaluations += len(rates)
        if rates[best := rates.argmax()] <= point.rate * (1 + 1e-12):
            return None
        taken = slice(best, best + 1) if best < len(controls) else slice(best + 1 - len(controls))
        states = states.copy()
        states[controls[taken]] = targets[taken]
        return states

    def _shortlist(self, point: Point) -> tuple[Integers, Integers]:
        """The controls whose best moves gain most to first order, and the states that they would take."""
        link, alphabet, every = self._link, self._alphabet, np.arange(len(point.states))
        worth = 2 * (link.slopes(point.channel, point.quality)[1][:, None] * alphabet.values).real
        if link.cascade_error:
            worth -= link.energy_price(point.quality) * np.outer(alphabet.multiplicity, alphabet.energies)
        now = worth[every, point.states]
        worth[every, point.states] = -np.inf
        targets = worth.argmax(1)
        controls = (now - worth[every, targets]).argsort()[:_SHORTLIST]
        return controls, targets[controls]

    def _is_late(self) -> bool:
        self.is_cut_short = self._deadline.expired
        return self.is_cut_short


def _distinct(channels: Complexes, rates: Reals) -> Integers:
    """Best first, those of S×F×1 channels that are unlike every better one."""
    order = (-rates).argsort()
    flat = channels.reshape(len(order), -1)[order]
    overlap = abs(flat @ flat.conj().T) ** 2
    energy = overlap.diagonal() ** 0.5
    first_alike = (overlap >= _ALIKE * energy * energy[:, None]).argmax(0)
    return order[first_alike == np.arange(len(order))]
