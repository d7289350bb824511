"""Steer a panel from where the radios stand: write the problem, or a codebook of beams."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

import starris
from starris.estimation.patterns.observed import with_table
from starris.estimation.patterns.patterns import SURFACE_NAMES
from starris.model.arrays import Integers, Reals
from starris.steering import Codebook, Site, position, steering_codebook, steering_problem
from starris.steering.site import sides
from starris_service.cli.flags import names, state_table
from starris_service.cli.flags import site as site_flags
from starris_service.cli.flags.values import add_choice, add_file, as_assignment, as_count
from starris_service.cli.reports import steering as report

_POWER_DBM, _NOISE_DBM = 0.0, -90.0
_MOST_ANGLES = 3601
"""A full turn in tenths of a degree."""
_PROBLEM_FLAGS = {
    "users": "--user",
    "user_gain_dbi": "--user-gain-dbi",
    "direct_loss_db": "--direct-loss-db",
    "cross_loss_db": "--cross-loss-db",
    "bs_power_dbm": "--power-dbm",
    "ul_power_dbm": "--uplink-dbm",
    "dl_noise_dbm": "--noise-dbm",
    "subcarriers": "--subcarriers",
    "spacing_hz": "--spacing",
}
"""By the argument of `steering_problem` that each gives."""
_BEAM_FLAGS = {"azimuth_deg": "--azimuths", "elevation_deg": "--elevations", "distance": "--distance"}
_OTHER_FLAGS = {"folder": "--grids", "phase_bits": "--phase-bits"}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Example: starris steer --pitch 25mm --carrier 5.8GHz --bs azimuth=-30,distance=1 "
        "--azimuths -60 60 5 --codebook beams.csv"
    )
    site_flags.add_site(parser, "site", required=True)
    surface = parser.add_argument_group("surface")
    site_flags.add_panel(surface)
    site_flags.add_block(surface)
    text = "the resolution of the phases, or 0 for continuous ones (default: 1)"
    surface.add_argument("--phase-bits", type=int, choices=range(9), metavar="BITS", help=text)
    text = "energy splitting, mode selection or time switching, if the panel serves both sides"
    add_choice(surface, "--protocol", starris.Protocol, help=text)
    text = "measured states, read at the carrier: a table, or Touchstone files (repeat the flag)"
    surface.add_argument("--states", action="append", metavar="FILE", help=text)
    state_table.add_reading(surface, "states-")
    text = "any other field of the problem, as in dl_min_rate=1"
    surface.add_argument(
        "--set", action="append", type=as_assignment, default=[], metavar="FIELD=VALUE", help=text
    )
    parser.set_defaults(map=[], ignore_unknown=False)

    problem = parser.add_argument_group("problem")
    add_file(problem, "--problem", "write the problem for `starris solve`, as .npz, .mat or .json")
    for name, kind, metavar, text in (
        ("users", site_flags.as_place, "PLACE", "where a user stands; repeat the flag for each"),
        ("user_gain_dbi", float, "DBI", "the gain of each user's antenna, aimed at the panel (default: 0)"),
        ("direct_loss_db", float, "DB", "the direct paths' loss beyond free space (default: blocked)"),
        ("cross_loss_db", float, "DB", "the same between users (default: blocked)"),
        ("bs_power_dbm", float, "DBM", f"the BS's power (default: {_POWER_DBM:g})"),
        ("ul_power_dbm", float, "DBM", "each user's power (default: no uplink)"),
        ("dl_noise_dbm", float, "DBM", f"the noise at every receiver (default: {_NOISE_DBM:g})"),
        ("subcarriers", as_count, "N", "the number of subcarriers, in FFT order (default: narrowband)"),
        ("spacing_hz", state_table.as_hertz, "HZ", "the spacing of subcarriers, as in 312.5kHz"),
    ):
        action = "append" if name == "users" else "store"
        problem.add_argument(
            _PROBLEM_FLAGS[name], dest=name, action=action, type=kind, metavar=metavar, help=text
        )

    book = parser.add_argument_group("codebook", "The strongest pattern for each of many directions.")
    add_file(book, "--codebook", "write the beams, as .csv, .npz, .mat or .json")
    book.add_argument("--grids", type=Path, metavar="DIR", help="write a CSV grid for each beam")
    for name, text in (
        ("azimuth_deg", "one angle, or FIRST LAST STEP; past ±90 is behind the panel"),
        ("elevation_deg", "one angle, or FIRST LAST STEP (default: 0)"),
    ):
        book.add_argument(_BEAM_FLAGS[name], dest=name, nargs="+", type=float, metavar="DEG", help=text)


def run(arguments: argparse.Namespace) -> int:
    _check_request(arguments)
    site = site_flags.read_site(arguments)
    table, lines = state_table.StateFlags(arguments), report.site_lines(site)
    with site_flags.named_as_flags(_PROBLEM_FLAGS | _BEAM_FLAGS | _OTHER_FLAGS):
        problem = _problem(arguments, site, table) if arguments.problem else None
        book = _codebook(arguments, site, table) if arguments.azimuth_deg else None
        if book is not None:
            lines += report.codebook_lines(book)
            if arguments.grids:
                book.save_grids(arguments.grids)
            if arguments.codebook:
                book.save(arguments.codebook)
        if problem is not None:
            lines += report.problem_lines(problem, np.array(arguments.users))
            starris.save_problem(problem, arguments.problem)
    written = [str(path) for path in (arguments.problem, arguments.codebook, arguments.grids) if path]
    print(*lines, f"Wrote {', '.join(written)}", sep="\n")
    return 0


def _check_request(arguments: argparse.Namespace) -> None:
    """Refuses a flag that would have no effect, and an output that lacks what it needs."""
    wants_beams = arguments.codebook or arguments.grids
    for flags, is_wanted, output in (
        (_PROBLEM_FLAGS, arguments.problem, "--problem FILE"),
        (_BEAM_FLAGS, wants_beams, "--codebook FILE or --grids DIR"),
    ):
        given = [flag for name, flag in flags.items() if getattr(arguments, name) is not None]
        if given and not is_wanted:
            raise starris.InvalidInputError(given[0], f"needs {output}")
        if is_wanted and (needed := next(iter(flags.values()))) not in given:
            raise starris.InvalidInputError(needed, f"is needed for {output}")
    if not (arguments.problem or wants_beams):
        raise starris.StarrisError("give --user and --problem, or --azimuths and --codebook")
    paths = [
        Path(name) for name in (*(arguments.states or ()), arguments.problem, arguments.codebook) if name
    ]
    for flag, path in (("--codebook", arguments.codebook), ("--problem", arguments.problem)):
        if path and sum(path.resolve() == other.resolve() for other in paths) > 1:
            raise starris.InvalidInputError(flag, f"{path} is given for another flag too")


def _problem(arguments: argparse.Namespace, site: Site, table: state_table.StateFlags) -> starris.Problem:
    given = {name: value for name in _PROBLEM_FLAGS if (value := getattr(arguments, name)) is not None}
    frequencies: Any = site.carrier_hz
    if arguments.subcarriers and arguments.spacing_hz:
        frequencies += arguments.spacing_hz * np.fft.fftfreq(arguments.subcarriers, 1 / arguments.subcarriers)
    states = _states_at(table, frequencies)
    fields = _fields(arguments, given | states, sides(site, np.array(arguments.users)))
    noise = _NOISE_DBM if arguments.dl_noise_dbm is None else arguments.dl_noise_dbm
    defaults = {"bs_power": _POWER_DBM, "dl_noise": noise}
    if not fields.keys().isdisjoint(("ul_power_dbm", "ul_power_w")):
        defaults["ul_noise"] = noise
    for name, value in defaults.items():
        if f"{name}_w" not in fields:
            fields.setdefault(f"{name}_dbm", value)
    return steering_problem(site, **fields)


def _codebook(arguments: argparse.Namespace, site: Site, table: state_table.StateFlags) -> Codebook:
    azimuths = _angles("--azimuths", arguments.azimuth_deg)
    elevations = _angles("--elevations", arguments.elevation_deg or [0])
    states = _states_at(table, site.carrier_hz)
    fields = _fields(arguments, states, sides(site, position(azimuth_deg=azimuths, distance_m=1)))
    if arguments.problem:
        fields = {name: fields[name] for name in fields.keys() & SURFACE_NAMES - {"active_subcarriers"}}
    return steering_codebook(site, azimuths, elevations, distance_m=arguments.distance, **fields)


def _states_at(table: state_table.StateFlags, frequency_hz: Reals | float) -> dict[str, Any]:
    """A table that was measured at stated frequencies is read at these, unless a flag names another."""
    if table.frequencies is not None:
        if len(table.frequencies.values) > 1:
            cause = "must be one frequency; leave it out to read the table at each subcarrier"
            raise starris.InvalidInputError("--states-frequency", cause)
        return table.at(table.frequencies.values[0])
    is_swept = table.table is not None and any(len(state.frequencies) for state in table.table.states)
    return table.at(frequency_hz if is_swept else None)


def _fields(arguments: argparse.Namespace, given: dict[str, Any], planes: Integers) -> dict[str, Any]:
    """`given`, with the surface's flags and --set."""
    flags = {"protocol": arguments.protocol, "phase_bits": arguments.phase_bits}
    if arguments.block:
        flags["group"] = site_flags.block_groups((arguments.rows, arguments.columns), arguments.block)
    fields = given | {name: value for name, value in flags.items() if value is not None}
    for name, value in names.read(arguments)[2].items():
        if name in fields or name in ("site", "azimuth_deg", "elevation_deg", "distance_m"):
            raise starris.InvalidInputError("--set", f"{name} comes from another flag")
        fields[name] = value
    if not fields.keys().isdisjoint(("state_reflection", "state_transmission")):
        return fields
    if not fields.setdefault("phase_bits", 1) or fields.keys() & {
        "protocol",
        "reflection_share",
        "coupled_phases",
    }:
        return fields
    if planes.min() != planes.max():
        raise starris.InvalidInputError(
            "--protocol", "or --states is needed to serve both sides of the panel"
        )
    return with_table(fields, int(planes[0]))  # so that a one-bit panel's states are 0 and 1


def _angles(flag: str, values: list[float]) -> Reals:
    if len(values) == 1:
        return np.array(values)
    if (
        len(values) != 3
        or not values[2] > 0
        or not 0 <= (steps := (values[1] - values[0]) / values[2]) < _MOST_ANGLES
    ):
        cause = f"must be one angle, or FIRST LAST STEP that rise through at most {_MOST_ANGLES:,} angles"
        raise starris.InvalidInputError(flag, cause)
    if abs(steps - round(steps)) > 1e-6 or not np.isfinite(values[2]):
        cause = (
            f"steps of {values[2]:g} from {values[0]:g} do not land on {values[1]:g}; give FIRST LAST STEP"
        )
        raise starris.InvalidInputError(flag, cause)
    return np.linspace(values[0], values[1], round(steps) + 1).round(9)
