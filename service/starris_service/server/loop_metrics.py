"""The series of each open loop. They are made at each scrape, so a loop's series end with it."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from starris.control import Cause
from starris.estimation import FollowMode
from starris_service.loops.figures import FollowerFigures, PilotFigures
from starris_service.server.served_loop import ServedLoop

_Table = dict[str, tuple[str, Callable[[Any], float | None]]]
"""For each series, its text and how to get it from a loop's figures. A name in _total is a counter's."""
_OF_ALL: _Table = {
    "steps_total": ("Steps answered.", lambda one: one.steps),
    "period_seconds": ("The time between steps, if the loop has a period.", lambda one: one.period_s),
}
_OF_PILOTS: _Table = {
    "late_steps_total": ("Steps whose answer took longer than a period.", lambda one: one.late_steps),
    "patterns_total": ("Patterns sounded.", lambda one: one.patterns),
    "pilots_total": ("Packets that data links were asked for.", lambda one: one.status.pilots),
    "lost_pilots_total": ("Those lost, or no stronger than the noise.", lambda one: one.status.lost_pilots),
    "surface_gain_ratio": (
        "The best pattern's power over a random one's, by the model.",
        lambda one: one.status.surface_gain if one.steps else None,
    ),
    "prediction_error_ratio": (
        "The squared relative error of the amplitudes that the model predicts.",
        lambda one: one.status.prediction_error if one.steps else None,
    ),
}
_OF_FOLLOWERS: _Table = {
    "reports_total": ("Reports of power that were sent.", lambda one: one.reports),
    "lost_reports_total": ("Those that were marked as lost.", lambda one: one.lost_reports),
    "searches_total": ("Searches for the user, the first among them.", lambda one: one.status.searches),
    "power_dbm": ("The mean of recent reports.", lambda one: one.power_dbm),
    "gain_db": ("Recent reports over those of a pattern that misses.", lambda one: one.status.gain_db),
    "late_seconds": ("How long before its arrival a report was measured.", lambda one: one.status.late_s),
}
_RATES = {
    "promised": "The rate that answers promise, in bit/s/Hz.",
    "implied": "The rate that readings under the answers imply, in bit/s/Hz.",
}


class LoopCollector(Collector):
    def __init__(self, loops: Callable[[], list[ServedLoop]]) -> None:
        self._loops = loops

    def collect(self) -> Iterator[Metric]:
        loops = [(loop, figures) for loop in self._loops() if (figures := loop.figures)]
        yield from _tabled("starris_loop", _OF_ALL, [(loop.name, one) for loop, one in loops])
        ages = GaugeMetricFamily(
            "starris_loop_step_age_seconds", "The time since the last step.", labels=["loop"]
        )
        for loop, _ in loops:
            ages.add_metric([loop.name], time.monotonic() - loop.stepped_at)
        yield ages
        yield from _of_pilots([(loop.name, one) for loop, one in loops if isinstance(one, PilotFigures)])
        yield from _of_followers(
            [(loop.name, one) for loop, one in loops if isinstance(one, FollowerFigures)]
        )


def _of_pilots(loops: list[tuple[str, PilotFigures]]) -> Iterator[Metric]:
    yield from _tabled("starris_loop", _OF_PILOTS, loops)
    for name, text in _RATES.items():
        rates = GaugeMetricFamily(f"starris_loop_{name}_rate", text, labels=["loop", "direction", "user"])
        for loop, figures in loops:
            for (direction, user), rate in zip(figures.links, getattr(figures, name), strict=False):
                rates.add_metric([loop, direction, str(user)], rate)
        yield rates
    causes = GaugeMetricFamily("starris_loop_warning", "1 while a cause holds.", labels=["loop", "cause"])
    for loop, figures in loops:
        for cause in Cause:
            causes.add_metric([loop, cause], cause in figures.status.causes)
    yield causes


def _of_followers(loops: list[tuple[str, FollowerFigures]]) -> Iterator[Metric]:
    yield from _tabled("starris_follower", _OF_FOLLOWERS, loops)
    modes = GaugeMetricFamily("starris_follower_mode", "1 for what it is doing.", labels=["loop", "mode"])
    for loop, figures in loops:
        for mode in FollowMode:
            modes.add_metric([loop, mode], mode == figures.status.mode)
    yield modes


def _tabled(prefix: str, table: _Table, loops: Sequence[tuple[str, object]]) -> Iterator[Metric]:
    for name, (text, figure) in table.items():
        kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
        family = kind(f"{prefix}_{name}", text, labels=["loop"])
        for loop, figures in loops:
            if (value := figure(figures)) is not None:
                family.add_metric([loop], value)
        yield family
