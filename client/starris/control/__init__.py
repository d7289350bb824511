"""The control loop: a core that decides, and a driver that does the I/O. See docs/loop.md."""

from starris.control.controller import Controller
from starris.control.core import LoopCore, Outcome, Request
from starris.control.health import Cause, Notice, Status

__all__ = ["Cause", "Controller", "LoopCore", "Notice", "Outcome", "Request", "Status"]
