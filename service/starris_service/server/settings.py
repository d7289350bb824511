"""How a server is set up."""

from dataclasses import dataclass

from starris.errors import InvalidInputError, quoted


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Port 0 takes any free port; `Server.address` then says which."""

    listen: str = "127.0.0.1:50051"
    metrics_listen: str = "127.0.0.1:9464"
    """Empty for no metrics endpoint."""
    log_level: str = "info"
    log_format: str = "auto"


def split_address(name: str, address: str) -> tuple[str, int]:
    """The host, with any IPv6 brackets, and the port."""
    host, _, port = address.rpartition(":")
    if not (host and port.isascii() and port.isdigit() and int(port) < 2**16):
        raise InvalidInputError(name, f"expected HOST:PORT, such as 127.0.0.1:50051, got {quoted(address)}")
    return host, int(port)
