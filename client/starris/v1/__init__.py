"""Code generated from proto/starris/v1 by `make proto`."""
