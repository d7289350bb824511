"""The file in which a loop's calls are recorded. docs/files.md gives its format."""

import os
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

from google.protobuf.message import DecodeError

from starris.files.storage import PathLike
from starris.model import limits
from starris.model.errors import InvalidInputError
from starris.v1 import loop_pb2 as pb

SUFFIX, VERSION, DEFAULT_MIB = ".loop", 1, 256
_MAGIC = b"starris loop "
_LENGTH = struct.Struct("<I")


class Recorder:
    """Each record is handed to the system as it comes, so a kill loses at most the last one.

    A file that exists is never replaced. Recording stops before the file would pass `most_mib`, or when it
    cannot be written: a replay has to begin at the beginning, and the loop matters more than its record.
    """

    stopped: str | None = None
    """Why it has stopped, if it has."""

    def __init__(self, path: PathLike, most_mib: float = DEFAULT_MIB) -> None:
        self.path, self._most_mib = Path(path), most_mib
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("xb") as stream:
                self._size = stream.write(_MAGIC + b"%d\n" % VERSION)
        except OSError as error:
            raise InvalidInputError("record", f"cannot create {self.path.name}: {error.strerror}") from None

    def add(self, record: pb.LoopRecord) -> None:
        if self.stopped:
            return
        if not record.HasField("open"):
            (record.ask if record.HasField("ask") else record.step).ClearField("loop")
        packed = zlib.compress(record.SerializeToString(), 1)
        self._size += _LENGTH.size + len(packed)
        if self._size > self._most_mib * 2**20:
            self.stopped = f"{self.path.name} has reached its limit of {self._most_mib:g} MiB"
            return
        try:  # opened each time, so that there is nothing to close
            with self.path.open("r+b") as stream:
                stream.seek(0, os.SEEK_END)
                stream.write(_LENGTH.pack(len(packed)) + packed)
        except OSError as error:
            self.stopped = f"{self.path.name} cannot be written: {error.strerror}"


class Reader:
    """A recording's records, one at a time."""

    bytes_read = 0
    is_cut_short = False
    """Whether the file has ended within a record, which is then left out."""

    def __init__(self, path: PathLike) -> None:
        self._path = Path(path)

    def __iter__(self) -> Iterator[pb.LoopRecord]:
        with self._path.open("rb") as stream:
            _check_title(stream.readline(len(_MAGIC) + 8))
            count = 0
            while head := stream.read(_LENGTH.size):
                count, (length,) = count + 1, _LENGTH.unpack(head.ljust(_LENGTH.size, b"\0"))
                if length > limits.MAX_TRANSPORT_BYTES:
                    raise _damaged(count)
                packed = stream.read(length)
                record = _unpacked(packed, count)
                self.is_cut_short = len(head) + len(packed) < _LENGTH.size + length
                if self.is_cut_short and record is None:
                    return
                if self.is_cut_short or record is None or record.HasField("open") != (count == 1):
                    raise _damaged(count)
                self.bytes_read = stream.tell()
                yield record


def read_records(path: PathLike) -> Iterator[pb.LoopRecord]:
    """In order. A last record that was cut short is left out."""
    return iter(Reader(path))


def is_recording(path: PathLike) -> bool:
    """Of any format, whole or not."""
    with Path(path).open("rb") as stream:
        return stream.read(len(_MAGIC)) == _MAGIC


def _check_title(title: bytes) -> None:
    if not (title.startswith(_MAGIC) and (version := title[len(_MAGIC) :].strip()).isdigit()):
        raise InvalidInputError("file", "is not the recording of a loop")
    if int(version) > VERSION:
        raise InvalidInputError("file", f"has format {int(version)}, which needs a later starris")


def _unpacked(packed: bytes, number: int) -> pb.LoopRecord | None:
    """None if these bytes are only the beginning of one."""
    unpacker = zlib.decompressobj()
    try:
        data = unpacker.decompress(packed, 2 * limits.MAX_TRANSPORT_BYTES)
        record = pb.LoopRecord.FromString(data) if unpacker.eof else None
    except (zlib.error, DecodeError):
        raise _damaged(number) from None
    if unpacker.unused_data:
        raise _damaged(number)
    return record


def _damaged(number: int) -> InvalidInputError:
    return InvalidInputError("file", f"record {number:,} is damaged")
