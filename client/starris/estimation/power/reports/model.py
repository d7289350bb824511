"""The faults of a receiver's reports as plain values, and how each is undone."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from starris.model.arrays import Flags, Integers, Reals

Predict = Callable[[Reals], Reals]
"""From the power under T patterns, in dBm or NaN, to what a fit predicts for each from the others."""
_USUAL_HOLD = 4
"""Readings for which a held report is taken to last."""


class Slip(NamedTuple):
    """A lost line. From the reading at index `row` on, readings are later by so many `patterns`."""

    row: int
    patterns: int


class GainStep(NamedTuple):
    """From the reading at index `row` on, readings are higher by `db`."""

    row: int
    db: float


class ReportModel(NamedTuple):
    """In dB, reading[t] = smoothing · reading[t − 1] + (1 − smoothing) · (power[t − lateness] + gain[t]).

    The defaults describe a receiver with no fault. Methods take one user's T readings, NaN where lost.
    """

    lateness: int = 0
    """In patterns, before any slip. It is negative if the readings are early."""
    slips: tuple[Slip, ...] = ()
    smoothing: float = 0.0
    gain_steps: tuple[GainStep, ...] = ()
    is_held: bool = False
    """Whether a report is repeated until the next comes."""
    floor_dbm: float | None = None
    ceiling_dbm: float | None = None
    codes: tuple[float, ...] = ()
    """Values that stand for a missing reading."""

    @property
    def is_clipped(self) -> bool:
        return self.floor_dbm is not None or self.ceiling_dbm is not None

    @property
    def settling(self) -> int:
        """How many readings pass under a new pattern before one tells its power, but for a hundredth."""
        fading = math.ceil(math.log(0.01, self.smoothing)) - 1 if self.smoothing else 0
        late = max(self.lateness + sum(slip.patterns for slip in self.slips), 0)
        return late + (fading + 1) * (_USUAL_HOLD if self.is_held else 1) - 1

    def lags(self, count: int) -> Integers:
        """How many patterns late each of so many readings is."""
        lags = np.full(count, self.lateness)
        for slip in self.slips:
            lags[slip.row :] += slip.patterns
        return lags

    def gains_db(self, count: int) -> Reals:
        """The receiver's gain at each of so many readings, over that at the first."""
        gains = np.zeros(count)
        for step in self.gain_steps:
            gains[step.row :] += step.db
        return gains

    def in_range(self, dbm: Reals) -> Reals:
        """The readings, with NaN for codes and for those at the floor or the ceiling."""
        limits = [limit for limit in (self.floor_dbm, self.ceiling_dbm) if limit is not None]
        return np.where(np.isin(dbm, [*self.codes, *limits]), np.nan, dbm)

    def levels(self, dbm: Reals) -> Reals:
        """The power that each reading tells of, in the order of the readings."""
        levels = self.in_range(dbm)
        if self.smoothing:
            levels = (levels - self.smoothing * delayed(levels, 1)) / (1 - self.smoothing)
        if self.is_held:
            levels[repeats(dbm)] = np.nan
        return levels - self.gains_db(len(dbm))

    def undo(self, dbm: Reals) -> Reals:
        """The power under each pattern, or NaN if no reading tells it."""
        levels, owners = self.levels(dbm), np.arange(len(dbm)) - self.lags(len(dbm))
        known = (owners >= 0) & (owners < len(dbm)) & ~np.isnan(levels)
        powers = np.full(len(dbm), np.nan)
        powers[owners[known]] = levels[known]
        return powers

    def bounds(self, dbm: Reals) -> tuple[Reals, Integers]:
        """As `undo`, with clipped readings kept. Then 1 where the power is at least that, −1 where at most.

        A smoothed reading bounds the power only if the one before it is known, so those stay out.
        """
        powers = self.undo(dbm)
        if self.smoothing:
            return powers, np.zeros(len(dbm), int)
        low, high = self._replace(floor_dbm=None).undo(dbm), self._replace(ceiling_dbm=None).undo(dbm)
        return np.fmax(low, high), np.isnan(low).astype(int) - np.isnan(high)

    def for_readings(self, powers: Reals) -> Reals:
        """T values, one for each pattern, in the order of the readings that they belong to."""
        return delayed(powers, self.lags(len(powers)))

    def notes(self, dbm: Reals) -> list[str]:
        """A line on each fault. Readings are counted from 1."""
        notes = [
            f"{np.sum(dbm == code):,} reading(s) of {code:g} dBm, a code for a missing one, were left out."
            for code in self.codes
        ]
        notes += [
            f"{np.sum(dbm == limit):,} readings are at the receiver's {name} of {limit:g} dBm, "
            + ("and were left out." if self.smoothing else "and were taken as bounds.")
            for limit, name in ((self.floor_dbm, "floor"), (self.ceiling_dbm, "ceiling"))
            if limit is not None
        ]
        if self.is_held:
            notes.append(f"Reports are held, so {repeats(dbm).sum():,} repeats of the last were left out.")
        if self.smoothing:
            notes.append(f"Each reading keeps {self.smoothing:.0%} of the last; that smoothing was undone.")
        if self.lateness:
            notes.append(f"The readings are {_out_of_step(self.lateness)}, and were put back in step.")
        notes += [
            f"A line was lost near reading {slip.row + 1:,}: those after it are "
            f"{_out_of_step(slip.patterns)} against those before, and were put back in step."
            for slip in self.slips
        ]
        return notes + [
            f"The receiver's gain steps by {step.db:+.1f} dB at reading {step.row + 1:,}; that was undone."
            for step in self.gain_steps
        ]


def delayed(values: Reals, lags: int | Integers) -> Reals:
    """values[t − lag] for each t, or NaN beyond the ends. K×1 lags give K×T values."""
    rows = np.arange(len(values)) - lags
    return np.where((rows >= 0) & (rows < len(values)), values[rows % len(values)], np.nan)


def repeats(dbm: Reals) -> Flags:
    """Which readings equal the one before."""
    return np.concatenate(([False], dbm[1:] == dbm[:-1]))


def _out_of_step(patterns: int) -> str:
    return f"{abs(patterns)} pattern{'s' * (abs(patterns) > 1)} {'late' if patterns > 0 else 'early'}"
