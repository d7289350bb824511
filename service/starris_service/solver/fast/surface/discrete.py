"""Elements with finitely many states, searched by tabu moves.

Single moves cannot follow a moving optimum far. So in each tracked frame a lone link repeats its sweep, and
a surface that makes nulls climbs on its relaxation and is rounded again. An exact trial across a band is
costly, so there the best-scored moves are taken in blocks, which double while they gain.
"""

import itertools
from collections.abc import Callable

import numpy as np

from starris.model.arrays import Complexes, Integers, Reals
from starris_service.solver.fast.engine.candidates import Batch, best_of
from starris_service.solver.fast.engine.multipliers import best_realised, polish
from starris_service.solver.fast.engine.plans import FIRM, STAY
from starris_service.solver.fast.engine.search import Search
from starris_service.solver.fast.engine.starts import random_batch
from starris_service.solver.fast.model.geometries import held_parts
from starris_service.solver.fast.surface.alphabets import States
from starris_service.solver.fast.surface.elements import Elements
from starris_service.solver.kernels.evaluation.layout import ECHO
from starris_service.solver.kernels.evaluation.structures import Model
from starris_service.solver.kernels.search.moves import StateSet, TabuState
from starris_service.solver.kernels.search.race import SCORE
from starris_service.solver.kernels.search.tabu import PLAIN_PATIENCE, tabu_search

_SMALL = 64
"""With no more moves than this, an element matters too much for a gradient to rank them."""
_NARROW = 4
"""On more subcarriers than this, an exact trial is dear, and a null across them all is rarely in reach."""
_FEW_CONTROLS = 128
"""With more, there are so many ways to make a null that a second search finds no better one."""
_ROUNDING_REACH = 1.03
"""How far the states may do better than the circles that stood for them in the race."""
_LUCKY_ELEMENTS = 4
"""On a small surface, the states may do better by about what so many more elements would give."""
_NULL_MISSED = 0.95
"""The share of a finalist's score below which its nulls are looked for again."""
_NULL_WORTH = 2e-3
"""On a large surface, a tracked frame leaves a null as it is once that costs less than this share."""
_PATIENT_BELOW = 160
"""A smaller surface has few ways to make a null, and cheap steps to look for them with. Its patience
grows in proportion."""
_TRACKING_PATIENCE, _WIDE_TRACKING_PATIENCE = 12, 2
"""The last states are nearly right, and a frame has little time: least of all across a band."""
_ROUNDED_PATIENCE = 32
"""Of a frame on a large surface, from states that were rounded anew."""
_STILL_GOOD = 0.97
"""The share of a new answer's value from which the last states may be improved to beat it."""
_LONG_WALK = 12
"""The patience of a long walk, in steps for each element."""
_ALTERNATIONS, _POWERS_CONVERGED = 4, 1e-3
"""States and powers take turns, until the powers gain less than this share."""
_LATER_WALKS = 6
"""Once only the powers or the multipliers have changed, a walk has this many times less patience."""
_SAME_OPTIMUM = 0.01  # of the best value
_UNCONFIRMED_RESTARTS, _CHEAP_RESTARTS = 6, 8
"""The first are added on up to so many controls, while too few restarts have reached the best value."""
_WALKED_THROUGH = 4
"""With no more controls, one walk finds the best states for its links, and scrambling them is in vain."""
_SCRAMBLED_SHARE, _LEAST_SCRAMBLED = 0.25, 3  # enough to leave an optimum, and keep most of it
_SOFTER_ECHOES, _WORTH_SOFTENING = (FIRM, FIRM**2, FIRM**3), 0.25
"""The echo's strengths over the noise on the way to the true one, unless above this share of that."""


class Discrete(Elements):
    """Alternates a tabu search over the states with a climb on the powers."""

    is_relaxed = True

    def __init__(
        self, search: Search, states: States, amplitude: Reals | None = None, band: Complexes | None = None
    ) -> None:
        """`band` is what the states are on each subcarrier, F×2×K, if they are not the same on all."""
        super().__init__(search)
        self.states, size = states, search.wiring.controls
        self.band = np.ascontiguousarray(states.values[None] if band is None else band)
        self._alphabet = _state_set(search, self.band, states.neighbours, amplitude)
        moves = states.neighbours.shape[1]
        is_small = moves * size * max(search.model.subcarriers / _NARROW, 1) <= _SMALL
        self.restart_factor = search.plan.small_restarts if is_small else 1
        self._softer_echoes = _with_softer_echoes(search.model)
        self._tabu = _scratch(search, len(self.band), moves, _SMALL if is_small else search.plan.shortlist)
        self._lead = 0.0
        """The best value so far, which spares the rounds of multipliers to states that cannot reach it."""
        is_large_frame = size > _FEW_CONTROLS and not search.options.fresh_starts
        self._null_worth = _NULL_WORTH if is_large_frame and search.model.subcarriers <= _NARROW else 0.0

    def realise(self, finalists: Batch, restarts: int | None = None) -> Batch:
        search = self.search
        reach = max(_ROUNDING_REACH, 1 + _LUCKY_ELEMENTS / search.wiring.controls)
        best = best_realised(search, finalists, lambda batch: self.descend(batch, self.round(batch)), reach)
        if search.wiring.controls <= _FEW_CONTROLS and search.model.subcarriers <= _NARROW:
            best = self._retry_nulls(finalists, best)
        if restarts is None:
            restarts = search.plan.restarts * self.restart_factor
        return self._restarted(best, restarts) if restarts else best

    def _restarted(self, best: Batch, restarts: int) -> Batch:
        """Stops at half the restarts if they keep reaching the best value. Cheap ones go on if not."""
        search, size, needed = self.search, self.search.wiring.controls, self.search.plan.confirmations
        values: list[float] = []
        for index in range(restarts + (_UNCONFIRMED_RESTARTS if needed and size <= _CHEAP_RESTARTS else 0)):
            found = sum(value >= best.value - _SAME_OPTIMUM * abs(best.value) for value in values)
            if search.deadline.expired or (0 < needed <= found and index >= restarts // 2):
                break
            # By turns: other links and powers from a relaxed start, and the leader partly scrambled.
            if index % 2 and size > _WALKED_THROUGH:
                batch, states = best, self._scrambled(self._states_of(best))
            else:
                batch = self.relax(random_batch(search, 1))
                states = self.round(batch)
            reached = self.descend(batch, states, search.plan.restart_patience)
            values.append(reached.value)
            best = best_of(best, reached)
        return best

    def resume(self, warm: Batch) -> Batch:
        search = self.search
        if search.model.subcarriers > _NARROW:
            return self._kept(warm, _WIDE_TRACKING_PATIENCE)
        is_tracked, is_large = not search.options.fresh_starts, search.wiring.controls > _FEW_CONTROLS
        if is_tracked and is_large and warm.has_interference() and search.options.time_limit_s is None:
            # On a large surface the relaxation is quicker, and the last states help only if still good.
            last = search.climb(warm.take([0]), STAY).value
            moved = self._relaxed_anew(warm, _ROUNDED_PATIENCE)
            is_stale = 0 < last < _STILL_GOOD * moved.value
            return moved if is_stale else best_of(self._kept(warm), moved)
        kept = self._kept(warm)
        if not is_tracked or not kept.has_interference() or search.deadline.expired:
            return kept
        return best_of(kept, self._relaxed_anew(warm))

    def _kept(self, warm: Batch, patience: int = _TRACKING_PATIENCE) -> Batch:
        """The last answer's own states, improved."""
        if warm.states is not None:
            return self.descend(warm, warm.states[0], patience)
        return self.descend(warm, self.states.nearest(self.search.variables(warm)[0]), patience)

    def _relaxed_anew(self, warm: Batch, patience: int | None = None) -> Batch:
        """A null that has drifted is many moves away, and the relaxation travels there at once."""
        relaxed = self.smoothed().race(self.relax(warm.take([0])))
        relaxed.states = None
        return self.descend(relaxed, self.round(relaxed), patience)

    def adapt(self, batch: Batch) -> Batch:
        return self.descend(batch, self._states_of(batch))

    def round(self, relaxed: Batch) -> Integers:
        """The states to start from, for one candidate of the race."""
        return self._states_of(relaxed)

    def descend(self, batch: Batch, states: Integers, patience: int | None = None) -> Batch:
        """A local optimum from these states, with one candidate's links and powers."""
        search, tabu = self.search, self._tabu
        if patience is None:
            seeks_null = batch.has_interference() and search.model.subcarriers <= _NARROW
            patience = search.plan.patience // (1 if seeks_null else PLAIN_PATIENCE)
            patience *= max(_PATIENT_BELOW // len(states), 1)
            patience = min(patience, search.plan.most_patience * len(states))
        tabu.best[:] = states
        for model in self._softer_echoes if self._softer_echoes and batch.has_interference() else ():
            self._walk(model, batch, patience // PLAIN_PATIENCE, 0.0)

        later = max(patience // _LATER_WALKS, min(patience, _TRACKING_PATIENCE))
        patiences = itertools.chain([patience], itertools.repeat(later))

        def improve(batch: Batch) -> Batch:
            reached, traces = batch.take([0]), batch.traces[:1]
            for _ in range(_ALTERNATIONS):
                self._walk(search.model, reached, next(patiences), self._null_worth)
                reached.geometry = held_parts(tabu.q.copy())
                before = search.climb(reached, STAY).value
                if search.deadline.expired:
                    break
                if search.climb(reached, search.plan.final).value - before < _POWERS_CONVERGED * abs(before):
                    break
            reached.states, reached.traces = tabu.best[None].copy(), traces
            return reached

        return self._polished(batch, improve)

    def _polished(self, batch: Batch, improve: Callable[[Batch], Batch] | None = None) -> Batch:
        polished = polish(self.search, batch, improve, self._lead)
        self._lead = max(self._lead, polished.value)
        return polished

    def _walk(self, model: Model, batch: Batch, patience: int, null_worth: float) -> None:
        """One tabu search from `_tabu.best`."""
        on, point, deadline = batch.on[0], batch.points[0], self.search.deadline.for_kernel()
        tabu_search(
            model, self._alphabet, on, point, patience, null_worth, deadline, self._tabu, self.search.work
        )

    def _states_of(self, batch: Batch) -> Integers:
        if batch.states is not None:
            return batch.states[0]
        return self.states.nearest(self.search.visit(batch).coefficients)

    def _retry_nulls(self, finalists: Batch, best: Batch) -> Batch:
        """Finding a deep null is partly luck, so finalists that promised much more are tried again."""
        search = self.search
        hopeful = [index for index in range(len(finalists)) if finalists.has_interference(index)]
        for index in itertools.islice(itertools.cycle(hopeful), search.plan.null_retries):
            if best.value < _NULL_MISSED * finalists.outcomes[index, SCORE] and not search.deadline.expired:
                batch = finalists.take([index])
                best = best_of(best, self.descend(batch, self._scrambled(self.round(batch))))
        # A null deepens with the length of the walk, so the winner gets long ones of its own.
        for _ in range(search.plan.long_walks):
            lacks_null = best.has_interference() and best.value < _NULL_MISSED * finalists.score
            if lacks_null and not search.deadline.expired:
                patience = _LONG_WALK * len(self._tabu.best)
                best = best_of(best, self.descend(best, self._states_of(best), patience))
        return best

    def _scrambled(self, states: Integers) -> Integers:
        rng, neighbours = self.search.rng, self.states.neighbours
        moved = neighbours[states, rng.integers(neighbours.shape[1], size=len(states))]
        share = max(_SCRAMBLED_SHARE, _LEAST_SCRAMBLED / len(states))
        return np.where(rng.random(len(states)) < share, moved, states)


def _state_set(search: Search, band: Complexes, neighbours: Integers, amplitude: Reals | None) -> StateSet:
    """The states as the kernels take them. The last set is kept, since each frame asks for it again."""
    key = band.tobytes(), neighbours.tobytes(), None if amplitude is None else amplitude.tobytes()
    if search.kept.get(StateSet, (None,))[0] != key:
        amplitude = np.ones((2, search.wiring.controls)) if amplitude is None else amplitude
        search.kept[StateSet] = key, StateSet(states=band, neighbours=neighbours, amplitude=amplitude)
    return search.kept[StateSet][1]


def _scratch(search: Search, layers: int, moves: int, listed: int) -> TabuState:
    """Space for tabu searches, shared by all of these sizes. It holds nothing from one to the next."""
    size, band, channels = search.wiring.controls, search.model.subcarriers, search.work.channels.y
    key = TabuState, layers, moves, listed, band, channels.shape
    if key not in search.kept:
        search.kept[key] = TabuState(
            best=np.zeros(size, np.int64),
            state=np.zeros(size, np.int64),
            q=np.empty((layers, 4, size)),
            barred_until=np.zeros(size, np.int64),
            change=np.empty((moves, 4, size)),
            score=np.empty((moves, size)),
            step_cost=np.empty((2, 3, size)),
            trial=np.empty_like(channels),
            price=np.empty(band),
            shortlist=np.empty(listed, np.int64),
        )
    tabu: TabuState = search.kept[key]
    tabu.trial.fill(0)
    return tabu


def _with_softer_echoes(model: Model) -> list[Model]:
    """The models that lead a tabu search to the true echo, if the surface can null it.

    Rounding to states can drown the uplinks so deeply that no one move helps them. Under a weaker
    echo they stay alive while the first moves restore its null.
    """
    if not model.layout.columns.item(ECHO):
        return []
    strength = model.paths.nullable[model.layout.rows(ECHO)].max()
    gains = [softness / strength for softness in _SOFTER_ECHOES if softness < _WORTH_SOFTENING * strength]
    return [
        model.replace(tx_residual=gain * model.tx_residual, rx_residual=gain * model.rx_residual)
        for gain in gains
    ]
