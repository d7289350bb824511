"""The exact powers of a link that has a slot of a wide band to itself."""

import numpy as np

from starris.model.arrays import Reals

_BISECTIONS = 60  # of the logarithm of the level, down to rounding
_NEWTON_STEPS = 3


def _water_level(floors: Reals, budget: float) -> Reals:
    """The …×1 levels at which water over …×F floors has the mean depth `budget`."""
    count = floors.shape[-1]
    return ((budget * count + np.sort(floors).cumsum(-1)) / np.arange(1, count + 1)).min(-1, keepdims=True)


def _depths(gain: Reals, error: Reals | float, level: Reals | float) -> tuple[Reals, Reals]:
    """The powers at which every subcarrier's slope is 1 / `level`, and how fast they rise with the level."""
    both = gain + error
    excess, linear = np.maximum(gain * level - 1, 0), both + error + 1e-300
    root = np.sqrt(linear**2 + 4 * both * error * excess)
    return 2 * excess / (linear + root), gain * (excess > 0) / (root + 1e-300)


def water_fill_quickly(gain: Reals, error: Reals | float) -> Reals:
    """`water_fill` to a budget of 1, for many …×F gains. With CSI error it is close, but not exact."""
    gain = np.maximum(gain, 1e-12)
    floors = 1 / gain
    level = _water_level(floors, 1.0)
    if not np.any(error):
        return np.maximum(level - floors, 0)
    for _ in range(_NEWTON_STEPS):
        power, rise = _depths(gain, error, level)
        total = power.sum(-1, keepdims=True) + 1e-300
        # Under a large error, power grows as the root of the level. Steps on the logarithms follow that.
        elasticity = np.maximum(level * rise.sum(-1, keepdims=True) / total, 0.5)
        level = level * (gain.shape[-1] / np.maximum(total, 1e-9)) ** (1 / elasticity)
    power = _depths(gain, error, level)[0]
    return power / (power.mean(-1, keepdims=True) + 1e-300)


def water_fill(gain: Reals, error: Reals, budget: float) -> Reals:
    """The F powers p, of mean `budget`, that maximise Σ log(1 + gain · p / (1 + error · p)).

    The slope on a subcarrier is gain / ((1 + (gain + error) p)(1 + error · p)), and is the same
    on all that get any. Without CSI error that is `p = max(level - 1 / gain, 0)`.
    """
    if not gain.any():
        return np.full(len(gain), budget)
    both = gain + error

    def powers(level: float) -> Reals:
        return _depths(gain, error, level)[0]

    if not error.any():
        filled = powers(_water_level(1 / np.maximum(gain, 1e-200), budget).item())
    else:
        best, most = gain.argmax(), budget * len(gain)
        low, high = 1 / gain[best], (1 + both[best] * most) * (1 + error[best] * most) / gain[best]
        for _ in range(_BISECTIONS):
            middle = np.sqrt(low * high)
            low, high = (middle, high) if powers(middle).mean() < budget else (low, middle)
        filled = powers(high)
    # At a vanishing SNR rounding leaves nothing, and all belongs on the best subcarrier.
    filled = filled if filled.any() else 1.0 * (gain == gain.max())
    return filled * (budget / filled.mean())
