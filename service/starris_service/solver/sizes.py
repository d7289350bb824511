"""The sizes of the searches that set their memory. The server reads them without the kernels."""

from starris.model.options import Effort

FAVOURED_USERS = {Effort.QUICK: 2, Effort.DEFAULT: 6, Effort.THOROUGH: 12}
"""For how many users each kind of start is tried."""
RACED_SUBCARRIERS = {Effort.QUICK: 6, Effort.DEFAULT: 8, Effort.THOROUGH: 32}
"""How many of a band's subcarriers the race runs on."""
SMALL_BAND = 2**15
"""Effective channel coefficients over all slots, up to which every link may have a slot during the search."""
MOST_SWEPT = 2**18
"""Of a lone link's states × elements, or subcarriers × taps. Its steps cannot be interrupted."""
_ALWAYS_AFFORDABLE, _MOST_LAID_OUT = 8, 2**22
"""In subcarriers and in coefficients. No deadline cuts laying them out; `least_seconds` allows for 8."""


def affordable(subcarriers: int, coefficients: int) -> int:
    """How many of the subcarriers that a plan would race on may be laid out, at so many coefficients each."""
    return min(subcarriers, max(_ALWAYS_AFFORDABLE, _MOST_LAID_OUT // max(coefficients, 1)))
