"""Finds the columns by which a log's readings are of several channels, or on several scales."""

import math
import re
from typing import NamedTuple

from starris.files import tables
from starris.files.log_columns import POWER_WORDS, SENT_WORDS, TIME_WORDS
from starris.files.pattern_text import ID_WORDS, words
from starris.model.errors import InvalidInputError, quoted


class _Condition(NamedTuple):
    noun: str
    names: str
    """The words by which a title may name it."""
    wander: float = 0.0
    """How far it may move as it is read."""
    share: float = 0.0
    """The same, as a share of its value."""
    is_label: bool = True
    """A title such as `ue_snr` gives something of the user's, and does not say which user it is."""


_SENT = _Condition("the power sent", "", wander=0.5)
"""About a reading's own noise. More would be fitted as if the surface had caused it."""
_CONDITIONS = (
    _Condition("the receiver's gain", "gain agc lna vga attenuation attenuator att", wander=0.5),
    _Condition("the carrier", "arfcn earfcn nrarfcn uarfcn channel chan band"),
    _Condition("the carrier", "freq frequency carrier ghz mhz", share=1e-3, is_label=False),
    _Condition("an angle", "angle azimuth elevation", wander=2.0, is_label=False),
    _Condition("the cell", "cell pci cid eci nci ecgi enb gnb bssid ssid ap"),
    _Condition("the device", "user ue receiver device phone station sta mac rnti crnti imsi imei"),
)
_QUALIFIERS = ID_WORDS | words(
    "name label identity address addr serial setting value rx receive receiver dl ul src source serving "
    "physical phys phy global lte wifi ssb rf if bb db c"
)
_MEASURES = TIME_WORDS | words(
    "temp temperature offset noise error err cfo drift shift doppler spread bandwidth bw rate cpu count "
    "snr sinr rsrq std"
)
"""Of what varies by itself, such as `freq_error`."""
_NAMES = {name for condition in _CONDITIONS for name in condition.names.split()}
_NUMBER = re.compile(rf"[+-]?{tables.DECIMAL}", re.ASCII)
_MOST_GAINS = 4
"""A bare `gain` with more values than this is the surface's, worked out from the readings."""


def check_steady(title: str, cells: list[tuple[int, str]]) -> None:
    """Refuses a column of conditions that changes. Its `cells` come with the numbers of their lines."""
    said = words(title)
    if (condition := _condition(said)) is None or not cells:
        return
    if said - {"db"} == {"gain"} and len({cell for _, cell in cells}) > _MOST_GAINS:
        return
    first = cells[0][1]
    for number, cell in cells:
        if cell.casefold() != first.casefold() and not _is_near(cell, first, condition):
            raise InvalidInputError(
                "file",
                f"column {quoted(title)} changes from {quoted(first)} to {quoted(cell)} on line {number}, "
                f"and {condition.noun} must stay the same; give each value a log of its own, or delete "
                "the column if it plays no part",
            )


def _condition(said: set[str]) -> _Condition | None:
    if said & SENT_WORDS and said & {*POWER_WORDS, "ptx", "gain"}:
        return _SENT
    for condition in () if said & _MEASURES else _CONDITIONS:
        if said & set(condition.names.split()) and (not condition.is_label or said <= _NAMES | _QUALIFIERS):
            return condition
    return None


def _is_near(cell: str, first: str, condition: _Condition) -> bool:
    """A measured value may have a unit after it, but an address such as 02:00:01 is no number."""
    read = _NUMBER.match if condition.wander or condition.share else _NUMBER.fullmatch
    matches = [read(one.lower()) for one in (cell, first)]
    value, start = (float(match[0].replace(",", ".")) if match else math.nan for match in matches)
    return abs(value - start) <= condition.wander + condition.share * abs(start)
