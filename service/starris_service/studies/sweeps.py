"""What a study can vary: any number in a scenario. The paper's five studies are sweeps with a name."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from starris.emulator import Scenario
from starris.emulator.scenario import SCENARIO_FIELDS

_UNITS = {"dbm": "dBm", "db": "dB", "m": "m", "hz": "Hz", "s": "s"}
_LABELS = {
    "elements": "Surface elements, M",
    "tx_antennas": "Transmit antennas, Nt",
    "rx_antennas": "Receive antennas, Nr",
    "bs_power_dbm": "BS power budget (dBm)",
    "ul_power_dbm": "Uplink power budget (dBm)",
    "surface_position_m.x": "Position of the surface, x (m)",
    "surface_position_m.y": "Position of the surface, y (m)",
}


class Sweep(NamedTuple):
    field: str | None
    """Of a scenario, with `.x` or `.y` for a position. None follows the solver's iterations instead."""
    column: str
    default_values: Callable[[Scenario], tuple[float, ...]] | None = None
    splits_directions: bool = False
    """Whether the figure also shows the downlink and the uplink."""
    default_scenario: Scenario = Scenario()

    @property
    def axis_label(self) -> str:
        if self.field is None:
            return "Iteration"
        unit = _UNITS.get(self.field.partition(".")[0].rpartition("_")[2])
        return _LABELS.get(self.field, f"{self.field} ({unit})" if unit else self.field)

    def apply(self, scenario: Scenario, value: float) -> Scenario:
        if self.field is None:
            return scenario
        name, _, axis = self.field.partition(".")
        changed: Any = value
        if axis:
            x, y = getattr(scenario, name)
            changed = (value, y) if axis == "x" else (x, value)
        return replace(scenario, **{name: changed})


def _positions(scenario: Scenario) -> tuple[float, ...]:
    """From the BS to two thirds of the way again past the surface: 0 to 200 m in the paper."""
    start, span = scenario.bs_position_m[0], scenario.surface_position_m[0] - scenario.bs_position_m[0]
    return tuple(round(start + span * sixths / 6, 6) for sixths in (0, 1, 3, 5, 6, 7, 10))


_NUMBERS = [
    name + suffix
    for name, field in SCENARIO_FIELDS.items()
    if field.value_type in (int, float)
    for suffix in {(): ("",), ("xy",): (".x", ".y")}.get(field.axes, ())
]
PAPER_SWEEPS = {
    "convergence": Sweep(None, "iteration", lambda _: (0,)),
    "elements": Sweep("elements", "elements", lambda _: (10, 20, 40, 60, 80)),
    "location": Sweep(
        "surface_position_m.x",
        "surface_x_m",
        _positions,
        default_scenario=Scenario(user_centres_m=((120, 20), (120, -20)), user_radius_m=0),
    ),
    "bs-power": Sweep("bs_power_dbm", "bs_power_dbm", lambda _: (5, 15, 25, 35, 45), splits_directions=True),
    "ul-power": Sweep("ul_power_dbm", "ul_power_dbm", lambda _: (-9, 1, 11, 21, 31), splits_directions=True),
}
SWEEPS = PAPER_SWEEPS | {name: Sweep(name, name) for name in _NUMBERS if name not in PAPER_SWEEPS}
