"""Draws the check of a panel: each element's effect, the mounting, and the states."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from starris.estimation import PanelDiagnosis
from starris.estimation.checking.findings import describe
from starris_service.cli.reports.figures import save_figure

_LEVELS_DB = (-24, 6)
_BELOW: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.14), "ncols": 2, "frameon": False}
_LABELLED_STATES = 8


def draw_check(diagnosis: PanelDiagnosis, path: Path) -> None:
    figure = Figure(figsize=(12.5, 5.4), layout="constrained")
    levels = figure.add_subplot(1, 3, 1)
    image = levels.imshow(diagnosis.level_db, vmin=_LEVELS_DB[0], vmax=_LEVELS_DB[1], cmap="cividis")
    figure.colorbar(image, label="dB over a usual element", shrink=0.75)
    _mark(levels, diagnosis)
    levels.set(xlabel="The device's column", ylabel="The device's row")
    for axis in (levels.xaxis, levels.yaxis):
        axis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
    _mounting(figure.add_subplot(1, 3, 2), diagnosis)
    _states(figure.add_subplot(1, 3, 3, projection="polar"), diagnosis)
    save_figure(figure, path, dpi=100)


def _mark(axes: Axes, diagnosis: PanelDiagnosis) -> None:
    size = min(130 / max(diagnosis.dead.shape), 12)
    for flags, marker, colour, label in (
        (diagnosis.dead, "x", "orangered", "dead"),
        (diagnosis.unsure, ".", "darkorange", "cannot tell"),
    ):
        if flags.any():
            axes.plot(*np.nonzero(flags)[::-1], marker, color=colour, markersize=size, label=label)
            axes.legend(**_BELOW)
    axes.set_title(f"Effect of each element\n{diagnosis.dead.sum():,} of {diagnosis.dead.size:,} are dead")


def _mounting(axes: Axes, diagnosis: PanelDiagnosis) -> None:
    """Where the device's first row lies, and the dead elements, for someone who faces the panel."""
    panel, count = diagnosis.panel, len(diagnosis.mountings)
    dead = panel.states(diagnosis.dead.astype(int)).reshape(panel.rows, panel.columns)
    axes.imshow(dead * (count == 1), vmin=0, vmax=1, cmap=ListedColormap(["gainsboro", "orangered"]))
    verdict = describe(panel).capitalize() if count == 1 else "Cannot tell"
    verdict = "Its parts disagree" if diagnosis.has_wrong_tiles else verdict
    axes.set(xticks=[], yticks=[], title=f"Mounting, seen from the front\n{verdict}")
    numbers = np.arange(dead.size)
    for index, allowed in enumerate(one for one in diagnosis.mountings if one.rows == panel.rows):
        (top, bottom), (left, right) = np.divmod(allowed.grid(numbers)[0, [0, -1]], panel.columns)
        axes.plot(left, top, "o", color=f"C{index}", markersize=10, label=describe(allowed))
        arrow = {"arrowstyle": "-|>", "color": f"C{index}", "linewidth": 2, "mutation_scale": 20}
        axes.annotate("", ((left + right) / 2, (top + bottom) / 2), (left, top), arrowprops=arrow)
        axes.set_xlabel("The arrow follows the device's row 0")
    if count > 1 and axes.lines:
        axes.legend(**_BELOW | {"bbox_to_anchor": (0.5, -0.06)}, fontsize="small")


def _states(axes: Axes, diagnosis: PanelDiagnosis) -> None:
    axes.set(ylim=(0, 1.3), yticks=[1], yticklabels=[])
    steps, stated = diagnosis.steps_deg, diagnosis.stated_steps_deg
    if stated is not None:
        axes.plot(
            np.radians(stated), np.ones(len(stated)), "o", color="grey", mfc="none", ms=13, label="given"
        )
    if steps is None:
        axes.set_title("Phase of each state\nCannot tell")
    else:
        error = 2 * (diagnosis.step_error_deg or 0)
        axes.bar(np.radians(steps[1:]), 1, np.radians(2 * error), alpha=0.25)
        axes.plot(np.radians(steps), np.ones(len(steps)), "o", label=f"measured, ± {error:.0f}°")
        for state, step in enumerate(steps if len(steps) <= _LABELLED_STATES else ()):
            axes.text(np.radians(step), 0.72, f"{state}: {step:.0f}°", ha="center", va="center")
        verdict = "The table is wrong" if diagnosis.has_wrong_states else "The table is right"
        axes.set_title(f"Phase of each state\n{verdict}")
    if axes.lines:
        axes.legend(**_BELOW)
