"""From what a lab can measure to CSI: training patterns and estimation. See docs/testbed.md."""

from typing import TYPE_CHECKING

from starris.lazy import on_first_use
from starris.model.errors import UnidentifiableError

if TYPE_CHECKING:
    from starris.estimation.checking.check import diagnose_panel
    from starris.estimation.checking.patterns import diagnosis_patterns
    from starris.estimation.checking.result import PanelDiagnosis
    from starris.estimation.following.followers import BeamFollower, PowerFollower
    from starris.estimation.following.status import FollowMode, FollowStatus
    from starris.estimation.learning.learner import Learner
    from starris.estimation.patterns.patterns import Patterns
    from starris.estimation.patterns.training import training_patterns
    from starris.estimation.pilots.channels import estimate_channels
    from starris.estimation.pilots.residuals import PoorFitWarning
    from starris.estimation.pilots.sounding import Sounding
    from starris.estimation.power import PowerFit, PowerSearch, fit_power, load_power_log
    from starris.estimation.prediction.predictor import Predictor
    from starris.estimation.report.estimate import Estimate, estimate_problem

__all__ = [
    "BeamFollower",
    "Estimate",
    "FollowMode",
    "FollowStatus",
    "Learner",
    "PanelDiagnosis",
    "Patterns",
    "PoorFitWarning",
    "PowerFit",
    "PowerFollower",
    "PowerSearch",
    "Predictor",
    "Sounding",
    "UnidentifiableError",
    "diagnose_panel",
    "diagnosis_patterns",
    "estimate_channels",
    "estimate_problem",
    "fit_power",
    "load_power_log",
    "training_patterns",
]

_HOMES = {
    "BeamFollower": "following.followers",
    "PowerFollower": "following.followers",
    "FollowMode": "following.status",
    "FollowStatus": "following.status",
    "Estimate": "report.estimate",
    "Learner": "learning.learner",
    "Patterns": "patterns.patterns",
    "PoorFitWarning": "pilots.residuals",
    "PowerFit": "power",
    "PowerSearch": "power",
    "Predictor": "prediction.predictor",
    "Sounding": "pilots.sounding",
    "PanelDiagnosis": "checking.result",
    "diagnose_panel": "checking.check",
    "diagnosis_patterns": "checking.patterns",
    "estimate_channels": "pilots.channels",
    "estimate_problem": "report.estimate",
    "fit_power": "power",
    "load_power_log": "power",
    "training_patterns": "patterns.training",
    "power": "power",
}

if not TYPE_CHECKING:  # or a type checker would accept any name
    __getattr__, __dir__ = on_first_use(__name__, _HOMES)
