"""One receiver's reports, with the times of their arrival, out of a source's lines."""

import math
import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator

from starris.hardware import DeviceError
from starris.model.errors import InvalidInputError, printable
from starris_service.cli.following.formats import Format, Report
from starris_service.cli.following.streams import Lines, Unreadable

_MOST_WAITING = 256
"""Lines. A source that is further ahead is held up, so that memory stays bounded."""
_QUIET_S, _WAKE_S = 5.0, 0.1
_BURST, _BURST_S = 10, 0.002
"""So many reports within so short a time were held back in a buffer."""
_MOST_LISTED = 8


class Feed:
    """Reads on a thread, so that each line is timed as it arrives, even while the panel is being set.

    It follows the UE of `rnti`, or else the only one. `say` gets whatever the user should know.
    """

    def __init__(
        self, name: str, form: Format, rnti: int | None, timeout_s: float, say: Callable[[str], None]
    ) -> None:
        self._name, self._format, self._timeout_s, self._say = name, form, timeout_s, say
        self._rnti, self._is_settled = rnti, rnti is not None
        self._waiting: queue.Queue[tuple[float, str | Unreadable | Exception]] = queue.Queue(_MOST_WAITING)
        self._started, self._heard_s = time.monotonic(), 0.0
        self._arrivals_s: deque[float] = deque(maxlen=_BURST)
        self._others: set[int] = set()
        """The UEs that have reported since the last reading."""
        self._lost = self.skipped = 0

    def batches(self, lines: Lines, duration_s: float) -> Iterator[list[tuple[float, float]]]:
        """The times and powers of the reports that have come since the last batch, until the source ends."""
        threading.Thread(target=self._read, args=(lines,), daemon=True).start()
        while self._now_s() < duration_s:
            batch: list[tuple[float, float]] = []
            for time_s, line in self._arrived():
                if isinstance(line, Exception):
                    yield from filter(None, [batch])
                    if not isinstance(line, EOFError):
                        raise line
                    if not self._heard_s:
                        raise DeviceError(f"{self._name} ended without a reading; {self._why()}")
                    self._say(f"The reports of {self._name} have ended.")
                    return
                batch += [(time_s, power) for power in self._powers(line, time_s)]
            quiet_s = self._now_s() - self._heard_s  # before the panel is set, which may take long
            yield from filter(None, [batch])
            self._check_silence(quiet_s)
        if not self._heard_s:
            raise DeviceError(f"{self._name} gave no reading in {duration_s:g} s; {self._why()}")

    def _now_s(self) -> float:
        return time.monotonic() - self._started

    def _read(self, lines: Lines) -> None:
        try:
            for line in lines:
                if line != "":
                    self._waiting.put((self._now_s(), line))
            raise EOFError
        except Exception as error:  # raised again in `batches`
            self._waiting.put((self._now_s(), error))

    def _arrived(self) -> list[tuple[float, str | Unreadable | Exception]]:
        try:
            first = self._waiting.get(timeout=_WAKE_S)
        except queue.Empty:
            return []
        return [first, *(self._waiting.get() for _ in range(self._waiting.qsize()))]

    def _powers(self, line: str | Unreadable, time_s: float) -> list[float]:
        try:
            if isinstance(line, Unreadable):
                raise ValueError(line.cause)
            reports = self._format.reports(line)
        except ValueError as error:
            if not self.skipped:
                shown = "A line" if isinstance(line, Unreadable) else f"The line '{printable(line, 60)}'"
                self._say(f"{shown} {printable(error, 100)}. Lines that cannot be read are skipped.")
            self.skipped += 1
            return []
        powers = [report.power_dbm for report in reports if self._is_followed(report)]
        for power in powers:
            self._note_arrival(power, time_s)
        return powers

    def _is_followed(self, report: Report) -> bool:
        """A UE is taken for the only one once it has reported twice, with no other between."""
        if report.rnti is None:
            return True
        if self._rnti is None:
            self._rnti = report.rnti
        elif report.rnti != self._rnti:
            if not self._is_settled:
                seen = f"RNTI {self._rnti:04x} and {report.rnti:04x}"
                raise InvalidInputError("--rnti", f"is needed, since several UEs report, among them {seen}")
            if len(self._others) < _MOST_LISTED:
                self._others.add(report.rnti)
            self._say(f"Other UEs report too. Only RNTI {self._rnti:04x} is followed.")
        elif not self._is_settled:
            self._is_settled = True
            self._say(f"Following RNTI {self._rnti:04x}, the only UE so far.")
        return report.rnti == self._rnti

    def _note_arrival(self, power_dbm: float, time_s: float) -> None:
        self._arrivals_s.append(time_s)
        if len(self._arrivals_s) == _BURST and time_s - self._arrivals_s[0] < _BURST_S:
            self._say(
                "Reports come in bursts, so they cannot be matched with patterns. "
                "Their writer must flush each line; try running it under `stdbuf -oL`."
            )
        if math.isnan(power_dbm):
            self._lost += 1
        else:
            self._heard_s, self._lost = time_s, 0
            self._others.clear()

    def _check_silence(self, quiet_s: float) -> None:
        if quiet_s > self._timeout_s:
            limit = f"{self._timeout_s:g} s (see --timeout-s)"
            raise DeviceError(f"{self._name} gave no reading in {limit}; {self._why()}")
        if quiet_s > _QUIET_S:
            self._say(f"No reading has come since {self._heard_s:.1f} s; {self._why()}.")

    def _why(self) -> str:
        if self._others and not self._lost:
            others = ", ".join(f"{rnti:04x}" for rnti in sorted(self._others))
            return f"RNTI {self._rnti:04x} is absent, while there are reports of {others}; see --rnti"
        return "its reports are all lost; " * bool(self._lost) + self._format.advice
