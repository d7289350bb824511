"""The messages of starris.v1, to and from the library's objects."""
