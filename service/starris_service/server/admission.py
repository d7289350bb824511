"""Bounds on what the server takes on. Past any of them a request is refused at once."""

import functools
import math
import threading
from collections import deque

from starris.model.channel_kinds import KINDS, USER_KINDS
from starris.model.errors import DeadlineExceededError, InvalidInputError, OverloadedError
from starris.model.fields import BASIC_FIELDS
from starris.model.options import Effort, Method, Options
from starris.model.problem import Problem, fields_in_use, has_si, layer_count, most_slots, setup_of
from starris.model.surface import FIELD_NAMES
from starris_service.server.metrics import Gauges
from starris_service.solver import Deadline

_SHORT_SIZE = 2**17
"""Of users × (rows + states) × elements, to which the time of a solve is roughly proportional."""
_COLUMNS_PER_SUBCARRIER = 16
"""The links' algebra on one subcarrier costs about as much as this many elements."""
_SHORT_TIME_LIMIT_S = 0.02
_LIMITED_SIZE = 2**21
"""Up to this size, the steps that such a time limit cannot interrupt take tens of milliseconds at most."""
_BRISK_FRAME_S, _SMOOTHING = 0.1, 0.125
"""Of a running mean, so that one slow frame does not send a stream to wait behind long solves."""
_CANCELLATION_POLL_S = 0.02
_RESERVED_SHARE = 1 / 4
_CALLS_IN_RESERVE = 16
"""A call may use the reserve if so many like it fit there. The long lane holds fewer by default."""
_TIMED = (
    BASIC_FIELDS
    | FIELD_NAMES
    | {
        *("protocol", "objective", "max_slots", "subcarriers", "taps", "active_subcarriers", "flat_power"),
        *("bs_antenna_power_w", "bs_peak_power_w", "ul_peak_power_w", "dl_min_rate", "ul_min_rate"),
    }
)
"""The fields whose cost `is_long` knows. A problem with any other counts as long."""


class Memory:
    """The bytes for admitted requests. A share is reserved for small calls, and for frames that fit in it.

    Large requests share the rest. One that needs more than that is admitted when no other large one runs.
    """

    def __init__(self, limit: int, gauges: Gauges) -> None:
        self._limit, self._reserve, self._refusals = limit, int(_RESERVED_SHARE * limit), gauges.refusals
        self._lock, self._taken, self._taken_by_large = threading.Lock(), 0, 0
        gauges.watch(lambda: self._taken, limit)

    def take(self, needed: int, *, is_frame: bool = False, is_lasting: bool = False) -> tuple[int, bool]:
        """Returns the arguments for `give_back`."""
        unreserved = self._limit - self._reserve
        amount, is_large = (
            min(needed, unreserved),
            is_lasting or needed * (1 if is_frame else _CALLS_IN_RESERVE) > self._reserve,
        )
        with self._lock:
            if self._taken + amount <= self._limit and self._taken_by_large + amount * is_large <= unreserved:
                self._taken += amount
                self._taken_by_large += amount * is_large
                return amount, is_large
        self._refusals.inc()
        raise OverloadedError("the server has no room for a request of this size; try again later")

    def hold(self, held: int, needed: int) -> None:
        """Raises what a loop has `held` to what it needs. A loop lasts, so it never has the reserve."""
        if needed > (unreserved := self._limit - self._reserve):
            cause = f"this loop needs {needed >> 20:,} MiB, and --memory-mib leaves {unreserved >> 20:,}"
            raise InvalidInputError("setup", f"{cause} for loops; raise it, or make the loop smaller")
        try:
            self.take(needed - held, is_lasting=True)
        except OverloadedError:
            raise OverloadedError(
                "the server has no memory for this loop; close one, or raise --memory-mib"
            ) from None

    def give_back(self, amount: int, is_large: bool) -> None:
        with self._lock:
            self._taken -= amount
            self._taken_by_large -= amount * is_large


class Lane:
    """Some workers, and a bounded queue for them that is served in order."""

    def __init__(
        self, name: str, workers: int, queue: int, worker_gauges: Gauges, queue_gauges: Gauges
    ) -> None:
        self.name, self._free = name, workers
        self._queue, self._refusals = queue, queue_gauges.refusals
        self._lock, self._waiting = threading.Lock(), deque[threading.Event]()
        worker_gauges.watch(lambda: workers - self._free, workers)
        queue_gauges.watch(lambda: len(self._waiting), queue)

    def enter(self, deadline: Deadline) -> None:
        """Waits for a worker's place. A caller who has gone, or run out of time, leaves the queue."""
        with self._lock:
            if self._free:
                self._free -= 1
                return
            if len(self._waiting) >= self._queue:
                self._refusals.inc()
                raise OverloadedError(
                    f"the server has no room for another {self.name} solve; try again later"
                )
            self._waiting.append(turn := threading.Event())
        while not (deadline.expired or turn.wait(min(deadline.remaining, _CANCELLATION_POLL_S))):
            pass
        with self._lock:
            if not turn.is_set():
                self._waiting.remove(turn)
                raise DeadlineExceededError("the deadline passed while the request was queued")

    def leave(self) -> None:
        with self._lock:
            if self._waiting:
                self._waiting.popleft().set()
            else:
                self._free += 1


class Pace:
    """How long a stream's frames take. `is_long` has to allow for a cold solve instead."""

    def __init__(self) -> None:
        self._kind: tuple[bytes, Options] | None = None
        self._seconds = math.inf

    def is_brisk(self, problem: Problem, options: Options) -> bool:
        """Whether this frame is like the last ones, which were short."""
        may_spend_s = (options.time_limit_s or 0) * (problem.dl_min_rate is not None)  # while they are unmet
        is_alike = self._kind == (setup_of(problem).key, options)
        return is_alike and max(self._seconds, may_spend_s) <= _BRISK_FRAME_S

    def note(self, problem: Problem, options: Options, seconds: float) -> None:
        if (kind := (setup_of(problem).key, options)) != self._kind:
            self._kind, self._seconds = kind, seconds
        self._seconds += _SMOOTHING * (seconds - self._seconds)


@functools.lru_cache
def _rows(users: int, tx_antennas: int, rx_antennas: int, with_si: bool) -> int:
    """The coefficients of all kinds of channel. Those between users count even without an uplink."""
    sizes = {"U": users, "Nt": tx_antennas, "Nr": rx_antennas}
    return sum(math.prod(sizes[axis] for axis in kind.axes) for kind in (KINDS if with_si else USER_KINDS))


def is_large(problem: Problem, searches: int = 1, size: int = _SHORT_SIZE) -> bool:
    rows = _rows(problem.users, problem.tx_antennas, problem.rx_antennas, has_si(problem))
    states = 2**problem.phase_bits if problem.state_reflection is None else problem.state_reflection.shape[-1]
    columns = layer_count(problem) * problem.elements + _COLUMNS_PER_SUBCARRIER * (problem.subcarriers or 1)
    return searches * problem.users * (rows + states) * columns > size


def is_long(problem: Problem, options: Options) -> bool:
    """Whether a solve may take more than some tens of milliseconds."""
    searches = problem.max_slots * (most_slots(problem) if problem.subcarriers else problem.max_slots)
    if options.method is Method.ALTERNATING or fields_in_use(problem) - _TIMED:
        return True
    if options.time_limit_s is not None and options.time_limit_s <= _SHORT_TIME_LIMIT_S:
        return is_large(problem, searches, _LIMITED_SIZE)
    if is_large(problem, searches):
        return True
    is_discrete = problem.phase_bits or problem.state_reflection is not None
    may_keep_trying = problem.dl_min_rate is not None and (options.time_limit_s is not None or is_discrete)
    has_many_tabu_searches = is_discrete and (
        problem.users > 2 or problem.max_slots > 1 or problem.subcarriers
    )
    return bool(may_keep_trying or has_many_tabu_searches or options.effort is Effort.THOROUGH)
