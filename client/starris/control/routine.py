"""The steps of a steady loop that only learn and answer, between two that review its health and budget.

Most of a step's time goes to fetching code into cold caches. So several steps are reviewed together for
little more than one.
"""

from collections import deque

from starris.estimation.learning.channel_filter import ChannelFilter

_USUAL, _LONGEST = 7, 9
"""Steps in a row. A review waits for one without slower learning, so that no step is long."""


class Routine:
    def __init__(self) -> None:
        self.pace: tuple[float, float] | None = None
        """For `Budget.spend`, as the last review set it. None while every step is reviewed."""
        self.sounded = deque[int](maxlen=2 * _LONGEST)
        """The patterns of each step since that review. Steps whose solve failed add to them."""

    def goes_on(self, known: ChannelFilter) -> bool:
        """Whether the next step can do without a review."""
        if self.pace is None or known.sparse is None or not known.is_steady:
            return False
        return len(self.sounded) < _USUAL or (len(self.sounded) < _LONGEST and known.sparse.is_busy)
