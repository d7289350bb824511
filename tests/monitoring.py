"""A real Prometheus, with the rules and the dashboard of deploy/."""

import json
import math
import re
import subprocess
import urllib.parse
import urllib.request
from contextlib import suppress
from pathlib import Path

import promql_parser
import yaml

from serving import reserved_address

DEPLOY = Path(__file__).parents[1] / "deploy"
DASHBOARD = json.loads((DEPLOY / "grafana/dashboards/starris.json").read_text())


def read_yaml(name):
    return yaml.safe_load((DEPLOY / name).read_text())


_GROUPS = {group["name"]: group["rules"] for group in read_yaml("prometheus/alerts.yml")["groups"]}
ALERTS = [rule for rules in _GROUPS.values() for rule in rules]


def series_of_alerts(group):
    return set(
        re.findall(r"\b(?:starris|grpc_server)_\w+", " ".join(rule["expr"] for rule in _GROUPS[group]))
    )


def dashboard_queries(row, loop=".+"):
    """Those of the panels under this title, as Grafana would send them."""
    rows = {}
    for panel in DASHBOARD["panels"]:
        if panel["type"] == "row":
            queries = rows[panel["title"]] = []
        for target in panel.get("targets", ()):
            queries.append(target["expr"].replace("$__rate_interval", "20s").replace("$loop", loop))
            promql_parser.parse(queries[-1])
    return rows[row]


def _shortened(rules, speed):
    """Every `for` and every range, divided by `speed`."""

    def shorten(duration):
        return f"{int(duration[1]) * {'s': 1000, 'm': 60_000}[duration[2]] // speed}ms"

    return re.sub(r"(?:(?<=for: )|(?<=\[))(\d+)([sm])\b", shorten, rules)


class Prometheus:
    """Scrapes one server from a free loopback port. Its alerts fire `speed` times as soon."""

    def __init__(self, target, folder, speed=1):
        config = read_yaml("prometheus/prometheus.yml")
        config["global"] = {"scrape_interval": "500ms", "evaluation_interval": "500ms"}
        config["scrape_configs"][0]["static_configs"][0]["targets"] = [target]
        (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
        (folder / "alerts.yml").write_text(_shortened((DEPLOY / "prometheus/alerts.yml").read_text(), speed))
        with reserved_address() as self._address:
            pass
        flags = [f"--config.file={folder}/prometheus.yml", f"--storage.tsdb.path={folder}/data"]
        self._process = subprocess.Popen(
            ["prometheus", *flags, f"--web.listen-address={self._address}"], stderr=subprocess.DEVNULL
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()

    def query(self, expression):
        """The labels of each series that has a finite value. There are none while it is starting."""
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        url = f"http://{self._address}/api/v1/query?query={urllib.parse.quote(expression)}"
        with suppress(OSError), opener.open(url) as page:
            rows = json.load(page)["data"]["result"]
            return [row["metric"] for row in rows if math.isfinite(float(row["value"][1]))]
        return []
