"""Healthy and sick testbeds on one server, as a real Prometheus sees them."""

import time
import warnings
from dataclasses import replace

import numpy as np
import pytest

import phones
import starris
from monitoring import DASHBOARD, Prometheus, dashboard_queries, series_of_alerts
from serving import ServerProcess
from starris.emulator import EmulatedTestbed, Room
from starris.estimation import Patterns, PoorFitWarning

TIMING = {"period_s": 0.01, "pattern_s": 100e-6, "delay_s": 0.002}
STATES = {"state_reflection": [1, -1]}
GOOD_FRAMES, SICK_FRAMES = 30, 150
FITTING = {
    ("blocked", "StarrisLoopLosingPilots"),
    ("frozen", "StarrisPanelHasNoEffect"),
    ("junk", "StarrisPromiseBroken"),
    ("stalled", "StarrisLoopStalled"),
}


class Lab:
    """A walking user and a served loop. It has the fault of its name after `GOOD_FRAMES`."""

    def __init__(self, client, name):
        room, self._name, self._frames, self._rng = Room(seed=0), name, 0, np.random.default_rng(0)
        self._testbed = testbed = EmulatedTestbed(room, **STATES, **TIMING)
        self._controller = client.control(
            self, testbed.setup, name=name, panel=room.panel, clock=testbed.clock, **TIMING
        )

    def _has(self, fault):
        return self._name == fault and self._frames >= GOOD_FRAMES

    def run_frame(self):
        if not self._has("stalled"):
            self._controller.step()
            self._testbed.finish_frame(moments=1)
            self._frames += 1

    def sound(self, patterns):
        if self._has("frozen"):
            patterns = Patterns.from_states(np.tile(self._shown, (len(patterns), 1)), **STATES)
        heard = self._testbed.sound(patterns)
        noise = self._rng.normal(size=(*heard.dl.shape, 2)) @ [1, 1j] * np.sqrt(heard.dl_noise_variance / 2)
        if self._has("blocked"):
            return replace(heard, dl=noise)
        return replace(heard, dl=80 * noise) if self._has("junk") else heard

    def apply(self, configuration):
        if not self._has("frozen"):
            self._shown = configuration.state_index[0]
        self._testbed.apply(configuration)


def fired(prometheus):
    """Every loop and alert that has fired so far, however briefly."""
    rows = prometheus.query('max_over_time(ALERTS{alertstate="firing"}[1h])')
    return {(labels.get("loop"), labels["alertname"]) for labels in rows}


@pytest.fixture(scope="module")
def prometheus(tmp_path_factory):
    with (
        ServerProcess() as server,
        Prometheus(server.metrics_address, tmp_path_factory.mktemp("prometheus"), speed=20) as prometheus,
        starris.Client(server.address) as client,
    ):
        labs = [Lab(client, name) for name in ("stalled", "healthy", "blocked", "frozen", "junk")]
        follower = client.follow(codebook_shape=phones.SHAPE, name="phone", period_s=phones.PERIOD_S)
        frames, expires = 0, time.monotonic() + 120
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PoorFitWarning)
            while time.monotonic() < expires and (
                frames < GOOD_FRAMES + SICK_FRAMES or not fired(prometheus) >= FITTING
            ):
                frames += 1
                for lab in labs:
                    lab.run_frame()
                phones.follow(follower, range(2 * frames, 2 * frames + 2))
        yield prometheus


def test_each_sick_testbed_fires_the_alert_that_fits_it_and_the_healthy_one_none(prometheus):
    assert fired(prometheus) == FITTING
    assert [name for name in series_of_alerts("starris-loops") if not prometheus.query(name)] == []


def test_the_dashboard_shows_the_loop_that_is_selected(prometheus):
    (selector,) = (one for one in DASHBOARD["templating"]["list"] if one["name"] == "loop")
    series, label = selector["query"].removeprefix("label_values(").removesuffix(")").split(", ")
    assert {labels[label] for labels in prometheus.query(series)} == {"healthy", "phone", *dict(FITTING)}
    for expression in dashboard_queries("Loops", loop="frozen"):
        shown = {labels.get("loop") for labels in prometheus.query(expression)}
        assert shown == ({"frozen"} if "starris_loop_" in expression else {None}), expression
    for expression in dashboard_queries("Followers"):
        assert {labels["loop"] for labels in prometheus.query(expression)} == {"phone"}, expression
