"""The solver and the server behind starris. `solve` gives the server's answer in process."""

from typing import TYPE_CHECKING

from starris.lazy import on_first_use

if TYPE_CHECKING:
    from starris_service.loops.replay import replay
    from starris_service.loops.replay_run import Replay
    from starris_service.server.server import Server
    from starris_service.server.settings import Settings
    from starris_service.solver import Solver, solve, warm_up
    from starris_service.studies.result import Interval, StudyResult
    from starris_service.studies.run import run_study, study_problem

__all__ = [
    "Interval",
    "Replay",
    "Server",
    "Settings",
    "Solver",
    "StudyResult",
    "replay",
    "run_study",
    "solve",
    "study_problem",
    "warm_up",
]

_HOMES = {
    "Interval": "studies.result",
    "Replay": "loops.replay_run",
    "Server": "server.server",
    "Settings": "server.settings",
    "Solver": "solver",
    "StudyResult": "studies.result",
    "replay": "loops.replay",
    "run_study": "studies.run",
    "solve": "solver",
    "study_problem": "studies.run",
    "warm_up": "solver",
}

if not TYPE_CHECKING:  # on first use, so that commands which only talk to a server never load Numba
    __getattr__, __dir__ = on_first_use(__name__, _HOMES)
