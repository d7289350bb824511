"""Reads the arrays out of a message in one step, when an earlier message differed only in their values.

Frame after frame, shapes and settings stay the same. Visiting each field to check them again would
take several times as long as comparing their bytes.
"""

import struct
from collections.abc import Callable, Container
from typing import Any, Generic, TypeVar

import numpy as np
from google.protobuf.message import Message

Parsed = TypeVar("Parsed", bound=Message)
Form = TypeVar("Form")

_MOST_KEPT = 48
"""Enough for each of a default server's streams to have a setup of its own. Past it, all are forgotten."""


class Stencils(Generic[Parsed, Form]):
    """An encoded message is cut into values, which change, and the gaps around them. Thread-safe.

    The values are those of the `fields` that are present: tensors, doubles or lists of doubles.
    `describe` is called once for each new set of gaps. It gets a message with zeros for the values,
    and the names of their fields in the order in which `read` gives them.
    """

    def __init__(
        self,
        message_type: type[Parsed],
        fields: Container[str],
        describe: Callable[[Parsed, list[str]], Form],
    ) -> None:
        self._type, self._fields, self._describe = message_type, fields, describe
        self._cuts: dict[int, struct.Struct] = {}
        self._forms: dict[tuple[str, tuple[bytes, ...]], Form] = {}

    def read(self, data: bytes) -> tuple[Form, tuple[bytes, ...]]:
        """What `describe` said of such a message, and the bytes of this one's values.

        `data` must come from `SerializeToString` in this process, which spells a message in one way.
        """
        try:
            cut = self._cuts[len(data)]
            parts = cut.unpack(data)
            return self._forms[cut.format, parts[::2]], parts[1::2]
        except KeyError:
            return self._learn(self._type.FromString(data), data)

    def _learn(self, message: Parsed, data: bytes) -> tuple[Form, tuple[bytes, ...]]:
        """The values lie where two encodings differ: one with a mark for each field, and one with zeros."""
        present = [(field.name, value) for field, value in message.ListFields() if field.name in self._fields]
        for mark, (name, value) in enumerate(present, 1):
            _fill(message, name, value, mark)
        marked = message.SerializeToString()
        for name, value in present:
            _fill(message, name, value, 0)
        differs = np.frombuffer(marked, np.uint8) != np.frombuffer(message.SerializeToString(), np.uint8)
        edges = np.flatnonzero(np.diff(differs, prepend=False, append=False)).tolist()
        cut = struct.Struct("".join(f"{length}s" for length in np.diff([0, *edges, len(data)])))
        form = self._describe(message, [present[marked[start] - 1][0] for start in edges[::2]])
        if len(self._forms) >= _MOST_KEPT:
            self._cuts, self._forms = {}, {}
        parts = cut.unpack(data)
        self._cuts[len(data)], self._forms[cut.format, parts[::2]] = cut, form
        return form, parts[1::2]


def _fill(message: Message, name: str, value: Any, byte: int) -> None:
    (number,) = struct.unpack("d", bytes([byte]) * 8)
    if isinstance(value, Message):
        tensor = getattr(message, name)
        tensor.data = bytes([byte]) * len(tensor.data)
    elif isinstance(value, float):
        setattr(message, name, number)
    else:
        value[:] = [number] * len(value)
