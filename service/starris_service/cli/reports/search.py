"""What `starris search` reports: a summary, a log and a figure."""

import math
from pathlib import Path

import numpy as np

from starris.estimation.power import PowerSearch
from starris.estimation.power.search.channel import RANDOM_READINGS
from starris.estimation.power.search.strategy import is_check
from starris.files.storage import replacing
from starris_service.cli.meters import pattern_text
from starris_service.cli.reports.figures import save_figure

_LEAST_GAIN_DB = 1.0
"""About what noise alone gives a surface that does nothing."""


def summary(search: PowerSearch, states: int, best_dbm: float) -> str:
    lost, usual = int(np.isnan(search.power_dbm).sum()), _random_dbm(search)
    gain = (
        f"{best_dbm:.1f} dBm, {abs(best_dbm - usual):.1f} dB {'above' if best_dbm >= usual else 'below'} that"
    )
    return "\n".join(
        [
            f"Readings          {search.readings:,} for {search.controls:,} controls"
            + f", {lost:,} lost" * bool(lost),
            f"Random patterns   {usual:.1f} dBm on average",
            f"Best pattern      {'its reading was lost' if math.isnan(best_dbm) else gain}",
            f"States            {pattern_text(search.best(), states)}",
            *search.notes,
        ]
    )


def gained_nothing(search: PowerSearch, best_dbm: float) -> bool:
    gain = best_dbm - _random_dbm(search)
    return (gain if search.settings["goal"] == "max" else -gain) < _LEAST_GAIN_DB


def write_log(search: PowerSearch, states: int, path: Path) -> None:
    rows = zip(search.patterns, search.power_dbm.tolist(), strict=True)
    lines = [
        "pattern,power [dBm]",
        *(f"{pattern_text(pattern, states)},{power:.6g}" for pattern, power in rows),
    ]
    with replacing(path) as stream:
        stream.write("".join(line + "\n" for line in lines).encode())


def draw(search: PowerSearch, shape: tuple[int, int], states: int, path: Path) -> None:
    from matplotlib import colormaps  # slow to import, and few runs need it
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    figure = Figure(figsize=(12, 4.4), layout="constrained")
    progress, surface = figure.subplots(1, 2, width_ratios=(2, 1))
    power, number = search.power_dbm, np.arange(1, search.readings + 1)
    checks = np.array([is_check(turn) for turn in range(search.readings)]) & ~np.isnan(power)
    progress.plot(number[~checks], power[~checks], ".", color="#999999", markersize=3, label="Trials")
    progress.plot(number[checks], power[checks], ".-", color="#0072B2", label="The best pattern so far")
    progress.axhline(_random_dbm(search), color="#D55E00", linestyle="--", label="Mean of random patterns")
    progress.set(xlabel="Reading", ylabel="Received power (dBm)", xlim=0)
    progress.grid(alpha=0.25)
    progress.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)

    colours = colormaps["viridis"].resampled(states)
    image = surface.imshow(search.best().reshape(shape), vmin=-0.5, vmax=states - 0.5, cmap=colours)
    surface.set(title="The best pattern", xticks=[], yticks=[])
    figure.colorbar(image, shrink=0.7, label="State", ticks=MaxNLocator(integer=True))
    save_figure(figure, path, dpi=100)


def _random_dbm(search: PowerSearch) -> float:
    power = search.reports.bounds(search.power_dbm)[0]
    return 10 * math.log10(np.mean(10 ** (power[~np.isnan(power)][:RANDOM_READINGS] / 10)))
