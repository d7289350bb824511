"""Ways to put a follower's setting on a panel."""

from collections.abc import Callable, Sequence

import numpy as np

from starris.hardware import OpenSourceRIS
from starris_service.cli.following.history import Setting, Steering
from starris_service.cli.meters import grid_text, run_program

Setter = Callable[[Setting], bool]
"""Returns whether the panel could still be reached."""


def on_port(device: OpenSourceRIS, steering: Steering) -> Setter:
    return _on_change(lambda setting: device.set_pattern(np.reshape(setting, steering.shape)))


def by_program(words: Sequence[str], steering: Steering, timeout_s: float) -> Setter:
    """Runs it for each new setting, and gives it a pattern as `starris search` does."""

    def run(setting: Setting) -> None:
        text = steering.text(setting)
        if isinstance(setting, int):
            given, variables = f"{text}\n", {"STARRIS_BEAM": text}
        else:
            given, variables = grid_text(setting.reshape(steering.shape)), {"STARRIS_PATTERN": text}
        run_program(words, given, variables, timeout_s, "did not set the panel")

    return _on_change(run)


def _on_change(put: Callable[[Setting], None]) -> Setter:
    shown: Setting | None = None

    def show(setting: Setting) -> bool:
        nonlocal shown
        if shown is None or not np.array_equal(setting, shown):
            shown = None  # unknown, if this is interrupted
            put(setting)
            shown = setting
        return True

    return show
