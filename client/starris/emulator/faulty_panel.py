"""A panel with the faults of a lab's first day, to rehearse its check on."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from starris.emulator.fading import complex_normal
from starris.emulator.room import Room
from starris.emulator.testbed import EmulatedTestbed
from starris.estimation import Patterns
from starris.hardware import Panel
from starris.model.arrays import Complexes, Integers, Reals


@dataclass(frozen=True)
class FaultyPanel:
    """What the panel of a room really does. Rows and columns are the device's."""

    states: tuple[complex, ...] = (1, -1)
    flip: str = "none"
    rotation_deg: int = 0
    dead_rows: tuple[int, ...] = ()
    dead_columns: tuple[int, ...] = ()
    dead_elements: tuple[tuple[int, int], ...] = ()
    left: float = 0.0
    """The share of its swing that a dead element keeps, around the state in which it is stuck."""
    stuck_state: int = 0
    spread: float = 0.1
    """The RMS error of each element's complex gain."""

    def measure(
        self, room: Room, sent: Integers, *, power: bool, seed: int = 0, **testbed: Any
    ) -> dict[str, Any]:
        """A measurement's fields, for T×M states as they are sent to the device."""
        mounted = Panel(room.panel.rows, room.panel.columns, self.flip, self.rotation_deg)
        shape = mounted.grid(np.zeros(sent.shape[1], int)).shape
        wiring = mounted.states(np.arange(sent.shape[1]).reshape(shape))
        table, problem = np.array(self.states, complex), room(0.0)
        gains = 1 + self.spread * complex_normal(np.random.default_rng([seed, 3]), wiring.shape)
        hops = np.asarray(problem.fields["surface_to_user"]) * gains
        swing = self._swing(shape).ravel()[wiring]
        stuck: Complexes = (hops * (1 - swing) * table[self.stuck_state]) @ np.asarray(
            problem.fields["bs_to_surface"]
        )
        problem = problem.replace(
            surface_to_user=hops * swing, dl_direct=np.asarray(problem.dl_direct) + stuck
        )
        bench = EmulatedTestbed(lambda _: problem, state_reflection=table, seed=seed, **testbed)
        shown = Patterns.from_states(sent[:, wiring], state_reflection=table)
        readings = {"dl_power_dbm": bench.read_power(shown)} if power else {"dl": bench.sound(shown).dl}
        return {"pattern_states": sent, "side": problem.side, **readings, **bench.band}

    def _swing(self, shape: tuple[int, ...]) -> Reals:
        swing = np.ones(shape)
        swing[list(self.dead_rows)] = swing[:, list(self.dead_columns)] = self.left
        for place in self.dead_elements:
            swing[place] = self.left
        return swing
