"""A Touchstone file as a block with a column for each S-parameter."""

import itertools
import re

from starris.files.states.sheets import Block
from starris.files.touchstone import Network


def block_of(network: Network) -> Block:
    # HFSS lists each Floquet mode as a port, so two ports may well be on the same side.
    ports = network.port_names
    if not all(re.fullmatch(r"\w+:\w+", name) for name in ports):
        ports = [str(port + 1) for port in range(len(ports))]
    header = [f"S({leaves},{enters})" for leaves, enters in itertools.product(ports, repeat=2)]
    values = network.scattering.reshape(len(network.lines), -1).tolist()
    cells = zip(network.frequencies_hz.tolist(), values, strict=True)
    rows = [[repr(frequency), *map(repr, row)] for frequency, row in cells]
    return Block(["Frequency [Hz]", *header], "", network.lines, rows)
