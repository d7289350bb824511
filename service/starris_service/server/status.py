"""The one place where exceptions become gRPC statuses."""

import grpc
from google.rpc import error_details_pb2, status_pb2

from starris.model.errors import (
    AuthenticationError,
    DeadlineExceededError,
    InvalidInputError,
    LoopNotFoundError,
    OverloadedError,
    ServerUnavailableError,
)

_CODES = {
    InvalidInputError: grpc.StatusCode.INVALID_ARGUMENT,
    AuthenticationError: grpc.StatusCode.UNAUTHENTICATED,
    DeadlineExceededError: grpc.StatusCode.DEADLINE_EXCEEDED,
    LoopNotFoundError: grpc.StatusCode.NOT_FOUND,
    OverloadedError: grpc.StatusCode.RESOURCE_EXHAUSTED,
    ServerUnavailableError: grpc.StatusCode.UNAVAILABLE,
}


def code_for(error: Exception) -> grpc.StatusCode:
    return _CODES.get(type(error), grpc.StatusCode.INTERNAL)


def status_for(error: Exception, request_id: str) -> status_pb2.Status:
    """What the caller is told. Of an internal error that is only the id to look up in the log."""
    code = code_for(error)
    internal = code is grpc.StatusCode.INTERNAL
    status = status_pb2.Status(
        code=code.value[0], message=f"internal error, request id {request_id}" if internal else str(error)
    )
    if isinstance(error, InvalidInputError):
        violation = error_details_pb2.BadRequest.FieldViolation(field=error.field, description=error.cause)
        status.details.add().Pack(error_details_pb2.BadRequest(field_violations=[violation]))
    return status
