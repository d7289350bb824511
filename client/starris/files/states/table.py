"""The states that one or more files hold, and their coefficients at the frequencies asked for."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from starris.files import text, touchstone
from starris.files.states import choice, sheets, sweeps
from starris.files.states.columns import Column
from starris.files.states.instructions import Instructions, Roles
from starris.files.states.sweeps import StateSweep
from starris.files.states.titles import SIDES
from starris.files.states.touchstone import block_of
from starris.files.storage import PathLike, read_bytes
from starris.model import limits
from starris.model.arrays import Array, Complexes, Reals
from starris.model.errors import InvalidInputError, printable, quoted
from starris.model.schema import Field, as_numbers, check_field

_SAME_FREQUENCY = 1e-6
"""Relative. Simulators keep frequencies in single precision, and write 5.8 GHz as 5.8000002."""
_WIDEST_STEP = 1.0
"""In the complex plane, so 60° at full magnitude. A wider step between samples may hide a resonance."""


def load_states(
    path: PathLike | Sequence[PathLike],
    frequency_hz: float | Sequence[float] | Array | None = None,
    side: str | None = None,
    columns: Roles | None = None,
) -> dict[str, Complexes]:
    """The `state_reflection` and `state_transmission` fields of a problem; see docs/states.md.

    `path` is a table or a Touchstone file, or a list of them whose states follow each other.
    One `frequency_hz` gives K states, and F of them give F×K. `side` is the one side to read.
    `columns` says what a column is, or which of its values to keep: `{3: "phase deg", "Theta": 0}`.

    Raises `InvalidInputError` for whatever is in doubt, naming the argument that settles it.

    These layouts are read:

    - Spreadsheets, with a title above, a row of units, sides in merged cells, or units after the numbers.
    - Ansys HFSS: `dB(S(2,1)) []`, `ang_deg(…) [deg]`, `re(…)` and `S(Bottom:1,Top:1)`, with a row for each
      variation, or with columns such as `… - Cv='0.2pF'`.
    - CST: blocks under `#Parameters = {…}` with `"S1,1 (1) [Re]"`, and aligned blocks with `S1,1/abs,dB`.
    - Keysight analysers: `!` remarks, `BEGIN` to `END` blocks, `S11(DB)` and `S11 Log Mag(dB)`.
    - Rohde & Schwarz analysers: `freq[Hz];re:Trc1_S11;im:Trc1_S11;`.
    - Touchstone 1 and 2, in which HFSS's port names tell modes from sides.

    Beyond the titles in the manual, these rules apply:

    - `Gamma1` is a reflection. `RL [dB]` is the return loss, of either sign, if nothing else gives the
      magnitude. Squares, linear powers and other expressions are never taken for the coefficient.
    - A nominal, ideal or target value, or a power in dB, is read only if it completes a pair that no other
      column can. So is a phase delay or lag, which is refused if its sign is in doubt.
    - A phase with no unit is refused if no value is past 7, since it may be in radians.
    - `Re(z)` and `Im(z)` may be an impedance, so they are read only if some real part is negative.
    - An unknown word is refused if it hints at transmission, a port or a setting, as in `Tx mag`.
    - Temperature, dBm, distance and the run may drift, but may not be swept.
    - A table that goes through all its biases twice needs a column that tells the rounds apart.
    - A table that names no frequency is the same at each.
    """
    return StateTable.read(path, side, columns).fields(frequency_hz)


class StateTable(NamedTuple):
    states: list[StateSweep]
    used: dict[str, list[Column]]
    """The columns that gave each side."""
    unused: list[Column]
    ambiguous_frequency: Column | None

    @classmethod
    def read(
        cls, path: PathLike | Iterable[PathLike], side: str | None, columns: Roles | None
    ) -> "StateTable":
        paths = [path] if isinstance(path, str | os.PathLike) else list(path)
        if not paths:
            raise InvalidInputError("path", "names no file")
        instructions, side = Instructions(columns), _checked_side(side)
        tables: list[StateTable] = []
        for one in map(Path, paths):
            try:
                table = _read_file(one, side, instructions, last=len(tables) + 1 == len(paths))
                if tables and table.used.keys() != tables[0].used.keys():
                    sides = [" and ".join(which.used) for which in (table, tables[0])]
                    raise InvalidInputError(
                        "side", "gives {}, but the first file {}; choose one".format(*sides)
                    )
            except InvalidInputError as error:
                if len(paths) > 1:
                    raise InvalidInputError(error.field, f"{one.name}: {error.cause}") from None
                raise
            if len(paths) > 1:
                for place, state in enumerate(table.states):
                    label = printable(one.name) + (f", {state.label}" if len(table.states) > 1 else "")
                    table.states[place] = state._replace(label=label)
            tables.append(table)
        states = [state for table in tables for state in table.states]
        if len(states) > limits.MAX_STATES:
            raise InvalidInputError("path", f"has {len(states):,} states; the limit is {limits.MAX_STATES:,}")
        ambiguous = next((table.ambiguous_frequency for table in tables if table.ambiguous_frequency), None)
        return tables[0]._replace(states=states, ambiguous_frequency=ambiguous)

    @property
    def frequencies(self) -> Reals:
        """Every frequency at which some state is given."""
        every = np.unique(np.concatenate([state.frequencies for state in self.states]))
        every = every[~np.isnan(every)]
        return every[np.diff(every, prepend=-np.inf) > _SAME_FREQUENCY * every]

    def fields(self, frequency_hz: Any) -> dict[str, Complexes]:
        if frequency_hz is None:
            if len(self.frequencies) > 1:
                cause = f"the table has {describe(self.frequencies)}; give the one to use with frequency_hz="
                raise InvalidInputError("frequency_hz", cause)
            return {
                f"state_{side}": np.array([state.coefficients[side][0] for state in self.states])
                for side in self.used
            }
        axes = ("F",) * min(as_numbers("frequency_hz", frequency_hz).ndim, 1)
        wanted = np.asarray(check_field("frequency_hz", Field(float, axes, positive=True), frequency_hz, {}))
        if self.ambiguous_frequency:
            raise sweeps.ambiguous_frequency_error(self.ambiguous_frequency)
        return {
            f"state_{side}": np.stack([_at(state, side, wanted) for state in self.states], axis=-1)
            for side in self.used
        }


def describe(frequencies: Reals) -> str:
    low, high = (f"{value / 1e9:.9g}" for value in (frequencies.min(), frequencies.max()))
    return (
        f"{len(frequencies):,} frequencies from {low} to {high} GHz" if len(frequencies) > 1 else f"{low} GHz"
    )


def is_sampled(state: StateSweep, wanted: Reals) -> Array:
    """Whether the state is given at each wanted frequency, so that nothing is interpolated."""
    return ~(np.abs(state.frequencies[_nearest(state, wanted)] - wanted) > _SAME_FREQUENCY * wanted)


def _nearest(state: StateSweep, wanted: Reals) -> Array:
    return np.searchsorted((state.frequencies[1:] + state.frequencies[:-1]) / 2, wanted)


def _at(state: StateSweep, side: str, wanted: Reals) -> Complexes:
    known, values, sampled = state.frequencies, state.coefficients[side], is_sampled(state, wanted)
    if sampled.all():
        return values[_nearest(state, wanted)]
    if (outside := ~sampled & ((wanted < known[0]) | (wanted > known[-1]))).any():
        cause = f"{wanted[outside].flat[0]:.9g} Hz is outside the table, which has {describe(known)}"
        raise InvalidInputError("frequency_hz", f"{cause} for {state.label}")
    upper = np.searchsorted(known, wanted).clip(1, len(known) - 1)
    below, above = values[upper - 1], values[upper]
    if (coarse := ~sampled & (np.abs(above - below) > _WIDEST_STEP)).any():
        low, high = known[upper[coarse].flat[0] - 1] / 1e9, known[upper[coarse].flat[0]] / 1e9
        cause = (
            f"the {side} of {state.label} changes too much from {low:.9g} to {high:.9g} GHz to interpolate"
        )
        raise InvalidInputError("frequency_hz", f"{cause}; give one of those, or sweep more finely")
    share = (wanted - known[upper - 1]) / (known[upper] - known[upper - 1])
    # A coefficient turns about the origin, except where it passes close by: there it goes straight.
    turn = np.angle(above * below.conj())
    magnitude = np.abs(below) + share * (np.abs(above) - np.abs(below))
    arc, line = magnitude * np.exp(1j * (np.angle(below) + share * turn)), below + share * (above - below)
    between = np.where((above * below.conj()).real > 0, arc, line)
    return np.where(sampled, values[_nearest(state, wanted)], between)


def _checked_side(side: object) -> str | None:
    if side is None:
        return None
    name = {"0": SIDES[0], "1": SIDES[1]}.get(str(side), str(side).strip().lower())
    if name not in SIDES:
        raise InvalidInputError("side", f"unknown value {quoted(side)}; choose from {', '.join(SIDES)}")
    return name


def _read_file(path: Path, side: str | None, instructions: Instructions, last: bool) -> StateTable:
    data = read_bytes(path)
    if data.startswith(b"PK\3\4") or text.is_binary(content := text.decode(data)):
        raise InvalidInputError("file", "is a workbook or another binary file; save the table as CSV")
    if touchstone.recognises(content, path.suffix):
        found = [block_of(touchstone.read(content, path.suffix))]
    else:
        found = sheets.split(content, instructions.name)
    blocks = [block for block in map(instructions.columns, found) if block[0].lines]
    for column in (column for block in blocks for column in block):
        for variable in column.title.variables:
            instructions.variable(*variable, column.lines[:1])
    if last:
        instructions.check_all_used()
    if not blocks:
        raise InvalidInputError("columns", "no row has the values that are asked for")
    chosen = choice.choose(blocks, side, [path.stem, *(block.remarks for block in found)])
    states, ambiguous = sweeps.collect(blocks, chosen, instructions)
    used = {column.place for columns in chosen.values() for column in columns}
    unused = [column for block in blocks for column in block if column.number and column.place not in used]
    return StateTable(states, chosen, unused, ambiguous)
