"""One tracking stream."""

import threading
from collections.abc import Iterator

import grpc
from structlog.typing import FilteringBoundLogger

from starris import codec
from starris.errors import InvalidInputError
from starris.mailbox import Mailbox
from starris.v1 import solver_pb2 as pb
from starris_service.server.call import Call
from starris_service.server.metrics import Metrics
from starris_service.server.status import code_for, status_for
from starris_service.solver import Deadline, Track, solve_within


class TrackStream:
    """A thread reads frames as they come, so that the one solved next is always the newest."""

    def __init__(
        self, frames: Iterator[bytes], call: Call, metrics: Metrics, log: FilteringBoundLogger
    ) -> None:
        self._call, self._metrics, self._log = call, metrics, log
        self._inbox: Mailbox[tuple[int, bytes]] = Mailbox()
        self._track, self._deadline = Track(), Deadline()
        call.context.add_callback(lambda: self._deadline.cancel())
        threading.Thread(target=self._read, args=(frames,), daemon=True).start()

    def responses(self) -> Iterator[bytes]:
        notes, previous = self._call.notes, 0
        notes.update(frames=0, skipped=0, errors=0)
        for arrival, data in self._inbox:
            response = pb.TrackResponse(skipped=arrival - previous - 1)
            previous = arrival
            try:
                self._answer(data, response)
            except Exception as error:
                self._report(error, response)
            notes["frames"] += 1
            notes["skipped"] += response.skipped
            yield response.SerializeToString()

    def close(self) -> None:
        """Ends the responses, once the frame in hand and any that waits are answered."""
        self._inbox.close()

    def _read(self, frames: Iterator[bytes]) -> None:
        try:
            for numbered in enumerate(frames, 1):
                self._inbox.put(numbered)
        except grpc.RpcError:  # the caller has gone
            pass
        finally:
            self._inbox.close()

    def _answer(self, data: bytes, response: pb.TrackResponse) -> None:
        request = codec.parse(pb.TrackRequest, data)
        response.frame = request.frame
        problem = codec.decode_problem(request.problem)
        options = self._track.options_for(problem, codec.decode_options(request.options))
        self._deadline = Deadline()
        solution = solve_within(problem, options, self._deadline)
        self._track.record(options, solution)
        self._metrics.observe_solve(problem, options.method, solution)
        codec.encode_solution(solution, response.solution)

    def _report(self, error: Exception, response: pb.TrackResponse) -> None:
        self._call.notes["errors"] += 1
        if code_for(error) is grpc.StatusCode.INTERNAL:
            self._log.error("frame", request_id=self._call.request_id, frame=response.frame, exc_info=error)
        status = status_for(error, self._call.request_id)
        field = error.field if isinstance(error, InvalidInputError) else ""
        response.error.CopyFrom(pb.FrameError(code=status.code, message=status.message, field=field))
