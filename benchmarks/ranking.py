"""What the ranking of ES against TS depends on. Prints the table in docs/paper.md."""

import argparse

import numpy as np

from starris.emulator import Scenario, draw_problem
from starris_service import solve
from tables import heading, row

VARIANTS = {
    "The paper's": Scenario(),
    "One BS antenna": Scenario(tx_antennas=1, rx_antennas=1),
    "BS power 5 dBm": Scenario(bs_power_dbm=5),
    "Self-interference −95 dB": Scenario(rsi_gain_db=-95),
    "Users 40 m apart": Scenario(user_centres_m=((120, 20), (120, -20)), user_radius_m=0),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=20)
    draws = parser.parse_args().draws
    heading("Scenario", "TS", "ES, fast", "ES, alternating", "After 10 iterations", "Draws where TS wins")
    for name, scenario in VARIANTS.items():
        rates = []
        for seed in range(draws):
            problem = draw_problem(scenario, seed)
            trace = solve(problem, method="alternating", trace=True).trace
            fast = [solve(problem.replace(protocol=protocol)).weighted_sum_rate for protocol in ("TS", "ES")]
            rates.append([*fast, trace[-1], trace[:11][-1]])
        wins = sum(draw[0] > draw[2] for draw in rates)
        row(name, *(f"{mean:.2f}" for mean in np.mean(rates, axis=0)), f"{wins} of {draws}")


if __name__ == "__main__":
    main()
