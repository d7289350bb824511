"""Which problems are a lone link's, and how one is answered: load, search, verify, report."""

import time
from typing import Any, Self

import numpy as np

from starris.model.arrays import Complexes, Integers
from starris.model.band import tap_response
from starris.model.channel_kinds import DOWNLINK, UPLINK
from starris.model.evaluation import violations
from starris.model.fields import Protocol
from starris.model.objectives import dead_links, objective_value
from starris.model.options import Method, Options
from starris.model.problem import Problem, active_indices, coefficient_count, is_dispersive
from starris.model.rates import rates as true_rates
from starris.model.rates import shortfalls
from starris.model.single_link import LinkBand, strongest_states
from starris.model.solution import Configuration, Limit, Solution, assemble
from starris_service.solver import gates
from starris_service.solver.deadline import Deadline
from starris_service.solver.lone_link.alphabet import Alphabet, has_free_split, state_count
from starris_service.solver.lone_link.audit import Audit
from starris_service.solver.lone_link.link import Link, gains
from starris_service.solver.lone_link.search import PLANS, Search
from starris_service.solver.sizes import MOST_SWEPT
from starris_service.solver.termination import describe_success
from starris_service.solver.water_filling import water_fill

_LARGEST = 2**22
"""In coefficients. A step cannot be interrupted."""
_MANY_STATES, _QUICKLY_SWEPT = 32, 2**14
"""With more states than the first, and more states × elements than the second, a climb is quicker."""
_FEW_CONTROLS = 32
"""With fewer, each matters so much that the general method's tabu search finds better states."""


class LoneLinkMethod:
    """For problems of one setup, in which only the link numbered `link` has a weight or a minimum rate.

    The BS has one antenna for it. With more, the general method is about as quick, and now and then better.
    """

    def __init__(self, problem: Problem, link: int) -> None:
        is_uplink, self._user = divmod(link, problem.users)
        self._link, self._kind = link, UPLINK if is_uplink else DOWNLINK
        self._weight = (problem.ul_weight if is_uplink else problem.dl_weight).item(self._user)
        self._alphabet = Alphabet(problem, problem.side.item(self._user))
        self._audit = Audit(problem, self._kind, self._user)
        active = active_indices(problem)
        self._active = active if len(active) < (problem.subcarriers or 1) else slice(None)
        self._flat = np.ones(len(active))
        self._transform = None
        if problem.subcarriers and problem.taps:
            self._transform = tap_response(problem.subcarriers, active, problem.taps)
        self._fills_water = len(active) > 1 and not problem.flat_power
        self._has_one_carrier = len(active) == 1
        self._has_free_split = has_free_split(problem)
        self._last: tuple[Solution, Integers] | None = None
        """The last answer and its controls' states, since a stream brings it back as the next warm start."""

    @classmethod
    def for_setup(cls, problem: Problem) -> Self | None:
        """None unless this method can take problems of this setup."""
        states, share = state_count(problem), problem.reflection_share
        demands = np.concatenate((problem.dl_weight, problem.ul_weight))
        if problem.dl_min_rate is not None and problem.ul_min_rate is not None and demands.any():
            demands = demands + np.concatenate((problem.dl_min_rate, problem.ul_min_rate))
        links = np.flatnonzero(demands)
        if not (states and problem.elements and len(links) == 1 and gates.accepts(gates.LONE_LINK, problem)):
            return None
        antennas = problem.rx_antennas if links[0] >= problem.users else problem.tx_antennas
        if antennas > 1 or problem.protocol is Protocol.TS or is_dispersive(problem):
            return None
        if share is not None and share.min() < share.max():
            return None
        if problem.fixed_elements is not None and problem.fixed_elements.all():
            return None
        longest = max(states * problem.elements, (problem.subcarriers or 1) * (problem.taps or 1))
        if coefficient_count(problem) > _LARGEST or longest > MOST_SWEPT:
            return None
        if states > _MANY_STATES and states * problem.elements > _QUICKLY_SWEPT:
            return None
        return cls(problem, links.item())

    def takes(self, problem: Problem, options: Options) -> bool:
        """Whether its answer to this frame is as good as the general method's."""
        cascade_error = self._audit.variances(problem)[1]
        if options.method is not Method.FAST or (cascade_error and self._has_free_split):
            return False  # under errors, a free split does better to attenuate weak paths
        return self._is_exact(cascade_error) or (
            options.effort in PLANS and self._alphabet.wiring.controls >= _FEW_CONTROLS
        )

    def exact(self, problem: Problem, options: Options, started: float) -> Solution | None:
        """None unless one sort finds this frame's optimum, and that meets its minimum."""
        if not (self._is_exact(self._audit.variances(problem)[1]) and self.takes(problem, options)):
            return None
        options.fitted_to(problem)  # no warm start is better, but a wrong one is refused
        link = self._load(problem)
        states, channel = self._strongest(link.paths)
        solution = self._answer(problem, options, link, states, channel, None)
        return self._kept(problem, solution, states, started)

    def solve(
        self, problem: Problem, options: Options, deadline: Deadline, started: float
    ) -> Solution | None:
        """For a frame that it `takes`. None if a valid warm start is better, or it misses its minimum."""
        if options.time_limit_s is not None:
            deadline.tighten(started + options.time_limit_s)
        if self._is_exact(self._audit.variances(problem)[1]):
            return self.exact(problem, options, started)
        link, is_own = self._load(problem), self._last is not None and options.warm_start is self._last[0]
        given = None if is_own and not options.fresh_starts else options.fitted_to(problem).warm_start
        search, warm = Search(link, self._alphabet, deadline), None
        if given is not None:
            warm = self._alphabet.nearest(given)
        elif is_own and self._last:
            warm = self._last[1]
        if warm is None or options.fresh_starts:
            point = search.from_scratch(PLANS[options.effort], options.seed, warm)
        else:
            point = search.from_last(warm)
        solution = self._answer(problem, options, link, point.states, point.channel, search)
        if given is not None and not is_own and _is_better(problem, given, solution):
            return None
        return self._kept(problem, solution, point.states, started)

    def _kept(
        self, problem: Problem, solution: Solution, states: Integers, started: float
    ) -> Solution | None:
        if problem.dl_min_rate is not None and shortfalls(problem, solution.dl_rate, solution.ul_rate):
            return None
        vars(solution)["solve_seconds"] = time.perf_counter() - started
        self._last = solution, states
        return solution

    def _is_exact(self, cascade_error: float) -> bool:
        """Whether the strongest channel is the best, and one sort finds it."""
        return self._has_one_carrier and (self._alphabet.has_one_amplitude or not cascade_error)

    def _load(self, problem: Problem) -> Link:
        kind, user, wiring = self._kind, self._user, self._alphabet.wiring
        direct, cascade = getattr(problem, kind.direct), getattr(problem, kind.cascade)
        layers = None if problem.subcarriers is None else slice(None) if problem.taps else self._active
        direct, cascade = direct[..., user, :][layers], cascade[..., user, :, :][layers].swapaxes(1, 2)
        if not wiring.is_plain:
            direct, cascade = wiring.reduce(direct, cascade, np.array([self._alphabet.plane]))
        paths = LinkBand(direct, np.ascontiguousarray(cascade), self._flat, self._transform)
        snr = self._audit.budget_w / self._audit.noise_w
        return Link(paths, snr, *self._audit.variances(problem), self._fills_water)

    def _strongest(self, paths: LinkBand) -> tuple[Integers, Complexes]:
        """The best states on one carrier, and their 1×1 channel."""
        direct, cascade = paths.direct.item(0), paths.cascade[0, 0]
        if paths.transform is not None:
            direct, cascade = paths.through(np.ones((1, 1), complex))
        states = strongest_states(direct, cascade, self._alphabet.values)
        return states, np.array([[direct + cascade @ self._alphabet.values[states]]])

    def _radios(self, problem: Problem, link: Link, states: Integers, channel: Complexes) -> dict[str, Any]:
        """Their fields of a `Configuration`: the channel's phase undone, at flat or water-filled power."""
        gain, shape = gains(channel), (1, problem.subcarriers or 1, problem.users)
        power = self._audit.budget_w * (gain > 0)
        if link.fills_water and link.snr:
            error = link.error(self._alphabet.energy(states)) * self._flat
            power = power * water_fill(link.snr * gain, error, 1.0)
        beamformers = np.zeros((*shape, problem.tx_antennas), complex)
        combiners, ul_power = np.zeros((*shape, problem.rx_antennas), complex), np.zeros(shape)
        length, place = np.sqrt(gain)[:, None] + 1e-300, (0, self._active, self._user)
        if self._kind is DOWNLINK:
            beamformers[place] = channel.conj() / length * np.sqrt(power)[:, None]
        else:
            combiners[place], ul_power[place] = channel / length * (power > 0)[:, None], power
        if problem.subcarriers is None:
            beamformers, combiners, ul_power = beamformers[0], combiners[0], ul_power[0]
        return {"beamformers": beamformers, "combiners": combiners, "ul_power_w": ul_power}

    def _answer(
        self,
        problem: Problem,
        options: Options,
        link: Link,
        states: Integers,
        channel: Complexes,
        search: Search | None,
    ) -> Solution:
        fields = self._alphabet.fields(states) | self._radios(problem, link, states, channel)
        fields["time_share"] = np.array([1.0])
        rates = [0.0] * (2 * problem.users)
        rates[self._link] = rate = self._audit.rate(problem, fields)
        dead = [""] * len(rates) if rate else dead_links(problem)
        value, steps = objective_value(problem, rates, dead), search.trace if search else [1.0]
        limit = Limit.TIME if search and search.is_cut_short else None
        return assemble(
            **fields,
            dl_rate=np.array(rates[: problem.users]),
            ul_rate=np.array(rates[problem.users :]),
            weighted_sum_rate=self._weight * rate,
            objective_value=value,
            termination=describe_success(problem, rates, dead, limit, is_exact=search is None),
            iterations=len(steps),
            evaluations=search.evaluations if search else 1,
            trace=np.maximum.accumulate(steps) / (max(steps) or 1) * value if options.trace else np.empty(0),
        )


def _is_better(problem: Problem, given: Configuration, found: Solution) -> bool:
    with np.errstate(all="ignore"):  # a warm start may hold anything
        if any(violations(problem, given)):
            return False
        return true_rates(problem, given).weighted_sum_rate > found.weighted_sum_rate * (1 + 1e-12)
