"""Opens gRPC channels: addresses, keepalive and credentials."""

import base64
import ipaddress
import json
import re
import ssl
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import grpc

from starris.files.storage import PathLike
from starris.model import limits
from starris.model.errors import InvalidInputError, quoted

SERVICE = "starris.v1.SolverService"
MOVABLE = "starris-movable"
"""Metadata by which a stream says that its client reopens it, so the server may end it to rebalance.

Its value names the tracker, for which the server then holds the stream's place.
"""
DNS_SCHEME = "dns:///"
CONNECTING_S = 5
"""Ample for connecting. An address that is silent for longer is given up, and its name looked up again."""

_WINDOW_BYTES = 2**18
"""What may be sent unasked, enough for a usual frame. gRPC asks for the rest of a message 1 MiB at a time."""
_USABLE_KEYS = [
    bytes.fromhex("06092a864886f70d010101"),  # RSA
    bytes.fromhex("06072a8648ce3d0201 06082a8648ce3d030107"),  # ECDSA on P-256
    bytes.fromhex("06072a8648ce3d0201 06052b81040022"),  # ECDSA on P-384
]
"""How a certificate's DER names the keys with which gRPC can shake hands (RFC 3279 and RFC 5480)."""
_SERVICE_CONFIG = {
    "loadBalancingConfig": [{"round_robin": {}}],
    "healthCheckConfig": {"serviceName": SERVICE},
}


def keepalive(every_s: int, timeout_s: int) -> tuple[tuple[str, int], ...]:
    """Options that drop a connection whose other end has been silent for the sum of the two.

    A ping waits behind the data in a slow link's queue, and would time out there. So the only pings
    are those after a silence: the window is fixed, where gRPC would size it by pinging amid the data.
    """
    return (
        ("grpc.keepalive_time_ms", 1000 * every_s),
        ("grpc.keepalive_timeout_ms", 1000 * timeout_s),
        ("grpc.http2.ping_timeout_ms", 1000 * timeout_s),  # what newer gRPC goes by; a minute by default
        ("grpc.http2.max_pings_without_data", 0),
        ("grpc.http2.bdp_probe", 0),
        ("grpc.http2.lookahead_bytes", _WINDOW_BYTES),
    )


CHANNEL_OPTIONS: tuple[tuple[str, Any], ...] = (
    ("grpc.max_send_message_length", limits.MAX_TRANSPORT_BYTES),
    ("grpc.max_receive_message_length", limits.MAX_TRANSPORT_BYTES),
    ("grpc.enable_http_proxy", 0),  # http_proxy would capture even 127.0.0.1
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1000),
    ("grpc.min_reconnect_backoff_ms", 1000 * CONNECTING_S),  # despite its name, the time for one attempt
    ("grpc.dns_min_time_between_resolutions_ms", 1000),  # 30 s by default; only a lost server prompts one
    *keepalive(every_s=5, timeout_s=5),  # together, time for 1 MiB to cross a link of 1 Mbit/s
)


@dataclass(frozen=True, kw_only=True)
class Tls:
    """A client's TLS settings, as PEM files."""

    ca: PathLike | None = None
    """Who may vouch for the server; by default, the public authorities."""
    cert: PathLike | None = None
    """With `key`, the client's own identity, for mutual TLS."""
    key: PathLike | None = None
    server_name: str | None = None
    """The name on the server's certificate, if it is not that of its address or of a list's first."""


def check_addresses(address: str | Sequence[str]) -> list[str]:
    """The addresses in a list, or between commas."""
    parts = address if isinstance(address, list | tuple) else str(address).split(",")
    addresses = [part.strip() if isinstance(part, str) else "" for part in parts]
    if not (addresses and all(addresses)):
        raise InvalidInputError("address", f"expected HOST:PORT, or several of them, got {quoted(address)}")
    if len(addresses) > 1:  # the others would hide a slip in one, until the day that it is needed
        for one in addresses:
            split_address("address", one)
    return addresses


def is_name(address: str) -> bool:
    """Whether the address goes through DNS, which may give several servers."""
    host = address.rpartition(":")[0].strip("[]")
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return host.lower() != "localhost"
    return False


def channel_openers(
    api: Any, address: str, tls: Tls | None, first: str, *, record: str | None = None, balanced: bool = True
) -> list[Callable[[], Any]]:
    """Each opens a channel of `grpc` or `grpc.aio`, for one name that the server's certificate may bear.

    That is its own, or else that of the `first` of its list, for replicas that share a certificate.
    With a `record`, the channel leads to that one of the name's addresses. Unless `balanced`, it stays with
    the first server that answers.
    """
    options = [*CHANNEL_OPTIONS, *[("grpc.service_config", json.dumps(_SERVICE_CONFIG))] * balanced]
    if tls is None:
        return [partial(api.insecure_channel, record or address, options)]
    if not isinstance(tls, Tls):
        raise InvalidInputError("tls", "must be a starris.Tls; Tls() trusts the public authorities")
    credentials = grpc.ssl_channel_credentials(*read_pem(tls.ca, tls.key, tls.cert))
    own_name = record and split_address("address", address.removeprefix(DNS_SCHEME))[0]
    names = [tls.server_name or own_name]
    if not tls.server_name and address.rpartition(":")[0] != first.rpartition(":")[0]:
        names.append(split_address("address", first)[0])
    overrides = [[("grpc.ssl_target_name_override", name)] if name else [] for name in names]
    return [partial(api.secure_channel, record or address, credentials, options + one) for one in overrides]


def token_metadata(token: str | None) -> tuple[tuple[str, str], ...]:
    return () if token is None else (("authorization", f"Bearer {check_token('token', token)}"),)


def check_token(name: str, token: str) -> str:
    if not (token and token.isascii() and token.isprintable() and " " not in token):
        raise InvalidInputError(name, "must be printable ASCII without spaces")
    return token


def read_pem(ca: PathLike | None, key: PathLike | None, cert: PathLike | None) -> list[bytes | None]:
    """The contents of each file given. gRPC would say of a bad one only that it cannot connect."""
    if (key is None) != (cert is None):
        raise InvalidInputError(
            "tls_cert" if cert is None else "tls_key", "a certificate and its key go together"
        )
    contents = [None if path is None else Path(path).read_bytes() for path in (ca, key, cert)]
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        if ca is not None:
            context.load_verify_locations(ca)
    except ssl.SSLError:
        raise InvalidInputError("tls_ca", f"{ca} holds no PEM certificate") from None
    try:
        if cert is not None:
            context.load_cert_chain(cert, key, password="")
    except ssl.SSLError:
        raise InvalidInputError("tls_key", f"{key} is not the unencrypted PEM key of {cert}") from None
    if (chain := contents[2]) is not None and not _has_usable_key(chain):
        raise InvalidInputError(
            "tls_cert",
            f"{cert} has a kind of key that gRPC cannot use, such as Ed25519 or P-521; "
            "issue it for an RSA key, or an ECDSA key on the curve P-256 or P-384",
        )
    return contents


def _has_usable_key(chain: bytes) -> bool:
    """Of the first certificate. Authorities may have other keys. `ssl` does not say which kind a key is."""
    first = re.search(rb"CERTIFICATE-----([^-]*)", chain)
    return bool(first and any(name in base64.b64decode(first[1]) for name in _USABLE_KEYS))


def split_address(name: str, address: str) -> tuple[str, int]:
    """The host, without any IPv6 brackets, and the port."""
    host, _, port = address.rpartition(":")
    if not (host and port.isascii() and port.isdigit() and int(port) < 2**16):
        raise InvalidInputError(name, f"expected HOST:PORT, such as 127.0.0.1:50051, got {quoted(address)}")
    return host.strip("[]"), int(port)
