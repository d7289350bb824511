"""What `starris replay` reports: a summary and a table."""

import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from starris.files.storage import replacing
from starris.hardware import Panel
from starris.model.arrays import Reals
from starris_service.loops.replay_follower import MODES
from starris_service.loops.replay_run import Replay, TimedWarning

_WIDTH, _INDENT = 110, 22
_MOST_TIMES = 6
"""At which one warning is listed."""
_OF_EACH_RUN = ("promised", "implied", "amplitude_error", "surface_gain", "is_as_recorded")
_UNKNOWABLE = (
    "A replay cannot show the rate that other answers would have achieved, since they were never applied. "
    "A higher promise need not be a better one, so compare the amplitude errors."
)


def summary(run: Replay, changed: Replay | None, changes: Mapping[str, Any]) -> str:
    """`run` had the recorded settings, and `changed` had these `changes`."""
    columns = run.columns
    span = f"{len(columns['step']):,} over {columns['time_s'][-1]:.4g} s"
    if run.is_cut_short:
        span += ". The file is cut short within a record, as by a kill, and was replayed up to there"
    lines = [
        ("Loop", _follower(run) if run.is_follower else _loop(run)),
        ("Steps", span),
        *(_of_reports(columns) if run.is_follower else _of_pilots(run)),
        *_warnings("Warnings", run.recorded_warnings),
        ("Answers", _verdict(run) + _reason(run)),
    ]
    if run.warnings != run.recorded_warnings:
        lines += _warnings("Warnings this time", run.warnings)
    if changed:
        lines += [
            ("", ""),
            ("Changed", describe(changes)),
            ("Promised, bit/s/Hz", f"{changed.columns['promised'].mean():.2f} weighted"),
            ("Amplitude error", _error(changed)),
            *_warnings("Warnings", changed.warnings),
            ("Answers", _verdict(changed)),
        ]
    text = "\n".join(
        textwrap.fill(text, _WIDTH, initial_indent=title.ljust(_INDENT), subsequent_indent=" " * _INDENT)
        for title, text in lines
    )
    differs = not run.is_follower and any(one and one.differs_from for one in (run, changed))
    return f"{text}\n\n{textwrap.fill(_UNKNOWABLE, _WIDTH)}" if differs else text


def describe(settings: Mapping[str, Any]) -> str:
    return ", ".join(_setting(name, value) for name, value in settings.items())


def write_csv(run: Replay, changed: Replay | None, path: Path) -> None:
    columns = run.columns | {f"changed_{name}": changed.columns[name] for name in _OF_EACH_RUN if changed}
    with replacing(path) as stream:
        np.savetxt(
            stream, np.array([*columns.values()]).T, "%.10g", ",", header=",".join(columns), comments=""
        )


def _of_pilots(run: Replay) -> list[tuple[str, str]]:
    columns = run.columns
    patterns, pilots, lost = columns["patterns"], columns["pilots"].sum(), columns["lost_pilots"].sum()
    return [
        ("Patterns a frame", f"{patterns.mean():.1f} ({patterns[0]:,.0f} in the first)"),
        ("Lost pilots", f"{lost:,.0f} of {pilots:,.0f} ({lost / max(pilots, 1):.1%})"),
        ("Promised, bit/s/Hz", f"{columns['recorded_promised'].mean():.2f} weighted, as recorded"),
        ("Implied, bit/s/Hz", _implied(columns["implied"])),
        ("Amplitude error", _error(run)),
    ]


def _of_reports(columns: Mapping[str, Reals]) -> list[tuple[str, str]]:
    reports, lost, late_s = columns["reports"].sum(), columns["lost_reports"].sum(), columns["late_s"]
    shares = ", ".join(
        f"{mode} {np.mean(columns['mode'] == number):.0%}" for number, mode in enumerate(MODES)
    )
    return [
        ("Lost reports", f"{lost:,.0f} of {reports:,.0f} ({lost / max(reports, 1):.1%})"),
        ("Power, dBm", _spread(columns["power_dbm"])),
        ("Gain, dB", _spread(columns["gain_db"][columns["mode"] > 0])),
        ("Lateness, ms", _spread(1e3 * late_s)),
        ("Share of steps", shares),
        ("Searches", f"{columns['searches'][-1]:,.0f}"),
    ]


def _spread(values: Reals) -> str:
    if not len(known := values[~np.isnan(values)]):
        return "unknown"
    return "   ".join(f"p{share} {np.percentile(known, share):.1f}" for share in (10, 50, 90))


def _follower(run: Replay) -> str:
    given = {name: value for name, value in run.settings.items() if (name, value) != ("seed", 0)}
    return "served" + f" as {run.name!r}" * bool(run.name) + f", from reports of power; {describe(given)}"


def _setting(name: str, value: Any) -> str:
    if isinstance(value, Mapping):
        return describe(value)
    if isinstance(value, Panel):
        pitch = f" at {value.pitch_m * 1e3:.3g} mm" if value.pitch_m else ""
        gaps = " by ".join(dict.fromkeys(f"{gap:.3g}" for gap in value.gaps[::-1] if gap))
        tiles = f" on {value.tiles[0]}×{value.tiles[1]} tiles with gaps of {gaps} pitches" if gaps else ""
        return f"{value.rows}×{value.columns} layout{pitch}{tiles}"
    if value is None:
        return {"panel": "no layout", "period_s": "no period"}[name]
    return f"{name}={value:g}" if isinstance(value, float) else f"{name}={value}"


def _loop(run: Replay) -> str:
    setup, users = run.setup, np.size(run.setup["side"])
    parts = [
        ("served" if run.is_served else "local") + f" as {run.name!r}" * bool(run.name),
        f"{run.settings['elements']:,} elements",
        f"{users} user{'s' * (users > 1)}",
    ]
    parts += ["full duplex"] * bool(np.any(setup.get("ul_power_w", 0)))
    parts += [f"{setup['subcarriers']} subcarriers"] if setup.get("subcarriers") else []
    usual = {"elements": run.settings["elements"], "predict": True, "seed": 0}
    given = {name: value for name, value in run.settings.items() if value != usual.get(name)}
    return f"{', '.join(parts)}; {describe({'panel': None, 'period_s': None} | given)}"


def _implied(rates: Reals) -> str:
    if not len(known := rates[~np.isnan(rates)]):
        return "unknown, since no answer was read"
    return f"{known.mean():.2f} weighted, by the readings under {len(known):,} of the applied answers"


def _error(run: Replay) -> str:
    errors = run.columns["amplitude_error"]
    if not len(errors := errors[~np.isnan(errors)]):
        return "unknown, since no readings followed an answer"
    median, high = np.percentile(errors, (50, 90))
    return f"p50 {median:.1%}   p90 {high:.1%}, of the next readings against the channel that was solved for"


def _warnings(title: str, warnings: list[TimedWarning]) -> list[tuple[str, str]]:
    times: dict[str, list[str]] = {}
    for warning in warnings:
        times.setdefault("".join(filter(str.isprintable, warning.text)), []).append(f"{warning.time_s:.2f}")
    lines = []
    for text, at in times.items():
        more = f" and {len(at) - _MOST_TIMES:,} more times" * (len(at) > _MOST_TIMES)
        lines.append(f"at {', '.join(at[:_MOST_TIMES])} s{more}: {text}")
    return [("" if place else title, line) for place, line in enumerate(lines or ["none"])]


def _verdict(run: Replay) -> str:
    if run.differs_from is None:
        return "exactly as recorded"
    time_s = run.columns["time_s"][run.columns["is_as_recorded"].argmin()]
    return f"differ from the recorded ones from step {run.differs_from:,}, at {time_s:.2f} s"


def _reason(run: Replay) -> str:
    """Why the recorded settings may give other answers."""
    if run.differs_from is None:
        return ""
    if "time_limit_s" in run.settings:
        return ". The recorded solves had a time limit, and a replay has none"
    solver = "" if run.is_served else "another solver (try --no-tracking or --effort), "
    return f". The loop may have had {solver}another release of starris or another kind of CPU"
