import csv
import os
import signal
import threading
import time

import numpy as np
import pytest
from distributed import LocalCluster
from matplotlib.image import imread
from scipy import stats

from starris.emulator import Scenario
from starris.schemes import SCHEMES
from starris_service.cli import main
from starris_service.studies.design import Job, Study
from starris_service.studies.sweeps import PAPER_SWEEPS


def run(name, folder, *flags, draws=3):
    assert main(["study", name, "--draws", str(draws), "--out", str(folder), *flags]) == 0
    tables = [path for path in folder.glob(f"{name}-fast*.csv") if "differences" not in path.name]
    return max(tables, key=lambda path: path.stat().st_mtime_ns).read_text()


@pytest.mark.parametrize("name", PAPER_SWEEPS)
def test_each_study_writes_a_table_and_a_figure(name, tmp_path):
    rows = list(csv.DictReader(run(name, tmp_path, "--jobs", "1", draws=2).splitlines()))
    assert {row["scheme"] for row in rows} == set(SCHEMES)
    assert all(float(row["weighted_sum_rate_ci95_low"]) <= float(row["weighted_sum_rate"]) for row in rows)
    assert imread(tmp_path / f"{name}-fast.png").std() > 0.05


def test_the_intervals_are_students_on_draws_shared_by_all_points(tmp_path):
    (tmp_path / "lab.toml").write_text("tx_antennas = 2\n")
    flags = "--jobs", "1", "--values", "4", "8", "--seed", "5", "--scenario", str(tmp_path / "lab.toml")
    rows = list(csv.DictReader(run("elements", tmp_path, *flags).splitlines()))
    study = Study("elements", Scenario(tx_antennas=2), seed=5)
    samples = [study.run_job(Job(4, draw))[1]["es"][0] for draw in range(3)]
    row = next(row for row in rows if row["scheme"] == "es")
    np.testing.assert_allclose(
        [float(row[f"weighted_sum_rate_ci95_{end}"]) for end in ("low", "high")],
        stats.ttest_1samp(samples, 0).confidence_interval(),
        atol=1e-6,
    )
    assert len({row["weighted_sum_rate"] for row in rows if row["scheme"] == "no-surface"}) == 1


def test_an_interrupted_study_resumes_where_it_stopped(tmp_path, monkeypatch):
    expected, real, done = run("bs-power", tmp_path / "whole", "--jobs", "2"), Study.run_job, []

    def interrupted_once(study, job):
        done.append(job)
        if len(done) == 7:
            raise KeyboardInterrupt
        return real(study, job)

    monkeypatch.setattr(Study, "run_job", interrupted_once)
    assert main(["study", "bs-power", "--draws", "3", "--jobs", "1", "--out", str(tmp_path)]) == 130
    with next(tmp_path.glob("*.jsonl")).open("a") as journal:
        journal.write('\n{"value": 5, "dr')
    assert run("bs-power", tmp_path, "--jobs", "1") == expected
    assert len(done) == 15 + 1
    assert run("bs-power", tmp_path, "--jobs", "1", "--seed", "1") != expected


def test_a_cluster_that_loses_a_worker_gives_the_serial_numbers(tmp_path):
    expected, lines_at_kill = run("ul-power", tmp_path / "serial", "--jobs", "1", draws=16), []
    addresses = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **addresses) as cluster:

        def kill_one_midway():
            for _ in range(12_000):
                lines = sum(len(path.read_bytes().splitlines()) for path in tmp_path.glob("*.jsonl"))
                if lines > 10:
                    os.kill(cluster.workers[0].pid, signal.SIGKILL)
                    lines_at_kill.append(lines)
                    return
                time.sleep(0.005)

        killer = threading.Thread(target=kill_one_midway)
        killer.start()
        assert run("ul-power", tmp_path, "--scheduler", cluster.scheduler_address, draws=16) == expected
        killer.join()
    assert lines_at_kill[0] < 70


def test_a_flat_band_with_flat_power_gives_the_narrowband_study(tmp_path):
    (tmp_path / "lab.toml").write_text("subcarriers = 4\ndelay_spread_s = 0\nflat_power = true\n")
    flags = "--jobs", "1", "--values", "8"
    narrow, wide = (
        {row["scheme"]: float(row["weighted_sum_rate"]) for row in csv.DictReader(text.splitlines())}
        for text in (
            run("elements", tmp_path, *flags, draws=1),
            run("elements", tmp_path, *flags, "--scenario", str(tmp_path / "lab.toml"), draws=1),
        )
    )
    assert len(list(tmp_path.glob("*.jsonl"))) == 2
    assert wide["dl-hd"] == pytest.approx(narrow["dl-hd"], rel=0.01)
    assert wide["ul-hd"] == pytest.approx(narrow["ul-hd"], rel=0.01)
    assert wide.keys() == set(SCHEMES)


def test_a_bad_scenario_file_is_explained(tmp_path, capsys):
    (tmp_path / "lab.toml").write_text("element = 16\n")
    assert main(["study", "elements", "--scenario", str(tmp_path / "lab.toml"), "--out", str(tmp_path)]) == 1
    assert "lab.toml: element: unknown field; did you mean elements?" in capsys.readouterr().err
