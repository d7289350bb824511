"""The asyncio end of a tracking stream. It mirrors `Tracker`, which documents the calls."""

import asyncio
import contextlib
import time
from typing import Any

import grpc

from starris.backports import Self
from starris.model.problem import Problem
from starris.model.solution import Solution
from starris.rpc import internals
from starris.rpc.failures import Attempts
from starris.rpc.frames import Frames, Update
from starris.rpc.tracker import CLOSING_S
from starris.v1 import solver_pb2 as pb


class AsyncTracker:
    """From `AsyncClient.track`. One task may send while another receives."""

    def __init__(self, frames: Frames, timeout_s: float) -> None:
        self._frames, self._timeout_s = frames, timeout_s
        self._stream: _Stream | None = None
        self._closing: asyncio.Task[None] | None = None
        self._open()

    async def solve(self, problem: Problem) -> Solution:
        """Sends a frame, and waits for its answer."""
        return (await self._receive(self.send(problem))).solution

    def send(self, problem: Problem) -> int:
        """Sends a frame without waiting, and returns its number."""
        request = self._frames.next_request(problem)
        if self._stream is None:
            self._open()
        else:
            self._stream.put(request)
        return request.frame

    async def receive(self) -> Update:
        """Safe to cancel, as `asyncio.wait_for` does: the answer is kept for the next call."""
        return await self._receive(0)

    def close(self) -> None:
        """Ends the stream, which frees its place on the server. `async with` also waits for its end."""
        self._frames.closed = True
        with contextlib.suppress(RuntimeError):  # no event loop is running
            if stream := self._stream:
                self._closing, self._stream = asyncio.get_running_loop().create_task(stream.finish()), None
        self._drop()

    def __del__(self) -> None:
        """A forgotten stream would hold one of the server's places."""
        self._drop()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self.close()
        if self._closing:
            await self._closing

    def _open(self) -> None:
        if self._stream is None and (call := self._frames.open_stream()) is not None:
            self._stream = _Stream(call)
            for request in self._frames.resume():
                self._stream.put(request)

    def _drop(self) -> None:
        stream, self._stream = self._stream, None
        if stream is not None:
            stream.call.cancel()

    async def _receive(self, oldest: int) -> Update:
        expires, attempts = time.monotonic() + self._timeout_s, None
        while True:
            result = None
            if stream := self._stream:
                result = await stream.read(expires)
                self._frames.require_open()
                if isinstance(result, pb.TrackResponse):
                    if update := self._frames.accept(result, oldest):
                        return update
                    continue
            attempts = attempts or Attempts(self._frames.address, expires)
            if stream:
                self._drop()
                self._frames.stream_ended(result, attempts)
            await asyncio.sleep(attempts.pause())
            self._open()


class _Stream:
    """A call, and the task that writes to it for as long as it lasts. The newest frame wins."""

    def __init__(self, call: Any) -> None:
        self.call = call
        self._reading: asyncio.Task[Any] | None = None
        self._outbox: asyncio.Queue[pb.TrackRequest | None] = asyncio.Queue()
        self._writing = asyncio.ensure_future(self._write())
        call.add_done_callback(lambda _: self.put(None))

    def put(self, request: pb.TrackRequest | None) -> None:
        if not self._outbox.empty():
            self._outbox.get_nowait()
        self._outbox.put_nowait(request)

    async def read(self, expires: float) -> Any:
        """As `_read`, or None if the call was cancelled or the monotonic clock has reached `expires`."""
        # A task of its own, because gRPC cancels the whole call with a read that is cancelled.
        reading = self._reading = self._reading or asyncio.create_task(_read(self.call))
        while not reading.done():
            if (remaining_s := expires - time.monotonic()) <= 0:
                return None
            await asyncio.wait([reading], timeout=remaining_s)
        self._reading = None
        return None if reading.cancelled() else reading.result()

    async def finish(self) -> None:
        """Tells the server that no more frames come, and passes over the last answers."""
        expires = time.monotonic() + CLOSING_S
        self.put(None)
        try:
            while isinstance(await self.read(expires), pb.TrackResponse):
                pass
        finally:
            self.call.cancel()

    async def _write(self) -> None:
        # Why the call ended is for the reader to find.
        with contextlib.suppress(grpc.RpcError, grpc.aio.InternalError, asyncio.InvalidStateError):
            await self.call.wait_for_connection()
            while not self.call.done() and (request := await self._outbox.get()) is not None:
                await internals.write(self.call, request)
            await self.call.done_writing()


async def _read(call: Any) -> Any:
    """A response, gRPC's end mark, or the error that ended the call."""
    try:
        return await call.read()
    except grpc.RpcError as error:
        return error
