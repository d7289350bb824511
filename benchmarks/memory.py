"""A server's resident memory over many requests of varied shapes."""

import argparse

import numpy as np

import starris
from processes import resident_mib, server_process
from starris.emulator import Scenario, draw_problem
from tables import heading, row


def varied_problem(rng: np.random.Generator) -> starris.Problem:
    scenario = Scenario(
        user_centres_m=(((120, 5), (120, -5)) * 2)[: rng.integers(1, 5)],
        elements=int(2 ** rng.uniform(0, 8)),
        tx_antennas=rng.integers(1, 9),
        rx_antennas=rng.integers(0, 9),
    )
    hardware = {"protocol": rng.choice(["ES", "MS", "TS"]), "phase_bits": rng.choice([0, 0, 0, 1, 2])}
    return draw_problem(scenario, rng.integers(2**31), **hardware)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--requests", type=int, default=50_000)
    tenth, rng = parser.parse_args().requests // 10, np.random.default_rng(0)
    heading("Requests", "Resident memory, MiB", "Over that after the first tenth")
    with server_process() as (address, pid), starris.Client(address) as client:
        readings = []
        for step in range(1, 11):
            with client.track(effort="quick") as tracker:
                for index in range(tenth):
                    problem = varied_problem(rng)
                    client.solve(problem, effort="quick") if index % 4 else tracker.solve(problem)
            readings.append(resident_mib(pid))
            row(f"{step * tenth:,}", f"{readings[-1]:.1f}", f"{readings[-1] / readings[0]:.3f}")


if __name__ == "__main__":
    main()
