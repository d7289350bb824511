"""What a check found, in words and as settings."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from starris.estimation.checking.grid import mounted
from starris.hardware.panel import Panel
from starris.model.arrays import Complexes, Flags, Reals

_LISTED = 12


@dataclass(frozen=True, eq=False)
class PanelDiagnosis:
    """What is wrong with a panel, what the readings cannot tell, and the settings that correct it.

    Grids, rows and columns are the device's, counted from 0, as the patterns were sent to it.
    """

    panel: Panel
    """With the mounting that was found. If the readings allow the one that was given, it is that."""
    mountings: tuple[Panel, ...]
    """All that the readings allow, the likeliest first. Empty if they were not compared with any."""
    dead_rows: tuple[int, ...]
    dead_columns: tuple[int, ...]
    dead_elements: tuple[tuple[int, int], ...]
    """The row and column of each that is not in one of those lines."""
    dead: Flags
    """A grid of all the elements whose state changes nothing."""
    unsure: Flags
    """A grid of those that the readings neither blame nor clear."""
    level_db: Reals
    """A grid of each element's effect, over that of a usual one."""
    steps_deg: Reals | None
    """K: the phase of each state ahead of state 0, from 0 to 360. None if the readings cannot tell."""
    step_error_deg: float | None
    """The standard error of those."""
    stated_steps_deg: Reals | None
    """K: the steps of the table that was given, if the surface has one."""
    states: dict[str, Complexes]
    """The state table: as measured if the given one is wrong, and otherwise as given."""
    faults: tuple[str, ...]
    """A sentence for each thing that is wrong."""
    passed: tuple[str, ...]
    """One for each thing that was found to be right."""
    unknown: tuple[str, ...]
    """One for each thing that the readings cannot tell, with what would."""
    warnings: tuple[str, ...] = ()
    """Reasons to distrust the readings."""
    is_remounted: bool = field(default=False, kw_only=True)
    """Whether the given mounting was ruled out."""
    has_wrong_states: bool = field(default=False, kw_only=True)
    """Whether the given state table was."""
    has_wrong_tiles: bool = field(default=False, kw_only=True)
    """Whether the parts of the panel disagree, which no mounting or table corrects."""

    def surface(self, panel: Panel | None = None) -> dict[str, Any]:
        """The fields of a surface with these states and without the dead elements.

        Its elements are numbered as in `panel`. Give `diagnosis.panel` to steer by positions. The default is
        the device's own numbering, which suits channels that are estimated from patterns as they were sent.
        """
        if not self.dead.any():
            return dict(self.states)
        dead = (panel or mounted(self.panel, "none", 0)).states(self.dead.astype(int)).astype(bool)
        return {**self.states, "fixed_elements": dead, "fixed_reflection": np.zeros(len(dead))}

    def summary(self) -> str:
        """The faults, what is right, what is unknown and the warnings, as lines of text."""
        parts = {
            "Fault": self.faults,
            "Good": self.passed,
            "Cannot tell": self.unknown,
            "Warning": self.warnings,
        }
        return "\n".join(f"{title}: {line}" for title, lines in parts.items() for line in lines)


def listed(items: list[str], joint: str = "and") -> str:
    """The first few, as part of a sentence."""
    if len(items) > _LISTED:
        items = [*items[: _LISTED - 1], f"{len(items) - _LISTED + 1:,} more"]
    return f" {joint} ".join(filter(None, (", ".join(items[:-1]), items[-1])))
