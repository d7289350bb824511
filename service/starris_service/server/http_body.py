"""Reads the JSON text out of an HTTP request, within bounds of size and time."""

import re
from collections.abc import Iterator, Mapping
from typing import BinaryIO
from urllib.parse import unquote_to_bytes

from starris.model.errors import DeadlineExceededError, InvalidInputError, quoted
from starris_service.server.http_server import SLOWEST_BYTES_PER_S, STALL_S

_BLOCK_BYTES = 2**16
_LENGTH = re.compile(r"[0-9]{1,18}")
_CHUNK_SIZE = re.compile(rb"([0-9a-fA-F]{1,16})[ \t]*(;.*)?\r\n")
_CHUNK_COST_BYTES = 32
"""The least that a chunk counts for against the limit, since each takes time."""
_WHOLE_ESCAPES = re.compile(rb".{1,65536}[^%]{0,2}", re.DOTALL)


def read_blocks(stream: BinaryIO, headers: Mapping[str, str], limit: int) -> Iterator[bytes]:
    """The body, as it arrives. Cheroot's reader of chunks takes quadratic time and unbounded lines."""
    if (coding := headers.get("content-encoding", "identity")) != "identity":
        raise InvalidInputError("Content-Encoding", f"{quoted(coding)} is not supported; send the body plain")
    try:
        if "transfer-encoding" not in headers:
            yield from _exactly(stream, _length(headers.get("content-length", "0"), limit))
        elif "content-length" in headers:
            raise InvalidInputError("Content-Length", "cannot go with Transfer-Encoding")
        else:
            yield from _chunks(stream, limit)
    except TimeoutError:
        pace = f"stalled for {STALL_S:g} s, or was slower than {SLOWEST_BYTES_PER_S // 1000} kB/s"
        raise DeadlineExceededError(f"the request's upload {pace}") from None
    except OSError:
        raise InvalidInputError("request", "was cut short") from None


def json_text(body: bytes) -> bytes:
    """The body, or the field of a form `json=…`. The content type is no guide: curl calls any body a form."""
    if not body.startswith(b"json="):
        return body
    if b"&" in body:
        raise InvalidInputError("request", "as a form must have the one field json, percent-encoded")
    # In pieces, because unquoting takes many times the memory of its text.
    pieces = (match[0].replace(b"+", b" ") for match in _WHOLE_ESCAPES.finditer(body, len(b"json=")))
    return b"".join(map(unquote_to_bytes, pieces))


def _length(text: str, limit: int) -> int:
    if not _LENGTH.fullmatch(text):
        raise InvalidInputError("Content-Length", f"must be a count of bytes, got {quoted(text)}")
    if int(text) > limit:
        raise InvalidInputError("request", f"has {int(text):,} bytes; the limit is {limit:,}")
    return int(text)


def _exactly(stream: BinaryIO, count: int) -> Iterator[bytes]:
    while count:
        if not (block := stream.read(min(count, _BLOCK_BYTES))):
            raise InvalidInputError("request", f"was cut short by {count:,} bytes")
        count -= len(block)
        yield block


def _chunks(stream: BinaryIO, limit: int) -> Iterator[bytes]:
    room = limit
    while match := _CHUNK_SIZE.fullmatch(stream.readline(256)):
        size = int(match[1], 16)
        if size and (room := room - max(size, _CHUNK_COST_BYTES)) < 0:
            raise InvalidInputError("request", f"has too many bytes or chunks; the limit is {limit:,} bytes")
        yield from _exactly(stream, size)
        if stream.read(2) != b"\r\n":
            break
        if not size:
            return
    raise InvalidInputError("request", "has a malformed chunk, or trailers")
