"""The flags that describe a panel that is driven from readings of power, and its serial ports."""

import argparse
from typing import Any

import numpy as np

from starris.hardware import OpenSourceRIS, Panel
from starris.model.errors import InvalidInputError
from starris_service.cli.flags import site as site_flags
from starris_service.cli.flags import state_table
from starris_service.cli.flags.values import as_count

PANEL_EDGE = 16
"""The rows and the columns of an OpenSourceRIS."""


def add(parser: argparse.ArgumentParser) -> "argparse._ArgumentGroup":
    group = parser.add_argument_group("surface")
    group.add_argument("--rows", type=as_count, help=f"rows of elements (default: {PANEL_EDGE})")
    group.add_argument("--columns", type=as_count, help=f"columns of elements (default: {PANEL_EDGE})")
    site_flags.add_spacing(group)
    site_flags.add_block(group)
    group.add_argument(
        "--phase-bits", type=as_count, metavar="BITS", help="each element's bits of phase (default: 1)"
    )
    state_table.add_states_arguments(group)
    group.add_argument("--side", type=int, choices=(0, 1), help="1 if the receiver is behind the surface")
    return group


def shape(arguments: argparse.Namespace) -> tuple[int, int]:
    return arguments.rows or PANEL_EDGE, arguments.columns or PANEL_EDGE


def fields(arguments: argparse.Namespace, shape: tuple[int, int]) -> dict[str, Any]:
    """The surface's fields, as a search or a follower takes them."""
    given: dict[str, Any] = {**state_table.StateFlags(arguments).fields(None)}
    if arguments.phase_bits:
        given["phase_bits"] = arguments.phase_bits
    if arguments.block:
        given["group"] = site_flags.block_groups(shape, arguments.block)
    return given


def panel(arguments: argparse.Namespace, shape: tuple[int, int]) -> Panel:
    with site_flags.named_as_flags():
        return Panel(*shape, **site_flags.spacing(arguments))


def add_port(group: "argparse._ActionsContainer") -> None:
    text = "set the OpenSourceRIS at this serial port; repeat the flag for each board, row by row"
    group.add_argument("--port", action="append", metavar="DEVICE", help=text)


def check_port(arguments: argparse.Namespace, shape: tuple[int, ...], states: int) -> None:
    if not arguments.port:
        return
    if states != 2 or any(side % PANEL_EDGE for side in shape):
        raise InvalidInputError("--port", "an OpenSourceRIS has 16×16 elements of two states")
    if (boards := shape[0] * shape[1] // PANEL_EDGE**2) != len(arguments.port):
        cause = (
            f"must be given once for each board of 16×16, and {shape[0]}×{shape[1]} elements make {boards}"
        )
        raise InvalidInputError("--port", f"{cause}; got {len(arguments.port)}")


def open_port(arguments: argparse.Namespace, shape: tuple[int, ...]) -> OpenSourceRIS:
    """For a grid of this shape, which `check_port` has passed."""
    with site_flags.named_as_flags({"port": "--port"}):
        return OpenSourceRIS(np.reshape(arguments.port, (shape[0] // PANEL_EDGE, -1)).tolist())
