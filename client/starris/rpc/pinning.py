"""A loop's way to one replica.

A channel to a name spreads its calls over the name's records, and may reconnect to any of them. So a loop
looks the names up itself, and has a channel for each record.
"""

import socket
from collections.abc import Mapping, Sequence
from typing import Any

from starris.model.errors import InvalidInputError
from starris.rpc import connection
from starris.rpc.replicas import Replicas
from starris.rpc.routes import Routes


def look_up(addresses: Sequence[str]) -> dict[str, list[str]]:
    """The HOST:PORT of each record, for the addresses that are names. It waits for the name server."""
    found = {}
    for address in addresses:
        try:
            name = address.removeprefix(connection.DNS_SCHEME)
            host, port = connection.split_address("address", name)
            if connection.is_name(name):
                hosts = {
                    str(record[4][0]) for record in socket.getaddrinfo(host, port, 0, socket.SOCK_STREAM)
                }
                found[address] = [
                    f"[{one}]:{port}" if ":" in one else f"{one}:{port}" for one in sorted(hosts)
                ]
        except (InvalidInputError, OSError, UnicodeError):
            pass  # left to gRPC, which knows other kinds of address, and says what is wrong with this one
    return found


class PinnedReplicas(Replicas):
    """A client's servers, with a route to each on its own."""

    def _first_servers(self) -> list[Routes]:
        return []

    def update(self, records: Mapping[str, Sequence[str]], keep: str | None) -> list[Any]:
        """Takes the result of `look_up`. The route whose address is `keep` stays, with or without a record.

        Returns the channels that are no longer needed, for the caller to close in its own manner.
        """
        old = {routes.address: routes for routes in self._servers}
        new = {keep: old.pop(keep)} if keep in old else {}
        for address in self.addresses:
            titles = {f"{address} ({record})": record for record in records.get(address, ())}
            for title in titles or [address]:
                if title in old:
                    new[title] = old.pop(title)
                elif title not in new:
                    new[title] = self._routes(address, title, titles.get(title))
        self._servers = list(new.values())
        self.may_be_several = len(new) > 1
        return [channel for routes in old.values() for channel in routes.close()]

    def _routes(self, address: str, title: str, record: str | None) -> Routes:
        is_name = record is None and connection.is_name(address)
        openers = connection.channel_openers(
            self.api, address, self.tls, self.addresses[0], record=record, balanced=not is_name
        )
        return Routes(title, openers, is_name=is_name)
