"""No stack runs here, so these write the stacks' formats themselves."""

import json
import os
import re
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from starris.emulator import EmulatedPhone, Room
from starris.estimation import load_power_log
from starris_service.cli import main
from starris_service.cli.following import emulated, streams
from starris_service.cli.following.formats import FORMATS

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the stand-ins need a shell and a terminal")

SMALL = ["follow", "--rows", "2", "--columns", "4", "--log", "log.csv"]
BEAMS = ["follow", "--beams", "16", "--log", "log.csv"]
SETTER = ["--set-with", "sh -c 'cat > grid; echo $STARRIS_PATTERN$STARRIS_BEAM >> set'"]
OAI = "UE RNTI {} CU-UE-ID 1 in-sync PH 52 dB PCMAX 21 dBm, average RSRP {} (8 meas)"
SRSUE = "time;cc;earfcn;pci;rsrp;pl;dl_snr"


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def printing(*lines):
    return ["--", "printf", r"%s\n", *lines]


def logged():
    return [line.split(",")[2] for line in Path("log.csv").read_text().splitlines()[1:]]


def wait_for(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def metrics(*ues):
    return json.dumps(
        {"timestamp": "2025-11-04T10:00:00.000", "cells": [{"cell_metrics": {}, "ue_list": ues}]}
    )


@contextmanager
def gnb(*messages):
    """Sends these once it is asked for metrics, and hangs up."""

    def talk(socket):
        if json.loads(socket.recv()) == {"cmd": "metrics_subscribe"}:
            for message in ('{"cmd": "metrics_subscribe"}', '{"du": {}}', *messages):
                socket.send(message)

    with pytest.importorskip("websockets.sync.server").serve(talk, "127.0.0.1", 0) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"ws://127.0.0.1:{server.socket.getsockname()[1]}"


def test_an_emulated_phone_is_followed_and_its_log_can_be_read(capsys):
    assert main([*SMALL, "--duration-s", "1", "--plot", "plot.png", "--csv", "grid.csv"]) == 0
    shares = re.findall(r"(Left alone|Followed) .* (\d+)% of foresight", capsys.readouterr().out)
    assert [0 < int(share) <= 100 for _, share in shares] == [True, True]
    log = load_power_log("log.csv")
    assert log["pattern_states"].shape == (450, 8)
    assert 0 < np.isnan(log["dl_power_dbm"]).mean() < 0.1
    assert np.loadtxt("grid.csv", delimiter=",").shape == (2, 4)
    assert Path("plot.png").read_bytes().startswith(b"\x89PNG")


def test_the_emulator_offers_numbered_beams(capsys):
    assert main([*BEAMS, "--count-from", "1", "--duration-s", "0.1"]) == 0
    beams = np.loadtxt("log.csv", delimiter=",", skiprows=1, usecols=1)
    assert 1 <= beams.min() < beams.max() <= 16


def test_an_emulated_codebook_has_a_beam_for_the_phone():
    room = Room(speed_m_s=0, direct_loss_db=60, wall_reflection=0)
    phone, beams = EmulatedPhone(room), emulated.codebook(room, (32, 8), {})
    assert max(phone.rate(beams(beam)) for beam in range(256)) > 0.9 * phone.best_rate()


def test_ctrl_c_leaves_a_program_on_a_good_beam_and_keeps_the_files():
    rig = "while read beam; do echo $beam > shown; sleep 0.004; echo $((-60 - (beam-11)*(beam-11)/4)); done"
    start = "import sys; from starris_service.cli import main; sys.exit(main())"
    words = [sys.executable, "-c", start, *BEAMS, "--plot", "plot.svg", "--", "sh", "-c", rig]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True, start_new_session=True) as run:
        try:
            wait_for(lambda: Path("log.csv").exists() and len(Path("log.csv").read_text()) > 2500)
        finally:
            os.killpg(run.pid, signal.SIGINT)
        left_on = run.communicate()[0].split()[-1]
    assert (run.returncode, Path("shown").read_text().strip()) == (0, left_on)
    assert abs(int(left_on) - 11) <= 4
    assert Path("plot.svg").exists()


def test_patterns_go_to_a_serial_panel(capsys):
    master, slave = os.openpty()
    heard = []

    def panel():
        with open(master, "r+b", buffering=0) as port, pytest.raises(OSError):
            while True:
                heard.append(port.readline().decode().strip())
                port.write(b"#OK\n")

    threading.Thread(target=panel, daemon=True).start()
    assert main(["follow", "--port", os.ttyname(slave), *printing("-70", "-71")]) == 0
    os.close(slave)
    assert heard[-1] == "!" + capsys.readouterr().out.split()[-1]


def test_odd_lines_are_lost_or_skipped_but_never_misread(capsys):
    script = r"printf 'ready\n-70\r\nnan\n127\n-71,5 dBm\n'; head -c 3000000 /dev/zero; printf '5\n-72\n-7'"
    assert main([*SMALL, *SETTER, "--missing", "127", "--", "sh", "-c", script]) == 0
    assert logged() == ["-70", "nan", "nan", "-71.5", "-72"]
    out, err = capsys.readouterr()
    assert re.search(r"Skipped lines +3\n", out)
    assert "'ready' is not a power" in err
    assert Path("set").read_text().split()[-1] == out.split()[-1]
    assert np.loadtxt("grid", delimiter=",").shape == (2, 4)


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("echo -70; exit 3", "'sh' failed with status 3"),
        ("echo -70; sleep 60", "gave no reading in 0.3 s"),
        ("echo -70; while sleep 0.01; do echo nan; done", "its reports are all lost"),
    ],
)
def test_a_source_that_fails_still_gets_its_summary(capsys, script, message):
    assert main([*SMALL, *SETTER, "--timeout-s", "0.3", "--", "sh", "-c", script]) == 1
    out, err = capsys.readouterr()
    assert ("Left on" in out, message in err, logged()[0]) == (True, True, "-70")


def test_a_program_that_ignores_its_patterns_is_noticed(capsys, monkeypatch):
    monkeypatch.setattr(streams, "_GRACE_S", 0.05)
    assert main(["follow", "--", "sh", "-c", "while sleep 0.002; do echo -70; done"]) == 1
    assert "does not read the patterns" in capsys.readouterr().err


def test_one_of_several_ues_must_be_chosen(capsys):
    lines = printing(*[OAI.format("4a1f", -74), "\x1b[0m" + OAI.format("00b2", -90)] * 2)
    for flags, status in ([], 1), (["--rnti", "77"], 1), (["--rnti", "0xB2"], 0):
        assert main([*SMALL, *SETTER, "--format", "oai", *flags, *lines]) == status
    assert logged() == ["-90", "-90"]
    said = "--rnti: is needed.*4a1f and 00b2.*0077 is absent, while there are reports of 00b2, 4a1f"
    assert re.search(said, capsys.readouterr().err, re.DOTALL)


def test_srsran_is_subscribed_to_and_followed_until_it_hangs_up(capsys):
    powers = ({"pusch_rsrp_db": -20.5}, {}, {"pusch_rsrp_db": -99.90000152587891}, {"pusch_rsrp_db": -22})
    with gnb(*(metrics({"rnti": 0x4601, **power}) for power in powers)) as url:
        assert main([*SMALL, *SETTER, "--reports", url]) == 1
    assert logged() == ["-20.5", "nan", "nan", "-22"]
    assert re.search("Following RNTI 4601.*lost the connection", capsys.readouterr().err, re.DOTALL)
    with gnb('{"error": "Unknown command type"}') as url:
        assert main([*SMALL, *SETTER, "--reports", url]) == 1
    assert "srsRAN answered: Unknown command type" in capsys.readouterr().err


def test_a_file_is_followed_from_its_end_and_across_a_restart():
    path, stopped = Path("ue_metrics.csv"), threading.Event()
    path.write_text(f"{SRSUE}\nold\nhal")
    lines = streams.growing_file(path, True, stopped)
    assert next(lines) == SRSUE
    with path.open("a") as file:
        file.write("f\nnew\n")
    assert next(lines) == "new"
    path.write_text("emptied\n")
    assert next(lines) == "emptied"
    path.rename("rotated")
    path.write_text("replaced by a longer one\n")
    assert next(lines) == "replaced by a longer one"
    stopped.set()
    assert list(lines) == []


@pytest.mark.parametrize(
    ("name", "lines", "powers"),
    [
        ("oai", ["[NR_MAC] " + OAI.format("4a1f", -74), "UE 4a1f: dlsch_rounds 1/0"], [-74]),
        ("oai", ["UE ID 0 RNTI 4a1f (1/1) PH 28 dB PCMAX 24 dBm, average RSRP 0 (0 meas)"], [np.nan]),
        ("oai", ["UE RNTI 4a1f CU-UE-ID (none) out-of-sync PH 0 dB PCMAX 0 dBm"], [np.nan]),
        ("oai", ["UE RNTI 4a1f: Received Ack of RA-Msg4"], []),
        (
            "srsue",
            [SRSUE, "1;0;3350;1;-80;80;9", "1;1;9;2;-60;60;9", "2;0;0;0;0.0;0;0", "#eof"],
            [-80, np.nan],
        ),
        ("srsran", [metrics(), '{"cells": [{}]}'], []),
    ],
)
def test_the_stacks_lines_are_read(name, lines, powers):
    form = FORMATS[name](None, [])
    np.testing.assert_array_equal([one.power_dbm for line in lines for one in form.reports(line)], powers)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--port none", "--port: needs --reports"),
        ("--loss 5", "--loss: must be at most 1"),
        ("--count-from 1", "--count-from: needs --beams"),
        ("--beams 999x999", "--beams: must have"),
        ("--beams 8 --rows 4 -- true", "--rows: is for a panel whose elements"),
        ("--speed 2 -- true", "--speed: is for the emulator"),
        ("--reports -", "needs --port or --set-with"),
        ("--reports gnb.log --set-with true", "neither a file nor"),
        ("--reports a --log a --set-with true", "also the file of --reports"),
        ("--rnti 4601 -- true", "--rnti: needs --format"),
        ("--format srsue --metric cqi -- true", "must be one of rsrp, dl_snr"),
        ("--set-with false -- true", "'false' failed with status 1"),
        ("-- true", "ended without a reading"),
        ("-- ./absent", "cannot run"),
    ],
)
def test_mistakes_are_explained(capsys, flags, message):
    assert main(["follow", *flags.split()]) == 1
    assert message in capsys.readouterr().err
