import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import starris
from serving import quiet_server
from starris.control.recording import read_records
from starris.emulator import EmulatedTestbed, Fading, Room, draw_problem
from starris.estimation import load_power_log
from starris_service import Solver, solve
from starris_service.cli import main
from starris_service.cli.commands.demo import NEXT

EMULATE = "emulate", "--no-computing-time"


@pytest.mark.parametrize("flags", [[], ["--protocol", "ts", "--phase-bits", "2", "--group-size", "4"]])
def test_emulate_reports_tabulates_and_plots(tmp_path, capsys, flags):
    outputs = ["--csv", str(tmp_path / "loop.csv"), "--plot", str(tmp_path / "loop.png")]
    assert main([*EMULATE, "--frames", "8", "--deadline-ms", "0", *outputs, *flags]) == 0
    table, report = np.genfromtxt(tmp_path / "loop.csv", delimiter=",", names=True), capsys.readouterr().out
    assert f"{table['achieved'].mean():.2f} weighted, while data flows" in report
    assert "8 (100.0%) took over 0 ms" in report
    assert imread(tmp_path / "loop.png").std() > 0.05


def test_emulate_replays_files_against_a_given_server(tmp_path, server, capsys):
    problem = draw_problem(seed=1)
    starris.save_problem(problem, tmp_path / "taken.json")
    flags = [
        "--server",
        server.address,
        "--replay",
        str(tmp_path / "taken.json"),
        "--pilot-symbols",
        "1000000",
        "--no-prediction",
    ]
    assert main([*EMULATE, "--frames", "3", *flags]) == 0
    assert (
        f"{solve(problem).weighted_sum_rate:.2f} weighted, from the estimated CSI" in capsys.readouterr().out
    )


def emulate(tmp_path, *flags, frames=30):
    """The columns of the table that `starris emulate` writes."""
    assert main([*EMULATE, "--frames", str(frames), "--csv", str(tmp_path / "loop.csv"), *flags]) == 0
    return np.genfromtxt(tmp_path / "loop.csv", delimiter=",", names=True)


def test_a_served_run_nets_what_a_local_one_does_and_both_are_recorded(tmp_path, capsys):
    flags = ["--bench", "1", "--protocol", "ms", "--phase-bits", "1"]
    local = emulate(tmp_path, *flags, "--record", str(tmp_path / "local.loop"), frames=5)
    assert sum(record.HasField("step") for record in read_records(tmp_path / "local.loop")) == 5
    assert "Learning, ms" in capsys.readouterr().out
    with quiet_server(record_dir=str(tmp_path)) as server:
        served = [
            "--server",
            server.address,
            "--name",
            "bench-1",
            "--record",
            "--plot",
            str(tmp_path / "a.png"),
        ]
        np.testing.assert_allclose(
            emulate(tmp_path, *flags, *served, frames=5)["net"], local["net"], rtol=1e-6
        )
    (recording,), report = tmp_path.glob("bench-1*"), capsys.readouterr().out
    assert f"recorded the loop as {recording.name}" in report
    assert "Learning, ms" not in report
    assert ("on the true channel of the last frame" in report) == ("--bench" in flags)


@pytest.mark.parametrize(
    "flags", [["--name", "a"], ["--record"], ["--server", "127.0.0.1:0", "--record", "a.loop"]], ids=str
)
def test_flags_of_the_other_kind_of_loop_are_refused(capsys, flags):
    assert main([*EMULATE, *flags]) == 1
    assert "--server" in capsys.readouterr().err


def scenario_flags(tmp_path, text):
    (tmp_path / "lab.toml").write_text(text)
    return "--scenario", str(tmp_path / "lab.toml")


def test_the_net_rate_comes_first_and_counts_every_pattern(tmp_path, capsys):
    flags = "--room --rows 8 --columns 6 --protocol MS --phase-bits 1"
    flags += " --pattern-us 100 --period-ms 10 --delay-ms 0"
    table = emulate(tmp_path, *flags.split(), "--plot", str(tmp_path / "loop.png"))
    lines = capsys.readouterr().out.splitlines()
    duration_ms = np.maximum(10, 0.1 * table["patterns"])
    net = table["achieved"] @ (duration_ms - 0.1 * table["patterns"]) / duration_ms.sum()
    assert lines[0].split()[:4] == ["Net", "rate,", "bit/s/Hz", f"{net:.2f}"]
    assert lines[1].split()[:4] == ["Patterns", "a", "frame", f"{table['patterns'].mean():.1f}"]
    room = Room(rows=8, columns=6)
    best = [solve(room(t).replace(protocol="MS", phase_bits=1)).weighted_sum_rate for t in table["time_s"]]
    assert 0.8 * np.mean(best) < net < np.mean(best)


def test_flags_change_the_room_of_a_file(tmp_path):
    lab = scenario_flags(
        tmp_path, "[room]\nrows = 2\ncolumns = 3\nsnr_db = 10\nspeed_m_s = 0\ndirect_loss_db = 300"
    )
    for flags, snr in (([], 10), (["--snr-db", "30"], 1000)):
        table = emulate(tmp_path, *lab, *flags, "--pilot-snr-db", "60", frames=3)
        assert table["achieved"][-1] == pytest.approx(np.log2(1 + snr), abs=0.15)


def test_prediction_keeps_the_rate_that_stale_csi_loses(tmp_path):
    predicting, stale = emulate(tmp_path), emulate(tmp_path, "--no-prediction")
    told, held = Solver(), EmulatedTestbed(channels := Fading())
    foresight = []  # told the channel at the middle of each answer's use, and held for a frame like any other
    for time_s in stale["time_s"]:
        held.apply(told.track(channels(time_s + 0.0045)))
        foresight.append(held.finish_frame(exact=True).weighted_sum_rate)
    assert predicting["achieved"].mean() > 0.95 * np.mean(foresight)
    assert predicting["achieved"].mean() > 1.1 * stale["achieved"].mean()


def test_the_promise_holds_over_the_whole_frame(tmp_path):
    table = emulate(tmp_path, frames=20)
    assert table["predicted"].mean() < 1.05 * table["achieved"].mean()


@pytest.mark.parametrize(
    "flags",
    [
        "--incoherent",
        "--packet-loss 0.1",
        "--pattern-us 200",
        "--pilot-snr-db 0",
        "--speed 30",
    ],
)
def test_awkward_hardware_gets_what_it_is_promised(tmp_path, flags):
    table = emulate(tmp_path, *scenario_flags(tmp_path, "elements = 10"), *flags.split(), frames=15)
    assert 2 < table["predicted"].mean() < 1.05 * table["achieved"].mean()


@pytest.mark.parametrize("flags", ["", "--objective proportional_fair --max-slots 4 --packet-loss 0.05"])
def test_a_wideband_loop_gets_what_it_is_promised_and_draws_the_band(tmp_path, capsys, flags):
    lab = scenario_flags(
        tmp_path, "elements = 8\nsubcarriers = 12\nguard_subcarriers = 3\nbandwidth_hz = 4e6"
    )
    table = emulate(tmp_path, *lab, "--plot", str(tmp_path / "loop.png"), *flags.split(), frames=6)
    assert 0.5 < table["predicted_objective"].mean() < 1.05 * table["achieved_objective"].mean()
    megabits = 3 * (table["achieved_downlink"] + table["achieved_uplink"]) @ table["data_ms"] / (6 * 5)
    assert f"{megabits:.1f} over all links in 3 MHz" in capsys.readouterr().out
    assert imread(tmp_path / "loop.png").shape[0] > 900
    assert not flags or table["achieved_uplink"].all()


def test_power_only_runs_the_follower_in_a_room(tmp_path, capsys):
    flags = "--rows 4 --columns 4 --power-only --reading-step-db 2 --frames 3 --csv"
    assert main(["emulate", *flags.split(), str(tmp_path / "log.csv")]) == 0
    assert "of foresight" in capsys.readouterr().out
    assert (load_power_log(tmp_path / "log.csv")["dl_power_dbm"] % 2 == 0).all()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--rows 4", "need --room"),
        ("--room --user-sides 0 2", "side: must be at most 1"),
        ("--room --tx-antennas 2 --power-only", "--power-only needs tx_antennas = 1"),
        ("--power-only --agc", "--agc: is for the controller"),
        ("--timing-jitter 1", "--timing-jitter needs --incoherent"),
        ("--packet-loss 5", "packet_loss: must be at most 1"),
        ("--deadline-ms -1", "--deadline-ms must be 0 or more"),
        ("--protocol ts --max-slots 2", "max_slots: is for ES and MS"),
    ],
)
def test_emulate_explains_flags_that_cannot_work(capsys, flags, message):
    assert main([*EMULATE, *flags.split()]) == 1
    assert message in capsys.readouterr().err


def test_minimum_rates_are_judged_on_the_true_channel(tmp_path, capsys):
    table = emulate(tmp_path, "--min-rate", "0.5", "--speed", "15", "--no-prediction", frames=4)
    promised, kept = int(table["min_rates_met"].sum()), (table["achieved_shortfall"] <= 0.15).sum()
    assert kept < promised
    assert f"promised in {promised} frames, achieved (to 0.15) in {kept}" in capsys.readouterr().out


def test_one_frame_shows_in_the_plot(tmp_path):
    emulate(tmp_path, "--plot", str(tmp_path / "loop.png"), frames=1)
    middle = imread(tmp_path / "loop.png")[:300, 400:800, :3]
    assert (abs(middle - np.array([0x00, 0x72, 0xB2]) / 255).max(-1) < 0.01).any()


def test_the_example_controller_runs(server):
    script = Path(__file__).parents[3] / "examples" / "controller.py"
    output = subprocess.run(
        [sys.executable, script, server.address], capture_output=True, text=True, check=True
    )
    achieved = [float(line.split()[-2]) for line in output.stdout.splitlines()]
    assert len(achieved) == 5
    assert np.mean(achieved) > 5


@pytest.mark.parametrize("flags", [[], ["--snr-db", "30", "--tx-antennas", "2", "--rx-antennas", "2"]])
def test_on_a_bench_the_loop_keeps_its_promise_and_reports_the_self_interference(tmp_path, capsys, flags):
    bench = ["--bench", "1", "--rows", "8", "--columns", "8", "--speed", "0", "--frames", "3"]
    assert main([*EMULATE, *bench, "--csv", str(tmp_path / "loop.csv"), *flags]) == 0
    assert "dB without the surface" in capsys.readouterr().out
    table = np.genfromtxt(tmp_path / "loop.csv", delimiter=",", names=True)
    assert table["achieved"][-1] == pytest.approx(table["predicted"][-1], rel=0.1)


def test_computing_takes_emulated_time_unless_it_is_left_out(tmp_path):
    flags = "--room", "--protocol", "MS", "--phase-bits", "1", "--period-ms", "0.001", "--delay-ms", "0"
    assert main(["emulate", *flags, "--frames", "4", "--csv", str(tmp_path / "loop.csv")]) == 0
    counted = np.genfromtxt(tmp_path / "loop.csv", delimiter=",", names=True)
    assert (counted["duration_ms"] > counted["latency_ms"]).all()
    first, second = (emulate(tmp_path, *flags, frames=4) for _ in range(2))
    np.testing.assert_allclose(first["duration_ms"], 0.001)
    np.testing.assert_array_equal(first["achieved"], second["achieved"])


@pytest.mark.parametrize("command", ["demo", f"{NEXT} --frames 3"])
def test_the_demo_and_what_it_suggests_do_not_load_numba(tmp_path, command):
    program = "import sys; from starris_service.cli import main; sys.exit(main() or 'numba' in sys.modules)"
    subprocess.run([sys.executable, "-c", program, *command.split()], cwd=tmp_path, check=True)
