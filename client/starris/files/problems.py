"""Problem files: our own, and those of papers and simulators. See docs/files.md."""

from collections.abc import Mapping
from typing import Any

from starris.files import variables
from starris.files.formats import read_variables, write_values
from starris.files.naming import TRIAL, Names, Source, find_sources, listing, unknown_variables
from starris.files.records import FORMAT_VERSION
from starris.files.storage import PathLike
from starris.model import band
from starris.model.channel_kinds import DOWNLINK, LINK_KINDS, UPLINK
from starris.model.errors import InvalidInputError
from starris.model.fields import CHANNEL_TENSORS, DECIBEL_NAMES, PROBLEM_FIELDS, TABLE_COLUMNS
from starris.model.problem import Problem
from starris.model.schema import Field, check_field
from starris.model.shapes import fit_shapes

_KNOWN = (*PROBLEM_FIELDS, *DECIBEL_NAMES)


def load_problem(
    path: PathLike,
    *,
    names: Names | None = None,
    ignore_unknown: bool = False,
    trial: int | None = None,
    **fields: Any,
) -> Problem:
    """The problem in a file, with any further `fields` that it does not have.

    `names` says which variable holds a field, as in `{"bs_to_surface": "conj(G[Nt, M, trial])"}`.
    `trial` chooses along the axis named so, from 0. Variables that are neither fields nor named
    are refused, unless `ignore_unknown` is set.

    Raises `InvalidInputError` for bad content, and `OSError` if the file cannot be opened.
    """
    return ProblemFile(path, names, ignore_unknown, fields).problem(trial)


def load_trials(
    path: PathLike, *, names: Names, ignore_unknown: bool = False, **fields: Any
) -> list[Problem]:
    """As `load_problem`, one problem for each place on the axis that `names` calls `trial`."""
    file = ProblemFile(path, names, ignore_unknown, fields)
    return [file.problem(trial) for trial in file.trials]


def save_problem(problem: Problem, path: PathLike) -> None:
    """Writes atomically, in the format that the suffix names."""
    write_values({"format_version": FORMAT_VERSION, **problem.fields}, path)


class ProblemFile:
    """A file's variables under the names of the fields, read once for all of its trials."""

    def __init__(
        self, path: PathLike, names: Names | None, ignore_unknown: bool, fields: Mapping[str, Any]
    ) -> None:
        found = read_variables(path)
        held, sources, unknown = find_sources(found, names or {}, _KNOWN, "a problem")
        for name, value in {} if names else variables.unwrapped(found).items():
            if isinstance(value, dict) and "side" in value:
                variables.usable(name, value)  # a whole problem, saved with the workspace around it
        self._fields = {name: value for name, value in fields.items() if value is not None}
        for name in sources.keys() & fields.keys():
            raise InvalidInputError(name, "is in the file already")
        if unknown and not ignore_unknown:
            raise unknown_variables(unknown, _KNOWN, _still_required({*sources, *self._fields}))
        wideband = "subcarriers" in sources or "subcarriers" in self._fields
        leading = ("L" if "taps" in sources or "taps" in self._fields else "F",) * wideband
        self._values = {
            name: source.take(name, _axes(name, source, leading), held[source.variable])
            for name, source in sources.items()
        }
        self._counts = {name: len(self._values[name]) for name in sources if sources[name].has_trials}
        if len(counts := set(self._counts.values())) > 1 or 0 in counts:
            lengths = [f"{name} has {count}" for name, count in self._counts.items()]
            raise listing("names", "every axis of trials needs the same length, of 1 or more:", lengths)
        self.trials: list[int | None] = [*range(max(counts))] if counts else [None]

    @property
    def subcarriers(self) -> int | None:
        return band.layout(self._given(self.trials[0]))[1].get("F")

    def problem(self, trial: int | None, **more: Any) -> Problem:
        """The problem of one of `trials`, with `more` fields."""
        if trial is None and len(self.trials) > 1:
            raise InvalidInputError(TRIAL, f"choose one of the {len(self.trials)} trials, counting from 0")
        if trial is not None and not self._counts:
            raise InvalidInputError(TRIAL, "no axis is named so; name one, as in G[M,Nt,trial]")
        place = check_field(TRIAL, Field(int, low=0, high=len(self.trials) - 1), trial or 0, {})
        given = self._given(place)
        for name in given.keys() & more.keys():
            raise InvalidInputError(name, "is in the file already")
        layout, sizes = band.layout(given | more)
        spellings = {**layout, **{name: layout[linear] for name, linear in DECIBEL_NAMES.items()}}
        return Problem(**fit_shapes(given, spellings, sizes), **more)

    def _given(self, trial: int | None) -> dict[str, Any]:
        values = self._values | {name: self._values[name][trial, ...] for name in self._counts}
        return variables.present(values) | self._fields


def _axes(name: str, source: Source, leading: tuple[str, ...]) -> tuple[str, ...]:
    axes = PROBLEM_FIELDS[DECIBEL_NAMES.get(name, name)].axes
    if name in TABLE_COLUMNS and leading and "F" in (source.axes or ()):
        return ("F", *axes)
    return (*leading, *axes) if name in CHANNEL_TENSORS else axes


def _still_required(spellings: set[str]) -> str:
    given = {DECIBEL_NAMES.get(name, name) for name in spellings}
    has = {kind: bool(given & {kind.direct, kind.cascade, *kind.hops}) for kind in LINK_KINDS}
    needed = ["side", "bs_power_w", "dl_noise_w"] + ["ul_power_w", "ul_noise_w"] * has[UPLINK]
    missing = [f"{name} (U)" if name == "side" else f"{name} or _dbm" for name in needed if name not in given]
    if not has[DOWNLINK]:
        hops = "bs_to_surface (M×Nt) with surface_to_user (U×M)"
        missing.append(f"dl_direct (U×Nt), dl_cascade (U×M×Nt) or {hops}")
    return f". Still required: {'; '.join(missing)}" if missing else ""
