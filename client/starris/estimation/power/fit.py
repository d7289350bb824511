"""From patterns and the power received under each to a problem that the solver can maximise."""

import functools
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from starris.estimation.patterns import observed
from starris.estimation.patterns.patterns import (
    SURFACE_NAMES,
    Patterns,
    check_range,
    check_states,
    surface_of,
)
from starris.estimation.power.belief import check_size
from starris.estimation.power.link import FOLDS, UserFit, fill_clipped, fit_link, predict_link
from starris.estimation.power.reports import (
    ReportModel,
    evident_faults,
    find_codes,
    learn_reports,
)
from starris.estimation.power.trial import Trial, label_patterns
from starris.estimation.waves import Waves
from starris.files.power_log import MAX_DBM
from starris.hardware.panel import Panel, check_panel
from starris.model.arrays import Complexes, Flags, Reals
from starris.model.errors import InvalidInputError
from starris.model.fields import CSI_FIELDS, PROBLEM_FIELDS, TABLE_COLUMNS
from starris.model.problem import Problem
from starris.model.schema import Field, as_numbers, check_field
from starris.model.states import state_table
from starris.model.surface import FIELD_NAMES

_READINGS_PER_CONTROL = 4
"""What random patterns need for power to determine the channel."""
_POOR_SHARE = 0.5
"""A fit whose error is over this share of the readings' own spread explains too little to trust."""
_NO_EFFECT = (
    "no effect of the surface was seen{whose}, so no gain is promised. Likely causes: a panel that is off or "
    "not lit, too few readings, noise larger than its effect, movement, or a wrong state table."
)
_NARROW = (
    "the patterns are much alike, as a greedy search's are, so {near:.2f} dB{whose} holds only near them, "
    "and drift would pass for the surface's effect. The error on others is an estimate; add random patterns."
)
_POOR = (
    "the fit explains little of the readings. Likely causes: too few of them, noise as large as "
    "the surface's effect, movement, a wrong state table, or readings out of step with the patterns."
)
_STEPS = "No state table was given, so state k is taken for k equal steps of phase."
_SIGNS = "No state table was given, so the two states are taken for ±1; the best pattern is the same."


@dataclass(frozen=True)
class PowerFit:
    """A problem that was fitted to readings of power, and how far to trust it.

    The errors come from tenfold cross-validation, which stops once 200 readings have been held out and
    an effect has been seen. If the patterns are unlike, it may stop from 50, and the last fit then predicts
    each remaining reading from its others. Deep fades weigh heavily in the errors. For a narrow log, whose
    patterns are much alike, the error on random patterns is estimated from how far the folds' fits disagree.

    An effect counts as seen if the readings held out favour the fit by odds of 3,000 to 1, or if patterns
    that the log returns to read alike by the same odds. Otherwise the problem has the mean reading for
    its direct path, counts the scatter as error, and keeps only a trace of the fitted cascade.
    """

    problem: Problem
    """Downlink only, with one antenna. Each user's channel has an arbitrary common phase."""
    error_db: Reals
    """U: the rms error on readings not used, or that expected on random patterns if the log is narrow."""
    spread_db: Reals
    """U: the readings' standard deviation, which is the error of knowing nothing."""
    notes: tuple[str, ...]
    """What was found about groups, held elements and the receiver's reports, and what was assumed."""
    warnings: tuple[str, ...]
    """Reasons to distrust the fit."""

    _trials: tuple[Trial, ...] = field(default=(), repr=False)
    reports: tuple[ReportModel, ...] = ()
    """U: the faults that were found in each user's readings, and undone."""

    @property
    def has_effect(self) -> Flags:
        """U: whether the fit predicts readings significantly better than a model with no surface."""
        return np.array([trial.has_effect for trial in self._trials])

    def summary(self) -> str:
        """A verdict on each user, then the notes and the warnings, as lines of text."""
        lines = [f"User {user}: {_verdict(trial)}" for user, trial in enumerate(self._trials)]
        return "\n".join([*lines, *self.notes, *(f"Warning: {warning}" for warning in self.warnings)])


def fit_power(
    patterns: Patterns | ArrayLike, dl_power_dbm: ArrayLike, *, panel: Panel | None = None, **setup: Any
) -> PowerFit:
    """Fits each user's channel to the power it received while one antenna sent `bs_power_w`.

    `patterns` may be T×M state indices. Readings are T×U, or T for one user, and NaN where lost.
    With the `panel`'s layout, fewer readings than elements are enough if a few waves carry the power.
    `setup` holds any problem fields but CSI. Those that are left out have defaults:

    - The states are ±1. With `phase_bits`, state k is k steps of phase.
    - `side` is 0, or 1 if the state table only transmits. Several users need it to be given.
    - `bs_power_w` is 0 dBm, which only scales the channel.
    - `dl_noise_w` is the weakest reading, which understates the rates.

    Power has false minima, so with over 2 readings for each control the fit also starts from phase
    retrieval. The error variances are those of the posterior, raised if readings held out are further off
    than it expects. If those do not bear out the cascade, it is scaled down, to a fifth at least, and the
    rest counts as error. A poor fit so promises too little on average, but any one may be far off.
    See docs/power.md.

    Readings that are late, smoothed, held or clipped are recognised and corrected, as are codes for a
    missing reading, steps of gain and lost lines. The notes say what was found. See docs/reports.md.
    """
    setup = {name: value for name, value in setup.items() if value is not None}
    if isinstance(patterns, Patterns) and setup.keys().isdisjoint(FIELD_NAMES):
        fields = surface_of(patterns).fields
        setup = {name: fields[name] for name in fields.keys() & SURFACE_NAMES} | setup
    for name in sorted(setup.keys() & {*CSI_FIELDS, "subcarriers", "taps", "active_subcarriers"}):
        raise InvalidInputError(name, "cannot go with dl_power_dbm, which gives one narrowband downlink")
    readings = _check_readings(dl_power_dbm)
    has_noise = not setup.keys().isdisjoint(("dl_noise_w", "dl_noise_dbm"))
    setup, notes = _complete(setup, readings, has_noise)
    sides = check_field("side", PROBLEM_FIELDS["side"], np.ravel(setup["side"]), {"U": readings.shape[1]})
    if isinstance(patterns, Patterns):
        coefficients = patterns.coefficients
    else:
        if setup.keys().isdisjoint(TABLE_COLUMNS):
            notes.append(_STEPS if setup.get("phase_bits", 0) > 1 else _SIGNS)
            setup = observed.with_table(setup, observed.only_side(sides))
        states = check_states("pattern_states", patterns)
        table = np.asarray(state_table(observed.describe(states.shape[1], setup)))
        check_range("pattern_states", states, table)
        coefficients = table[:, states].swapaxes(0, 1)
    if len(coefficients) != len(readings):
        cause = f"has {len(readings):,} rows of readings for {len(coefficients):,} patterns"
        raise InvalidInputError("dl_power_dbm", cause)

    elements, heard = coefficients.shape[2], np.isfinite(readings)
    waves = None if panel is None else Waves(check_panel(panel, elements))
    moved = observed.moved_controls(observed.describe(elements, setup), coefficients[heard.any(1)])
    check_size("patterns", len(moved.first), len(readings))
    blank = Problem(**setup | moved.fields, dl_cascade=np.zeros((len(sides), elements, 1)))
    if not blank.bs_power_w:
        raise InvalidInputError("bs_power_w", "must be positive: it is the power that was sent")
    if (flat := np.nanmax(readings, 0) == np.nanmin(readings, 0)).any():
        cause = f"every reading of user {flat.argmax()} is the same, so they say nothing about the surface"
        raise InvalidInputError("dl_power_dbm", cause)
    fits = [
        _fit_user(coefficients[:, side], readings[:, user], moved, user, waves)
        for user, side in enumerate(sides)
    ]
    links, reports = zip(*fits, strict=True)
    if not has_noise:
        weakest = [np.nanmin(model.in_range(dbm)) for model, dbm in zip(reports, readings.T, strict=True)]
        blank = blank.replace(dl_noise_w=10 ** ((np.array(weakest) - 30) / 10))
    powers = np.column_stack([model.undo(dbm) for model, dbm in zip(reports, readings.T, strict=True)])
    direct, cascade, direct_variance, cascade_variance = map(np.array, list(zip(*links, strict=True))[:4])
    problem = blank.replace(
        dl_direct=direct[:, None] / math.sqrt(blank.bs_power_w),
        dl_cascade=cascade[:, :, None] / math.sqrt(blank.bs_power_w),
        dl_direct_error_variance=direct_variance / blank.bs_power_w,
        dl_cascade_error_variance=cascade_variance / blank.bs_power_w,
    )
    trials, spread_db = tuple(link.trial for link in links), np.nanstd(powers, 0)
    error_db = np.array([trial.far_error_db or trial.error_db for trial in trials])
    warnings: tuple[str, ...] = ()
    if panel is None or any(map(_is_poor, trials)):  # with a layout, the trial says if there were enough
        warnings += _shortage(coefficients[heard.any(1)], moved, int(np.isfinite(powers).sum(0).min()))
    found = _findings(moved, elements, heard)
    for user, (model, trial) in enumerate(zip(reports, trials, strict=True)):
        warnings += _fit_warnings(trial, f" for user {user}" * (len(sides) > 1))
        found += [f"User {user}: " * (len(sides) > 1) + note for note in model.notes(readings[:, user])]
    return PowerFit(
        problem, error_db, spread_db, (*found, *notes), tuple(dict.fromkeys(warnings)), trials, reports
    )


def _fit_user(
    seen: Complexes, dbm: Reals, moved: observed.MovedControls, user: int, waves: Waves | None
) -> tuple[UserFit, ReportModel]:
    """One user's fit, and the faults that were undone for it. Cross-validation has the last word on them."""
    pattern = label_patterns(seen)
    known = ReportModel(codes=find_codes(dbm, pattern))
    if (left := np.isfinite(known.undo(dbm)).sum()) < FOLDS:
        cause = f"has {left} readings of a user besides the code {known.codes[0]:g}; a fit needs {FOLDS}"
        raise InvalidInputError("dl_power_dbm", cause)
    given = fit_link(seen, known.undo(dbm), moved, user, waves)
    predict = functools.partial(predict_link, seen, moved=moved, waves=waves)
    model = learn_reports(known, seen[:, moved.first], dbm, given.predicted_dbm, predict)
    if model == known:
        return given, known
    undone = fit_link(seen, model.undo(dbm), moved, user, waves)
    # Fits of clipped or held readings are tried on other readings, so their errors do not compare.
    is_closer = (1 - model.smoothing) * undone.trial.typical_error_db < given.trial.typical_error_db
    if not (undone.trial.has_effect and (is_closer or model.is_clipped or model.is_held)):
        model = evident_faults(known, dbm, pattern)
        undone = given if model == known else fit_link(seen, model.undo(dbm), moved, user, waves)
    if model.is_clipped and (undone.trial.has_effect or given.trial.has_effect):
        # The values filled in come from the fit, so they cannot vouch for it.
        filled = fit_link(seen, fill_clipped(seen, *model.bounds(dbm), moved), moved, user, waves)
        tried = undone if undone.trial.has_effect else given
        undone = tried._replace(direct=filled.direct, cascade=filled.cascade)
    return undone, model


def _verdict(trial: Trial) -> str:
    answer = "the surface changes the power" if trial.has_effect else "no effect of the surface was seen"
    errors = f"{trial.error_db:.2f} dB rms error on readings not used"
    errors += f", against {trial.no_surface_error_db:.2f} dB with no surface."
    far = (
        f" On patterns unlike these, expect about {trial.far_error_db:.1f} dB." if trial.far_error_db else ""
    )
    return f"{answer}. {errors}{far}"


def _is_poor(trial: Trial) -> bool:
    return not trial.has_effect or trial.error_db > _POOR_SHARE * trial.no_surface_error_db


def _fit_warnings(trial: Trial, whose: str) -> tuple[str, ...]:
    narrow = (_NARROW.format(near=trial.error_db, whose=whose),) if trial.far_error_db else ()
    if not trial.has_effect:
        return (*narrow, _NO_EFFECT.format(whose=whose))
    return (*narrow, _POOR) if _is_poor(trial) else narrow


def _check_readings(dl_power_dbm: ArrayLike) -> Reals:
    given = as_numbers("dl_power_dbm", dl_power_dbm)
    given = given.reshape(-1, 1) if given.ndim < 2 or given.shape == (1, given.size) else given
    lost, bounds = np.isnan(given), Field(float, ("T", "U"), low=-MAX_DBM, high=MAX_DBM)
    readings = np.where(lost, np.nan, check_field("dl_power_dbm", bounds, np.where(lost, 0, given), {}))
    if (fewest := (~lost).sum(0).min()) < FOLDS:
        raise InvalidInputError(
            "dl_power_dbm", f"has {fewest} readings of a user; a fit needs {FOLDS} or more"
        )
    return readings


def _complete(setup: dict[str, Any], readings: Reals, has_noise: bool) -> tuple[dict[str, Any], list[str]]:
    """The setup with defaults for what a problem requires, and a note on each that affects the rate."""
    setup, notes = dict(setup), []
    if readings.shape[1] > 1 and "side" not in setup:
        raise InvalidInputError("side", "is required for readings of several users")
    setup.setdefault("side", [observed.usual_side(setup)])
    if setup.keys().isdisjoint(("bs_power_w", "bs_power_dbm")):
        setup["bs_power_dbm"] = 0.0
        notes.append("No bs_power_w was given, so the channel is that for 0 dBm sent.")
    if not has_noise:
        setup["dl_noise_dbm"] = np.nanmin(readings, 0)
        notes.append(
            "No dl_noise_w was given, so it is set to the weakest reading, and rates are understated."
        )
    return setup, notes


def _findings(moved: observed.MovedControls, elements: int, heard: Flags) -> list[str]:
    free, groups, lost = len(moved.free), len(moved.first), int((~heard).sum())
    found = {
        f"{free:,} elements moved together in {groups:,} groups, and are wired so.": groups < free,
        f"{elements - free:,} of {elements:,} elements never moved, and are held.": free < elements,
        f"{lost:,} of {heard.size:,} readings were lost.": lost > 0,
    }
    return [finding for finding, holds in found.items() if holds]


def _shortage(coefficients: Complexes, moved: observed.MovedControls, readings: int) -> tuple[str, ...]:
    leaders = coefficients[:, :, moved.first]
    moves = (leaders - leaders.mean(0)).reshape(-1, len(moved.first))
    controls, rank = len(moved.first), np.linalg.matrix_rank(moves.conj().T @ moves, hermitian=True)
    if readings < (needed := _READINGS_PER_CONTROL * controls):
        return (f"{readings:,} readings are few for {controls:,} controls; take {needed:,} or more.",)
    if rank < controls:
        return (f"the patterns move {controls:,} controls in only {rank:,} ways; add random patterns.",)
    return ()
