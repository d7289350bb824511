"""The figure of `starris emulate`: rates and patterns over time, and the last frame's band and surface."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from starris import Solution
from starris.hardware import Panel
from starris.model.fields import Objective
from starris_service.cli.rehearsal import FrameResult
from starris_service.cli.reports.figures import save_figure
from starris_service.cli.reports.loop import FrameMetrics

if TYPE_CHECKING:
    from matplotlib.figure import SubFigure

_OBJECTIVES = {
    Objective.SUM_RATE: "Weighted sum-rate",
    Objective.PROPORTIONAL_FAIR: "Geometric mean rate",
    Objective.MAX_MIN: "Least rate over its weight",
}
_SHOWN_DB = 40
"""Powers this far below the strongest are left off the axis, which they would otherwise squash."""
_LEAST_AMPLITUDE = 0.03
"""Less has the colour of zero, and carries under a thousandth of the power, so its phase means nothing."""


def draw(
    frames: list[FrameMetrics], last: FrameResult, bandwidth_hz: float | None, panel: Panel | None, path: Path
) -> None:
    from matplotlib.figure import Figure  # slow to import, and few runs need it

    heights = (4.6, 3.2, 2.6) if last.problem.subcarriers else (5, 2.6)
    figure = Figure(figsize=(12, sum(heights)), layout="constrained")
    parts = figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights)[:, 0]
    _draw_rates(parts[0], frames, last.problem.objective)
    if last.problem.subcarriers:
        _draw_band(parts[1], last, bandwidth_hz)
    _draw_surface(parts[-1], last.solution, panel)
    save_figure(figure, path, dpi=100)


def _draw_rates(part: "SubFigure", frames: list[FrameMetrics], objective: Objective) -> None:
    axes, below = part.subplots(2, sharex=True, height_ratios=(3, 1))
    times = [frame.time_s for frame in frames]
    promised, achieved = np.array([(one.predicted_objective, one.achieved_objective) for one in frames]).T
    net = achieved * [frame.data_ms / frame.duration_ms for frame in frames]
    marker = "o" if len(frames) == 1 else ""  # one point makes no line
    axes.plot(times, promised, color="#BBBBBB", lw=4, marker=marker, label="Promised")
    axes.plot(times, achieved, color="#0072B2", marker=marker, label="Achieved while data flows")
    axes.plot(times, net, color="#D55E00", lw=1, marker=marker, ms=3, label="Net rate")
    axes.set(ylabel=f"{_OBJECTIVES[objective]} (bit/s/Hz)")
    axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    counts = [frame.patterns for frame in frames]
    below.plot(times, counts, ".", color="#333333", ms=4, clip_on=False)
    below.set_yscale("symlog", linthresh=1, linscale=0.4)  # a search takes a hundred times a quiet frame's
    below.yaxis.set_major_formatter("{x:g}")
    below.set(xlabel="Time (s)", ylabel="Patterns", ylim=(0, max(2 * max(counts), 10)))
    for each in (axes, below):
        each.grid(alpha=0.25)


def _draw_band(part: "SubFigure", last: FrameResult, bandwidth_hz: float | None) -> None:
    problem, solution, measured = last.problem, last.solution, last.delivered.last
    count = solution.ul_power_w.shape[1]
    places = np.arange(count) if bandwidth_hz is None else np.fft.fftfreq(count) * bandwidth_hz / 1e6
    order, panels = np.argsort(places), part.subplots(1, 2)
    directions = [("Downlink", "-o", (np.abs(solution.beamformers) ** 2).sum(-1), measured.dl_sinr)]
    if problem.rx_antennas:
        directions.append(("Uplink", "--^", solution.ul_power_w, measured.ul_sinr))
    for name, style, power, sinr in directions:
        for user in range(problem.users):
            slot = (solution.time_share * np.log1p(sinr[..., user]).sum(1)).argmax()
            is_on = power[slot, :, user] > 0
            label = f"{name} {user}" + " (off)" * (not is_on.any())
            size = 3 + 3 * (user % 2 == 0)  # hollow markers nest where two users have the same power
            look: dict[str, Any] = {"color": f"C{user}", "ms": size, "mfc": "none", "lw": 1, "label": label}
            for axes, values in zip(panels, (1e3 * power, sinr), strict=True):
                shown = 10 * np.log10(np.where(is_on, values[slot, :, user], np.nan))
                axes.plot(places[order], shown[order], style, **look)
    across = "Subcarrier" if bandwidth_hz is None else "From the carrier (MHz)"
    for axes, quantity in zip(panels, ("Power density (dBm per band)", "Measured SINR (dB)"), strict=True):
        axes.set(xlabel=across, ylabel=quantity)
        axes.grid(alpha=0.25)
    low, high = panels[0].get_ylim()
    panels[0].set_ylim(np.clip(low, high - _SHOWN_DB, high - 3), high + 1)
    panels[1].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, ncols=1 + problem.users // 6)
    slots = ", each link in its busiest slot" * (len(solution.time_share) > 1)
    part.suptitle(f"The band in the last frame{slots} (gaps where nothing is sent)")


def _draw_surface(part: "SubFigure", last: Solution, panel: Panel | None) -> None:
    slot, elements = last.time_share.argmax(), last.reflection_phase.shape[1]
    columns = math.ceil(math.sqrt(elements))
    columns = next((count for count in range(columns, 2 * columns) if elements % count == 0), columns)
    columns = panel.columns if panel else columns
    when = "the last frame" + "'s longest slot" * (len(last.time_share) > 1)
    part.suptitle(f"The surface in {when}, elements row by row (blank below amplitude {_LEAST_AMPLITUDE})")
    maps = [
        (side, quantity) for side in ("reflection", "transmission") for quantity in ("amplitude", "phase")
    ]
    for axes, (side, quantity) in zip(part.subplots(1, 4), maps, strict=True):
        values, is_phase = getattr(last, f"{side}_{quantity}")[slot], quantity == "phase"
        is_used = getattr(last, f"{side}_amplitude")[slot] >= _LEAST_AMPLITUDE
        shown = np.where(is_used, np.degrees(values) if is_phase else values, np.nan)
        grid = np.pad(shown, (0, -elements % columns), constant_values=np.nan).reshape(-1, columns)
        image = axes.imshow(grid, vmin=0, vmax=360 if is_phase else 1, cmap="hsv" if is_phase else "viridis")
        axes.set(title=f"{side.title()} {quantity}" + " (°)" * is_phase, xticks=[], yticks=[])
        part.colorbar(image, shrink=0.7, ticks=range(0, 361, 90) if is_phase else None)
