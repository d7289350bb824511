"""A fit of power finds the faults of a receiver's reports, undoes them, and invents none."""

import numpy as np
import pytest

from starris.estimation import fit_power
from starris.estimation.power import fit as fitting
from starris.estimation.power.reports import GainStep, ReportModel, Slip
from starris.hardware import Panel

COUNT = 160
ROWS = np.arange(COUNT)


class Lab:
    def __init__(self, seed=0, direct=4.0, elements=12, count=COUNT, noise_db=0.3, dwell=1):
        rng = np.random.default_rng(seed)
        self.direct, self.paths = direct, rng.normal(size=(elements, 2)) @ [1, 1j]
        self.states = rng.integers(2, size=(count // dwell, elements)).repeat(dwell, 0)
        self.others = rng.integers(2, size=(300, elements))
        self.dbm = self.true_dbm(self.states) + rng.normal(0, noise_db, count)

    def true_dbm(self, states):
        return 20 * np.log10(abs(self.direct + (1 - 2 * states) @ self.paths)) - 70

    def miss_db(self, fit):
        channels = fit.problem.dl_direct[0, 0] + (1 - 2 * self.others) @ fit.problem.dl_cascade[0, :, 0]
        return np.median(abs(20 * np.log10(abs(channels)) - self.true_dbm(self.others)))


def smoothed(dbm, weight):
    reports = dbm.copy()
    for row in range(1, len(dbm)):
        reports[row] = weight * reports[row - 1] + (1 - weight) * dbm[row]
    return reports


def faults(model):
    return {name for name, value in model._asdict().items() if value}


FAULTS = {
    "late": (lambda dbm: np.roll(dbm, 5), {"lateness"}, "5 patterns late"),
    "early": (lambda dbm: np.roll(dbm, -1), {"lateness"}, "1 pattern early"),
    "smoothed": (lambda dbm: smoothed(dbm, 0.6), {"smoothing"}, "smoothing was undone"),
    "held": (lambda dbm: dbm[ROWS // 2 * 2], {"is_held"}, "Reports are held"),
    "held unevenly": (lambda dbm: dbm[(ROWS // 1.7 * 1.7 + 0.99).astype(int)], {"is_held"}, "are held"),
    "ceiling": (lambda dbm: np.minimum(dbm, np.median(dbm)), {"ceiling_dbm"}, "receiver's ceiling"),
    "floor": (lambda dbm: np.maximum(dbm, np.sort(dbm)[50]), {"floor_dbm"}, "receiver's floor"),
    "code": (lambda dbm: np.where(ROWS < 20, 0, dbm), {"codes"}, "20 reading(s) of 0 dBm"),
    "low code": (lambda dbm: np.where(ROWS % 9, dbm, -140), {"codes"}, "of -140 dBm"),
    "gain": (lambda dbm: dbm - 8 * (ROWS >= 60), {"gain_steps"}, "dB at reading 61"),
    "gain and back": (lambda dbm: dbm + 6 * (ROWS // 55 == 1), {"gain_steps"}, "dB at reading 56"),
    "lost line": (lambda dbm: np.where(ROWS < 80, dbm, np.roll(dbm, -1)), {"slips"}, "A line was lost"),
    "phone": (lambda dbm: np.roll(smoothed(dbm, 0.5), 2), {"lateness", "smoothing"}, "keeps"),
}


@pytest.mark.parametrize("direct", [0, 6])
@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_is_undone_and_named(name, direct):
    (spoil, found, words), lab = FAULTS[name], Lab(direct=direct)
    fit = fit_power(lab.states, spoil(lab.dbm).round())
    assert faults(fit.reports[0]) == found
    assert words in fit.notes[0]
    assert lab.miss_db(fit) < 0.6
    assert not fit.warnings


@pytest.mark.parametrize(("dwell", "panel"), [(2, None), (1, Panel(3, 4))])
def test_lateness_is_found_with_repeated_patterns_or_a_layout(dwell, panel):
    lab = Lab(dwell=dwell)
    reports = np.where(ROWS == 20, np.nan, np.roll(lab.dbm, 1))
    assert fit_power(lab.states, reports, panel=panel).reports == (ReportModel(lateness=1),)


@pytest.mark.parametrize("seed", range(3))
def test_a_short_log_that_is_both_held_and_smoothed_is_undone(seed):
    lab = Lab(seed, elements=8, count=96)
    fit = fit_power(lab.states, smoothed(lab.dbm[::2], 0.5).repeat(2).round())
    assert faults(fit.reports[0]) == {"is_held", "smoothing"}
    assert lab.miss_db(fit) < 1.5


def test_a_log_that_is_mostly_at_the_ceiling_still_gives_the_channel():
    lab = Lab(count=240)
    assert lab.miss_db(fit_power(lab.states, np.minimum(lab.dbm, np.sort(lab.dbm)[60]))) < 1


def test_each_user_has_its_own_faults_and_a_code_is_not_taken_for_the_noise():
    lab = Lab()
    reports = np.column_stack((lab.dbm, np.where(ROWS % 10, lab.dbm, -200)))
    fit = fit_power(lab.states, reports, side=[0, 0])
    assert fit.reports == (ReportModel(), ReportModel(codes=(-200,)))
    assert fit.notes[0].startswith("User 1: 16 reading(s) of -200 dBm")
    assert fit.problem.dl_noise_w.min() > 1e-14


@pytest.mark.parametrize("seed", range(12))
def test_a_clean_log_has_no_fault(seed):
    lab = Lab(seed, (0, 3, 12)[seed % 3], 8, 20 + 10 * seed, (0.1, 0.5, 1, 2)[seed % 4])
    assert fit_power(lab.states, lab.dbm.round(seed % 2)).reports == (ReportModel(),)


def test_a_steady_drift_is_neither_a_step_nor_smoothing():
    lab = Lab()
    assert fit_power(lab.states, lab.dbm + ROWS / 40).reports == (ReportModel(),)


def test_a_clean_log_is_not_fitted_again(monkeypatch):
    monkeypatch.setattr(fitting, "predict_link", lambda *_, **__: pytest.fail("fitted again"))
    lab = Lab()
    fit_power(lab.states, lab.dbm)


def test_a_model_undoes_what_it_describes():
    powers = Lab().dbm
    model = ReportModel(2, (Slip(90, -1),), 0.5, (GainStep(40, 3.0),))
    reports = smoothed(powers[ROWS - model.lags(COUNT)] + model.gains_db(COUNT), 0.5)
    undone = model.undo(reports)
    assert np.flatnonzero(np.isnan(undone)).tolist() == [88, COUNT - 1]
    assert np.nanmax(abs(undone - powers)) < 1e-9
