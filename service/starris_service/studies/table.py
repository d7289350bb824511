"""A study's means and paired differences, as CSV and as text."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence

from starris.model.arrays import Reals
from starris_service.studies.result import Interval, StudyResult, interval

_ENDS = ("", "_ci95_low", "_ci95_high")
_Rows = Mapping[tuple[str, ...], Sequence[Interval]]


def means_csv(result: StudyResult) -> str:
    quantities = _quantities(result)
    rows: _Rows = {
        (scheme,): [interval(rates[scheme]) for rates in quantities.values()] for scheme in result.rates
    }
    return _as_csv(result, ["scheme"], quantities, rows)


def differences_csv(result: StudyResult) -> str:
    quantities, against = _quantities(result), result.against
    rows: _Rows = {
        (scheme, against): [interval(rates[scheme] - rates[against]) for rates in quantities.values()]
        for scheme in result.rates
        if scheme != against
    }
    return _as_csv(result, ["scheme", "against"], [f"{name}_difference" for name in quantities], rows)


def as_text(result: StudyResult) -> str:
    """A row for each value and scheme. Of `convergence`, only the last iteration."""
    means = {scheme: result.mean(scheme) for scheme in result.rates}
    leads = {scheme: result.difference(scheme) for scheme in result.rates if scheme != result.against}
    rows = [[result.study.sweep.column, "scheme", "bit/s/Hz", f"minus {result.against}" if leads else ""]]
    for index in range(len(result.values)) if result.study.sweep.field else [-1]:
        for order, scheme in enumerate(result.rates):
            value = "" if order else f"{result.values[index]:.12g}"
            lead = _with_margin(leads[scheme], index, "+") if scheme in leads else ""
            rows.append([value, scheme, _with_margin(means[scheme], index, ""), lead])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(row, "><>>", widths, strict=True))
        for row in rows
    ]
    if result.draws > 1:
        lines.append(f"Means of {result.draws} draws with 95% intervals. Differences are paired by draw.")
    lines += [f"Left out {scheme}: {cause}" for scheme, cause in result.left_out.items()]
    return "\n".join(line.rstrip() for line in lines)


def _with_margin(estimate: Interval, index: int, sign: str) -> str:
    margin = "" if estimate.high is None else f" ± {estimate.high[index] - estimate.mean[index]:.3f}"
    return f"{estimate.mean[index]:{sign}z.3f}{margin}"


def _quantities(result: StudyResult) -> dict[str, dict[str, Reals]]:
    named = {
        "weighted_sum_rate": result.rates,
        "dl_sum_rate": result.dl_rates,
        "ul_sum_rate": result.ul_rates,
    }
    return {name: rates for name, rates in named.items() if rates}


def _as_csv(
    result: StudyResult,
    keys: list[str],
    quantities: Iterable[str],
    rows: _Rows,
) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    columns = [quantity + end for quantity in quantities for end in _ENDS]
    writer.writerow([*keys, result.study.sweep.column, "draws", *columns])
    for key, estimates in rows.items():
        for index, value in enumerate(result.values):
            cells = ["" if part is None else f"{part[index]:.6f}" for one in estimates for part in one]
            writer.writerow([*key, f"{value:.12g}", result.draws, *cells])
    return text.getvalue()
