"""The flags that describe an emulated room."""

import argparse
from typing import Any

from starris.emulator import RoomScenario
from starris.emulator.room_scenario import ROOM_FIELDS
from starris_service.cli.flags.values import as_block

_FLAGS = {
    "rows": ("N", "the panel's rows of elements"),
    "columns": ("N", "the panel's columns of elements"),
    "pitch_m": ("M", "the distance between elements (default: half a wavelength)"),
    "tiles": ("DOWNxACROSS", "the equal boards that make up the panel, as in 2x2"),
    "gap_m": ("M", "what is added to the pitch between tiles"),
    "mutual_coupling": ("SHARE", "how much elements affect each other, up to 1 for bare dipoles"),
    "wall_reflection": ("SHARE", "the amplitude that a wall reflects: 0.25 for plaster, 0.9 for metal"),
    "direct_loss_db": ("DB", "the loss of paths that avoid the panel (default: leaves them 10 dB weaker)"),
    "user_loss_db": ("DB", "the loss of an attenuator at each user, which --bench sets to 25"),
    "side": ("SIDE", "for each user, 0 in front of the panel or 1 behind it"),
    "tx_antennas": ("N", "the base station's transmit antennas"),
    "rx_antennas": ("N", "its receive antennas; one or more make it full duplex"),
    "subcarriers": ("N", "the number of subcarriers in 20 MHz (default: narrowband)"),
    "snr_db": ("DB", "set the powers to give this SNR through the focused panel"),
    "power_dbm": ("DBM", "the power of every radio, in place of --snr-db"),
    "leakage_db": ("DB", "the gain from the base station's transmitters straight to its receivers"),
    "si_tx_residual_db": ("DB", "the transmitters' noise, which digital cancellation cannot remove"),
    "si_rx_residual_db": ("DB", "the receivers' share of self-interference that it cannot remove"),
    "evm_db": ("DB", "the error vector magnitude of every transmitter"),
    "blockage_at_s": ("S", "the time at which the first user's lines of sight are blocked"),
    "jump_at_s": ("S", "the time at which the first user jumps to another place"),
}
"""The fields of `RoomScenario` that are most often changed. A scenario file takes all."""


def add_room_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("room", "These change --room, --bench, or the room of a scenario file.")
    for name, (metavar, text) in _FLAGS.items():
        field, default = ROOM_FIELDS[name], getattr(RoomScenario, name)
        if default is not None and name != "tiles":
            text += f" (default: {default[0] if field.axes else default:g})"
        # `--side` says which way a state table was measured.
        flag = "--user-sides" if name == "side" else "--" + name.replace("_", "-")
        kind: dict[str, Any] = {"type": field.value_type, "nargs": "+" if field.axes else None}
        if name == "tiles":
            kind = {"type": as_block}
        group.add_argument(flag, dest=f"room_{name}", metavar=metavar, help=text, **kind)
    group.add_argument(
        "--no-layout", action="store_true", help="do not tell the controller the panel's layout"
    )


def room_changes(arguments: argparse.Namespace) -> dict[str, Any]:
    """The fields that were given."""
    return {name: value for name in _FLAGS if (value := getattr(arguments, f"room_{name}")) is not None}
