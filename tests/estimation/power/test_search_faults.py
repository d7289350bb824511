"""A search finds the faults of its receiver's reports, undoes them, and invents none."""

import numpy as np
import pytest

from power_search import Bench, Link, Receiver
from starris.estimation.power import PowerSearch
from starris.estimation.power.reports import ReportModel, timing_of_revisits

FAULTS = {
    "late": (Receiver(lateness=3), "3 patterns late"),
    "smoothed": (Receiver(smoothing=0.6), "smoothing was undone"),
    "held": (Receiver(hold=2), "Reports are held"),
    "ceiling": (Receiver(ceiling_db=4), "receiver's ceiling"),
    "code": (Receiver(code=0), "of 0 dBm, a code"),
    "gain": (Receiver(step_db=-8, change=50), "gain steps by"),
    "lost line": (Receiver(slip=1, change=60), "A line was lost"),
}


def searched(receiver, goal="max", seed=1, readings=128):
    link, search = Link(Bench(0.3, elements=16), seed), PowerSearch(16, goal, seed)
    read = receiver.on(link)
    for _ in range(readings):
        search.tell(read(search.ask()))
    return search, link, read


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_is_undone_and_named(name):
    receiver, words = FAULTS[name]
    search, link, _ = searched(receiver)
    assert [words in note for note in search.notes] == [True]
    assert link.power(search.best()) > 0.9 * link.most()


def test_a_code_is_known_among_readings_that_hardly_differ():
    search = PowerSearch(16)
    for dbm in [-60, -61, 0, -60, -61, -60, -60, -61, -61, -60, -60]:
        search.tell(dbm, search.ask())
    assert search.reports.codes == (0,)


def test_a_low_code_is_not_taken_for_a_null():
    search, link, _ = searched(Receiver(code=-140), "min")
    assert search.reports == ReportModel(codes=(-140,))
    assert link.power(search.best()) < 0.01 * link.mean


@pytest.mark.parametrize("goal", ["max", "min"])
@pytest.mark.parametrize("seed", range(3))
def test_clean_readings_have_no_fault(goal, seed):
    assert searched(Receiver(), goal, seed)[0].notes == ()


def test_a_search_of_late_readings_resumes_as_it_was_and_waits_for_its_last_reading(tmp_path):
    search, link, read = searched(Receiver(lateness=2, smoothing=0.5), readings=80)
    search.save(tmp_path / "search.npz")
    resumed = PowerSearch.load(tmp_path / "search.npz")
    assert (resumed.reports, resumed.ask().tolist()) == (search.reports, search.ask().tolist())
    best = search.best()
    assert search.settled_dbm(lambda: read(best)) == pytest.approx(
        10 * np.log10(link.power(best)) - 80, abs=1
    )


def test_revisits_tell_the_timing_without_a_channel():
    rng = np.random.default_rng(0)
    pattern = rng.integers(6, size=40)
    dbm = np.roll(rng.normal(-60, 5, 6)[pattern], 7)
    for row in range(1, len(dbm)):
        dbm[row] = (dbm[row - 1] + dbm[row]) / 2
    assert timing_of_revisits(ReportModel(), dbm, pattern).model == ReportModel(7, smoothing=0.5)
