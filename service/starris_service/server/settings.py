"""How a server is set up. Each field is also a flag of `starris serve` and a STARRIS_* variable."""

import ipaddress
import math
from dataclasses import dataclass, field, fields
from typing import Any

from starris.model import limits
from starris.model.errors import InvalidInputError, quoted
from starris.model.schema import Field, check_field
from starris.rpc.connection import split_address
from starris.rpc.transport import DEFAULT_ADDRESS
from starris_service.processes import usable_cores

_CHOICES = {"log_level": ("debug", "info", "warning", "error"), "log_format": ("auto", "json", "text")}


def _setting(default: Any, text: str, low: float = 0, high: float = math.inf) -> Any:
    return field(default=default, metadata={"help": text, "low": low, "high": high})


@dataclass(frozen=True, kw_only=True)
class Settings:
    """See docs/operations.md. Port 0 takes any free port, and `Server.address` then says which."""

    listen: str = _setting(DEFAULT_ADDRESS, "the HOST:PORT that clients connect to")
    http_listen: str = _setting("", "HOST:PORT for the same calls in HTTP and JSON; empty for none")
    http_hosts: str = _setting("", "more host names that HTTP callers without TLS may use, between commas")
    metrics_listen: str = _setting("127.0.0.1:9464", "HOST:PORT for Prometheus; empty for none")
    health_listen: str = _setting("", "HOST:PORT for health checks alone, without TLS")

    workers: int = _setting(usable_cores(), "how many short solves run at once", 1, 1024)
    queue: int = _setting(32, "how many short solves may wait", 0, 4096)
    long_workers: int = _setting(max(usable_cores() // 2, 1), "how many long solves run at once", 1, 1024)
    long_queue: int = _setting(8, "how many long solves may wait", 0, 4096)
    max_streams: int = _setting(32, "how many tracking streams may be open", 0, 4096)
    max_loops: int = _setting(16, "how many control loops may be open, each in a process of its own", 0, 1024)
    spare_loops: int = _setting(1, "how many processes wait for a loop, so that it starts at once", 0, 1024)
    loop_idle_seconds: float = _setting(300.0, "the time without a call after which a loop ends", 1e-3, 1e9)
    memory_mib: int = _setting(1024, "the memory that accepted requests and loops may use together", 1)
    max_request_mib: int = _setting(
        limits.MAX_REQUEST_BYTES >> 20, "the size of the largest request", 1, limits.MAX_REQUEST_BYTES >> 20
    )
    max_solve_seconds: float = _setting(
        30.0, "the time after which a solve returns its best answer so far", 1e-6, 1e6
    )
    drain_seconds: float = _setting(0.5, "how long a stopping server still accepts calls", 0, 1e6)
    rebalance_seconds: float = _setting(
        60.0, "how often clients reconnect, so that they reach new replicas; 0 for never", 0, 1e6
    )

    record_dir: str = _setting("", "the folder for the recordings that loops ask for; empty for none")
    record_mib: float = _setting(256.0, "the size at which a recording stops", 0.01, 1e6)
    max_recordings: int = _setting(32, "how many recordings that folder may hold", 1, 1e6)

    tls_cert: str = _setting("", "the server's PEM certificate chain, which turns TLS on")
    tls_key: str = _setting("", "the PEM key of that certificate")
    tls_client_ca: str = _setting("", "require client certificates signed by an authority in this PEM file")
    token_file: str = _setting("", "a file of bearer tokens to accept, one on each line")
    token: str = field(default="", repr=False)
    """One more. It has no flag, because other users can read a command line."""
    insecure: bool = _setting(False, "allow listening beyond loopback without TLS and authentication")

    log_level: str = _setting("info", "debug, info, warning or error")
    log_format: str = _setting("auto", "json, text, or auto: text on a terminal")

    def __post_init__(self) -> None:
        for setting in fields(self):
            name, value_type = setting.name, type(setting.default)
            if value_type in (int, float):
                bounds = Field(value_type, low=setting.metadata["low"], high=setting.metadata["high"])
                object.__setattr__(self, name, check_field(name, bounds, getattr(self, name), {}))
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                cause = f"unknown value {quoted(getattr(self, name))}; choose from {', '.join(choices)}"
                raise InvalidInputError(name, cause)
        for name in ("metrics_listen", "health_listen"):
            if getattr(self, name):
                split_address(name, getattr(self, name))
        if self.tls_client_ca and not self.tls_cert:
            raise InvalidInputError("tls_client_ca", "needs tls_cert and tls_key")
        is_guarded = self.tls_cert and (self.tls_client_ca or self.token_file or self.token)
        for name in ("listen", "http_listen") if self.http_listen else ("listen",):
            address = getattr(self, name)
            if not (_is_loopback(split_address(name, address)[0]) or is_guarded or self.insecure):
                raise InvalidInputError(
                    name,
                    f"{address} is beyond loopback, which needs TLS with tokens or client certificates; "
                    "on a network that you trust, pass --insecure",
                )


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
