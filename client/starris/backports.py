"""What the client uses of Python 3.11, for the labs on 3.10."""

import sys
from enum import Enum
from typing import TYPE_CHECKING, Any, Generic, TypeVar

if TYPE_CHECKING:
    import asyncio

__all__ = ["Self", "StrEnum", "Unpack", "is_cancelling", "parse_toml"]

if sys.version_info >= (3, 11):
    from enum import StrEnum
    from typing import Self, Unpack

    from tomllib import loads as parse_toml

    def is_cancelling(task: "asyncio.Task[Any]") -> bool:
        return task.cancelling() > 0

else:
    if TYPE_CHECKING:
        from typing_extensions import Self, Unpack
    else:  # annotations only have to evaluate
        Self = TypeVar("Self")

        class Unpack(Generic[Self]):
            pass

    class StrEnum(str, Enum):
        def __str__(self) -> str:
            return self.value

    def parse_toml(content: str, /) -> dict[str, Any]:
        import tomli

        return tomli.loads(content)

    def is_cancelling(task: "asyncio.Task[Any]") -> bool:
        """Python 3.10 keeps no record of it."""
        return False
