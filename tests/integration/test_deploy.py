import argparse
import json
import re
import socket
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np

import starris
from monitoring import ALERTS, DEPLOY, Prometheus, dashboard_queries, read_yaml, series_of_alerts
from problems import random_fields
from serving import ServerProcess, eventually, quiet_server
from starris.emulator import draw_problem
from starris_service import Settings, solve
from starris_service.cli.commands.serve import read_settings
from starris_service.loops.footprint import WORKER_BYTES
from starris_service.server.metrics import Metrics
from starris_service.server.server import longest_stop_seconds

ROOT = Path(__file__).parents[2]
TOOLS = Path(sys.executable).parent


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def read_pod():
    return read_yaml("kubernetes/deployment.yaml")["spec"]["template"]["spec"]


def test_prometheus_answers_every_dashboard_query_about_the_compose_services(tmp_path):
    """The Compose file's own commands, with loopback addresses in place of the containers'."""
    services = read_yaml("compose.yaml")["services"]
    expressions = dashboard_queries("Server") + dashboard_queries("Solves and streams")
    # A healthy loop has no warning to show. test_sick_testbeds.py has some.
    expressions += [one for one in dashboard_queries("Loops", loop="emulator") if "warning" not in one]
    variables = services["starris"]["environment"] | {"STARRIS_HTTP_LISTEN": "127.0.0.1:0"}
    with (
        ServerProcess(*services["starris"]["command"][1:], **variables) as server,
        Prometheus(server.metrics_address, tmp_path) as prometheus,
        starris.Client(server.address) as client,
        client.track() as tracker,
    ):
        probe = services["starris"]["healthcheck"]["test"][-1].replace(
            "127.0.0.1:9464", server.metrics_address
        )
        run(sys.executable, "-c", probe)
        load = [word.replace("starris:50051", server.address) for word in services["emulator"]["command"]]

        def is_busy():
            tracker.solve(draw_problem(seed=0))  # a loop's steps do not count as solves
            rates = ("starris_solves_total", "starris_loop_pilots_total")
            return all(prometheus.query(f"rate({name}[20s]) > 0") for name in rates)

        with subprocess.Popen([sys.executable, "-m", "starris_service", *load]) as emulator:
            try:
                eventually(is_busy)
                eventually(lambda: prometheus.query("starris_loop_steps_total > 100"))
                assert [expression for expression in expressions if not prometheus.query(expression)] == []
                assert [name for name in series_of_alerts("starris") if not prometheus.query(name)] == []
            finally:
                emulator.kill()


def test_the_health_check_asks_no_proxy():
    probe = read_yaml("compose.yaml")["services"]["starris"]["healthcheck"]["test"][-1]
    with quiet_server(metrics_listen="127.0.0.1:0") as server, socket.socket() as proxy:
        proxy.bind(("127.0.0.1", 0))  # and never listens
        proxies = {"http_proxy": "http://{}:{}".format(*proxy.getsockname())}
        run(sys.executable, "-c", probe.replace("127.0.0.1:9464", server.metrics_address), env=proxies)


def test_every_alert_fires_when_it_should_and_not_before():
    tested = [
        case for test in read_yaml("prometheus/alerts_test.yml")["tests"] for case in test["alert_rule_test"]
    ]
    assert {case["alertname"] for case in tested if case["exp_alerts"]} == {rule["alert"] for rule in ALERTS}
    assert "SUCCESS" in run("promtool", "test", "rules", DEPLOY / "prometheus/alerts_test.yml")
    assert "SUCCESS" in run("promtool", "check", "config", DEPLOY / "prometheus/prometheus.yml")


def test_the_dockerfile_and_the_manifests_are_valid():
    run(TOOLS / "hadolint", DEPLOY / "Dockerfile")
    resources = [
        DEPLOY / "kubernetes" / name for name in read_yaml("kubernetes/kustomization.yaml")["resources"]
    ]
    assert run(TOOLS / "kubernetes-validate", "--strict", *resources).count("passed for resource") == len(
        resources
    )
    (container,) = read_pod()["containers"]
    known = {f"STARRIS_{setting.name.upper()}" for setting in fields(Settings)}
    assert {variable["name"] for variable in container["env"]} <= known


def test_the_http_door_is_published_and_a_caller_stays_on_its_replica():
    compose = read_yaml("compose.yaml")["services"]["starris"]
    port = compose["environment"]["STARRIS_HTTP_LISTEN"].rpartition(":")[2]
    assert f"127.0.0.1:{port}:{port}" in compose["ports"]

    service, pod = read_yaml("kubernetes/service-http.yaml")["spec"], read_pod()
    assert service["sessionAffinity"] == "ClientIP"
    assert "clusterIP" not in service, "a headless Service has no affinity"
    ports = {port["name"]: port["containerPort"] for port in pod["containers"][0]["ports"]}
    listening = {
        "name": "STARRIS_HTTP_LISTEN",
        "value": f"0.0.0.0:{ports[service['ports'][0]['targetPort']]}",
    }
    assert listening in pod["containers"][0]["env"]


def test_the_loops_that_are_allowed_leave_memory_for_solves():
    pod = {variable["name"]: variable["value"] for variable in read_pod()["containers"][0]["env"]}
    for variables in (pod, read_yaml("compose.yaml")["services"]["starris"]["environment"]):
        memory_mib = int(variables.get("STARRIS_MEMORY_MIB", Settings().memory_mib))
        assert int(variables["STARRIS_MAX_LOOPS"]) * WORKER_BYTES < 0.6 * memory_mib * 2**20


def test_the_memory_limit_covers_the_sum_in_the_manual(monkeypatch):
    (container,) = read_pod()["containers"]
    for variable in container["env"]:
        monkeypatch.setenv(variable["name"], variable["value"])
    pod, page = read_settings(argparse.Namespace()), (ROOT / "docs/operations.md").read_text()
    stated, table = re.search(
        r"that is ([\d,]+) MiB\.\n\n\| For \| MiB \|\n(.*?)\n\n", page, re.DOTALL
    ).groups()
    flags = {"`--memory-mib`": pod.memory_mib, "`--max-request-mib`": pod.max_request_mib}
    sizes = [flags.get(cell) or int(cell.replace(",", "")) for cell in re.findall(r"(\S+) \|$", table, re.M)]
    places = pod.workers + pod.queue + pod.long_workers + pod.long_queue + pod.max_streams + 2 * pod.max_loops
    counts = [1, 1, pod.long_workers, pod.spare_loops + 1, pod.max_streams, places]
    assert sizes[3] == WORKER_BYTES >> 20
    assert f"{np.dot(sizes, counts):,}" == stated
    assert np.dot(sizes, counts) <= int(container["resources"]["limits"]["memory"].removesuffix("Mi"))


def test_a_stopping_server_is_given_the_time_that_it_may_need(monkeypatch):
    allowed = read_yaml("compose.yaml")["services"]["starris"]["stop_grace_period"]
    assert int(allowed.removesuffix("s")) > longest_stop_seconds(Settings(workers=1, long_workers=1))
    pod = read_pod()
    for variable in pod["containers"][0]["env"]:
        monkeypatch.setenv(variable["name"], variable["value"])
    assert pod["terminationGracePeriodSeconds"] > longest_stop_seconds(read_settings(argparse.Namespace()))


def test_the_operations_page_names_every_setting_metric_and_alert():
    page = (ROOT / "docs/operations.md").read_text()
    names = [f"--{setting.name.replace('_', '-')}" for setting in fields(Settings) if setting.name != "token"]
    names += [
        family.name for family in Metrics().registry.collect() if not family.name.startswith("process_")
    ]
    assert [name for name in names + [rule["alert"] for rule in ALERTS] if name not in page] == []


def test_a_node_client_made_from_the_proto_gets_the_same_answer(tmp_path, server):
    for problem in (
        draw_problem(seed=3),
        starris.Problem(**random_fields(protocol="MS", phase_bits=2, dl_min_rate=1)),
    ):
        starris.save_problem(problem, tmp_path / "problem.json")
        answer = json.loads(
            run("node", ROOT / "examples/node/solve.js", tmp_path / "problem.json", server.address)
        )
        expected = solve(problem)
        assert answer["weighted_sum_rate"] == expected.weighted_sum_rate
        np.testing.assert_array_equal(answer["reflection_phase"], expected.reflection_phase[0])
