"""What readings of amplitude say about a channel, and the Gaussian algebra beneath that."""

from starris.estimation.power.belief.belief import (
    NEPERS_PER_DB,
    Belief,
    LinearReadings,
    check_size,
    linearise,
)

__all__ = ["NEPERS_PER_DB", "Belief", "LinearReadings", "check_size", "linearise"]
