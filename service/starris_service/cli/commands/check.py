"""Check a panel for dead elements, its mounting and its real states, or rehearse that on an emulated one."""

import argparse
import textwrap
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import starris
from starris.emulator import Room
from starris.emulator.faulty_panel import FaultyPanel
from starris.estimation import PanelDiagnosis, diagnose_panel, diagnosis_patterns
from starris.estimation.patterns.patterns import NARROWBAND_NAMES
from starris.files.layouts import read_setup
from starris.steering import Site, position
from starris_service.cli.errors import read_file
from starris_service.cli.flags import measurement, outputs
from starris_service.cli.flags import site as site_flags
from starris_service.cli.flags.values import add_file, add_with_default, as_count, keep_defaults, refuse
from starris_service.cli.reports import check as report

_SITE = ("--pitch", "--carrier", "--bs", "--user")
_READING = ("--codebook", "--patterns", "--count-from", "--missing", "--map", "--ignore-unknown")
_DIRECT = ("--blocked", "--covered")
_FAULTY_STATUS, _SILENT_STATUS = 3, 4
_REHEARSED = FaultyPanel(
    states=(0.6, 0.55 * np.exp(2j * np.pi / 3)),
    flip="horizontal",
    dead_rows=(3,),
    dead_elements=((9, 5), (12, 13)),
    left=0.11,
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Example: starris check log.csv --plot check.png. The exit status is "
        f"{_FAULTY_STATUS} if a measured panel has a fault, and {_SILENT_STATUS} if it seems to be off. "
        "See docs/panel-check.md."
    )
    text = f"{measurement.FILES_HELP}, all of one panel; with none, the check is rehearsed"
    parser.add_argument("files", nargs="*", type=Path, metavar="FILE", help=text)
    add_file(parser, "--plot", "draw what was found: PNG, PDF or SVG")
    outputs.add_folder(parser, "check")
    panel = parser.add_argument_group("panel", "As you believe it to be.")
    site_flags.add_panel(panel)
    panel.add_argument("--phase-bits", type=as_count, metavar="BITS", help="each element's bits (default: 1)")
    writing = parser.add_argument_group("patterns to measure")
    add_file(writing, "--write-patterns", "write them as a CSV codebook, and check nothing")
    add_with_default(writing, "--each", as_count, 8, "N", "patterns for each element; power needs 4 or more")
    site_flags.add_block(writing)
    direct = parser.add_argument_group(
        "direct path, for the step between states"
    ).add_mutually_exclusive_group()
    text = "the direct path is at least 40 dB below the focused panel"
    direct.add_argument("--blocked", action="store_true", help=text)
    add_file(direct, "--covered", "a file whose dl holds pilots that were read with the panel covered")
    site_flags.add_site(parser, "site, for the mounting", required=False)
    text = "roughly where the receiver stood; repeat the flag for each file, or each user in one"
    parser.add_argument("--user", action="append", type=site_flags.as_place, metavar="PLACE", help=text)
    measurement.add(parser, "a field that all files share, as in side=1 or coherent=false")
    keep_defaults(parser)


def run(arguments: argparse.Namespace) -> int:
    refuse(arguments, ["--distance"], "is for beams; give the receiver's distance in --user")
    reader = measurement.Reader(arguments)
    if arguments.write_patterns:
        return _write_patterns(arguments, reader)
    refuse(arguments, ["--each", "--block"], "goes with --write-patterns; a measurement shows its own")
    folder = (
        arguments.out if arguments.files else arguments.out / "rehearsal"
    )  # clear of a real panel's settings
    inputs = [
        *arguments.files,
        *reader.shared_files,
        *filter(None, [arguments.covered]),
        *(arguments.states or ()),
    ]
    _check_outputs(inputs, {"--plot": [arguments.plot], "--out": report.settings_paths(folder)})
    diagnosis = _check(arguments, reader) if arguments.files else _rehearse(arguments)
    for line in diagnosis.summary().splitlines():
        print(textwrap.fill(measurement.with_flags(line), report.WIDTH, subsequent_indent="  "))
    if diagnosis.dead.any() or diagnosis.is_remounted or diagnosis.has_wrong_states:
        print(f"\n{report.write_settings(diagnosis, folder, is_rehearsal=not arguments.files)}")
    if arguments.plot:
        from starris_service.cli.reports.check_figure import draw_check  # matplotlib would slow every command

        draw_check(diagnosis, arguments.plot)
    if diagnosis.faults and arguments.files:
        return _FAULTY_STATUS
    return _SILENT_STATUS if diagnosis.unsure.all() and not diagnosis.mountings else 0


def _check_outputs(inputs: list[Any], targets: dict[str, list[Path]]) -> None:
    taken = {Path(path).resolve() for path in inputs}
    for flag, paths in targets.items():
        for path in filter(None, paths):
            if path.resolve() in taken:
                raise starris.InvalidInputError(flag, f"{path} is one of the files read; choose another")


def _setup(
    arguments: argparse.Namespace, reader: measurement.Reader, values: dict[str, Any]
) -> dict[str, Any]:
    setup = reader.setup(values)
    if arguments.phase_bits and not setup.keys().isdisjoint(
        ("phase_bits", "state_reflection", "state_transmission")
    ):
        raise starris.InvalidInputError("--phase-bits", "the states are given another way too; keep one")
    return setup | ({"phase_bits": arguments.phase_bits} if arguments.phase_bits else {})


def _write_patterns(arguments: argparse.Namespace, reader: measurement.Reader) -> int:
    if arguments.files:
        raise starris.InvalidInputError("--write-patterns", "checks nothing, so give it no measurements")
    refuse(arguments, ["--plot", *_DIRECT, *_READING], "has no effect with --write-patterns")
    _check_outputs(
        [*reader.shared_files, *(arguments.states or ())], {"--write-patterns": [arguments.write_patterns]}
    )
    elements, surface = arguments.rows * arguments.columns, _setup(arguments, reader, {})
    rows, columns = site_flags.read_panel(arguments).grid(np.zeros(elements, int)).shape
    surface = {name: surface[name] for name in surface.keys() & NARROWBAND_NAMES}  # a setup has powers too
    if arguments.block:
        surface["group"] = site_flags.block_groups((rows, columns), arguments.block)
    with site_flags.named_as_flags({"each": "--each", "elements": "--rows"}):
        states = np.asarray(diagnosis_patterns(elements, each=arguments.each, **surface).state_index)
    report.write_patterns(states, arguments.write_patterns)
    print(f"{arguments.write_patterns}: {len(states):,} grids of {rows}×{columns} states, row by row.")
    print("Send each to the device as it is, and log its pattern_id with the reading.")
    return 0


def _check(arguments: argparse.Namespace, reader: measurement.Reader) -> PanelDiagnosis:
    given = [flag for flag in _SITE if getattr(arguments, flag[2:]) is not None]
    if set(given) - {"--pitch"} and len(given) < len(_SITE):
        lacking = " and ".join(flag for flag in _SITE if flag not in given)
        raise starris.InvalidInputError(given[-1], f"needs {lacking} too, to find the mounting")
    panel = site_flags.read_site(arguments) if arguments.user else site_flags.read_panel(arguments)
    direct: Any = "blocked" if arguments.blocked else None
    if arguments.covered and (direct := read_file(read_setup, arguments.covered).get("dl")) is None:
        raise starris.InvalidInputError("--covered", f"{arguments.covered} has no pilots named dl")
    found = []
    for path in arguments.files:
        try:
            found.append(reader.read(path))
        except (starris.StarrisError, OSError) as error:
            raise starris.StarrisError(measurement.explain(error, path)) from None
    setup = _setup(arguments, reader, found[0].fields)
    for name in setup.keys() & {"users", "direct"}:
        raise starris.InvalidInputError(name, "is not a field of a setup; see --help for its flag")
    with site_flags.named_as_flags(
        {"users": "--user", "direct": "--covered", "panel": "--rows and --columns"}
    ):
        diagnosis = diagnose_panel(
            [one.fields for one in found], panel, users=arguments.user, direct=direct, **setup
        )
    return replace(
        diagnosis, warnings=(*(line for one in found for line in one.warnings), *diagnosis.warnings)
    )


def _rehearse(arguments: argparse.Namespace) -> PanelDiagnosis:
    described = ("--rows", "--columns", "--flip", "--rotate", "--phase-bits", "--states", "--setup", "--set")
    refuse(
        arguments,
        (*described, "--tiles", "--gap", *_SITE, *_DIRECT, *_READING),
        "needs a measurement to check",
    )
    print("Rehearsing on an emulated 16×16 panel in a concrete room, with pilots from two places.")
    print("It is mirrored, its states are 120° apart, and row 3 and two other elements are dead.\n")
    places = position(azimuth_deg=[15, 30, -15], elevation_deg=[0, 15, 0], distance_m=2)
    bs, *users = (tuple(place) for place in places[:, [0, 2, 1]])  # a room's z is up
    room = Room(side=(0, 0), bs_position_m=bs, user_positions_m=users, direct_loss_db=50)
    sent = np.asarray(diagnosis_patterns(room.panel.rows * room.panel.columns).state_index)
    site = Site(room.panel, room.scenario.carrier_hz, places[0])
    return diagnose_panel(
        _REHEARSED.measure(room, sent, power=False), site, users=places[1:], direct="blocked"
    )
