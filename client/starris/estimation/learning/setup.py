"""What is known before anything is sounded: the surface, the band, and the links that matter."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from starris.estimation.band import Band
from starris.estimation.patterns.patterns import NARROWBAND_NAMES, SURFACE_NAMES, controls, describe_surface
from starris.estimation.process.channels import Link
from starris.estimation.waves import Waves
from starris.hardware.panel import Panel, check_panel
from starris.model import limits
from starris.model.channel_kinds import CROSS, DOWNLINK, LINK_KINDS, UPLINK, ChannelKind, kinds_in
from starris.model.channel_kinds import SELF_INTERFERENCE as SI
from starris.model.completion import in_linear_units
from starris.model.errors import InvalidInputError
from starris.model.fields import CSI_FIELDS, PROBLEM_FIELDS, Protocol
from starris.model.problem import Problem, is_dispersive
from starris.model.schema import Field, as_numbers, check_field


class KnownSetup:
    """A problem's fields other than CSI, checked."""

    fields: dict[str, Any]
    blank: Problem
    """A problem with these fields, and channels of zeros."""
    surface: Problem
    surface_fields: dict[str, Any]
    planes: dict[Link, int]
    """Of each link that may carry data, or disturb one that does."""

    def __init__(
        self, fields: Mapping[str, Any], panel: Panel | None, elements: int | None, coherent: bool = True
    ) -> None:
        if not isinstance(fields, Mapping):
            raise InvalidInputError("setup", "must be a dict of a problem's fields other than its CSI")
        given = {name: value for name, value in fields.items() if value is not None}
        for name in sorted(given.keys() & CSI_FIELDS):
            raise InvalidInputError(name, "is CSI, which is learnt; leave it out of the setup")
        self.panel, elements = panel, _elements(given, panel, elements)
        self.blank = blank = _blank(given, elements)
        self.fields = {name: value for name, value in blank.fields.items() if name not in CSI_FIELDS}
        self._all_fields, self._coherent = dict(self.fields), coherent
        if is_dispersive(blank) and not coherent:  # the estimator fits no taps to these
            self.fields.pop("taps", None)
        names = SURFACE_NAMES if is_dispersive(blank) else NARROWBAND_NAMES
        self.surface_fields = {name: self.fields[name] for name in self.fields.keys() & names}
        self.surface = describe_surface(elements, self.surface_fields)
        self.band = Band(blank.subcarriers, self.fields.get("taps"), blank.active_subcarriers)
        self.planes = _planes(blank)
        self.kinds = [kind for kind in kinds_in(blank.fields) if blank.rx_antennas or not kind.needs_uplink]
        self.controls = len(controls(blank, blank.fixed_elements)[1])
        self.waves = None if panel is None else Waves(panel, blank.group, is_near=True)
        self.snr = {
            kind: float(
                np.max(getattr(blank, kind.sender.power)) / np.min(getattr(blank, kind.receiver.noise))
            )
            for kind in self.kinds
        }
        """Of a channel of 1, at most."""
        self.interfering_shares = [
            (name, 1 - 1 / self._streams(kind)) for kind in LINK_KINDS for name in kind.error_variances
        ]
        """Each variance of a data link, with the share of that error which carries other streams."""
        self._last: Problem | None = None

    def problem(self, csi: Mapping[str, Any]) -> Problem:
        """With these channels and errors. All but the first share the checks of the other fields."""
        self._last = Problem(**self.fields, **csi) if self._last is None else self._last.replace(**csi)
        return self._last

    def for_receivers(self, coherent: bool) -> "KnownSetup":
        if coherent == self._coherent:
            return self
        return KnownSetup(self._all_fields, self.panel, self.surface.elements, coherent)

    def conjugated(self) -> "KnownSetup":
        """For a surface whose phases turn the other way."""
        fields = {
            name: value.conj() if np.iscomplexobj(value) else value
            for name, value in self._all_fields.items()
        }
        return KnownSetup(fields, self.panel, self.surface.elements, self._coherent)

    def _streams(self, kind: ChannelKind) -> int:
        """Those of this kind that are sent at once."""
        return 1 if self.blank.protocol is Protocol.TS else sum(link[0] is kind for link in self.planes) or 1


def _elements(fields: Mapping[str, Any], panel: Panel | None, elements: int | None) -> int:
    if elements is None and panel is None:
        per_element = [
            name for name in fields if name in PROBLEM_FIELDS and PROBLEM_FIELDS[name].axes == ("M",)
        ]
        if (elements := max((np.size(fields[name]) for name in per_element), default=1)) == 1:
            raise InvalidInputError(
                "elements", "is required, or a panel: nothing says how many the surface has"
            )
    elif elements is None:
        elements = panel.rows * panel.columns if isinstance(panel, Panel) else 1
    count: int = check_field("elements", Field(int, low=1, high=limits.MAX_ELEMENTS), elements, {})
    if panel is not None:
        check_panel(panel, count)
    return count


def _blank(fields: Mapping[str, Any], elements: int) -> Problem:
    """Only a sounding shows how many antennas there are, so it has as few as the fields allow."""
    antennas = np.size(fields.get("bs_antenna_power_w", fields.get("bs_antenna_power_dbm", 1)))
    band = Band(*map(fields.get, ("subcarriers", "taps", "active_subcarriers")))
    depth = (band.taps or band.subcarriers,) if band.subcarriers else ()
    users = as_numbers("side", fields.get("side", 0)).size
    channels = {"dl_cascade": np.zeros((*depth, users, elements, antennas))}
    if fields.keys() & {"ul_power_w", "ul_power_dbm"}:
        channels["ul_direct"] = np.zeros((*depth, users, 1))
    residuals = {
        name: np.any(value) for name, value in in_linear_units(fields).items() if name in SI.residuals
    }
    if SI.is_in(residuals):
        channels[SI.direct] = np.zeros((*depth, 1, antennas))
    return Problem(**fields, **channels)


def _planes(blank: Problem) -> dict[Link, int]:
    receives = blank.dl_weight + (0 if blank.dl_min_rate is None else blank.dl_min_rate) > 0
    sends = (blank.ul_weight + (0 if blank.ul_min_rate is None else blank.ul_min_rate) > 0) & bool(
        blank.rx_antennas
    )
    matters = {DOWNLINK: receives, UPLINK: sends, CROSS: np.outer(receives, sends).ravel()}
    matters[SI] = np.array([SI.is_in(blank.fields) and receives.any() and sends.any()])
    return {
        (kind, int(link)): int(kind.plane(blank.side).flat[link])
        for kind in matters
        for link in np.flatnonzero(matters[kind])
    }
