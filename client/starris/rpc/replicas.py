"""A client's servers, and whose turn it is.

gRPC balances over the records of one name. A list needs a channel for each address, because a
channel checks all of its servers' certificates against one name.
"""

import itertools
import logging
import random
from collections.abc import Collection, Sequence
from typing import Any

from starris.model.errors import StarrisError
from starris.rpc import connection
from starris.rpc.connection import Tls
from starris.rpc.routes import FAILING, READY, Route, Routes


class Replicas:
    """`api` is `grpc` or `grpc.aio`. Nothing here waits, so both clients share it."""

    def __init__(self, api: Any, address: str | Sequence[str], tls: Tls | None, token: str | None) -> None:
        self.addresses = addresses = connection.check_addresses(address)
        self.api, self.tls, self.token = api, tls, token
        self.metadata = connection.token_metadata(token)
        self.address, self.closed = ", ".join(addresses), False
        self._servers = self._first_servers()
        self.may_be_several = len(addresses) > 1 or connection.is_name(addresses[0])
        self._unproven = {address for address in addresses if tls or connection.is_name(address)}
        # Apart, so that calls between them cannot put all streams on one server.
        self._call_turns, self._stream_turns = (
            itertools.count(random.SystemRandom().randrange(2**30)) for _ in range(2)
        )

    def require_open(self) -> None:
        if self.closed:
            raise StarrisError("the client is closed") from None

    def close(self) -> list[Any]:
        """Returns the channels, for the caller to close in its own manner."""
        self.closed = True
        return [channel for routes in self._servers for channel in routes.close()]

    def pick(self, avoid: Collection[str], *, stream: bool = False) -> Route | None:
        """The next healthy server, outside `avoid` if possible, or None while one may be connecting.

        If all are failing it is one of those, whose call says why at once.
        """
        self.require_open()
        if len(self._servers) == 1:
            return self._servers[0].only(has_failed=bool(avoid))
        states = [routes.best() for routes in self._servers]
        ready = [route for route, state in states if state is READY]
        failing = [route for route, state in states if state is FAILING]
        if not ready and len(failing) < len(states):
            return None
        if self._unproven and ready:
            self._warn_of_unproven(ready, failing)
        choices = [route for route in ready or failing if route.address not in avoid] or ready or failing
        return choices[next(self._stream_turns if stream else self._call_turns) % len(choices)]

    def _first_servers(self) -> list[Routes]:
        return [
            Routes(
                address,
                connection.channel_openers(self.api, address, self.tls, self.addresses[0]),
                is_name=connection.is_name(address),
            )
            for address in self.addresses
        ]

    def _warn_of_unproven(self, ready: list[Route], failing: list[Route]) -> None:
        """A standby's misspelt name or bad certificate would otherwise show only when it is needed."""
        for address in self._unproven & {route.address for route in failing}:
            logging.getLogger("starris").warning(
                "%s is unknown, down or fails TLS, so calls go to the others; a client of it alone says why",
                address,
            )
        self._unproven = self._unproven - {route.address for route in ready + failing}
