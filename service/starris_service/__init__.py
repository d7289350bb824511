"""The solver and the server behind starris. `solve` gives the server's answer in process."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from starris_service.loops.replay import Replay, replay
    from starris_service.server.server import Server
    from starris_service.server.settings import Settings
    from starris_service.solver import Solver, solve, warm_up

__all__ = ["Replay", "Server", "Settings", "Solver", "replay", "solve", "warm_up"]

_HOMES = {
    "Replay": "loops.replay",
    "Server": "server.server",
    "Settings": "server.settings",
    "Solver": "solver",
    "replay": "loops.replay",
    "solve": "solver",
    "warm_up": "solver",
}


def __getattr__(name: str) -> Any:
    """Imports on first use, so that commands which only talk to a server never load Numba."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]
