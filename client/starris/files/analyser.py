"""A network analyser's sweeps: a folder with one Touchstone or CSV file for each pattern."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from starris.files import analyser_csv, text, touchstone
from starris.files.codebooks import file_labels, in_order
from starris.files.storage import read_bytes
from starris.model.arrays import Complexes, Reals
from starris.model.errors import InvalidInputError, printable

_SAME_FREQUENCY = 1e-7
"""Relative. Files that are written in different units round differently."""


class Sweeps(NamedTuple):
    labels: list[str]
    """Of each file's pattern."""
    parameters: dict[str, Complexes]
    """S11, S21 and so on, T×F each, by rising frequency."""


def read_sweeps(folder: Path) -> Sweeps:
    """Of its Touchstone files, or if there are none, of its CSV files."""
    files = in_order(list(folder.iterdir()))
    paths = [path for path in files if touchstone.SUFFIX.fullmatch(path.suffix)]
    if not (paths := paths or [path for path in files if path.suffix.lower() == ".csv"]):
        raise InvalidInputError("file", "is a folder with no Touchstone or CSV file in it")
    frequencies, first = _read(paths[0])
    sweeps = [first]
    for path in paths[1:]:
        own, sweep = _read(path)
        is_alike = sweep.keys() == first.keys() and own.shape == frequencies.shape
        if not is_alike or not np.allclose(own, frequencies, _SAME_FREQUENCY, 0):
            cause = f"has other frequencies or ports than {printable(paths[0].name)}"
            raise InvalidInputError(path.name, f"{cause}; keep only one series of sweeps in the folder")
        sweeps.append(sweep)
    return Sweeps(file_labels(paths), {name: np.array([sweep[name] for sweep in sweeps]) for name in first})


def _read(path: Path) -> tuple[Reals, dict[str, Complexes]]:
    """F frequencies, and the F values of each parameter."""
    try:
        content = text.decode(read_bytes(path))
        if not touchstone.SUFFIX.fullmatch(path.suffix):
            return analyser_csv.read(content)
        network = touchstone.read(content, path.suffix)
    except InvalidInputError as error:
        raise InvalidInputError(path.name, error.cause) from None
    ports = len(network.port_names)
    columns = network.scattering.reshape(-1, ports**2).T
    joint = "_" * (ports > 9)
    names = [f"S{leaves + 1}{joint}{enters + 1}" for leaves, enters in np.ndindex(ports, ports)]
    return network.frequencies_hz, dict(zip(names, columns, strict=True))
