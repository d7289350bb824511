"""The examples that follow a user by HTTP, beside the Python controller on the same walk."""

import http.client
import json
import os
import re
import subprocess
import threading
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest

import starris
from serving import ServerProcess, metric, reserved_address
from starris.estimation import Sounding
from starris.hardware import Panel
from starris_service import Solver

EXAMPLES = Path(__file__).parents[2] / "examples"
OCTAVE = ["octave", "--no-gui", "--norc", "--no-history", "--quiet", "--eval"]
TOKEN = "the-token-of-this-test-server"
PITCH_M, PERIOD_S, PATTERN_S, DELAY_S, FRAMES = 0.028, 0.01, 100e-6, 0.002, 300
POWER_W, NOISE_W = 0.01, 1e-12
PILOT_VARIANCE = NOISE_W / POWER_W / 16
ELEMENTS = PITCH_M * np.array([(column, row, 0) for row in range(16) for column in range(16)])


def channel_at(time_s):
    """The direct path, and the path through each element."""
    x = 1.4 * time_s - 2
    station, images = np.array([-3, 0.5, 5]), np.array([[x, -0.3, 4], [x, -2.7, 4], [8 - x, -0.3, 4]])
    metres = np.linalg.norm(ELEMENTS - station, axis=1) + np.linalg.norm(ELEMENTS - images[:, None], axis=2)
    direct = 3e-5 * np.exp(-1j * np.pi * np.linalg.norm(images[0] - station) / PITCH_M)
    return direct, [1e-6, 4e-7, 3e-7] @ np.exp(-1j * np.pi * metres / PITCH_M)


def received(time_s, states):
    direct, paths = channel_at(time_s)
    return direct + (1 - 2 * states) @ paths


def rate(time_s, states):
    return np.log2(1 + POWER_W * abs(received(time_s, states)) ** 2 / NOISE_W)


def best_states(time_s):
    patterns = (np.outer(np.exp(-1j * np.pi * np.arange(32) / 16), channel_at(time_s)[1]).real < 0).astype(
        int
    )
    return patterns[rate(time_s, patterns).argmax()]


class PretendRadio:
    """The examples' stand-in."""

    def __init__(self):
        self.time_s, self.bits, self._applied = 0.0, 0.0, np.zeros(256)
        self._rng = np.random.default_rng(0)

    def sound(self, patterns):
        pilots = []
        for states in patterns.state_index:
            self.time_s += PATTERN_S
            noise = self._rng.normal(size=2) @ [1, 1j] * np.sqrt(PILOT_VARIANCE / 2)
            pilots.append(received(self.time_s, states) + noise)
        return Sounding(dl=np.reshape(pilots, (-1, 1, 1)), dl_noise_variance=PILOT_VARIANCE)

    def apply(self, configuration):
        self.send_data(DELAY_S)
        self._applied = configuration.state_index[0]

    def send_data(self, seconds):
        self.bits += seconds * rate(self.time_s + seconds / 2, self._applied)
        self.time_s += seconds


@pytest.fixture(scope="module")
def python_rates():
    """The controller's net rate, that of a surface left alone, and the best possible."""
    radio = PretendRadio()
    setup = {"side": [0], "bs_power_w": POWER_W, "dl_noise_w": NOISE_W, "state_reflection": [1, -1]}
    timing = {"period_s": PERIOD_S, "pattern_s": PATTERN_S, "clock": lambda: radio.time_s}
    controller = starris.Controller(
        radio, Solver().track, setup, panel=Panel(16, 16, pitch_m=PITCH_M), **timing
    )
    for _ in range(FRAMES):
        controller.step()
        radio.send_data(PERIOD_S - radio.time_s % PERIOD_S)
    first, times = best_states(0), np.linspace(0, radio.time_s, 1000)
    alone, best = np.mean([(rate(time_s, first), rate(time_s, best_states(time_s))) for time_s in times], 0)
    return radio.bits / radio.time_s, alone, best


@pytest.fixture(scope="module")
def served():
    with reserved_address() as address:
        pass
    with ServerProcess("--http-listen", address, STARRIS_TOKEN=TOKEN) as server:
        yield address, server.metrics_address


def run_example(command, token=TOKEN):
    variables = os.environ | {"STARRIS_TOKEN": token, "no_proxy": "*"}
    return subprocess.run(command, cwd=EXAMPLES, env=variables, capture_output=True, text=True, timeout=300)


@pytest.fixture(params=["octave", "node"])
def example(request):
    def run(address, token=TOKEN):
        command = {
            "octave": [*OCTAVE, f"rng(1); follow_from_matlab('http://{address}')"],
            "node": ["node", "--random-seed=1", "node/follow.js", f"http://{address}"],
        }[request.param]
        return run_example(command, token)

    return run


def printed_rates(result):
    assert result.returncode == 0, result.stderr
    return [float(number) for number in re.findall(r"\d+\.\d+", result.stdout)]


@contextmanager
def unreliable(address):
    """A port in front of the server. It loses a reply, adds a warning, and then closes the loop."""
    calls = []

    def post(path, body, headers):
        with closing(http.client.HTTPConnection(address, timeout=60)) as connection:
            connection.request("POST", path, body, headers)
            response = connection.getresponse()
            return response.status, json.load(response)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            status, reply = post(self.path, body, dict(self.headers))
            calls.append((body, reply))
            if len(calls) == 20:
                return
            if len(calls) == 30:
                reply["warnings"] = [
                    {"cause": "one", "text": "a first"},
                    {"cause": "two", "text": "a second"},
                ]
            if len(calls) == 40:
                closing_request = json.dumps({"loop": calls[0][1]["loop"]})
                post(
                    "/starris.v1.LoopService/CloseLoop", closing_request, {"Authorization": f"Bearer {TOKEN}"}
                )
            self.send_response_only(status)
            self.end_headers()
            self.wfile.write(json.dumps(reply).encode())

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as relay:
        threading.Thread(target=relay.serve_forever, daemon=True).start()
        try:
            yield f"127.0.0.1:{relay.server_port}", calls
        finally:
            relay.shutdown()


def test_it_nets_what_the_python_controller_does_and_closes_its_loop(example, served, python_rates):
    address, metrics_address = served
    result = example(address)
    net, alone, best = printed_rates(result)
    assert [alone, best] == pytest.approx(python_rates[1:], abs=0.03), "the walk is not the same"
    assert net >= 0.97 * python_rates[0] > 1.5 * alone
    assert "Warning" not in result.stderr
    assert metric(metrics_address, "starris_resource_used", resource="loops") == 0


def test_it_outlives_a_lost_reply_and_a_lost_loop_and_shows_warnings(example, served, python_rates):
    with unreliable(served[0]) as (address, calls):
        result = example(address)
    assert printed_rates(result)[0] >= 0.93 * python_rates[0]
    assert calls[19] == calls[20]
    assert b"appliedS" in calls[19][0]
    assert "Warning: a first\nWarning: a second\n" in result.stderr
    assert result.stderr.count("Opening the loop again: no such loop") == 1
    assert metric(served[1], "starris_resource_used", resource="loops") == 0


def test_the_example_of_power_outlives_a_lost_reply_and_a_lost_loop_and_beats_a_surface_left_alone(served):
    with unreliable(served[0]) as (address, calls):
        result = run_example([*OCTAVE, f"rng(1); follow_power_from_matlab('http://{address}')"])
    followed, alone = (-number for number in printed_rates(result))
    assert followed > alone + 3
    assert calls[19] == calls[20]
    assert "Warning: a first\nWarning: a second\n" in result.stderr
    assert result.stderr.count("Opening the loop again: no such loop") == 1
    assert metric(served[1], "starris_resource_used", resource="loops") == 0


def test_it_shows_why_the_server_refuses_it(example, served):
    result = example(served[0], token="another")
    assert result.returncode == 1
    assert "token" in result.stderr


def test_it_says_so_if_there_is_no_server(example):
    with reserved_address() as address:
        result = example(address)
    assert result.returncode == 1
    assert f"no answer from http://{address}" in result.stderr
