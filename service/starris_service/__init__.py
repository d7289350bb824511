"""The solver and the server behind starris. `solve` gives the server's answer in process."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from starris_service.server import Server, Settings
    from starris_service.solver import solve, warm_up

__all__ = ["Server", "Settings", "solve", "warm_up"]


def __getattr__(name: str) -> Any:
    """Imports on first use, so that commands which only talk to a server never load Numba."""
    if name in ("solve", "warm_up"):
        from starris_service import solver

        return getattr(solver, name)
    if name in ("Server", "Settings"):
        from starris_service import server

        return getattr(server, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
