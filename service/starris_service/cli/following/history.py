"""What a run has shown and heard: for its progress, its log and its plot."""

import math
import sys
from array import array
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TextIO

from tqdm import tqdm

from starris.estimation import BeamFollower, PowerFollower
from starris.estimation.following.status import FollowMode
from starris.estimation.patterns.observed import switched_surface
from starris.hardware import Panel
from starris.model.arrays import Integers
from starris_service.cli.meters import pattern_text

Setting = Integers | int
"""The elements' states, or a beam's number."""
MODES = list(FollowMode)


class Steering(NamedTuple):
    """A follower, with what it takes to write its settings."""

    follower: PowerFollower | BeamFollower
    shape: tuple[int, ...]
    """Of the panel, or of the codebook."""
    states: int = 0
    """Of an element. 0 for a codebook."""
    first_beam: int = 0

    @classmethod
    def of_elements(cls, panel: Panel, surface: dict[str, Any], side: int | None, seed: int) -> "Steering":
        elements = panel.rows * panel.columns
        follower = PowerFollower(elements, panel=panel, seed=seed, side=side, **surface)
        return cls(
            follower, (panel.rows, panel.columns), len(switched_surface(elements, side, surface).values)
        )

    def text(self, setting: Setting) -> str:
        if isinstance(setting, int):
            return str(setting + self.first_beam)
        return pattern_text(setting, self.states)


class History:
    """Stands before the follower, and keeps what passes. Each report takes 17 bytes."""

    def __init__(self, steering: Steering, log: TextIO | None, progress: tqdm) -> None:
        self.steering, self._follower, self._log, self._progress = steering, steering.follower, log, progress
        self.times_s, self.powers_dbm, self.modes = array("d"), array("d"), array("b")
        self._shown: Setting = 0
        self._said: set[str] = set()
        if log:
            print(f"time [s],{'pattern' if steering.states else 'beam'},power [dBm],mode", file=log)

    def say(self, note: str) -> None:
        """Prints it, unless that was done before."""
        if note not in self._said:
            self._said.add(note)
            tqdm.write(note, file=sys.stderr)

    def ask(self) -> Setting:
        """As of the last report, so that the follower takes any delay since then for part of its lateness."""
        self._shown = self._follower.ask(self.times_s[-1] if self.times_s else 0.0)
        return self._shown

    def tell(self, power_dbm: float, time_s: float) -> None:
        self._follower.tell(power_dbm, time_s)
        status = self._follower.status
        if self._log:
            shown = self.steering.text(self._shown)
            print(f"{time_s:.4f},{shown},{power_dbm:.6g},{status.mode}", file=self._log)
        self.modes.append(MODES.index(status.mode))
        self.powers_dbm.append(power_dbm)
        self.times_s.append(time_s)
        for note in status.notes:
            self.say(note)
        if not math.isnan(power_dbm):
            gain = "" if status.mode is FollowMode.SEARCHING else f", {status.gain_db:.1f} dB of gain"
            self._progress.set_postfix_str(f"{status.mode}, {power_dbm:.0f} dBm{gain}", refresh=False)
        self._progress.update()


@contextmanager
def recorded(steering: Steering, log_path: Path | None, total: int | None = None) -> Iterator[History]:
    """With a progress line, and a log that is written as the reports come, so that nothing can lose it."""
    with ExitStack() as stack:
        log = None
        if log_path:
            log_path.parent.mkdir(parents=True, exist_ok=True)
            log = stack.enter_context(log_path.open("w", encoding="utf-8", buffering=1))
        progress = stack.enter_context(tqdm(total=total, unit=" reports", leave=False, disable=None))
        yield History(steering, log, progress)
