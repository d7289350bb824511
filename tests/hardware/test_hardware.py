import os
import re
import select
import threading

import numpy as np
import pytest
import serial

import starris
from starris.emulator import Room, Scenario, draw_problem
from starris.hardware import DeviceError, OpenSourceRIS, Panel, decode_pattern, encode_pattern
from starris.hardware.panel import check_panel
from starris_service import solve
from starris_service.cli import main

ROW, COLUMN = np.indices((16, 16))


class StandIn:
    """The panel's side of a pseudo-terminal. Like the panel, it says nothing to a bad command."""

    def __init__(self):
        self.master, self._slave = os.openpty()
        self.port, self.pattern, self.garbles = os.ttyname(self._slave), "0" * 64, False
        self._stop, self._thread = threading.Event(), threading.Thread(target=self._serve)
        self._thread.start()

    def _serve(self):
        received = b""
        while not self._stop.is_set():
            if select.select([self.master], [], [], 0.01)[0]:
                *lines, received = (received + os.read(self.master, 1024)).split(b"\n")
                for line in lines:
                    self._answer(line[self.garbles :].decode())

    def _answer(self, command):
        if re.fullmatch("!0x[0-9A-Fa-f]{64}", command):
            self.pattern = command[3:]
            os.write(self.master, b"#OK\r\n")
        elif command == "?Pattern":
            os.write(self.master, f"#0X{self.pattern}\r\n".encode())

    def close(self):
        self._stop.set()
        self._thread.join()
        os.close(self.master)
        os.close(self._slave)


@pytest.fixture
def device():
    stand_in = StandIn()
    yield stand_in
    stand_in.close()


@pytest.fixture
def boards():
    stand_ins = [StandIn() for _ in range(6)]
    yield stand_ins
    for stand_in in stand_ins:
        stand_in.close()


@pytest.mark.parametrize(
    ("digits", "picture"),
    [
        ("4" + "0" * 63, (ROW == 0) & (COLUMN == 1)),
        ("0" * 60 + "8000", (ROW == 15) & (COLUMN == 0)),
        ("E000" * 16, COLUMN < 3),
        ("F" * 8 + "0" * 56, ROW < 2),
    ],
)
def test_patterns_run_row_by_row_from_the_top_left(digits, picture):
    assert encode_pattern(picture) == "0x" + digits
    np.testing.assert_array_equal(decode_pattern("#0X" + digits.lower()), picture)


@pytest.mark.parametrize(
    ("mounting", "grid"),
    [
        ({}, [[0, 1, 2], [3, 4, 5]]),
        ({"flip": "horizontal"}, [[2, 1, 0], [5, 4, 3]]),
        ({"flip": "vertical"}, [[3, 4, 5], [0, 1, 2]]),
        ({"rotation_deg": 90}, [[3, 0], [4, 1], [5, 2]]),
        ({"flip": "horizontal", "rotation_deg": 270}, [[0, 3], [1, 4], [2, 5]]),
    ],
)
def test_a_panel_may_be_mounted_any_way(mounting, grid):
    panel = Panel(2, 3, **mounting)
    assert panel.grid(range(6)).tolist() == grid
    assert panel.states(grid).tolist() == list(range(6))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: check_panel((2, 3), 6), "panel: must be a starris.hardware.Panel"),
        (lambda: check_panel(Panel(2, 3), 8), "panel: has 2×3 = 6 elements, but the surface has 8"),
        (lambda: Panel(2, 3, pitch_m=0), "pitch_m: "),
        (lambda: Panel(2, 3, row_pitch_m=0.01), "pitch_m: is needed"),
    ],
)
def test_a_wrong_panel_is_refused(call, message):
    with pytest.raises(starris.InvalidInputError, match=message):
        call()


def test_the_driver_sets_and_reads_a_pattern(device):
    with OpenSourceRIS(device.port) as panel:
        panel.set_pattern(COLUMN < 3)
        assert device.pattern == "E000" * 16
        np.testing.assert_array_equal(panel.read_pattern(), COLUMN < 3)
        with pytest.raises(starris.InvalidInputError, match="solve with a two-state table"):
            panel.set_pattern(ROW)


def test_silence_after_a_bad_command_is_an_error_and_not_the_end(device):
    with OpenSourceRIS(device.port, timeout_s=0.3) as panel:
        device.garbles = True
        with pytest.raises(DeviceError, match=r"was silent for 0\.3 s"):
            panel.set_pattern(ROW < 2)
        device.garbles = False
        assert not panel.read_pattern().any()


def test_the_command_after_one_that_was_cut_short_is_repeated(device):
    with serial.Serial(device.port) as killed_program:
        killed_program.write(b"!0x00FF")
    with OpenSourceRIS(device.port, timeout_s=0.2) as panel:
        panel.set_pattern(COLUMN < 3)
    assert device.pattern == "E000" * 16


def test_a_port_is_locked_until_it_is_closed(device):
    with OpenSourceRIS(device.port), pytest.raises(DeviceError, match="it is in use"):
        OpenSourceRIS(device.port)
    with pytest.raises(DeviceError, match="cannot open") as held:
        OpenSourceRIS([device.port, device.port + "-absent"])
    OpenSourceRIS(device.port).close()
    del held  # until now, it kept the half-opened panel from being collected


def test_the_latency_timer_is_lowered(device, monkeypatch):
    asked = []
    monkeypatch.setattr(serial.Serial, "set_low_latency_mode", lambda _, is_low: asked.append(is_low))
    OpenSourceRIS(device.port).close()
    assert asked == [True]


def test_each_board_gets_its_tile(boards):
    grid = np.random.default_rng(0).integers(2, size=(32, 48))
    ports = [board.port for board in boards]
    with OpenSourceRIS([ports[:3], ports[3:]]) as panel:
        panel.set_pattern(grid)
        np.testing.assert_array_equal(panel.read_pattern(), grid)
        with pytest.raises(starris.InvalidInputError, match="32×48, got 16×16"):
            panel.set_pattern(ROW < 2)
    np.testing.assert_array_equal(decode_pattern("0x" + boards[2].pattern), grid[:16, 32:])
    np.testing.assert_array_equal(decode_pattern("0x" + boards[3].pattern), grid[16:, :16])


@pytest.mark.parametrize("ports", [[], [["a", "b"], ["c"]], ["a", "a"], None, [[["a"]]]])
def test_ports_that_make_no_panel_are_refused(ports):
    with pytest.raises(starris.InvalidInputError, match=r"^port: "):
        OpenSourceRIS(ports)


def test_the_command_takes_a_port_for_each_board(tmp_path, boards, capsys):
    solution = solve(Room(columns=32)(0.0).replace(state_reflection=[1, -1]))
    starris.save_solution(solution, tmp_path / "solution.npz")
    command = ["panel", str(tmp_path / "solution.npz"), "--columns", "32", "--port", boards[0].port]
    assert main(command) != 0
    assert "16×32 elements make 2; got 1" in capsys.readouterr().err
    assert main([*command, "--port", boards[1].port]) == 0
    shown = np.hstack([decode_pattern("0x" + board.pattern) for board in boards[:2]])
    np.testing.assert_array_equal(shown.ravel(), solution.state_index[0])


def test_a_missing_port_is_explained(tmp_path):
    with pytest.raises(DeviceError, match="cannot open"):
        OpenSourceRIS(str(tmp_path / "tty"))


def test_a_solution_goes_to_a_csv_and_a_panel(tmp_path, device):
    solution = solve(draw_problem(Scenario(elements=256), state_reflection=[0.55, 0.55j]))
    starris.save_solution(solution, tmp_path / "solution.npz")
    outputs = ["--csv", str(tmp_path / "grid.csv"), "--port", device.port]
    assert main(["panel", str(tmp_path / "solution.npz"), "--flip", "vertical", *outputs]) == 0
    expected = solution.state_index.reshape(16, 16)[::-1]
    np.testing.assert_array_equal(np.loadtxt(tmp_path / "grid.csv", delimiter=","), expected)
    np.testing.assert_array_equal(decode_pattern("0x" + device.pattern), expected)


@pytest.mark.parametrize(
    ("name", "value"),
    [("rotation_deg", 45), ("rotation_deg", "90"), ("rotation_deg", None), ("flip", ["both"])],
)
def test_a_mounting_that_makes_no_sense_is_named(name, value):
    with pytest.raises(starris.InvalidInputError, match=f"^{name}: "):
        Panel(2, 3, **{name: value})
