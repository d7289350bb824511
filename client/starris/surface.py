"""The fields that say what a surface's elements can do, and which of them go together."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from starris.arrays import Complexes
from starris.errors import InvalidInputError
from starris.fields import Protocol

_FIXED = ("fixed_reflection", "fixed_transmission")
_NAMES = frozenset((*_FIXED, "fixed_elements", "reflection_share"))


def resolve(given: Mapping[str, Any], elements: int) -> dict[str, Any]:
    """Refuses combinations that have no meaning, and returns the fields that others imply."""
    if _NAMES.isdisjoint(given):
        return {}
    if "reflection_share" in given:
        _check_share(given, given.get("protocol", Protocol.ES))
    implied = _fixed_elements(given, elements)
    for array in implied.values():
        array.setflags(write=False)
    return implied


def _check_share(given: Mapping[str, Any], protocol: Protocol) -> None:
    if protocol is Protocol.TS:
        raise InvalidInputError("reflection_share", "has no meaning under TS, where each slot sets the mode")
    if protocol is Protocol.MS and not np.isin(given["reflection_share"], (0, 1)).all():
        raise InvalidInputError("reflection_share", "must be 0 or 1 under MS; use ES for other splits")


def _fixed_elements(given: Mapping[str, Any], elements: int) -> dict[str, Any]:
    if not any(name in given for name in _FIXED):
        if "fixed_elements" in given:
            raise InvalidInputError("fixed_elements", "needs fixed_reflection or fixed_transmission")
        return {}
    mask = given.get("fixed_elements", np.ones(elements, bool))
    coefficients = np.array([given.get(name, np.zeros(elements, complex)) for name in _FIXED]) * mask
    _check_passive(next(name for name in _FIXED if name in given), "element", coefficients)
    return {"fixed_elements": mask, **dict(zip(_FIXED, coefficients, strict=True))}


def _check_passive(name: str, noun: str, coefficients: Complexes) -> None:
    energy = (np.abs(coefficients) ** 2).sum(0)
    if (energy > 1 + 1e-3).any():  # measured tables are rounded
        raise InvalidInputError(
            name,
            f"{noun} {energy.argmax()} gives out {energy.max():.4g} times the energy it gets; "
            "a passive surface has |reflection|² + |transmission|² ≤ 1",
        )
