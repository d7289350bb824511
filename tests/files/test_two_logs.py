"""A log of power and a log of patterns are joined by their times."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from starris import InvalidInputError
from starris.estimation import load_power_log
from starris.files.layouts import load_measurement
from starris_service.cli import main

START = datetime(2025, 3, 1, 23, 59)
CLOCKS = {
    "seconds": "{:.4f}".format,
    "unix ms": lambda time: f"{1.7e12 + 1e3 * time:.0f}",
    "spreadsheet": lambda time: f"{45717.5 + time / 86400:.10f}",
    "iso": lambda time: (START + timedelta(seconds=time)).isoformat() + "+01:00",
    "over midnight": lambda time: f"{START + timedelta(seconds=time):%d/%m/%Y %I:%M:%S.%f %p}",
}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_logs(offset=0.0, period=0.17, direct=4.0, effect=1.0, clock=CLOCKS["seconds"], seed=0):
    """Returns the states and the true power under each."""
    random = np.random.default_rng(seed)
    states = random.integers(2, size=(240, 16))
    dbm = 20 * np.log10(abs(direct + effect * (1 - 2 * states) @ np.exp(2j * np.pi * random.random(16)))) - 80
    starts = 0.5 * np.arange(240) + random.uniform(0, 0.04, 240)
    times = np.arange(-3, 123, period)
    read = dbm[np.maximum(np.searchsorted(starts, times) - 1, 0)] + random.normal(0, 0.2, len(times))
    with open("patterns.csv", "w") as file:
        print("Timestamp,Pattern", file=file)
        for start, row in zip(starts, states, strict=True):
            print(clock(start), "".join(map(str, row)), sep=",", file=file)
    with open("power.csv", "w") as file:
        print("time,rsrp", file=file)
        for time, reading in zip(times, read, strict=True):
            print(clock(time + offset), f"{reading:.2f}", sep=",", file=file)
    return states, dbm


def assert_joined(states, dbm):
    log = load_power_log("power.csv", patterns="patterns.csv")
    np.testing.assert_array_equal(log["pattern_states"], states)
    assert (abs(log["dl_power_dbm"][:, 0] - dbm) > 1).mean() < 0.02


@pytest.mark.parametrize("offset", [0, 0.2, -1.3, 3600.4])
@pytest.mark.parametrize("period", [0.03, 0.37])
@pytest.mark.parametrize("direct", [0, 8])
def test_the_offset_between_the_clocks_is_undone(offset, period, direct):
    assert_joined(*write_logs(offset, period, direct))


@pytest.mark.parametrize("clock", CLOCKS)
def test_times_are_read_however_they_are_written(clock):
    assert_joined(*write_logs(2.1, clock=CLOCKS[clock]))


@pytest.mark.parametrize("seed", range(5))
def test_no_offset_is_made_up(seed):
    write_logs(seed=seed)
    log = load_measurement("power.csv", {}, patterns="patterns.csv")
    assert len(log.notes) == 1
    assert not log.warnings
    write_logs(effect=0, seed=seed)
    with pytest.warns(UserWarning, match="were taken to"):
        load_power_log("power.csv", patterns="patterns.csv")


def test_logs_that_have_nothing_in_common_are_refused():
    write_logs(offset=500, effect=0)
    with pytest.raises(InvalidInputError, match="no offset makes the two agree"):
        load_power_log("power.csv", patterns="patterns.csv")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("pattern,note\n0x81,a\n", "patterns: has no column of times"),
        ("time,pattern\n2,0x81\n1,0x0e\n", "patterns: .* back in time on line 3"),
        ("time,pattern\n1,0x81\n1:30,0x0e\n", "line 3 has '1:30'"),
        ("time,pattern\n0,0x81\n60000,0x0e\n", "unit in its title"),
        ("time,utc,pattern\n0,0,0x81\n", "'pattern_time': 'time'"),
    ],
)
def test_doubtful_times_are_refused(tmp_path, content, cause):
    write_logs()
    (tmp_path / "patterns.csv").write_text(content)
    with pytest.raises(InvalidInputError, match=cause):
        load_power_log("power.csv", patterns="patterns.csv")


def test_the_command_asks_for_the_patterns_and_reports_the_offset(capsys):
    write_logs(offset=-7.25)
    assert main(["estimate", "power.csv", "--out", "out"]) == 1
    assert "with --patterns" in capsys.readouterr().err
    assert main(["estimate", "power.csv", "--patterns", "patterns.csv", "--out", "out"]) == 0
    assert "clock is 7.2" in capsys.readouterr().out
