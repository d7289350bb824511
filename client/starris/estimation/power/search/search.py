"""Finds the pattern of the most or the least power on a live surface, one reading at a time."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from starris.backports import Self
from starris.estimation.patterns.observed import switched_surface
from starris.estimation.patterns.patterns import NARROWBAND_NAMES, check_states, controls
from starris.estimation.power.belief import check_size
from starris.estimation.power.layout import Layout
from starris.estimation.power.reports import ReportModel
from starris.estimation.power.search.space import SearchSpace
from starris.estimation.power.search.strategy import Extremum, Strategy
from starris.estimation.waves import Waves
from starris.files import npz
from starris.files.formats import read_values
from starris.files.power_log import MAX_DBM
from starris.files.records import check_version
from starris.files.storage import PathLike, replacing
from starris.hardware.panel import Panel, check_panel, given_fields, named_panel
from starris.model.arrays import Integers, Reals
from starris.model.errors import InvalidInputError, StarrisError
from starris.model.schema import Field, as_numbers, check_choice, check_field, check_shape
from starris.model.states import state_index

_VERSION = 3
"""Version 1 holds the state of every element, which nothing bounds. Version 2 holds those of the controls.
Version 3 adds the panel."""


class PowerSearch:
    """Asks for patterns and is told the power that each gave; see docs/power.md.

        search = PowerSearch(256, goal="max")
        for _ in range(1024):
            panel.set_pattern(search.ask().reshape(16, 16))
            search.tell(read_power_dbm())
        states = search.best()

    `goal` is "max", or "min" for a null. `surface` takes a state table, `group` and the fixed
    elements. Without a table, state k is k steps of phase, of `phase_bits` bits (by default 1).
    `side` says which column of a table the receiver sees. With the `panel`'s layout, fewer readings than
    elements are enough if a few waves carry the power. The same readings give the same search.

    The search keeps a Gaussian belief about the channel, by expectation propagation, and learns the
    readings' noise and floor as it goes. For a peak it reads the patterns that shrink that belief most.
    For a null it stays within a few elements of its lowest pattern. Every 16th reading is of the best
    pattern so far. The work for each reading grows with `controls` times the readings so far, and from
    two readings a control with the square of `controls`.

    Readings that are late, smoothed, held or clipped are recognised and corrected, as are codes for a
    missing reading, steps of gain and lost lines. `notes` says what was found.

    With a `panel`, up to eight waves join the prior, each with its own direction and curvature. They are
    learnt from the first 256 readings, and kept only while the evidence for them outweighs chance. With
    no waves and no direct path, this lags behind the plain search until about two readings an element.
    """

    settings: dict[str, Any]
    """The arguments, completed and checked: `PowerSearch(**settings)` starts this search afresh."""
    controls: int
    """How many elements or groups are free."""
    emulated: bool = False
    """Marks a rehearsal, so that its saved readings are never continued with real ones."""

    def __init__(
        self,
        elements: int,
        goal: str = "max",
        seed: int = 0,
        *,
        side: int | None = None,
        panel: Panel | None = None,
        **surface: Any,
    ) -> None:
        described, side, coefficients = switched_surface(elements, side, surface)
        aim = check_choice("goal", Extremum, goal)
        seed = check_field("seed", Field(int, low=0, high=2**63 - 1), seed, {})
        self._free, self._first, self._control = controls(described, described.fixed_elements)
        self.controls, self._states = len(self._first), len(coefficients)
        if not self.controls:
            raise InvalidInputError("elements", "all are fixed, so there is nothing to search")
        check_size("elements", self.controls, 0)

        self._resting = np.zeros(described.elements, np.int64)
        if described.fixed_elements is not None:
            fixed = np.array([[described.fixed_reflection, described.fixed_transmission]])
            self._resting = np.maximum(state_index(described, fixed)[0], 0)
        self.settings = {"elements": described.elements, "goal": aim, "seed": seed, "side": side}
        self.settings |= {
            name: described.fields[name] for name in sorted(described.fields.keys() & NARROWBAND_NAMES)
        }
        layout = None
        if panel is not None:
            self.settings["panel"] = check_panel(panel, described.elements)
            layout = Layout(Waves(panel), self._free, self._control, np.zeros(self.controls))
        self._strategy = Strategy(SearchSpace.of(coefficients, np.bincount(self._control)), aim, seed, layout)
        self._asked: Integers | None = None

    def ask(self) -> Integers:
        """The M state indices to read next. It repeats itself until it is told the reading."""
        if self._asked is None:
            self._asked = self._strategy.next()
        return self._pattern(self._asked)

    def tell(self, power_dbm: float, states: ArrayLike | None = None) -> None:
        """Takes the reading, or NaN if it was lost, under the pattern asked for or under other `states`."""
        value = as_numbers("power_dbm", power_dbm)
        is_lost = value.size == 1 and np.isnan(value).all()
        power = (
            math.nan
            if is_lost
            else check_field("power_dbm", Field(float, low=-MAX_DBM, high=MAX_DBM), value, {})
        )
        setting = self._asked if states is None else self._setting(states)
        if setting is None:
            raise StarrisError("a reading needs a pattern: call ask before each tell, or give the states")
        check_size("power_dbm", self.controls, self.readings + 1)
        self._asked = None
        self._strategy.record(setting, power)

    def best(self) -> Integers:
        """The M state indices that are best by all readings so far. They need not have been read."""
        return self._pattern(self._strategy.best())

    def settled_dbm(self, read: Callable[[], float]) -> float:
        """The power under a pattern that stays in place, by calling `read` until the reports have caught up.

        It is at the gain of the first readings, or NaN if it is missing. The search is not told of it.
        """
        dbm = [read() for _ in range(self.reports.settling + 1)][-1]
        return (
            math.nan if dbm in self.reports.codes else dbm - sum(step.db for step in self.reports.gain_steps)
        )

    @property
    def readings(self) -> int:
        """T: how many readings have been told, lost ones included."""
        return len(self._strategy.dbm)

    @property
    def patterns(self) -> Integers:
        """T×M: the states under each reading."""
        return self._pattern(self._control_states())

    @property
    def power_dbm(self) -> Reals:
        """T: the readings, as they were told, and NaN where lost."""
        return np.array(self._strategy.dbm)

    @property
    def reports(self) -> ReportModel:
        """The faults that have been found in the readings so far, and undone; see docs/reports.md."""
        return self._strategy.reports

    @property
    def notes(self) -> tuple[str, ...]:
        """A line on each of those faults."""
        return tuple(self.reports.notes(self.power_dbm))

    def save(self, path: PathLike) -> None:
        """Writes the settings and the readings as a .npz archive, atomically."""
        history = {
            "control_states": self._control_states().astype(np.min_scalar_type(self._states - 1)),
            "power_dbm": self.power_dbm,
            "asked": self._asked is not None,
            "emulated": self.emulated,
        }
        settings = dict(self.settings)
        if (panel := settings.pop("panel", None)) is not None:
            settings |= {f"panel_{name}": value for name, value in given_fields(panel).items()}
        with replacing(path) as stream:
            npz.write({"search_version": _VERSION, **settings, **history}, stream)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """The search as it was saved, by going through its readings again."""
        values = read_values(path, recording=True)
        if "search_version" not in values:
            raise InvalidInputError("file", "is not a saved power search")
        version = check_version(values, "search_version", _VERSION)
        saved = "pattern_states" if version == 1 else "control_states"
        for name in sorted({"elements", saved, "power_dbm", "asked"} - values.keys()):
            raise InvalidInputError(name, "is missing from the saved search")
        patterns, powers = (np.atleast_1d(values.pop(name)) for name in (saved, "power_dbm"))
        was_asked = check_field("asked", Field(bool), values.pop("asked"), {})
        emulated = check_field("emulated", Field(bool), values.pop("emulated", False), {})
        panel = _take_panel(values)
        search = cls(**values | panel)
        search.emulated = emulated
        sizes = {"T": len(powers), "M": len(search._resting) if version == 1 else search.controls}
        check_shape(saved, Field(int, ("T", "M")), patterns.shape, sizes)
        for states, power in zip(patterns, powers, strict=True):
            search.tell(power, states if version == 1 else search._pattern(states))
        if was_asked:
            search.ask()
        return search

    def _control_states(self) -> Integers:
        return np.array(self._strategy.shown, np.int64).reshape(-1, self.controls)

    def _pattern(self, settings: Integers) -> Integers:
        states = np.tile(self._resting, (*settings.shape[:-1], 1))
        states[..., self._free] = settings[..., self._control]
        return states

    def _setting(self, states: ArrayLike) -> Integers:
        checked = check_states("states", as_numbers("states", states).reshape(1, -1))[0]
        if len(checked) != len(self._resting) or checked.max() >= self._states:
            cause = f"expected {len(self._resting):,} states from 0 to {self._states - 1}"
            raise InvalidInputError("states", cause)
        if (checked[self._free] != checked[self._first[self._control]]).any():
            raise InvalidInputError("states", "they set elements of one group to different states")
        return checked[self._first]


def _take_panel(values: dict[str, Any]) -> dict[str, Any]:
    """Takes the panel's fields out of a saved search's values, and gives the argument that they make."""
    names = [name for field in dataclasses.fields(Panel) if (name := f"panel_{field.name}") in values]
    return {"panel": named_panel({name: values.pop(name) for name in names})} if names else {}
