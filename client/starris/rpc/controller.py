"""The blocking and asyncio ends of a loop of pilots that a server runs."""

import warnings

from starris.control.stepping import completed
from starris.model.solution import Solution
from starris.rpc.handles import AsyncHandle, BlockingHandle
from starris.rpc.loop_steps import LoopSteps


class _Stepping:
    _steps: LoopSteps

    @property
    def sounded(self) -> int:
        """The patterns of the last step."""
        return self._steps.sounded

    def _warn(self) -> None:
        for warning in self._steps.take_warnings():
            warnings.warn(warning, stacklevel=3)


class ServedController(_Stepping, BlockingHandle):
    """From `Client.control`. It steps as a `Controller` does, while a server learns and solves.

    If that server is lost, `step` applies the last answer again, opens the loop on another, and sounds anew.
    After any error the next step can follow as usual.
    """

    def __init__(self, steps: LoopSteps) -> None:
        super().__init__(steps.calls)
        self._steps = steps

    def step(self, patterns: int | None = None) -> Solution:
        """As `Controller.step`."""
        answer = completed(self._steps.step(patterns))
        self._warn()
        return answer


class AsyncServedController(_Stepping, AsyncHandle):
    """From `AsyncClient.control`. It mirrors `ServedController`. Await each step before the next."""

    def __init__(self, steps: LoopSteps) -> None:
        super().__init__(steps.calls)
        self._steps = steps

    async def step(self, patterns: int | None = None) -> Solution:
        """As `Controller.step`."""
        answer = await self._steps.step(patterns)
        self._warn()
        return answer
