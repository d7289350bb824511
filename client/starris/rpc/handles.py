"""What a caller holds of a served loop, of either kind: its names, and its end."""

import asyncio
import contextlib
import weakref

from starris.backports import Self
from starris.control.stepping import completed
from starris.rpc.loop_calls import LoopCalls


class _Handle:
    _calls: LoopCalls

    @property
    def name(self) -> str:
        """The loop's name in the server's metrics and log."""
        return self._calls.name

    @property
    def recording(self) -> str | None:
        """The name of its recording's file on the server, if it has one."""
        return self._calls.recording or None


class BlockingHandle(_Handle):
    """A loop that is dropped is closed, or it would hold its place until it expires."""

    def __init__(self, calls: LoopCalls) -> None:
        self._calls, self._close = calls, weakref.finalize(self, _close, calls)

    def close(self) -> None:
        """Ends the loop, which frees its place on the server. The last answer stays applied."""
        self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class AsyncHandle(_Handle):
    """The same for asyncio."""

    def __init__(self, calls: LoopCalls) -> None:
        self._calls = calls
        self._dropped = weakref.finalize(self, _close_soon, asyncio.get_running_loop(), calls)

    async def close(self) -> None:
        """Ends the loop, which frees its place on the server. The last answer stays applied."""
        self._dropped.detach()
        await self._calls.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()


def _close(calls: LoopCalls) -> None:
    completed(calls.close())


def _close_soon(events: asyncio.AbstractEventLoop, calls: LoopCalls) -> None:
    with contextlib.suppress(RuntimeError):  # the event loop is closed
        events.call_soon_threadsafe(lambda: events.create_task(calls.close()))
