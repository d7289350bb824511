"""Tells a caller that the kernels are being compiled, and not loaded from their cache."""

from collections.abc import Callable
from contextlib import AbstractContextManager

from numba.core import event


class _FirstCompilation(event.Listener):  # type: ignore[misc]
    def __init__(self, announce: Callable[[], object] | None) -> None:
        self._announce = announce

    def on_start(self, _: object) -> None:
        announce, self._announce = self._announce, None
        if announce:
            announce()

    def on_end(self, _: object) -> None:
        pass


def announced(announce: Callable[[], object] | None) -> AbstractContextManager[object]:
    """A context in which `announce` is called before the first compilation, if there is one."""
    return event.install_listener("numba:compile", _FirstCompilation(announce))
