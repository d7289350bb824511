"""The blocking end of a loop that a server runs."""

import warnings
import weakref

from starris.backports import Self
from starris.control.stepping import completed
from starris.model.solution import Solution
from starris.rpc.loop_calls import LoopCalls
from starris.rpc.loop_steps import LoopSteps


class LoopHandle:
    """What both ends of a served loop show."""

    def __init__(self, steps: LoopSteps) -> None:
        self._steps = steps

    @property
    def name(self) -> str:
        """The loop's name in the server's metrics and log."""
        return self._steps.calls.name

    @property
    def recording(self) -> str | None:
        """The name of its recording's file on the server, if it has one."""
        return self._steps.calls.recording or None

    @property
    def sounded(self) -> int:
        """The patterns of the last step."""
        return self._steps.sounded

    def _warn(self) -> None:
        for warning in self._steps.take_warnings():
            warnings.warn(warning, stacklevel=3)


class ServedController(LoopHandle):
    """From `Client.control`. It steps as a `Controller` does, while a server learns and solves.

    If that server is lost, `step` applies the last answer again, opens the loop on another, and sounds anew.
    After any error the next step can follow as usual.
    """

    def __init__(self, steps: LoopSteps) -> None:
        super().__init__(steps)
        self._close = weakref.finalize(
            self, _close, steps.calls
        )  # or it would hold its place until it expires

    def step(self, patterns: int | None = None) -> Solution:
        """As `Controller.step`."""
        answer = completed(self._steps.step(patterns))
        self._warn()
        return answer

    def close(self) -> None:
        """Ends the loop, which frees its place on the server. The last answer stays applied."""
        self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _close(calls: LoopCalls) -> None:
    completed(calls.close())
