"""From measurements of a panel to its diagnosis."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from starris.estimation.checking.dead import DeadCells, find_dead, powers
from starris.estimation.checking.findings import Findings, are_wrong
from starris.estimation.checking.grid import Grid, mounted
from starris.estimation.checking.mounting import find_mountings, find_shape
from starris.estimation.checking.pilots import pilot_views
from starris.estimation.checking.power import power_views
from starris.estimation.checking.result import PanelDiagnosis
from starris.estimation.checking.sight import Sight
from starris.estimation.checking.steps import LOSE_ALIKE, Steps, Unseen, find_steps
from starris.estimation.checking.tiles import find_discord
from starris.estimation.checking.view import View
from starris.estimation.patterns.observed import observe_patterns, usual_side
from starris.estimation.patterns.patterns import controls, surface_of
from starris.estimation.patterns.training import MAX_CONTROLS
from starris.estimation.report.estimate import agreed_panel
from starris.files.layouts import load_measurement
from starris.files.measurements import PANEL_NAMES, gather
from starris.files.naming import Names
from starris.files.power_log import Codes
from starris.files.storage import PathLike
from starris.hardware.panel import Panel, check_panel
from starris.model.arrays import Complexes, Flags, Reals
from starris.model.errors import InvalidInputError, UnidentifiableError, quoted
from starris.model.fields import TABLE_COLUMNS
from starris.model.problem import Problem
from starris.model.schema import Field, as_numbers, check_field
from starris.model.states import state_table

Source = PathLike | Mapping[str, Any]
_PLACES = Field(float, ("U", "xyz"), low=-1e8, high=1e8)
_FLOOR = 1e-6
"""Of the usual power, to keep decibels finite."""
_SHARED = ("group", "fixed_elements", *TABLE_COLUMNS)


class Site(Protocol):
    """What is used of a `starris.steering.Site`."""

    @property
    def panel(self) -> Panel: ...
    @property
    def bs(self) -> Any: ...
    @property
    def wavelength_m(self) -> float: ...


class _Measured(NamedTuple):
    surface: Problem
    views: list[View]
    sides: list[int]
    warnings: tuple[str, ...]


def diagnose_panel(
    measurement: Source | Sequence[Source],
    panel: Panel | Site,
    /,
    *,
    users: ArrayLike | None = None,
    direct: str | ArrayLike | None = None,
    names: Names | None = None,
    ignore_unknown: bool = False,
    codebook: PathLike | ArrayLike | None = None,
    count_from: int | None = None,
    missing: Codes = (),
    patterns: PathLike | None = None,
    **setup: Any,
) -> PanelDiagnosis:
    """Finds a panel's dead elements, its mounting and its real states, from pilots or power readings.

    A measurement is what `estimate_problem` takes, as are `setup` and the arguments from `names` on. Its
    patterns are the device's grids row by row, as they were sent. A list of measurements holds the same
    panel seen from several places. Only the downlink is used, and neither powers nor noise need be given.

    The mounting needs a `starris.steering.Site` in place of the `panel`, and the rough places of the
    `users`, as U×3 metres in the order of the measurements. The step between two states needs the `direct`
    path: "blocked" if it is over 40 dB below the focused panel, or the pilots that are read while the panel
    is covered. Without it, three states or more are taken to lose alike. See docs/panel-check.md.
    """
    site = None if isinstance(panel, Panel) or not hasattr(panel, "wavelength_m") else panel
    given = check_panel(panel if site is None else site.panel)
    sources: list[Any] = list(measurement) if isinstance(measurement, list | tuple) else [measurement]
    is_blocked, covered = _direct(direct, len(sources))
    sight = _sight(site, users)
    options = names, ignore_unknown, codebook, count_from, missing, patterns
    surface, views, sides, warnings = _joined(
        [_measure(one, setup, options, given, covered) for one in sources]
    )
    if sight is not None and len(sight.users) != len(views):
        raise InvalidInputError("users", f"has {len(sight.users)} places, for {len(views)} measured users")

    grid, findings = Grid(given, surface.group, surface.fixed_elements), Findings()
    grid = grid if sight is None else find_shape(views, sight, grid)
    fields = [field._replace(paths=grid.cells(field.paths)) for view in views for field in view.fields]
    found = find_dead(fields, grid)
    alive = grid.elements(grid.moves & ~found.cells).ravel()
    if discord := sight and find_discord(views, sight, grid, alive):
        found = found.without_lone()  # waves do not predict a cell across parts that disagree
    dead, unsure = grid.elements(found.cells), grid.elements(found.unsure)
    level_db = grid.elements(_levels_db(powers(fields), grid.moves & ~found.cells))
    mountings = None if sight is None or discord else find_mountings(views, sight, grid, alive)
    is_lit = bool(discord or (mountings and mountings.panels))
    result = findings.of_elements(
        dead, unsure, ~grid.elements(grid.moves), level_db, grid.device.tiles, is_lit
    )
    if discord:
        result |= findings.of_tiles(given, discord)
    else:
        result |= findings.of_mounting(given, mountings, all(view.has_phase for view in views))
    conjugated: list[bool | None] = mountings.conjugated if mountings else [None] * len(views)
    result |= _states(
        findings,
        _Measured(surface, views, sides, warnings),
        grid,
        found,
        conjugated,
        is_blocked,
        bool(discord and discord.is_sure),
    )
    result |= {name: tuple(value) for name, value in vars(findings).items()}
    return PanelDiagnosis(dead=dead, unsure=unsure, level_db=level_db, warnings=warnings, **result)


def _direct(direct: str | ArrayLike | None, measurements: int) -> tuple[bool, ArrayLike | None]:
    """Whether the direct path is blocked, and its readings if it was measured."""
    if not measurements:
        raise InvalidInputError("measurement", "is an empty list")
    if isinstance(direct, str):
        if direct != "blocked":
            cause = f"must be 'blocked', or the pilots read with the panel covered, got {quoted(direct)}"
            raise InvalidInputError("direct", cause)
        return True, None
    if direct is not None and measurements > 1:
        raise InvalidInputError("direct", "belongs to one measurement; check that one alone")
    return False, direct


def _sight(site: Site | None, users: ArrayLike | None) -> Sight | None:
    if site is None or users is None:
        if users is not None:
            raise InvalidInputError("users", "need a starris.steering.Site in place of the panel")
        return None
    places = check_field("users", _PLACES, np.atleast_2d(as_numbers("users", users)), {"xyz": 3})
    if (np.abs(places[:, 2]) < site.wavelength_m).any():
        raise InvalidInputError(
            "users", "one is in the panel's plane; z is the distance in front of the panel"
        )
    return Sight(site.bs.mean(0), places, site.wavelength_m)


def _measure(
    source: Source, setup: dict[str, Any], options: tuple[Any, ...], panel: Panel, covered: ArrayLike | None
) -> _Measured:
    found = load_measurement(source, setup, *options)
    values = gather(found.fields, _with_side(setup, found.fields))
    agreed_panel(mounted(panel, "none", 0), {name: values[name] for name in PANEL_NAMES if name in values})
    observed = observe_patterns(values)
    surface, warnings = surface_of(observed.patterns), found.warnings + observed.warnings
    check_panel(panel, surface.elements)
    if (count := len(controls(surface, surface.fixed_elements)[1])) > MAX_CONTROLS:
        raise InvalidInputError("panel", f"has {count:,} elements, and a check takes {MAX_CONTROLS:,}")
    if "dl_power_dbm" not in values:
        try:
            views = pilot_views(observed.patterns, values, covered)
        except UnidentifiableError as error:
            error.cause += ". A check looks at each element, so it needs more patterns than elements"
            raise
    elif covered is None:
        views, doubts = power_views(observed.patterns, values)
        warnings += doubts
    else:
        raise InvalidInputError("direct", "cannot be subtracted from readings of power; block it")
    return _Measured(surface, views, np.ravel(values["side"]).astype(int).tolist(), warnings)


def _with_side(setup: dict[str, Any], fields: Mapping[str, Any]) -> dict[str, Any]:
    """A lone receiver's side goes without saying."""
    known = {**fields, **setup}
    if known.get("side") is not None:
        return setup
    pilots, powers = (
        () if known.get(name) is None else as_numbers(name, known[name]).shape
        for name in ("dl", "dl_power_dbm")
    )
    if (len(pilots) > 2 and pilots[-2] > 1) or (len(powers) > 1 and min(powers) > 1):
        raise InvalidInputError("side", "is required for readings of several users")
    return setup | {"side": [usual_side(known)]}


def _joined(parts: list[_Measured]) -> _Measured:
    first = parts[0].surface
    for part in parts[1:]:
        for name in _SHARED:
            if not np.array_equal(np.asarray(getattr(first, name)), np.asarray(getattr(part.surface, name))):
                raise InvalidInputError(name, "differs between the measurements; check them one at a time")
    views, sides = [view for part in parts for view in part.views], [s for part in parts for s in part.sides]
    return _Measured(
        first, views, sides, tuple(dict.fromkeys(line for part in parts for line in part.warnings))
    )


def _levels_db(power: Reals, alive: Flags) -> Reals:
    usual = np.median(power[alive]) if alive.any() else 0
    return 10 * np.log10(np.maximum(power / (usual or np.inf), _FLOOR))


def _states(
    findings: Findings,
    measured: _Measured,
    grid: Grid,
    found: DeadCells,
    conjugated: list[bool | None],
    is_blocked: bool,
    has_wrong_tiles: bool,
) -> dict[str, Any]:
    """The diagnosis's fields for the states, on the first user's side, from the user who sees them best."""
    surface, views, sides, _ = measured
    table, name = state_table(surface), TABLE_COLUMNS[sides[0]]
    states = {one: value for one in TABLE_COLUMNS if np.any(value := getattr(surface, one))}
    result: dict[str, Any] = {"states": states, "steps_deg": None, "step_error_deg": None}
    phases = None if table is None else np.degrees(np.angle(table[sides[0]]))
    result["stated_steps_deg"] = None if phases is None else (phases - phases[0]) % 360
    tables = {user: view.table for user, view in enumerate(views) if view.table and sides[user] == sides[0]}
    if table is None or not tables or not (stated := table[sides[0]]).all():
        findings.unknown.append(
            "the step in phase between states. That needs power readings or coherent pilots at a steady "
            "gain, and a narrowband table whose states are all used and serve the receiver's side."
        )
        return result
    if has_wrong_tiles or (found.cells | found.unsure).all():
        until = "the parts of the panel agree" if has_wrong_tiles else "elements are seen to respond"
        findings.unknown.append(f"the step in phase between states, until {until}.")
        return result
    is_known = is_blocked or any(one.covered is not None for one in tables.values())
    if len(stated) < 3 and not is_known:
        findings.unknown.append(
            "the step in phase between two states, which any direct path would imitate. Block that path "
            "and say so, or give the pilots that are read with the panel covered."
        )
        return result

    firsts = np.cumsum([0, *(len(view.fields) for view in views)])
    dead, unsure = (grid.elements(one).ravel() for one in (found.cells | ~grid.moves, found.unsure))
    seen = {}
    for user, one in tables.items():
        expected = grid.elements(found.expected[firsts[user]]).ravel()
        if steps := find_steps(
            one, views[user].fields[0], Unseen(dead, unsure, expected), stated, is_blocked
        ):
            steps = steps if views[user].has_phase else _signed(steps, stated, conjugated[user])
            if not (steps.may_be_stuck and are_wrong(steps, stated)):
                seen[user] = steps
    if not seen:
        findings.of_no_steps(bool(found.cells.any()), bool((found.unsure & grid.moves).any()))
        return result
    user = min(seen, key=lambda one: (seen[one].basis == LOSE_ALIKE, seen[one].error_deg))
    steps, is_signed = seen[user], views[user].has_phase or conjugated[user] is not None
    if (real := findings.of_steps(steps, stated, is_signed)) is not None:
        # Both sides of a state together must not give out more than they get.
        room = np.sqrt(np.maximum(1 - np.abs(table[1 - sides[0]]) ** 2, 0))
        real *= min((room / np.abs(real)).min(), 1) * np.exp(1j * np.angle(stated[0]))
        result |= {"states": states | {name: real}, "has_wrong_states": True}
    result |= {"steps_deg": np.degrees(np.angle(steps.ratios)) % 360, "step_error_deg": steps.error_deg}
    result["steps_deg"][0] = 0
    return result


def _signed(steps: Steps, stated: Complexes, is_conjugated: bool | None) -> Steps:
    """Where power leaves the sign of the phases open, it is the one nearer to the stated table."""
    if is_conjugated is None:
        nominal = stated / stated[0]
        is_conjugated = bool(np.vdot(nominal, steps.ratios.conj() - steps.ratios).real > 0)
    return steps._replace(ratios=steps.ratios.conj()) if is_conjugated else steps
