"""The memory that the server sets aside for a loop, beside the peak of the loop's process. Linux only."""

import re
import warnings
from pathlib import Path
from typing import Any

import starris
from starris.emulator import EmulatedTestbed, Room
from starris_service import Server, Settings
from tables import heading, row

ONE_BIT = {"state_reflection": [1, -1]}
DUPLEX = {"side": (0, 1), "tx_antennas": 2, "rx_antennas": 2}
MODES = {"protocol": "MS", "phase_bits": 1}
CASES: dict[str, tuple[int, dict[str, Any], dict[str, Any]]] = {
    "One link, 16×16": (16, {}, ONE_BIT),
    "One link, 32×32": (32, {}, ONE_BIT),
    "One link, 64×64": (64, {}, ONE_BIT),
    "256 subcarriers, 16×16": (16, {"subcarriers": 256}, ONE_BIT),
    "Full duplex, 16×16": (16, DUPLEX, MODES),
    "Full duplex, 16 subcarriers, 16×16": (16, DUPLEX | {"subcarriers": 16}, MODES),
    "Four users, 8 antennas, 12×12": (12, {"side": (0, 0, 1, 1), "tx_antennas": 8, "rx_antennas": 8}, {}),
}
"""The panel's side, the room's fields and the surface's."""
WAYS = {"Moving": (0.01, 1e-4), "Moving, sounded completely": (0.01, 0.0), "Still": (None, 1e-4)}
"""The period, and the time of a pattern."""


def unshared_peak(pid: int) -> int:
    status = Path(f"/proc/{pid}/status").read_text()
    peak, shared = (int(re.findall(rf"{name}:\s*(\d+)", status)[0]) for name in ("VmHWM", "RssFile"))
    return 1024 * (peak - shared)


def measure(
    side: int, links: dict[str, Any], surface: dict[str, Any], period_s: Any, pattern_s: float
) -> str:
    room = Room(rows=side, columns=side, **links, **{} if period_s else {"speed_m_s": 0})
    testbed = EmulatedTestbed(room, period_s=0.01, pattern_s=pattern_s, **surface)
    settings = Settings(listen="127.0.0.1:0", metrics_listen="", log_level="error", memory_mib=2**14)
    with Server(settings) as server, starris.Client(server.address) as client:
        timing = {"period_s": period_s, "pattern_s": pattern_s, "clock": testbed.clock}
        loop = client.control(testbed, testbed.setup, panel=room.panel, **timing)
        for _ in range(40 if period_s and pattern_s else 8):
            loop.step()
            testbed.finish_frame(exact=True, moments=1)
        (served,) = server._loops._open.values()
        return f"{served.granted >> 20} / {unshared_peak(served.child._process.pid) >> 20}"


def main() -> None:
    warnings.simplefilter("ignore")
    heading("Set aside / peak, MiB", *WAYS)
    for name, case in CASES.items():
        row(name, *(measure(*case, *way) for way in WAYS.values()))


if __name__ == "__main__":
    main()
