"""What stays the same from frame to frame, and the checks on what does not."""

import functools
import hashlib
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from starris.model import cascades, limits
from starris.model.channel_kinds import ChannelKind
from starris.model.errors import InvalidInputError
from starris.model.fields import CHANNEL_TENSORS, CSI_FIELDS
from starris.model.schema import DTYPES, Field, check_field, check_range, energy, frozen

_MAX_RATIO = 10 ** (limits.MAX_SNR_DB / 10)
_SMALL = 2**12
"""Entries of CSI, up to which a copy of them all costs less than a call for each field."""


class Setup:
    """All of a problem but the values of its CSI. Frames of one link share it, and what is built on it."""

    def __init__(
        self,
        fields: Mapping[str, Any],
        layout: Mapping[str, Field],
        sizes: dict[str, int],
        gains: Mapping[ChannelKind, float],
    ) -> None:
        """`gains` has the most power over the least noise, for each kind of channel."""
        self.layout, self.sizes, self.max_gain = layout, sizes, max(gains.values())
        self.factored = cascades.factored(fields, sizes["Nr"])
        """The cascades that are given as hops."""
        self.csi = {name: np.shape(value) for name, value in fields.items() if name in CSI_FIELDS}
        """The shape of each field that changes with the channel."""
        self.dtypes = {name: DTYPES[layout[name].value_type] for name in self.csi}
        self.tensors = [name for name in self.csi if name in CHANNEL_TENSORS]
        self.variances = [name for name in self.csi if name not in CHANNEL_TENSORS]
        self.is_small = sum(map(math.prod, self.csi.values())) <= _SMALL
        self.rest = {name: value for name, value in fields.items() if name not in CSI_FIELDS}
        self.gains = {name: gains[kind] for kind in gains for name in (kind.direct, kind.cascade)}
        self.gains |= {name: gains[kind] for kind in gains for name in kind.error_variances}

    @functools.cached_property
    def in_use(self) -> frozenset[str]:
        neutral = {name: field.neutral for name, field in self.layout.items() if field.neutral is not None}
        idle = {name for name in self.rest.keys() & neutral if np.all(self.rest[name] == neutral[name])}
        return frozenset({*self.csi, *self.rest} - idle)

    @functools.cached_property
    def key(self) -> bytes:
        """Equal for two problems only if they differ in nothing but the values of their CSI."""
        digest = hashlib.blake2b(repr(self.csi).encode(), digest_size=24)
        for name, value in self.rest.items():
            is_array = isinstance(value, np.ndarray)
            digest.update(f"{name}={value.shape if is_array else value!r};".encode())
            digest.update(value.tobytes() if is_array else b"")
        return digest.digest()


def own_csi(setup: Setup, changes: Mapping[str, Any]) -> dict[str, Any] | None:
    """Read-only copies of these fields, or None unless all are CSI of the shapes that the setup has."""
    csi, shapes = {}, setup.csi
    for name, value in changes.items():
        if (() if type(value) is float else getattr(value, "shape", 0)) != shapes.get(name):
            return None
        is_ready = type(value) is np.ndarray and value.ndim and value.dtype == setup.dtypes[name]
        csi[name] = frozen(value) if is_ready else None  # `check_csi` looks at its values
    for name, value in csi.items():
        if value is None:
            csi[name] = check_field(name, setup.layout[name], changes[name], setup.sizes)
    return csi


def check_csi(setup: Setup, fields: Mapping[str, Any]) -> None:
    """Refuses channels that are not finite, or so far above the noise that their units must be wrong."""
    energies = {}
    for name in setup.variances:
        values = [fields[name]] if isinstance(fields[name], float) else fields[name].ravel().tolist()
        check_range(name, setup.layout[name], values)
        energies[name] = max(values)
    if setup.is_small:  # one sum over all channels nearly always shows that each of them passes
        together = np.frombuffer(b"".join([fields[name].tobytes() for name in setup.tensors]), complex)
        total = sum(energies.values(), complex(np.vdot(together, together)).real)
        if (total + total * total) * setup.max_gain <= _MAX_RATIO:
            return
    energies |= {name: energy(name, fields[name]) for name in setup.tensors}
    copies = 1 if "L" in setup.sizes else setup.sizes.get("F", 1)
    for name, gain in setup.gains.items():
        if name in energies:
            ratio = energies[name] * gain
        elif name in setup.factored:
            if math.prod(energies[hop] for hop in cascades.KIND_OF[name].hops) * gain <= _MAX_RATIO:
                continue
            with np.errstate(over="ignore", invalid="ignore"):
                ratio = float(np.linalg.norm(cascades.product(name, fields)) ** 2) * gain
        else:
            continue
        if not ratio <= _MAX_RATIO:
            check_ratio(name, ratio / copies if name in CHANNEL_TENSORS else ratio)


def check_ratio(name: str, ratio: float) -> None:
    if not ratio <= _MAX_RATIO:
        raise InvalidInputError(
            name,
            f"at full power it arrives {10 * math.log10(ratio):.0f} dB above the noise, "
            f"past the limit of {limits.MAX_SNR_DB} dB; check the units",
        )
