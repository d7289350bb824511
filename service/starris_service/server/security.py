"""The server's credentials, and the check of callers' tokens."""

import hashlib
import ssl
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import grpc

from starris.files import text
from starris.model.errors import AuthenticationError, InvalidInputError
from starris.rpc.connection import check_token, read_pem
from starris_service.server.settings import Settings


def server_credentials(settings: Settings) -> grpc.ServerCredentials | None:
    authorities, key, chain = read_pem(
        settings.tls_client_ca or None, settings.tls_key or None, settings.tls_cert or None
    )
    if key is None or chain is None:
        return None
    return grpc.ssl_server_credentials(
        [(key, chain)], authorities, require_client_auth=authorities is not None
    )


def server_context(settings: Settings) -> ssl.SSLContext | None:
    """The same credentials for HTTP, once `server_credentials` has checked the files."""
    if not settings.tls_cert:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(settings.tls_cert, settings.tls_key)
    if settings.tls_client_ca:
        context.load_verify_locations(settings.tls_client_ca)
        context.verify_mode = ssl.CERT_REQUIRED
    return context


def read_tokens(path: str | Path) -> list[str]:
    """One per line, without blank lines and those that start with #."""
    lines = [line.strip() for line in text.decode(Path(path).read_bytes()).splitlines()]
    tokens = [check_token("token_file", line) for line in lines if line and not line.startswith("#")]
    if not tokens:
        raise InvalidInputError("token_file", f"{path} holds no token")
    return tokens


class Tokens:
    """Only digests are compared, so the time taken says nothing about a token."""

    def __init__(self, settings: Settings) -> None:
        tokens = read_tokens(settings.token_file) if settings.token_file else []
        tokens += [check_token("token", settings.token)] if settings.token else []
        self._digests = {_digest(token) for token in tokens}

    def check(self, metadata: Mapping[str, Any]) -> bytes:
        """The digest of the caller's token, or nothing where none is asked for."""
        if not self._digests:
            return b""
        scheme, _, token = metadata.get("authorization", "").partition(" ")
        if scheme.lower() != "bearer" or (digest := _digest(token)) not in self._digests:
            raise AuthenticationError("the bearer token is missing or wrong")
        return digest


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()
