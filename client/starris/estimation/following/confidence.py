"""Whether the user is still in the beam, judged by its gain over beams that look elsewhere."""

_RECENT, _RISING, _FALLING = 10.0, 50.0, 700.0
"""Reports that the present level is a mean over, and the usual gain as it rises and as it falls."""
_FIRST = 30
"""Reports in which the usual gain follows the present one quickly, since a search's own figure is rough."""
_FLOOR_MEMORY, _STALE = 6.0, 80.0
"""Readings that the floor is a mean over; and the reports without one after which the next counts half."""
_DOUBT_FROM, _DOUBT_OVER, _NO_GAIN = 0.3, 0.3, 0.375
"""Shares of the usual gain: the fall at which doubt begins, and the further fall that makes it complete. So
is a gain in nepers as small as the last."""


class Confidence:
    def __init__(self, level: float, floor: float) -> None:
        self._level, self.floor, self._age, self._count = level, floor, _STALE, 0
        self.gain = self.usual_gain = level - floor
        self.lost = 0.0
        """By how many the reports in doubt outnumber the others, of late."""

    @property
    def doubt(self) -> float:
        """From 0 to 1."""
        fallen = (1 - self.gain / (self.usual_gain + 1e-9) - _DOUBT_FROM) / _DOUBT_OVER
        return min(max(fallen, 2 - self.gain / _NO_GAIN, 0), 1)

    def add(self, level: float, is_aimed: bool, is_elsewhere: bool) -> None:
        """A report's beams were aimed at the user, or far from there, or neither."""
        self._age += 1
        if is_elsewhere:
            self.floor += (level - self.floor) * max(1 / _FLOOR_MEMORY, self._age / (self._age + _STALE))
            self._age = 0
        elif is_aimed:
            self._level += (level - self._level) / _RECENT
        self.gain = max(self._level - self.floor, 0)
        memory = _RISING if self.gain > self.usual_gain else _FALLING
        self._count += 1
        self.usual_gain += (self.gain - self.usual_gain) / (_RECENT if self._count < _FIRST else memory)
        self.lost = max(self.lost + 2 * self.doubt - 1, 0)
