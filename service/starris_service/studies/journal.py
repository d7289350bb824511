"""Keeps each finished draw on disk, so that an interrupted study resumes where it stopped."""

import hashlib
import json
from dataclasses import asdict
from pathlib import Path

from starris.emulator import Scenario
from starris_service.studies.design import Job, Result, Study

FORMAT_VERSION = 1


class Journal:
    """One line of JSON per draw, in a file named after the study's settings.

    Other settings give another file, so results never mix, and more draws or values only add lines.
    """

    def __init__(self, study: Study, folder: Path) -> None:
        defaults = asdict(Scenario())
        # Defaults are left out, so that a field added to Scenario later does not rename the file.
        scenario = {name: value for name, value in asdict(study.scenario).items() if value != defaults[name]}
        settings = json.dumps(asdict(study) | {"scenario": scenario}, sort_keys=True)
        digest = hashlib.sha256(settings.encode()).hexdigest()[:12]
        self.path = folder / f"{study.name}-{study.method}-{digest}.jsonl"
        self.results: dict[Job, Result] = {}
        folder.mkdir(parents=True, exist_ok=True)
        if not self.path.exists():
            self._append({"format_version": FORMAT_VERSION, "study": json.loads(settings)})
        for line in self.path.read_bytes().splitlines():
            try:
                entry = json.loads(line)
                self.results[entry["value"], entry["draw"]] = entry["result"]
            except (ValueError, KeyError, TypeError):  # the header, or a line cut short
                continue

    def record(self, job: Job, result: Result) -> None:
        self.results[job] = result
        self._append({"value": job[0], "draw": job[1], "result": result})

    def _append(self, entry: dict[str, object]) -> None:
        with self.path.open("ab") as stream:
            # The newline comes first, to close a line that a crash left unfinished.
            stream.write(b"\n" * (stream.tell() > 0) + json.dumps(entry).encode())
