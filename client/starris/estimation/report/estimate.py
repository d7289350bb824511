"""From a measurement to a problem, with a few lines on how far to trust it. See docs/measurements.md."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from starris.estimation.band import Band
from starris.estimation.patterns.observed import ObservedPatterns, coefficients_in, observe_patterns
from starris.estimation.patterns.patterns import SURFACE_NAMES, Patterns
from starris.estimation.pilots.channels import Fit, fit_sounding, link_name
from starris.estimation.pilots.links import FitMethod
from starris.estimation.pilots.residuals import (
    JUNK,
    MOVEMENT,
    PACKET_GAIN,
    PACKET_PHASE,
    WRONG_PATTERNS,
    causes_for,
)
from starris.estimation.pilots.sounding import Sounding, as_packets, link_noise, lost_packets, sounded
from starris.estimation.pilots.structured import looks_for_waves
from starris.estimation.power import fit_power
from starris.estimation.report.diagnosis import Refits, odd_readings
from starris.estimation.report.effect import Evidence, verdict, without_unseen
from starris.estimation.report.receivers import fault_lines, suspicions, with_rssi
from starris.estimation.report.validation import HeldOut, Validation, validate
from starris.estimation.report.weak_lines import weak_lines
from starris.files.layouts import load_measurement
from starris.files.measurements import (
    PANEL_NAMES,
    PATTERN_FIELDS,
    RSSI_NAME,
    SOUNDING_NAMES,
    gather,
)
from starris.files.naming import Names
from starris.files.power_log import Codes, Measurement
from starris.files.storage import PathLike
from starris.hardware.panel import Panel, named_panel
from starris.model.channel_kinds import CROSS, DOWNLINK, UPLINK, ChannelKind
from starris.model.errors import InvalidInputError, UnidentifiableError
from starris.model.problem import Problem, active_indices, is_dispersive
from starris.model.schema import Field, check_choice, check_field

_USELESS_DB = -3
"""A fit whose error on unused readings is this near their power predicts next to nothing."""
_POOR_FIT_DB = -15
"""An error above this is worth a few more fits, in search of a mistake that would explain it."""
_LEAST_HELD = 3
"""Readings held out. With so many, at least 9 are spare, which is enough to compare two fits by."""
_SECOND_LOOK = 0.3
"""The share held out if a fit for waves shows no effect at first. A tenth proves too little."""
_UNCHECKED = (
    "No pattern is spare, so packet phase, movement or wrong patterns could pass unseen; sound some more."
)


@dataclass(frozen=True, eq=False)
class Estimate:
    """A problem that was fitted to measurements, and how far to trust it.

    For pilots, an effect of the surface counts as seen if any of these holds by three standard deviations:

    - The fit predicts unused patterns better than a model with no surface does.
    - Like patterns give like packets, more than they would if shuffled.
    - The packets vary more than a known noise allows, and not only in gain.

    Otherwise the honest method gives the link its mean channel and a hundredth of the fitted cascade, so
    that a solve still picks the best guess. With no patterns to spare, subcarriers are held out instead,
    which checks the taps and the noise but not the patterns.
    """

    problem: Problem
    """The fitted channels and their error variances, with the setup's fields. It is ready to solve."""
    notes: tuple[str, ...]
    """How well the fit predicts readings that it did not use, and what was found or assumed."""
    warnings: tuple[str, ...]
    """Reasons to distrust it."""
    _observed: ObservedPatterns | None = field(default=None, repr=False)
    _has_faults: bool = field(default=False, repr=False)

    def summary(self) -> str:
        """The notes and then the warnings, as lines of text."""
        return "\n".join([*self.notes, *(f"Warning: {warning}" for warning in self.warnings)])


def estimate_problem(
    measurement: PathLike | Mapping[str, Any],
    /,
    *,
    method: str = "honest",
    names: Names | None = None,
    ignore_unknown: bool = False,
    codebook: PathLike | ArrayLike | None = None,
    count_from: int | None = None,
    missing: Codes = (),
    patterns: PathLike | None = None,
    panel: Panel | None = None,
    **setup: Any,
) -> Estimate:
    """Fits pilots or power readings, given as a file or as its named values.

    `setup` adds any values that the measurement lacks. Those that are fields of a problem pass
    through. `names` and `ignore_unknown` are as in `load_problem`, with T for the axis of patterns.
    `codebook`, `count_from`, `missing` and `patterns` are as in `load_power_log`.
    With a `panel`, or `panel_rows` and `panel_columns`, fewer readings than elements are enough.
    While an estimate is kept, later measurements with its patterns share their factorisation.

    One user's `dl` may be T×Nt, unless it has over 8 columns, which could as well be subcarriers.
    `dl_rssi_dbm` scales each packet so that its mean square, times `bs_power_w`, is that power; NaN loses
    the packet. A fit for waves cannot take out a receiver's faults, so if one is suspected, the plain fit
    is used where there are patterns enough, and otherwise there is a warning. See docs/measurements.md.
    """
    method = check_choice("method", FitMethod, method)
    found = load_measurement(
        measurement, setup, names, ignore_unknown, codebook, count_from, missing, patterns
    )
    return with_reading_notes(_estimate(gather(found.fields, setup), method, panel), found)


def with_reading_notes(estimate: Estimate, measurement: Measurement) -> Estimate:
    """Adds what was assumed in reading the measurement."""
    notes, warnings = estimate.notes + measurement.notes, measurement.warnings + estimate.warnings
    return replace(estimate, notes=notes, warnings=warnings)


def _estimate(values: dict[str, Any], method: FitMethod, panel: Panel | None) -> Estimate:
    coherent = check_field("coherent", Field(bool), values.pop("coherent", True), {})
    panel = agreed_panel(panel, {name: values.pop(name) for name in PANEL_NAMES if name in values})
    fields = {name: values[name] for name in values if name not in (*PATTERN_FIELDS, *SOUNDING_NAMES)}
    if "dl_power_dbm" in values:
        return _from_power(values, fields | {"panel": panel}, method)

    sounding = Sounding(**{name: values[name] for name in SOUNDING_NAMES if name in values})
    if RSSI_NAME in values:
        sounding = with_rssi(sounding, fields.pop(RSSI_NAME), _band(values), fields)
    return _from_pilots(values, fields, sounding, method, coherent, panel)


def _from_pilots(
    values: Mapping[str, Any],
    fields: dict[str, Any],
    sounding: Sounding,
    method: FitMethod,
    coherent: bool,
    panel: Panel | None,
) -> Estimate:
    band, observed = _band(values), observe_patterns(values)
    try:
        fits = fit_sounding(observed.patterns, sounding, values["side"], band, method, coherent, panel)
    except UnidentifiableError as error:
        if error.rank == 1:
            error.cause = f"they never change the {error.args[2]}, which these users need; check side"
        elif panel is None and method is FitMethod.HONEST:
            error.cause += ". With panel_rows and panel_columns, fewer are enough"
        raise
    csi = {name: value for fit in fits.values() for name, value in fit.csi.items()}
    problem = Problem(**fields | dict.fromkeys(SURFACE_NAMES) | observed.surface, **csi)
    arguments = problem, observed.patterns, sounding, method, coherent, panel, fits
    evidence = Evidence(problem, observed.patterns, sounding, coherent, fits)
    seen = evidence.effects(validation := validate(*arguments))
    has_waves = panel is not None and looks_for_waves(observed.patterns, method, coherent)
    if has_waves and not all(links.all() for links in seen.values()):
        seen = evidence.effects(validation := validate(*arguments, share=_SECOND_LOOK))
    fault_notes, fault_warnings = fault_lines(fits, sounding, band, validation)
    if has_waves and (suspected := suspicions(validation)):
        with contextlib.suppress(InvalidInputError):  # too few patterns for the plain fit, which can tell
            plain = _from_pilots(values, fields, sounding, method, coherent, None)
            if plain._has_faults:
                return plain
            suspected = []
        fault_warnings += suspected
    notes = [*verdict(seen, validation), *_accuracy(validation, fits, sounding, band, problem.users)]
    notes += [*fault_notes, *_losses(sounding, band), *observed.notes]
    if not has_waves:
        notes += _reach(problem, observed.patterns)
    if seen[DOWNLINK].any():
        notes += weak_lines(problem, panel)
    warnings = [*observed.warnings, *odd_readings(sounding, band)]
    mistake = None
    if validation is None or validation.noun != "patterns":
        notes.append(_UNCHECKED)
    elif not warnings:
        fit, is_seen = fits[DOWNLINK], bool(seen[DOWNLINK].all())
        mistake = _mistake(problem, observed.patterns, sounding, fit, validation, coherent, is_seen)
    if UPLINK in fits and CROSS not in fits:
        notes.append("No cross was measured, so the users are taken not to hear each other.")
    warnings += [mistake] if mistake else [*_warnings(fits, validation, problem, coherent), *fault_warnings]
    if method is FitMethod.HONEST:
        problem = without_unseen(problem, observed.patterns, seen)
    return Estimate(problem, tuple(notes), tuple(warnings), observed, bool(fault_notes or fault_warnings))


def _band(values: Mapping[str, Any]) -> Band:
    return Band(*map(values.get, ("subcarriers", "taps", "active_subcarriers")))


def agreed_panel(panel: Panel | None, given: Mapping[str, Any]) -> Panel | None:
    """The caller's layout, or else that in a measurement's fields. They must not contradict each other."""
    if not given:
        return panel
    stated = named_panel(given)
    if not isinstance(panel, Panel):
        return stated if panel is None else panel
    if (panel.rows, panel.columns) != (stated.rows, stated.columns):
        cause = f"is not the measurement's {stated.rows}×{stated.columns}; keep one of them"
        raise InvalidInputError("panel", cause)
    if any(stated.gaps) and not all(map(np.allclose, panel.places(), stated.places())):
        raise InvalidInputError("panel", "has other tiles or gaps than the measurement; keep one of them")
    return panel


def _from_power(values: Mapping[str, Any], fields: dict[str, Any], method: FitMethod) -> Estimate:
    if method is not FitMethod.HONEST:
        raise InvalidInputError("method", f"{method} needs pilots, and this measurement is of power alone")
    patterns = values.get("pattern_states")
    fit = fit_power(Patterns(coefficients_in(values)) if patterns is None else patterns, **fields)
    lines = fit.summary().splitlines()
    notes = lines[: len(lines) - len(fit.warnings)]
    if fit.has_effect.any():
        notes += weak_lines(fit.problem, fields["panel"])
    return Estimate(fit.problem, tuple(notes), fit.warnings)


def _accuracy(
    validation: Validation | None, fits: Mapping[ChannelKind, Fit], sounding: Sounding, band: Band, users: int
) -> list[str]:
    """For each kind, the link that is predicted worst."""
    if validation is None:
        return []
    lines, noun = [], validation.noun[: -1 if validation.held == 1 else None]
    for kind, (errors, powers, *_) in validation.kinds.items():
        if (powers > 0).any():
            link = int(np.nanargmax(errors / np.where(powers > 0, powers, np.nan)))
            which = f" at worst ({link_name(kind, link, users)})" if len(errors) > 1 else ""
            noise = f"noise alone gives {_decibels(fits[kind].noise[link] / powers[link]):.1f} dB"
            if link_noise(sounding, kind, {"U": users}) is None and band.delays == len(band.active):
                # The noise is then the residual itself, and would vouch for any fit.
                noise = f"only {kind.name}_noise_variance can tell noise from misfit"
            lines.append(
                f"{kind.name}: predicts {validation.held} unused {noun} with an error of "
                f"{_decibels(errors[link] / powers[link]):.1f} dB{which}; {noise}."
            )
    return lines


def _reach(problem: Problem, patterns: Patterns) -> list[str]:
    subcarrier = int(active_indices(problem)[0]) if is_dispersive(problem) else None
    reach = max(patterns.design(int(plane), subcarrier).reach for plane in np.unique(problem.side))
    text = (
        f"The patterns stay near one another, so the fit errs at least {_decibels(reach):.0f} dB more far "
        "from them. The problem allows for that; random patterns would avoid it."
    )
    return [text] if reach > 1 else []


def _losses(sounding: Sounding, band: Band) -> list[str]:
    counts = []
    for kind, readings in sounded(sounding).items():
        lost = lost_packets(as_packets(kind, readings, band, {}))
        if (lost := lost[:, ~lost.all(0)]).any():
            counts.append(f"{lost.sum():,} of {lost.size:,} in {kind.name}")
    return [f"Packets lost: {', '.join(counts)}."] if counts else []


def _warnings(
    fits: Mapping[ChannelKind, Fit], validation: Validation | None, problem: Problem, coherent: bool
) -> list[str]:
    warnings, users = [], problem.users
    for kind, fit in fits.items():
        if fit.misfits:
            link = max(fit.misfits, key=fit.misfits.__getitem__)
            excess_db, causes = fit.misfits[link]
            whose = link_name(kind, link, users) if kind.user_axes else "the fit"
            finding = f"the residual of {whose} is {excess_db:.0f} dB above the noise"
        elif validation and kind is not CROSS and _errs_above(_USELESS_DB, validation.kinds[kind]):
            finding = "the fit says next to nothing of readings that it did not use"
            packets = PACKET_PHASE if coherent or kind.shares_clock else PACKET_GAIN
            causes = causes_for(kind, ("weak pilots", packets, WRONG_PATTERNS, MOVEMENT))
            causes += (JUNK,) if problem.subcarriers else ()
        else:
            continue
        warnings.append(f"{kind.name}: {finding}. Likely causes: {'; '.join(causes)}.")
    return warnings


def _mistake(
    problem: Problem,
    patterns: Patterns,
    sounding: Sounding,
    fit: Fit,
    validation: Validation,
    coherent: bool,
    is_seen: bool,
) -> str | None:
    """What explains a poor fit of the downlink, if any one thing does."""
    if validation.held * (problem.subcarriers or 1) * problem.tx_antennas < _LEAST_HELD:
        return None
    may_pass_for_gain = not is_seen and any(faults.gain for faults in fit.faults)
    if not (fit.misfits or may_pass_for_gain or _errs_above(_POOR_FIT_DB, validation.kinds[DOWNLINK])):
        return None
    refits = Refits(problem, patterns, sounding.dl, coherent)
    if fit.misfits or sounding.dl_noise_variance is None:
        return refits.remedy()
    return refits.overstatement(fit.noise)


def _errs_above(level_db: float, held: HeldOut) -> bool:
    return bool((held.error > 10 ** (level_db / 10) * held.power).any())


def _decibels(ratio: float) -> float:
    return float(10 * np.log10(max(ratio, 1e-30)))
