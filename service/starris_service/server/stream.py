"""One tracking stream."""

import threading
from collections.abc import Callable, Iterator

import grpc
from google.protobuf.message import DecodeError
from structlog.typing import FilteringBoundLogger

from starris.model.errors import InvalidInputError
from starris.rpc.mailbox import Mailbox
from starris.v1 import solver_pb2 as pb
from starris.wire import codec
from starris_service.server.admission import Pace
from starris_service.server.call import Call
from starris_service.server.engine import Engine
from starris_service.server.metrics import Metrics
from starris_service.server.status import code_for, status_for
from starris_service.solver import Track


class TrackStream:
    """A thread reads frames as they come, so that the one solved next is always the newest."""

    def __init__(
        self, call: Call, engine: Engine, metrics: Metrics, log: FilteringBoundLogger, max_bytes: int
    ) -> None:
        self._call, self._engine, self._metrics = call, engine, metrics
        self._log, self._max_bytes = log, max_bytes
        self._inbox: Mailbox[tuple[int, bytes]] = Mailbox()
        self._track, self._pace = Track(), Pace()
        self.is_renewed = False
        call.notes.update(dict.fromkeys(metrics.frames, 0))

    def responses(self, frames: Iterator[bytes], is_due: Callable[[], bool]) -> Iterator[bytes]:
        """They end for a renewal when a frame finds that one `is_due`.

        Its client is then waiting for an answer, and so brings that frame to a new stream at once.
        """
        threading.Thread(target=self._read, args=(frames,), daemon=True).start()
        previous = 0
        for arrival, data in self._inbox:
            if previous and is_due():
                self.is_renewed = True
                return
            response = pb.TrackResponse(skipped=arrival - previous - 1)
            previous = arrival
            try:
                self._answer(data, response)
            except Exception as error:
                response.frame = response.frame or _frame_number(data)
                self._report(error, response)
            if response.skipped:
                self._count("skipped", response.skipped)
            yield response.SerializeToString()

    def close(self) -> None:
        """Ends the responses, once the frame in hand and any that waits are answered."""
        self._inbox.close()

    def _read(self, frames: Iterator[bytes]) -> None:
        try:
            for numbered in enumerate(frames, 1):
                self._inbox.put(numbered)
        except grpc.RpcError as error:  # the caller has gone
            error.__traceback__ = None  # a cycle through it would keep this stream's solvers and thread
        finally:
            self._inbox.close()

    def _answer(self, data: bytes, response: pb.TrackResponse) -> None:
        request = codec.parse(pb.TrackRequest, data, self._max_bytes)
        response.frame = request.frame
        solution = self._engine.solve(request, len(data), self._call.deadline(), {}, self._track, self._pace)
        codec.encode_solution(solution, response.solution)
        self._count("solved")

    def _report(self, error: Exception, response: pb.TrackResponse) -> None:
        internal = code_for(error) is grpc.StatusCode.INTERNAL
        self._count("failed" if internal else "refused")
        if internal:
            self._log.error("frame", request_id=self._call.request_id, frame=response.frame, exc_info=error)
        status = status_for(error, self._call.request_id)
        field = error.field if isinstance(error, InvalidInputError) else ""
        response.error.CopyFrom(pb.FrameError(code=status.code, message=status.message, field=field))

    def _count(self, result: str, frames: int = 1) -> None:
        self._call.notes[result] += frames
        self._metrics.backlog.add(self._metrics.frames[result].inc, frames)


def _frame_number(data: bytes) -> int:
    """Of a request that was refused whole. Without it the client cannot tell which frame failed."""
    try:
        return pb.TrackRequest.FromString(data).frame
    except DecodeError:
        return 0
