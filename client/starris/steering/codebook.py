"""A pattern for each of many directions, and the files that a lab loads them from."""

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from starris.estimation.patterns.matching import as_patterns, matched_patterns
from starris.estimation.patterns.patterns import Patterns, controls, describe_surface, surface_of
from starris.files.formats import write_values
from starris.files.storage import PathLike, replacing
from starris.hardware.open_source_ris import can_encode, encode_pattern
from starris.hardware.panel import save_grid
from starris.model import limits
from starris.model.arrays import Complexes, Integers, Reals
from starris.model.errors import InvalidInputError, quoted
from starris.model.fields import Protocol
from starris.model.problem import Problem
from starris.model.schema import Field
from starris.model.single_link import strongest_phase
from starris.model.states import phase_grid, state_table
from starris.steering.geometry import check_reals, position
from starris.steering.problems import check_reached
from starris.steering.site import Site, check_distance, decibels, illumination, radiation, require_site, sides

_MOST_BEAMS = 2**16
_MOST_PATHS = 2**13
"""From an element towards a beam, that are held at a time: so few that they stay in the cache."""
_SUFFIXES = (".csv", ".npz", ".mat", ".json")


@dataclass(frozen=True, eq=False, repr=False)
class Codebook:
    """T beams of a site. The azimuth runs fastest."""

    site: Site
    patterns: Patterns
    """One for each beam, ready for a testbed to sound."""
    azimuth_deg: Reals
    """T, the direction of each beam."""
    elevation_deg: Reals
    """T, likewise."""
    distance_m: float | None
    """At which the beams are focused. None is the far field."""
    gain_dbi: Reals
    """Of each beam in its own direction, as `Site.gain_dbi` gives it."""

    def __len__(self) -> int:
        return len(self.patterns)

    def __repr__(self) -> str:
        return f"<Codebook of {len(self)} beam(s)>"

    @property
    def grids(self) -> Integers:
        """The device's grid of states for each beam, after the panel's flip and rotation."""
        if self.patterns.state_index is None:
            cause = "or a state table is needed for grids; continuous phases go in .npz, .mat or .json"
            raise InvalidInputError("phase_bits", cause)
        return np.array([self.site.panel.grid(states) for states in self.patterns.state_index])

    def save(self, path: PathLike) -> None:
        """Writes one file atomically: a line for each beam in .csv, or arrays in .npz, .mat or .json.

        A line has the beam's angles, its gain, and its grid row by row. A 16×16 panel of two states also
        gets `hex`, the form that an OpenSourceRIS takes.

        The arrays are `carrier_hz` and any `distance_m`, and for each beam `azimuth_deg`, `elevation_deg`,
        `gain_dbi`, and the coefficients `reflection` and `transmission`. A discrete surface also has
        `state_index` and `grids`.
        """
        if (suffix := Path(path).suffix.lower()) not in _SUFFIXES:
            raise InvalidInputError(
                "file", f"cannot write {quoted(suffix)}; choose from {', '.join(_SUFFIXES)}"
            )
        if suffix == ".csv":
            grids = self.grids
            titles = [f"r{row}c{column}" for row, column in np.ndindex(grids.shape[1:])]
            self._save_table(path, grids, titles, grids.reshape(len(self), -1).tolist())
            return
        values = {name: getattr(self, name) for name in ("azimuth_deg", "elevation_deg", "gain_dbi")}
        values["carrier_hz"] = self.site.carrier_hz
        if self.distance_m is not None:
            values["distance_m"] = self.distance_m
        values["reflection"], values["transmission"] = self.patterns.coefficients.swapaxes(0, 1)
        if self.patterns.state_index is not None:
            values |= {"state_index": self.patterns.state_index, "grids": self.grids}
        write_values(values, path)

    def save_grids(self, folder: PathLike) -> None:
        """Writes a CSV grid for each beam, as `save_grid` does, and lists them in index.csv."""
        grids, names = self.grids, [f"beam{beam:05}.csv" for beam in range(len(self))]
        for stale in sorted({path.name for path in Path(folder).glob("beam*.csv")}.difference(names)):
            raise InvalidInputError("folder", f"holds {stale} of another codebook; choose an empty one")
        for grid, name in zip(grids, names, strict=True):
            save_grid(grid, Path(folder, name))
        self._save_table(Path(folder, "index.csv"), grids, ["file"], ([name] for name in names))

    def _save_table(
        self, path: PathLike, grids: Integers, titles: list[str], rows: Iterable[Sequence[object]]
    ) -> None:
        table, text = state_table(surface_of(self.patterns)), io.StringIO()
        has_hex = table is not None and table.shape[1] == 2 and can_encode(grids[0])
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(["beam", "azimuth_deg", "elevation_deg", "gain_dbi", *["hex"] * has_hex, *titles])
        for beam, row in enumerate(rows):
            angles = (f"{angle[beam]:.10g}" for angle in (self.azimuth_deg, self.elevation_deg))
            encoded = [encode_pattern(grids[beam])] if has_hex else []
            writer.writerow([beam, *angles, f"{self.gain_dbi[beam]:.2f}", *encoded, *row])
        with replacing(path) as stream:
            stream.write(text.getvalue().encode())


def steering_codebook(
    site: Site,
    azimuth_deg: ArrayLike,
    elevation_deg: ArrayLike = 0,
    *,
    distance_m: float | None = None,
    **surface: Any,
) -> Codebook:
    """The strongest pattern towards each azimuth at each elevation, on a surface with these fields.

    The beams are focused at `distance_m`, or else in the far field. No direct path is counted.
    A beam at ±90° counts as in front of the panel.
    """
    elements = require_site(site).panel.rows * site.panel.columns
    described, distance = describe_surface(elements, surface), check_distance(site, distance_m)
    azimuths = check_reals("azimuth_deg", Field(float), azimuth_deg)
    elevations = check_reals("elevation_deg", Field(float), elevation_deg)
    most = min(_MOST_BEAMS, limits.MAX_COEFFICIENTS // elements)
    if (count := azimuths.size * elevations.size) > most:
        raise InvalidInputError("azimuth_deg", f"makes {count:,} beams; the most for this panel is {most:,}")
    azimuths, elevations = (angles.ravel() for angles in np.meshgrid(azimuths, elevations))
    directions = position(azimuth_deg=azimuths, elevation_deg=elevations, distance_m=1)
    planes = sides(site, directions)
    check_reached(described, "azimuth_deg", planes)

    coefficients, fields = np.empty((count, 2, elements), complex), np.empty(count, complex)
    states, incident, chunk = None, illumination(site)[0], max(1, _MOST_PATHS // elements)
    for plane in np.unique(planes).tolist():
        chosen = np.flatnonzero(planes == plane)
        for beams in np.split(chosen, range(chunk, len(chosen), chunk)):
            cascades = incident * radiation(site, directions[beams], distance)
            channels = np.zeros((len(beams), 2, elements), complex)
            channels[:, plane] = cascades * np.exp(-1j * _beam_phases(described, cascades, plane))[:, None]
            matched = matched_patterns(described, channels)
            coefficients[beams] = matched.coefficients
            fields[beams] = np.einsum("bm,bm->b", matched.coefficients[:, plane], cascades)
            if matched.state_index is not None:
                states = np.empty((count, elements), np.int64) if states is None else states
                states[beams] = matched.state_index
    patterns = as_patterns(described, coefficients, states)
    return Codebook(site, patterns, azimuths, elevations, distance, decibels(fields))


def _beam_phases(surface: Problem, cascades: Complexes, plane: int) -> Reals:
    """For each of B×M cascades, the phase at which the strongest pattern's `q[plane] @ cascade` arrives."""
    directs = np.zeros(len(cascades), complex)
    if (held := surface.fixed_elements) is not None:
        fixed = np.array([surface.fixed_reflection, surface.fixed_transmission])
        directs = cascades[:, held] @ fixed[plane, held]
    if (table := state_table(surface)) is None:
        if not surface.phase_bits:
            return np.angle(directs)
        values = phase_grid(surface.phase_bits)
    else:
        is_usable = (table[1 - plane] == 0) | (surface.protocol is not Protocol.TS)
        values = table[plane, is_usable]
    if (share := surface.reflection_share) is not None:
        cascades = cascades * np.sqrt(1 - share if plane else share)
    if surface.group is not None or held is not None:
        free, first, control = controls(surface, held)
        by_control = np.zeros((len(first), len(cascades)), complex)
        np.add.at(by_control, control, cascades.T[free])
        cascades = by_control.T
    return np.array(
        [strongest_phase(direct, row, values) for direct, row in zip(directs, cascades, strict=True)]
    )
