"""What a testbed controller imports. It loads neither Numba nor cvxpy."""

from typing import TYPE_CHECKING

from starris.files import load_problem, load_solution, load_states, save_problem, save_solution
from starris.lazy import on_first_use
from starris.model.errors import (
    AuthenticationError,
    DeadlineExceededError,
    InvalidInputError,
    LoopNotFoundError,
    OverloadedError,
    ServerError,
    ServerUnavailableError,
    StarrisError,
)
from starris.model.evaluation import Evaluation, evaluate
from starris.model.fields import Objective, Protocol
from starris.model.problem import Problem
from starris.model.solution import Configuration, Limit, Reason, Shortfall, Solution, Termination

if TYPE_CHECKING:
    from starris.control import Controller
    from starris.rpc.async_client import AsyncClient
    from starris.rpc.client import Client
    from starris.rpc.connection import Tls
    from starris.rpc.controller import AsyncServedController, ServedController
    from starris.rpc.follower import AsyncServedFollower, ServedFollower
    from starris.rpc.frames import Update
    from starris.rpc.transport import ServerInfo

__version__ = "0.2.0"

__all__ = [
    "AsyncClient",
    "AsyncServedController",
    "AsyncServedFollower",
    "AuthenticationError",
    "Client",
    "Configuration",
    "Controller",
    "DeadlineExceededError",
    "Evaluation",
    "InvalidInputError",
    "Limit",
    "LoopNotFoundError",
    "Objective",
    "OverloadedError",
    "Problem",
    "Protocol",
    "Reason",
    "ServedController",
    "ServedFollower",
    "ServerError",
    "ServerInfo",
    "ServerUnavailableError",
    "Shortfall",
    "Solution",
    "StarrisError",
    "Termination",
    "Tls",
    "Update",
    "evaluate",
    "load_problem",
    "load_solution",
    "load_states",
    "save_problem",
    "save_solution",
]

_HOMES = {
    "AsyncClient": "rpc.async_client",
    "AsyncServedController": "rpc.controller",
    "AsyncServedFollower": "rpc.follower",
    "Client": "rpc.client",
    "Controller": "control",
    "ServedController": "rpc.controller",
    "ServedFollower": "rpc.follower",
    "ServerInfo": "rpc.transport",
    "Tls": "rpc.connection",
    "Update": "rpc.frames",
    **{name: name for name in ("control", "emulator", "estimation", "hardware", "steering")},
}

if not TYPE_CHECKING:  # or a type checker would accept any name
    __getattr__, __dir__ = on_first_use(__name__, _HOMES)
