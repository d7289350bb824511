"""Groups of arrays that reach a kernel as one pointer.

Numba takes a named tuple apart at every call, from Python and between kernels, and for a small
problem that costs more than the arithmetic. Its own StructRef needs reference counting, which
kernels do without. A `Struct` is laid out once, as 64-bit words, and kernels read those in place.
"""

import array
import operator
import struct
import sys
import typing
from typing import Annotated, Any, ClassVar, Self, dataclass_transform

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import NativeValue, infer_getattr, lower_getattr_generic, models, register_model, unbox
from numpy.typing import NDArray

from starris.model.arrays import Complexes, Flags, Integers, Reals

Reals1 = Annotated[Reals, np.float64, 1]
Reals2 = Annotated[Reals, np.float64, 2]
Reals3 = Annotated[Reals, np.float64, 3]
Reals4 = Annotated[Reals, np.float64, 4]
Complexes1 = Annotated[Complexes, np.complex128, 1]
Complexes2 = Annotated[Complexes, np.complex128, 2]
Complexes3 = Annotated[Complexes, np.complex128, 3]
Complexes4 = Annotated[Complexes, np.complex128, 4]
Singles3 = Annotated[NDArray[np.float32], np.float32, 3]
Singles4 = Annotated[NDArray[np.float32], np.float32, 4]
Integers1 = Annotated[Integers, np.int64, 1]
Integers2 = Annotated[Integers, np.int64, 2]
Indices1 = Annotated[NDArray[np.uint32], np.uint32, 1]
Indices3 = Annotated[NDArray[np.uint32], np.uint32, 3]
"""Indexing by an unsigned number needs no test for counting from the end."""
Flags2 = Annotated[Flags, np.bool_, 2]
Flags3 = Annotated[Flags, np.bool_, 3]

_WORD = ir.IntType(64)

# Given the attribute's name as text, Python would make and hash a new string for each argument of each call.
_NAME_SYMBOL, _NAME = "starris_address_name", sys.intern("_address")
binding.add_symbol(_NAME_SYMBOL, id(_NAME))


class _Pointer(types.Type):  # type: ignore[misc]
    """Numba's type for a subclass of `Struct`, known by name. `members` has each field's word and type."""

    def __init__(self, name: str, members: dict[str, tuple[int, Any]]) -> None:
        self.members = members
        super().__init__(name)


def numba_type(hint: Any) -> Any:
    """What Numba calls a scalar, one of the array types above, a tuple of those, or a struct."""
    if typing.get_origin(hint) is tuple:
        return types.BaseTuple.from_types([*map(numba_type, typing.get_args(hint))])
    if typing.get_origin(hint) is Annotated:
        dtype, rank = hint.__metadata__
        return types.Array(numba.from_dtype(np.dtype(dtype)), rank, "C")
    return {int: types.int64, float: types.float64, bool: types.boolean}.get(hint) or hint._numba_type_


@dataclass_transform(kw_only_default=True, frozen_default=True)
class Struct:
    """Subclasses declare ints from 0 up, floats, the array types above and other structs.

    Fields cannot be rebound, though what their arrays hold can change.
    """

    _numba_type_: ClassVar[_Pointer]
    _places: ClassVar[dict[str, tuple[int, Any]]]
    _size: ClassVar[int]

    def __init_subclass__(cls) -> None:
        members, cls._places, cls._size = {}, {}, 0
        for name, hint in cls.__annotations__.items():
            member, words = numba_type(hint), 1
            if isinstance(member, types.Array):
                hint, words = (np.dtype(hint.__metadata__[0]), member.ndim), 1 + member.ndim
            members[name], cls._places[name] = (cls._size, member), (cls._size, hint)
            cls._size += words
        cls._numba_type_ = _Pointer(f"{cls.__module__}.{cls.__qualname__}", members)

    def __init__(self, **fields: Any) -> None:
        if fields.keys() != self._places.keys():
            raise TypeError(f"{type(self).__name__} differs in {fields.keys() ^ self._places.keys()}")
        self._lay_out(array.array("q", bytes(8 * self._size)), fields)

    def replace(self, **changes: Any) -> Self:
        changed = object.__new__(type(self))
        vars(changed).update(vars(self))
        changed._lay_out(vars(self)["_words"][:], changes)
        return changed

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a struct is frozen; use replace({name}=...)")

    def _lay_out(self, words: "array.array[int]", fields: dict[str, Any]) -> None:
        for name, value in fields.items():
            place, hint = self._places[name]
            if type(hint) is tuple:
                if (value.dtype, value.ndim) != hint or not value.flags.c_contiguous:
                    raise TypeError(f"{type(self).__name__}.{name} must be a contiguous array of {hint}")
                words[place : place + 1 + hint[1]] = array.array("q", (value.ctypes.data, *value.shape))
            elif hint is float:
                struct.pack_into("d", words, 8 * place, value)
            else:
                words[place] = operator.index(value) if hint is int else value._address
        vars(self).update(fields, _words=words, _address=words.buffer_info()[0])


@register_model(_Pointer)
class _PointerModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, pointer: _Pointer) -> None:
        super().__init__(manager, pointer, _WORD.as_pointer())


@infer_getattr
class _Members(AttributeTemplate):  # type: ignore[misc]
    key = _Pointer

    def generic_resolve(self, pointer: _Pointer, name: str) -> Any:
        return pointer.members[name][1] if name in pointer.members else None


def _unbox(pointer: _Pointer, instance: Any, call: Any) -> Any:
    name = cgutils.get_or_insert_function(
        call.builder.module, ir.FunctionType(ir.VoidType(), []), _NAME_SYMBOL
    )
    number = call.pyapi.object_getattr(instance, call.builder.bitcast(name, call.pyapi.pyobj))
    address = call.pyapi.long_as_voidptr(number)
    call.pyapi.decref(number)
    return NativeValue(call.builder.bitcast(address, _WORD.as_pointer()))


def _read_member(context: Any, builder: Any, pointer: _Pointer, words: Any, name: str) -> Any:
    place, member = pointer.members[name]

    def read(offset: int, kind: Any) -> Any:
        value = builder.load(builder.bitcast(builder.gep(words, [_WORD(place + offset)]), kind.as_pointer()))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))  # may be hoisted past stores
        if kind == _WORD:  # never negative, which spares indices their test for counting from the end
            value.set_metadata("range", builder.module.add_metadata([_WORD(0), _WORD(2**40)]))
        return value

    if not isinstance(member, types.Array):
        return read(0, context.get_value_type(member))
    item = context.get_data_type(member.dtype)
    shape = [read(1 + axis, _WORD) for axis in range(member.ndim)]
    strides = [_WORD(context.get_abi_sizeof(item))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    view = context.make_array(member)(context, builder)
    data = read(0, item.as_pointer())
    context.populate_array(view, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
    return view._getvalue()


unbox(_Pointer)(_unbox)
lower_getattr_generic(_Pointer)(_read_member)
