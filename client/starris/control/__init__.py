"""The control loop: a core that decides, and a driver that does the I/O. See docs/loop.md."""
