"""How a receiver's reports differ from the power under each pattern. See docs/reports.md."""

from starris.estimation.power.reports.learning import learn_reports
from starris.estimation.power.reports.model import GainStep, Predict, ReportModel, Slip
from starris.estimation.power.reports.revisits import timing_of_revisits
from starris.estimation.power.reports.values import evident_faults, find_codes

__all__ = [
    "GainStep",
    "Predict",
    "ReportModel",
    "Slip",
    "evident_faults",
    "find_codes",
    "learn_reports",
    "timing_of_revisits",
]
