"""A user who stands before a panel or a codebook, and reports power in whole dB."""

import math

import numpy as np

from starris.hardware import Panel

PANEL, SHAPE, PERIOD_S = Panel(6, 6), (9, 5), 0.02
_PATHS = np.exp(1j * np.pi * (0.5 * (np.arange(36) % 6) + 0.3 * (np.arange(36) // 6)))


def power_dbm(shown):
    if np.ndim(shown):
        return round(20 * math.log10(abs(2 + _PATHS @ (1 - 2 * (shown % 2))) + 0.1) - 95)
    row, column = divmod(shown, SHAPE[1])
    return max(-70 - 2 * ((row - 6) ** 2 + (column - 1) ** 2), -90)


def follow(follower, steps):
    """What it showed, and its status, in each of these steps. One report in ten is lost."""
    history = []
    for step in steps:
        shown = follower.ask(step * PERIOD_S)
        history.append((np.asarray(shown).tolist(), follower.status))
        follower.tell(math.nan if step % 10 == 0 else power_dbm(shown), (step + 0.9) * PERIOD_S)
    return history
