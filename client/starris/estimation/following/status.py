"""What a follower says of itself."""

from typing import NamedTuple

from starris.backports import StrEnum


class FollowMode(StrEnum):
    """What a follower is doing."""

    SEARCHING = "searching"
    FOLLOWING = "following"
    HOLDING = "holding"
    """It keeps its best pattern, because following gains nothing."""


class FollowStatus(NamedTuple):
    """The figures that an operator watches."""

    mode: FollowMode
    gain_db: float
    """How far recent reports are above those of a pattern that misses the user. 0 in a search."""
    late_s: float | None
    """How long before its arrival a report was measured, with the panel's own delay. None until known."""
    searches: int
    """Those begun so far, the first among them."""
    notes: tuple[str, ...]
    """A sentence for each fault of the reports that is being undone, and for why it holds its pattern."""
