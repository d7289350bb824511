"""What `starris emulate` reports: a summary and a table."""

import textwrap
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from starris import Problem
from starris.files.storage import replacing
from starris.model.fields import Objective
from starris.model.objectives import objective_value
from starris_service.cli.rehearsal import FrameResult

_WIDTH, _INDENT = 110, 26
_MEASURING_ERROR = 0.15
"""In bit/s/Hz: three times the error with which a frame's symbols measure a link's rate."""


class FrameMetrics(NamedTuple):
    """Rates are in bit/s/Hz: plain sums for the directions, and else weighted. Only `net` counts sounding."""

    time_s: float
    predicted: float
    achieved: float
    achieved_downlink: float
    achieved_uplink: float
    latency_ms: float
    solve_ms: float
    evaluations: int
    min_rates_met: bool
    predicted_objective: float
    achieved_objective: float
    achieved_shortfall: float
    """The most that a link fell below its minimum rate on the true channel."""
    net: float
    patterns: int
    duration_ms: float
    sounding_ms: float
    data_ms: float
    learning_ms: float
    warned: bool

    @classmethod
    def of(cls, result: FrameResult) -> Self:
        problem, solution, measured = result.problem, result.solution, result.delivered
        asked = ((problem.dl_min_rate, measured.dl_rate), (problem.ul_min_rate, measured.ul_rate))
        shortfalls = [least - rate for least, rate in asked if least is not None]
        return cls(
            time_s=result.time_s,
            predicted=solution.weighted_sum_rate,
            achieved=measured.weighted_sum_rate,
            achieved_downlink=measured.dl_rate.sum(),
            achieved_uplink=measured.ul_rate.sum(),
            latency_ms=result.solving_s * 1e3,
            solve_ms=solution.solve_seconds * 1e3,
            evaluations=solution.evaluations,
            min_rates_met=solution.feasible,
            predicted_objective=solution.objective_value,
            achieved_objective=objective_value(problem, [*measured.dl_rate, *measured.ul_rate]),
            achieved_shortfall=float(np.max(shortfalls, initial=0)),
            net=measured.net_rate,
            patterns=result.patterns,
            duration_ms=measured.duration_s * 1e3,
            sounding_ms=measured.sounding_s * 1e3,
            data_ms=measured.data_s * 1e3,
            learning_ms=result.learning_s * 1e3,
            warned=result.warning is not None,
        )


def summary(
    frames: list[FrameMetrics],
    problem: Problem,
    deadline_ms: float,
    bandwidth_hz: float | None,
    warning: str | None,
    self_interference: str | None = None,
    *,
    is_served: bool = False,
) -> str:
    """`warning` is the controller's first. `self_interference` describes the last answer.

    If the loop `is_served`, its estimates are not known, and its learning is part of the round trip.
    """
    columns = dict(zip(FrameMetrics._fields, np.array(frames, float).T, strict=True))
    mean = {name: column.mean() for name, column in columns.items()}
    missed = (columns["learning_ms"] + columns["latency_ms"] > deadline_ms).sum()
    unmet, total_ms = (columns["min_rates_met"] == 0).sum(), columns["duration_ms"].sum()

    def percentiles(name: str) -> str:
        return "   ".join(f"p{rank} {np.percentile(columns[name], rank):.2f}" for rank in (50, 90, 99))

    net = columns["net"] @ columns["duration_ms"] / total_ms
    span = f"{len(frames):,} frame{'s' * (len(frames) > 1)} and {total_ms / 1e3:.3g} s"
    cost = "which take no time; --pattern-us gives them a cost"
    if mean["sounding_ms"]:
        cost = f"which take {mean['sounding_ms'] / mean['duration_ms']:.1%} of the time"
    lines = {
        "Net rate, bit/s/Hz": f"{net:.2f} weighted, over {span}, sounding included",
        "Patterns a frame": f"{mean['patterns']:.1f} ({frames[0].patterns:,} in the first), {cost}",
        "Promised, bit/s/Hz": f"{mean['predicted']:.2f} weighted, from the estimated CSI",
        "Achieved, bit/s/Hz": f"{mean['achieved']:.2f} weighted, while data flows "
        f"(sums: downlink {mean['achieved_downlink']:.2f}, uplink {mean['achieved_uplink']:.2f})",
    }
    if problem.objective is not Objective.SUM_RATE:
        lines["Objective, bit/s/Hz"] = (
            f"{mean['predicted_objective']:.2f} promised, {mean['achieved_objective']:.2f} achieved "
            f"({problem.objective})"
        )
    if bandwidth_hz and problem.active_subcarriers is not None:
        used_mhz = bandwidth_hz * problem.active_subcarriers.mean() / 1e6
        total = (columns["achieved_downlink"] + columns["achieved_uplink"]) @ columns["data_ms"] / total_ms
        lines["Net rate, Mbit/s"] = (
            f"{total * used_mhz:.1f} over all links in {used_mhz:.4g} MHz, prefixes not counted"
        )
    if self_interference:
        basis = "on the true channel of" if is_served else "as estimated in"
        lines["Self-interference"] = f"over the noise, {basis} the last frame: {self_interference}"
    if not is_served:
        lines["Learning, ms"] = percentiles("learning_ms")
    lines |= {
        "Round trip, ms": percentiles("latency_ms"),
        "Of which solving, ms": percentiles("solve_ms"),
        "Missed deadlines": f"{missed:,} ({missed / len(frames):.1%}) took over {deadline_ms:g} ms "
        "to learn and solve",
    }
    if problem.dl_min_rate is not None or problem.ul_min_rate is not None:
        kept = (columns["achieved_shortfall"] <= _MEASURING_ERROR).sum()
        lines["Minimum rates"] = (
            f"promised in {len(frames) - unmet:,} frames, achieved (to {_MEASURING_ERROR}) in {kept:,}"
        )
    if unmet:
        lines["MINIMUM RATES NOT MET"] = f"in {unmet:,} frames"
    if warning:
        began = columns["time_s"][columns["warned"].argmax()]
        lines["PROMISE IN DANGER"] = f"from {began:.3g} s: {warning}"
    return "\n".join(
        textwrap.fill(text, _WIDTH, initial_indent=title.ljust(_INDENT), subsequent_indent=" " * _INDENT)
        for title, text in lines.items()
    )


def write_csv(frames: list[FrameMetrics], path: Path) -> None:
    with replacing(path) as stream:
        np.savetxt(
            stream, np.array(frames, float), "%.8g", ",", header=",".join(FrameMetrics._fields), comments=""
        )
