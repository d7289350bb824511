"""Readings that are out of step with their patterns, which pilots and logs of power can both be."""

from collections.abc import Iterator

import numpy as np

from starris.model.arrays import Array

_FINDING = "the readings fit only if each belongs to the pattern "


def shifted_readings(readings: Array) -> Iterator[tuple[str, Array]]:
    """The T×… readings moved by one pattern each way, with what to say if they then fit far better."""
    lost = np.full_like(readings[:1], np.nan)
    earlier, later = np.concatenate((readings[1:], lost)), np.concatenate((lost, readings[:-1]))
    yield f"{_FINDING}before its own. Check the panel's settling time.", earlier
    yield f"{_FINDING}after its own. Check for a missing first one.", later
