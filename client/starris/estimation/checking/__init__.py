"""A check of the panel itself: its dead elements, its mounting and its states. See docs/panel-check.md."""
