"""One link on a discrete surface, in plain NumPy. See docs/method.md."""

from starris_service.solver.lone_link.method import LoneLinkMethod

__all__ = ["LoneLinkMethod"]
