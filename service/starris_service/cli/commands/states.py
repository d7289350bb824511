"""Show how a table of measured states is read, and plot it."""

import argparse
from pathlib import Path

import numpy as np

from starris.files.states.columns import Column, unit_of
from starris.files.states.table import StateTable, describe, is_sampled
from starris.model.arrays import Complexes, Reals
from starris.model.errors import InvalidInputError
from starris.model.problem import Problem
from starris_service.cli.flags import state_table
from starris_service.cli.flags.values import add_file
from starris_service.cli.reports.figures import save_figure

_MOST_TITLES = 6
"""A table with columns for each state has hundreds."""
_MOST_NUMBERED = 64
"""More numbers would hide the points."""
_UNITS = {"db": "dB", "deg": "degrees", "rad": "radians"}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "states", nargs="+", metavar="FILE", help="a table, or Touchstone files in the order of their states"
    )
    state_table.add_reading(parser, "")
    add_file(parser, "--plot", "draw the states in the complex plane, as PNG, PDF or SVG")


def run(arguments: argparse.Namespace) -> int:
    flags = state_table.StateFlags(arguments, prefix="")
    assert flags.table
    table, wanted = flags.table, np.array(flags.frequencies.values) if flags.frequencies else None
    print("\n".join(_summary(table)), flush=True)
    fields = {name: np.atleast_2d(values) for name, values in flags.at(wanted).items()}
    for row, frequency in enumerate([None] if wanted is None else wanted.tolist()):
        at_one = {name: values[row] for name, values in fields.items()}
        print("", *_heading(table, frequency), *_rows(table, at_one), *_warnings(at_one), sep="\n")
    if arguments.plot:
        _draw(table, fields, table.frequencies if wanted is None else wanted, arguments.plot)
    return 0


def _summary(table: StateTable) -> list[str]:
    facts = []
    for side, columns in table.used.items():
        read = [f"{column} as {_meaning(column)}" for column in columns]
        if {column.title.quantity for column in columns} == {"phase"}:
            read.append("no magnitude is given, so it is taken as 1")
        facts.append((side.title(), read))
    facts.append(("Other columns", [str(column) for column in table.unused]))
    facts.append(("Frequency", [describe(table.frequencies) if len(table.frequencies) else "not stated"]))
    facts.append(("States", [f"{len(table.states):,}"]))
    lines = []
    for heading, items in facts:
        shown = list(dict.fromkeys(items))
        if len(shown) > _MOST_TITLES:
            shown[_MOST_TITLES - 2 :] = [f"and {len(shown) - _MOST_TITLES + 2:,} more"]
        lines += [f"{'' if place else heading:15}{item}" for place, item in enumerate(shown)]
    return lines


def _meaning(column: Column) -> str:
    quantity = column.title.quantity
    if quantity in ("real", "imaginary", "complex"):
        return "complex numbers" if quantity == "complex" else f"the {quantity} part"
    unit = _UNITS.get(unit_of(column), "degrees" if quantity == "phase" else "")
    quantity = "negative phase" if column.title.sign == "negative" else quantity
    return f"the {quantity} in {unit}" if unit else "the linear magnitude"


def _heading(table: StateTable, frequency: float | None) -> list[str]:
    if frequency is None:
        return []
    sampled = all(is_sampled(state, np.array(frequency)) for state in table.states)
    return [f"At {frequency / 1e9:.9g} GHz{'' if sampled else ', interpolated'}"]


def _rows(table: StateTable, fields: dict[str, Complexes]) -> list[str]:
    sides = "".join(f"{name.removeprefix('state_').title():>14}{'dB':>8}{'Phase':>9}" for name in fields)
    lines = [f"State{sides}   From"]
    for index, state in enumerate(table.states):
        cells = ""
        for value in (values[index] for values in fields.values()):
            decibels = 20 * np.log10(abs(value)) if value else -np.inf
            cells += f"{abs(value):14.4f}{decibels:z8.2f}{np.angle(value, deg=True):z8.1f}°"
        lines.append(f"{index:5}{cells}   {state.label}")
    return lines


def _warnings(fields: dict[str, Complexes]) -> list[str]:
    try:
        Problem(side=[0], dl_direct=[[1]], bs_power_w=1, dl_noise_w=1, **fields)
    except InvalidInputError as error:
        return ["", f"A problem would refuse this table: {error.cause}"]
    return []


def _draw(table: StateTable, fields: dict[str, Complexes], frequencies: Reals, path: Path) -> None:
    from matplotlib.figure import Figure  # slow to import, and few runs need it

    figure = Figure(figsize=(5.4 * len(fields), 6.2), layout="compressed")
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 361))
    for axes, side in zip(figure.subplots(1, len(fields), squeeze=False)[0], table.used, strict=True):
        axes.plot(circle.real, circle.imag, color="#999999", linestyle=":", label="Lossless")
        sweeps = [state.coefficients[side] for state in table.states if len(state.frequencies) > 1]
        for place, sweep in enumerate(sweeps):
            label = None if place else "Each state across the sweep"
            axes.plot(sweep.real, sweep.imag, color="#BBBBBB", linewidth=0.7, label=label)
        values = fields[f"state_{side}"]
        for row, points in enumerate(values):
            label = f"At {frequencies[row] / 1e9:.9g} GHz" if len(frequencies) else "States"
            axes.plot(points.real, points.imag, "o", label=label if row < _MOST_TITLES else None)
        for (_, index), point in np.ndenumerate(values if values.size <= _MOST_NUMBERED else values[:0]):
            outwards = 10 * np.exp(1j * np.angle(point))
            axes.annotate(
                str(index),
                (point.real, point.imag),
                (outwards.real, outwards.imag),
                textcoords="offset points",
                fontsize=8,
                ha="center",
                va="center",
            )
        reach = 1.15 * max(1, np.abs(values).max())
        axes.set(title=side.title(), xlabel="Real part", ylabel="Imaginary part", aspect="equal")
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach))
        axes.grid(alpha=0.25)
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=2 * len(fields), frameon=False
    )
    save_figure(figure, path, dpi=110)
