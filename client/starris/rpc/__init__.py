"""Talking to a server: connections, and the two clients with their trackers."""
