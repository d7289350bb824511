"""The gRPC server."""

from starris_service.server.server import Server
from starris_service.server.settings import Settings

__all__ = ["Server", "Settings"]
