"""The one place where exceptions become statuses, for both doors."""

from http import HTTPStatus

import grpc
from google.rpc import error_details_pb2, status_pb2

from starris.model.errors import (
    AuthenticationError,
    DeadlineExceededError,
    InvalidInputError,
    LoopNotFoundError,
    OverloadedError,
    ServerUnavailableError,
    StarrisError,
)


class ForbiddenError(StarrisError):
    """The request may have come from a web page."""


class CallFailedError(Exception):
    """A call has ended badly, and has been logged and counted. Its door is to send the `status`."""

    def __init__(self, code: grpc.StatusCode, status: status_pb2.Status) -> None:
        super().__init__(status.message)
        self.code, self.status = code, status


_CODES = {
    InvalidInputError: grpc.StatusCode.INVALID_ARGUMENT,
    AuthenticationError: grpc.StatusCode.UNAUTHENTICATED,
    ForbiddenError: grpc.StatusCode.PERMISSION_DENIED,
    DeadlineExceededError: grpc.StatusCode.DEADLINE_EXCEEDED,
    LoopNotFoundError: grpc.StatusCode.NOT_FOUND,
    OverloadedError: grpc.StatusCode.RESOURCE_EXHAUSTED,
    ServerUnavailableError: grpc.StatusCode.UNAVAILABLE,
}
HTTP_STATUSES = {
    grpc.StatusCode.INVALID_ARGUMENT: HTTPStatus.BAD_REQUEST,
    grpc.StatusCode.UNAUTHENTICATED: HTTPStatus.UNAUTHORIZED,
    grpc.StatusCode.PERMISSION_DENIED: HTTPStatus.FORBIDDEN,
    grpc.StatusCode.DEADLINE_EXCEEDED: HTTPStatus.GATEWAY_TIMEOUT,
    grpc.StatusCode.NOT_FOUND: HTTPStatus.NOT_FOUND,
    grpc.StatusCode.RESOURCE_EXHAUSTED: HTTPStatus.TOO_MANY_REQUESTS,
    grpc.StatusCode.UNAVAILABLE: HTTPStatus.SERVICE_UNAVAILABLE,
    grpc.StatusCode.INTERNAL: HTTPStatus.INTERNAL_SERVER_ERROR,
}
"""As in the Connect protocol."""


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
