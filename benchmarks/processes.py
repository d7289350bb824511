"""Servers in processes of their own, as a deployment has them."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

SERVE = ("-m", "starris_service", "serve", "--listen", "127.0.0.1:0", "--metrics-listen", "127.0.0.1:0")


@contextmanager
def server_process(*arguments: str) -> Iterator[tuple[str, int]]:
    """The address and process id of `starris serve` with its default settings, logging to a file.

    Other `arguments` to Python must log the same "serving" line.
    """
    with serving(*arguments) as (line, pid):
        yield line["address"], pid


@contextmanager
def serving(*arguments: str) -> Iterator[tuple[dict[str, str], int]]:
    """The same, with all of that line."""
    with tempfile.NamedTemporaryFile() as log:
        process = subprocess.Popen([sys.executable, *(arguments or SERVE)], stderr=log)
        try:
            while not (
                lines := [line for line in Path(log.name).read_text().splitlines() if '"serving"' in line]
            ):
                if process.poll() is not None:
                    raise RuntimeError(Path(log.name).read_text())
                time.sleep(0.05)
            yield json.loads(lines[0]), process.pid
        finally:
            process.kill()
            process.wait()


def resident_mib(pid: int) -> float:
    return int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(pid)])) / 1024


def family(pid: int) -> list[int]:
    """A process and its children, on Linux."""
    children = Path(f"/proc/{pid}/task").glob("*/children")
    return [pid, *(int(child) for path in children for child in path.read_text().split())]


def busy_seconds(pid: int) -> float:
    """The processor time of that family."""
    stats = (Path(f"/proc/{one}/stat").read_text().rpartition(")")[2].split() for one in family(pid))
    return sum(int(stat[11]) + int(stat[12]) for stat in stats) / os.sysconf("SC_CLK_TCK")
