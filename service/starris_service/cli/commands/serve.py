"""Run the server, which solves problems and runs control loops for clients."""

import argparse
import gc
import os
import signal
import threading
from dataclasses import fields
from typing import Any

import starris_service
from starris.model.errors import InvalidInputError, quoted
from starris_service.server.settings import Settings

_TRUTHS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False, "": False}


def configure(parser: argparse.ArgumentParser) -> None:
    for setting in fields(Settings):
        if "help" not in setting.metadata:
            continue
        flag, text = "--" + setting.name.replace("_", "-"), setting.metadata["help"]
        if isinstance(setting.default, bool):
            parser.add_argument(flag, action="store_const", const="true", help=text)
        else:
            default = f" (default: {setting.default})" if setting.default else ""
            parser.add_argument(flag, metavar="VALUE", help=text + default)
    parser.epilog = (
        "Each flag is also an environment variable: --max-streams is STARRIS_MAX_STREAMS. "
        "STARRIS_TOKEN gives one more token to accept. Large or thorough solves count as long, and have "
        "their own workers. See docs/operations.md."
    )


def run(arguments: argparse.Namespace) -> int:
    settings, stop = read_settings(arguments), threading.Event()
    serving = False

    def on_signal(*_: object) -> None:
        stop.set()
        if not serving:  # no work has been accepted, and compiling may take a while yet
            os._exit(0)

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, on_signal)
    with starris_service.Server(settings):
        serving = True
        gc.freeze()  # a full collection would otherwise walk all of Numba in the middle of a request
        while not stop.wait(0.2):  # a signal that lands on another thread does not end a wait
            pass
    return 0


def read_settings(arguments: argparse.Namespace) -> Settings:
    """A flag wins over its variable."""
    values = {}
    for setting in fields(Settings):
        text = getattr(arguments, setting.name, None)
        if text is None:
            text = os.environ.get(f"STARRIS_{setting.name.upper()}")
        if text is not None:
            values[setting.name] = _parse(setting.name, type(setting.default), text)
    return Settings(**values)


def _parse(name: str, kind: type, text: str) -> Any:
    try:
        if kind is str:
            return text.strip().lower() if name.startswith("log_") else text.strip()
        return _TRUTHS[text.strip().lower()] if kind is bool else kind(text)
    except (KeyError, ValueError):
        wanted = {bool: "true or false", int: "a whole number"}.get(kind, "a number")
        raise InvalidInputError(name, f"must be {wanted}, got {quoted(text)}") from None
