"""Keeps each finished draw on disk, so that an interrupted study resumes where it stopped."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from starris.model.errors import InvalidInputError
from starris_service.studies.design import Job, Result, Study
from starris_service.studies.fingerprint import fingerprint

FORMAT_VERSION = 1


def describe(settings: Mapping[str, Any]) -> str:
    return json.dumps(settings, sort_keys=True, default=str)


def stem_of(study: Study) -> str:
    """Other settings give another stem, so results never mix."""
    return f"{study.name}-{study.method}-{_digest(describe(study.settings))}"


class Journal:
    """One line of JSON for each job. More draws, values or schemes only add lines.

    Without a path, the results are only kept in memory.
    """

    def __init__(self, study: Study, path: Path | None) -> None:
        self._path, self._settings = path, json.loads(describe(study.settings))
        self.results: dict[tuple[float, int], Result] = defaultdict(dict)
        for line in path.read_bytes().splitlines() if path and path.exists() else ():
            try:
                entry = json.loads(line)
                if entry.get("format_version", 1) <= FORMAT_VERSION:
                    self.results[entry["value"], entry["draw"]].update(entry["result"])
                    continue
            except (ValueError, KeyError, TypeError, AttributeError):  # the header, or a line cut short
                continue
            raise InvalidInputError("out", f"{path} is from a later release; upgrade starris")

    def record(self, job: Job, result: Result) -> None:
        self.results[job.value, job.draw].update(result)
        if self._path:
            with self._path.open("ab") as stream:
                if not stream.tell():
                    header = {"format_version": FORMAT_VERSION, "study": self._settings}
                    stream.write(json.dumps(header).encode())
                # The newline comes first, to close a line that a crash left unfinished.
                entry = {"value": job.value, "draw": job.draw, "result": result}
                stream.write(b"\n" + json.dumps(entry).encode())

    def clear(self) -> None:
        self.results.clear()
        if self._path:
            self._path.unlink(missing_ok=True)


class Journals:
    """A study's results: one journal for the paper's schemes, and one for each version of an own scheme."""

    def __init__(self, study: Study, folder: Path | None) -> None:
        if folder:
            folder.mkdir(parents=True, exist_ok=True)
        self._paper = Journal(study, folder and folder / f"{stem_of(study)}.jsonl")
        self._own = {}
        for name, function in study.own.items():
            path = None
            if folder and (code := fingerprint(function).digest):
                path = folder / f"{stem_of(study)}.own-{_digest(code + name)}.jsonl"
            self._own[name] = Journal(study, path)

    def get(self, value: float, draw: int, scheme: str) -> list[float] | None:
        return self._own.get(scheme, self._paper).results.get((value, draw), {}).get(scheme)

    def record(self, job: Job, result: Result) -> None:
        if paper := {scheme: rates for scheme, rates in result.items() if scheme not in self._own}:
            self._paper.record(job, paper)
        for scheme in result.keys() & self._own:
            self._own[scheme].record(job, {scheme: result[scheme]})

    def forget(self, own_scheme: str) -> None:
        self._own[own_scheme].clear()


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]
