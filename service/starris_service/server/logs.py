"""Structured logs on standard error."""

import sys
from datetime import UTC, datetime
from typing import Any

import structlog
from structlog.typing import FilteringBoundLogger

LEVELS = {"debug": 10, "info": 20, "warning": 30, "error": 40}


def create_logger(level: str, style: str) -> FilteringBoundLogger:
    """A logger of the server's own, which leaves an embedding program's set-up alone.

    `style` is "json", "text", or "auto" for text on a terminal and JSON elsewhere.
    """
    terminal = sys.stderr.isatty()
    renderer: Any = structlog.processors.JSONRenderer()
    if style == "text" or (style == "auto" and terminal):
        renderer = structlog.dev.ConsoleRenderer(
            colors=terminal,
            pad_event_to=8,
            sort_keys=False,
            exception_formatter=structlog.dev.plain_traceback,
        )
    return structlog.wrap_logger(
        structlog.WriteLogger(sys.stderr),
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.MaybeTimeStamper(fmt="iso"),
            structlog.processors.format_exc_info,
            renderer,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(LEVELS[level]),
    ).bind()


def timestamp(moment: float) -> str:
    """For a line that is written later than its event: `time.time()` as the logger would have put it."""
    return datetime.fromtimestamp(moment, UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
