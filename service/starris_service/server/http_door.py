"""The HTTP and JSON door to the unary calls, after the Connect protocol."""

import io
import ipaddress
import json
import math
import re
import socket
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from functools import lru_cache
from http import HTTPStatus
from typing import Any, NamedTuple

from google.protobuf import descriptor_pool, message_factory
from google.protobuf.message import Message

from starris.model.errors import DeadlineExceededError, InvalidInputError, quoted
from starris.rpc.connection import split_address
from starris_service.server.admission import Memory
from starris_service.server.http_body import json_text, read_blocks
from starris_service.server.http_json import from_json, parsing_bytes, to_json
from starris_service.server.service import Servicer
from starris_service.server.settings import Settings
from starris_service.server.status import HTTP_STATUSES, CallFailedError, ForbiddenError

_TIMEOUT_MS = re.compile(r"[0-9]{1,10}")
_UNCOUNTED_BYTES = 2**20
"""How far the memory that a body needs may run ahead of what is reserved for it."""
_ERRORS_AS_OK = b"errors=200"
"""The query of a caller that cannot read the body of an error."""


class _Route(NamedTuple):
    service: str
    name: str
    request: type[Message]
    response: type[Message]


class HttpPeer:
    """A `Peer` by way of cheroot's request."""

    def __init__(self, request: Any) -> None:
        self._request, self._connection = request, request.conn
        self.metadata: Mapping[str, Any] = {
            name.decode("latin-1").lower(): value.decode("latin-1")
            for name, value in request.inheaders.items()
        }
        self._began, self._timeout_s, self._has_left = time.monotonic(), math.inf, False
        self._is_read = False

    def certificate(self) -> bytes:
        return self._connection.socket.getpeercert(binary_form=True)

    def seconds_left(self) -> float:
        return max(self._began + self._timeout_s - time.monotonic(), 0)

    def has_left(self) -> bool:
        return self._has_left

    def on_leaving(self, callback: Callable[[], None]) -> None:
        def leave() -> None:
            self._has_left = True
            callback()

        self._connection.on_hang_up = leave

    def send_id(self, request_id: str) -> None:
        self._request.outheaders.append((b"X-Request-Id", request_id.encode()))

    def read(self, limit: int) -> Iterator[bytes]:
        """Takes in the rest of the request: its deadline, and its body."""
        if (timeout := self.metadata.get("connect-timeout-ms")) is not None:
            if not _TIMEOUT_MS.fullmatch(timeout):
                raise InvalidInputError(
                    "Connect-Timeout-Ms", f"must be 1 to 10 digits, got {quoted(timeout)}"
                )
            self._timeout_s = int(timeout) / 1000
        yield from read_blocks(self._connection.rfile, self.metadata, limit)
        self._is_read, self._connection.waits_since = True, None

    def reply(self, status: HTTPStatus, body: bytes) -> None:
        """In one write, so that a small reply is one packet."""
        request = self._request
        if not (self._is_read and request.server.ready and request.response_protocol == "HTTP/1.1"):
            request.close_connection = True
        head = [
            f"HTTP/1.1 {status.value} {status.phrase}".encode(),
            b"Content-Type: application/json",
            b"Content-Length: %d" % len(body),
            b"Connection: close" if request.close_connection else b"Connection: keep-alive",
            *map(b": ".join, request.outheaders),
        ]
        request.sent_headers = True
        self._connection.wfile.write(b"\r\n".join([*head, b"", b"" if request.method == b"HEAD" else body]))

    def refuse(self, status: HTTPStatus, code: str, message: str) -> None:
        if _ERRORS_AS_OK in self._request.qs.split(b"&"):
            status = HTTPStatus.OK
        self.reply(status, json.dumps({"code": code, "message": message}).encode())


class HttpDoor:
    def __init__(self, settings: Settings, servicer: Servicer, memory: Memory) -> None:
        self._servicer, self._memory, self._max_bytes = servicer, memory, settings.max_request_mib * 2**20
        self._routes = {
            f"/{service}/{name}".encode(): _route(service, name) for service, name in servicer.unary_methods
        }
        own = ["localhost", socket.gethostname(), split_address("http_listen", settings.http_listen)[0]]
        self._hosts = {_host_name(host) for host in own + settings.http_hosts.split(",") if host.strip()}
        self._has_tls = bool(settings.tls_cert)

    def respond(self, request: Any) -> None:
        peer = HttpPeer(request)
        if (route := self._routes.get(request.path)) is None:
            paths = b", ".join(self._routes).decode()
            peer.refuse(HTTPStatus.NOT_FOUND, "unimplemented", f"no such call; POST to one of {paths}")
        elif request.method != b"POST":
            request.outheaders.append((b"Allow", b"POST"))
            peer.refuse(HTTPStatus.METHOD_NOT_ALLOWED, "unimplemented", "a call must be a POST")
        else:
            self._call(route, peer)

    def _call(self, route: _Route, peer: HttpPeer) -> None:
        try:
            data = self._servicer.answer(route.service, route.name, peer, lambda: self._receive(route, peer))
        except CallFailedError as failure:
            peer.refuse(HTTP_STATUSES[failure.code], failure.code.name.lower(), failure.status.message)
        else:
            peer.reply(HTTPStatus.OK, to_json(route.response.FromString(data)))

    def _receive(self, route: _Route, peer: HttpPeer) -> bytes:
        self._refuse_web_pages(peer.metadata)
        body, needed, reserved = io.BytesIO(), 0, 0
        with ExitStack() as held:
            for block in peer.read(self._max_bytes):  # reserved as it arrives, so that a header holds nothing
                body.write(block)
                if (needed := needed + parsing_bytes(block)) > reserved + _UNCOUNTED_BYTES:
                    held.close()
                    held.callback(self._memory.give_back, *self._memory.take(reserved := needed))
            data = from_json(json_text(body.getvalue()), route.request()).SerializeToString()
        if not peer.seconds_left():
            raise DeadlineExceededError("the deadline passed before the request was read")
        return data

    def _refuse_web_pages(self, headers: Mapping[str, str]) -> None:
        """A page can also point its own name at this address. With TLS, the certificate stops that."""
        if "origin" in headers or "sec-fetch-site" in headers:
            raise ForbiddenError("a web page may not call this server: Origin or Sec-Fetch-Site was sent")
        host = _host_name(headers.get("host", ""))
        if not (self._has_tls or host in self._hosts or _is_address(host)):
            raise ForbiddenError(f"Host: {quoted(host)} is not this server's name; add it to --http-hosts")


def _route(service: str, name: str) -> _Route:
    method = descriptor_pool.Default().FindServiceByName(service).methods_by_name[name]
    return _Route(
        service, name, *map(message_factory.GetMessageClass, (method.input_type, method.output_type))
    )


def _host_name(host: str) -> str:
    """Without a port, brackets or a last dot."""
    return re.sub(r":[0-9]*$", "", host.strip()).strip("[].").lower()


@lru_cache(64)
def _is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True
