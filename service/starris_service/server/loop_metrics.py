"""The series of each open loop. They are made at each scrape, so a loop's series end with it."""

import time
from collections.abc import Callable, Iterator

from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from starris.control import Cause
from starris_service.loops.figures import Figures
from starris_service.server.served_loop import ServedLoop

_Figure = Callable[[Figures], float | None]
_COUNTERS: dict[str, tuple[str, _Figure]] = {
    "steps": ("Steps answered.", lambda one: one.steps),
    "late_steps": ("Steps whose answer took longer than a period.", lambda one: one.late_steps),
    "patterns": ("Patterns sounded.", lambda one: one.patterns),
    "pilots": ("Packets that data links were asked for.", lambda one: one.status.pilots),
    "lost_pilots": ("Those lost, or no stronger than the noise.", lambda one: one.status.lost_pilots),
}
_GAUGES: dict[str, tuple[str, _Figure]] = {
    "period_seconds": ("The time between steps, unless the channel is still.", lambda one: one.period_s),
    "surface_gain_ratio": (
        "The best pattern's power over a random one's, by the model.",
        lambda one: one.status.surface_gain if one.steps else None,
    ),
    "prediction_error_ratio": (
        "The squared relative error of the amplitudes that the model predicts.",
        lambda one: one.status.prediction_error if one.steps else None,
    ),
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
        for kind, table in ((CounterMetricFamily, _COUNTERS), (GaugeMetricFamily, _GAUGES)):
            for name, (text, figure) in table.items():
                family = kind(f"starris_loop_{name}", text, labels=["loop"])
                for loop, figures in loops:
                    if (value := figure(figures)) is not None:
                        family.add_metric([loop.name], value)
                yield family
        for name, text in _RATES.items():
            rates = GaugeMetricFamily(f"starris_loop_{name}_rate", text, labels=["loop", "direction", "user"])
            for loop, figures in loops:
                for (direction, user), rate in zip(figures.links, getattr(figures, name), strict=False):
                    rates.add_metric([loop.name, direction, str(user)], rate)
            yield rates
        ages = GaugeMetricFamily(
            "starris_loop_step_age_seconds", "The time since the last step.", labels=["loop"]
        )
        causes = GaugeMetricFamily("starris_loop_warning", "1 while a cause holds.", labels=["loop", "cause"])
        for loop, figures in loops:
            ages.add_metric([loop.name], time.monotonic() - loop.stepped_at)
            for cause in Cause:
                causes.add_metric([loop.name, cause], cause in figures.status.causes)
        yield from (ages, causes)
