"""Follows a moving user from late reports of power alone. See docs/following.md."""
