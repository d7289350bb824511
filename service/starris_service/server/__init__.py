"""The gRPC server. `server.py` puts it together, and `service.py` has the RPCs."""
