"""How each source writes its reports. A format turns one line into the reports that it holds."""

import json
import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from starris.files import tables
from starris.files.power_log import LOST, missing_codes, parse_dbm
from starris.hardware import DeviceError
from starris.model.errors import InvalidInputError, printable, quoted


class Report(NamedTuple):
    power_dbm: float
    """NaN if it was lost."""
    rnti: int | None = None
    """None if the source tells of one receiver only."""


class Format:
    """A reading on each line, as for `starris search`. The stacks' formats derive from it.

    `reports` raises `ValueError`, with the cause, for a line that should hold a report and cannot be read.
    """

    metrics: tuple[str, ...] = ()
    """The fields that can be followed. The first is the default."""
    has_header = has_rntis = False
    advice = "each line must be the dBm, or nan, and must be flushed at once"
    """For when no readings come."""
    own_codes: tuple[float, ...] = ()
    """What the source writes where it has no reading."""

    def __init__(self, metric: str | None, missing: Iterable[str]) -> None:
        if metric is not None and metric not in self.metrics:
            choices = f"must be one of {', '.join(self.metrics)}"
            raise InvalidInputError("--metric", choices if self.metrics else "is for srsran and srsue")
        self._metric = metric or next(iter(self.metrics), "")
        self._codes = missing_codes([*missing, *self.own_codes])

    def reports(self, line: str) -> list[Report]:
        return [Report(self._dbm(line))]

    def _dbm(self, cell: str) -> float:
        if not cell or cell.lower() in LOST or missing_codes(cell) <= self._codes:
            return math.nan
        return parse_dbm(cell)


class OpenAirInterface(Format):
    """The gNB's periodic statistics, in which a UE's first line has the mean RSRP that it reported."""

    has_rntis = True
    advice = "the gNB must print `average RSRP`, which needs a connected UE and CSI reports of RSRP"
    _UE = re.compile(r"\bUE (?:ID \d+ )?RNTI ([0-9a-f]{4}) .{0,60}?\bPH -?\d+ dB", re.IGNORECASE)
    _RSRP = re.compile(r"average RSRP (\S+) \((\d+) meas\)", re.IGNORECASE)

    def reports(self, line: str) -> list[Report]:
        line = " ".join(line.split())
        if not (ue := self._UE.search(line)):
            return []
        rsrp = self._RSRP.search(line)
        # Some versions leave the mean out if there was no measurement, and others print 0.
        return [Report(self._dbm(rsrp[1]) if rsrp and int(rsrp[2]) else math.nan, int(ue[1], 16))]


class SrsRan(Format):
    """The scheduler's metrics of srsRAN Project, as one JSON object. Other layers' hold no report."""

    metrics = ("pusch_rsrp_db", "pusch_snr_db", "pucch_snr_db")
    has_rntis = True
    advice = "the gNB needs enable_json in its metrics, and gives PUSCH's only while the UE sends traffic"
    own_codes = (-99.9,)

    def reports(self, line: str) -> list[Report]:
        try:
            message = json.loads(line)
            if "error" in message:
                raise DeviceError(f"srsRAN answered: {printable(message['error'], 200)}")
            ues = [ue for cell in message.get("cells", ()) for ue in cell.get("ue_list") or ()]
            return [Report(self._value(ue.get(self._metric)), int(ue["rnti"])) for ue in ues]
        except (json.JSONDecodeError, RecursionError, OverflowError, AttributeError, KeyError, TypeError):
            raise ValueError("is not a message of srsRAN's metrics") from None

    def _value(self, value: Any) -> float:
        """Single-precision numbers arrive with stray digits, as -99.9000015 does."""
        return self._dbm(f"{value:.6g}" if isinstance(value, float) else "" if value is None else str(value))


class SrsUe(Format):
    """The rows of srsUE's ue_metrics.csv that are of its first carrier."""

    metrics = ("rsrp", "dl_snr")
    has_header = True
    advice = "srsUE must be attached, and needs --general.metrics_csv_flush_period_sec 1"
    own_codes = (0,)
    _titles: tuple[str, ...] = ()

    def reports(self, line: str) -> list[Report]:
        cells = tables.cells(line.lower(), ";")
        if self._metric in cells:
            self._titles = tuple(cells)
            return []
        if line.startswith("#"):
            return []
        if not self._titles:
            raise ValueError(f"comes before any header with {quoted(self._metric)} between semicolons")
        if len(cells) != len(self._titles):
            raise ValueError(f"has {len(cells)} cells, where the header has {len(self._titles)}")
        row = dict(zip(self._titles, cells, strict=True))
        return [] if float(row.get("cc", 0)) else [Report(self._dbm(row[self._metric]))]


FORMATS: dict[str, type[Format]] = {"dbm": Format, "oai": OpenAirInterface, "srsran": SrsRan, "srsue": SrsUe}
