"""Followers on a real server: by HTTP, in its metrics and memory, and in its recordings."""

import http.client
import json
from contextlib import closing

import numpy as np
import pytest
from matplotlib.image import imread

import starris
from monitoring import series_of_alerts
from phones import PANEL, SHAPE, follow
from serving import metric, quiet_server
from starris.control.recording import Recorder, read_records
from starris_service import replay
from starris_service.cli import main
from starris_service.loops.footprint import follower_bytes


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("recordings")


@pytest.fixture(scope="module")
def server(folder):
    with quiet_server(http_listen="127.0.0.1:0", record_dir=str(folder)) as running:
        yield running


@pytest.fixture(scope="module")
def client(server):
    with starris.Client(server.address) as connected:
        yield connected


@pytest.fixture
def post(server):
    with closing(http.client.HTTPConnection(server.http_address, timeout=60)) as connection:

        def call(method, **request):
            connection.request("POST", f"/starris.v1.LoopService/{method}", json.dumps(request))
            return json.load(connection.getresponse())

        yield call


def recorded(client, folder, steps=60, **options):
    with client.follow(record=True, **options) as served:
        history = follow(served, range(steps))
        served.ask(steps)  # whose reply shows that the steps before it are written
    return folder / served.recording, history


def test_json_may_have_the_forms_that_octave_writes(server, post):
    loop = post("OpenLoop", codebookShape=1, name="octave")["loop"]
    forms = [[], {"powerDbm": -70}, [{"powerDbm": None, "timeS": 2.5}, {"powerDbm": 0}, {"powerDbm": "NaN"}]]
    for step, reports in enumerate(forms, 1):
        reply = post("Step", loop=loop, step=str(step), timeS=step, reports=reports)
        assert reply == post("Step", loop=loop, step=str(step), timeS=step, reports=reports)
        assert (reply["following"]["beam"], reply["next"]) == (0, {"step": str(step + 1)})
        assert reply["following"]["status"].keys() >= {"mode", "gainDb", "searches"}
    for start, reports in [("reports[1].power:", [{}, {"power": 1}]), ("reports[0]: must be an object", -70)]:
        assert post("Step", loop=loop, step=4, timeS=4, reports=reports)["message"].startswith(start)
    assert "is a follower" in post("Ask", loop=loop)["message"]
    names = [f"starris_follower_{name}_total" for name in ("reports", "lost_reports")]
    assert [metric(server.metrics_address, name, loop="octave") for name in names] == [4, 2]
    assert post("CloseLoop", loop=loop) == {}


def test_a_loop_of_pilots_refuses_reports(post):
    setup = {"side": 0, "bsPowerW": 0.01, "dlNoiseW": 1e-12, "phaseBits": 1, "protocol": "PROTOCOL_MS"}
    loop = post("OpenLoop", setup=setup, elements=4)["loop"]
    assert post("Step", loop=loop, step=1, timeS=0, reports={})["message"].startswith("reports: are only for")
    assert "by_power" in post("OpenLoop", panel={"rows": 2, "columns": 2})["message"]
    post("CloseLoop", loop=loop)


def test_a_follower_has_its_own_series_and_holds_its_memory_until_it_ends(server, client):
    def samples():
        families = server._metrics.registry.collect()
        return [one for family in families for one in family.samples if one.labels.get("loop") == "phone"]

    def memory():
        return metric(server.metrics_address, "starris_resource_used", resource="memory_bytes")

    with client.follow(PANEL, name="phone", period_s=0.02) as served:
        status = follow(served, range(100))[-1][1]
        values = {
            one.labels.get("mode", one.name.removeprefix("starris_follower_")): one.value for one in samples()
        }
        assert memory() == follower_bytes(36)
    assert (values[status.mode], values["gain_db"]) == (1, status.gain_db)
    assert (values.get("late_seconds"), values["searches_total"]) == (status.late_s, status.searches)
    assert -115 < values["power_dbm"] < -60
    watched = {"starris_loop_step_age_seconds", "starris_loop_period_seconds"}
    assert values.keys() & series_of_alerts("starris-loops") == watched, "only a stall may raise an alert"
    assert (samples(), memory()) == ([], 0)


@pytest.mark.parametrize("options", [{"panel": PANEL, "phase_bits": 2, "seed": 5}, {"codebook_shape": SHAPE}])
def test_a_recording_is_replayed_exactly(client, folder, options):
    (path, history), shown = recorded(client, folder, **options), []
    run = replay(path, steps=60, on_step=lambda answer, _: shown.append(np.asarray(answer).tolist()))
    assert (run.is_follower, run.differs_from, shown) == (True, None, [one for one, _ in history])
    assert run.columns["gain_db"].tolist() == [status.gain_db for _, status in history]
    assert (run.columns["reports"].sum(), run.columns["lost_reports"].sum()) == (59, 6)


def test_the_command_reports_a_recording_and_names_a_step_that_differs(client, folder, tmp_path, capsys):
    def command(*words):
        return main(["replay", *map(str, words)]), " ".join("".join(capsys.readouterr()).split())

    path, table, plot = (
        recorded(client, folder, codebook_shape=SHAPE)[0],
        tmp_path / "a.csv",
        tmp_path / "a.png",
    )
    status, report = command(path, "--steps", 60, "--csv", table, "--plot", plot)
    assert status == 0
    assert "Lost reports 6 of 59" in report
    assert "exactly as recorded" in report
    assert len(np.genfromtxt(table, delimiter=",", names=True)["beam"]) == 60
    assert imread(plot).std() > 0.05
    assert "cannot change in a follower's replay" in command(path, "--seed", 1)[1]
    assert "--no-tracking: a follower has no solver" in command(path, "--no-tracking")[1]

    altered = Recorder(tmp_path / "b.loop")
    for record in read_records(path):
        if record.step.step == 7:
            record.following.beam += 1
        altered.add(record)
    assert "differ from the recorded ones from step 7" in command(altered.path)[1]
