"""The asyncio end of a loop that a server runs."""

import asyncio
import contextlib
import weakref

from starris.backports import Self
from starris.model.solution import Solution
from starris.rpc.controller import LoopHandle
from starris.rpc.loop_calls import LoopCalls
from starris.rpc.loop_steps import LoopSteps


class AsyncServedController(LoopHandle):
    """From `AsyncClient.control`. It mirrors `ServedController`. Await each step before the next."""

    def __init__(self, steps: LoopSteps) -> None:
        super().__init__(steps)
        self._dropped = weakref.finalize(self, _close_soon, asyncio.get_running_loop(), steps.calls)

    async def step(self, patterns: int | None = None) -> Solution:
        """As `Controller.step`."""
        answer = await self._steps.step(patterns)
        self._warn()
        return answer

    async def close(self) -> None:
        """Ends the loop, which frees its place on the server. The last answer stays applied."""
        self._dropped.detach()
        await self._steps.calls.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()


def _close_soon(events: asyncio.AbstractEventLoop, calls: LoopCalls) -> None:
    """A loop that was dropped would else hold its place until it expires."""
    with contextlib.suppress(RuntimeError):  # the event loop is closed
        events.call_soon_threadsafe(lambda: events.create_task(calls.close()))
