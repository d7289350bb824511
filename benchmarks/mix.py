"""A wide mix of problems with crossed features, and how near the default effort comes to the thorough."""

import argparse
import time
from typing import Any

import numpy as np

from starris import Problem, Solution
from starris_service import solve, warm_up
from tables import heading, row

SURFACES = ("ES", "MS", "TS", "coupled", "1 bit, MS", "2 bits, MS", "2 bits, ES", "groups", "table")
OBJECTIVES = ("sum_rate", "proportional_fair", "max_min")
CHANNELS = (
    *("surface_to_user", "user_to_surface", "bs_to_surface", "surface_to_bs"),
    *("dl_direct", "ul_direct", "cross_direct", "cross_cascade", "si_direct"),
)


def draw(seed: int) -> tuple[str, Problem]:
    """A kind of surface, and a problem that has it.

    2 to 6 users, 4 to 64 elements, 1 to 4 antennas each way, and 0 to 90 dB through the aligned
    surface. Each hop is Rayleigh, Rician or line of sight, and half the problems have uneven weights.
    """
    rng = np.random.default_rng([seed, 12])
    users, elements = int(rng.integers(2, 7)), int(2 ** rng.integers(2, 7))
    tx, rx = rng.integers(1, 5, 2)
    scale = 10 ** (rng.uniform(0, 90) / 20) / elements

    def fading(*shape: int) -> np.ndarray:
        return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)

    def steering(count: int, length: int) -> np.ndarray:
        return np.exp(1j * np.pi * (rng.uniform(-1, 1, (count, 1)) * np.arange(length) + rng.uniform(0, 2)))

    def hop(sight: np.ndarray) -> np.ndarray:
        share = rng.choice([0, 0.7, 0.999])
        return np.sqrt(share) * sight + np.sqrt(1 - share) * fading(*sight.shape)

    def decibels(low: float, high: float, *shape: int) -> np.ndarray:
        return 10 ** (rng.uniform(low, high, shape) / 20)

    reach, direct, ul_scale = (
        decibels(-12, 0, users, 1),
        scale * elements * decibels(-35, 0),
        decibels(-20, 5),
    )
    near = reach * hop(steering(users, elements))
    fields: dict[str, Any] = {
        "side": rng.integers(2, size=users),
        "surface_to_user": near,
        "user_to_surface": near if rng.random() < 0.6 else reach * hop(steering(users, elements)),
        "bs_to_surface": scale * hop(steering(1, elements).T * steering(1, tx)),
        "surface_to_bs": scale * hop(steering(1, elements).T * steering(1, rx)),
        "dl_direct": direct * decibels(-15, 0, users, 1) * fading(users, tx),
        "ul_direct": direct * decibels(-15, 0, users, 1) * fading(users, rx),
        "bs_power_w": 1,
        "ul_power_w": ul_scale**2,
        "dl_noise_w": 1,
        "ul_noise_w": 1,
        "rsi_gain": decibels(-20, 40) ** 2,
    }
    between = scale * decibels(-30, 15) * (1 - np.eye(users))
    fields["cross_cascade"] = between[:, :, None] * near[:, None] * fields["user_to_surface"]
    fields["cross_direct"] = between * np.sqrt(elements) * decibels(-25, 10) * fading(users, users)
    if rng.random() < 0.5:
        fields["dl_weight"], fields["ul_weight"] = rng.uniform(0.1, 1, (2, users))
    if rng.random() < 0.15:
        fields["ul_weight"] = 0
    kind = SURFACES[max(rng.integers(-2, len(SURFACES)), 0)]
    return kind, Problem(**fields, **_surface(kind, elements, rng))


def _surface(kind: str, elements: int, rng: np.random.Generator) -> dict[str, Any]:
    table = rng.normal(size=(2, 4, 2)) @ [1, 1j]
    table *= rng.uniform(0.6, 1, 4) / np.linalg.norm(table, axis=0)
    return {
        "coupled": {"coupled_phases": True},
        "1 bit, MS": {"protocol": "MS", "phase_bits": 1},
        "2 bits, MS": {"protocol": "MS", "phase_bits": 2},
        "2 bits, ES": {"phase_bits": 2},
        "groups": {"group": np.arange(elements) // 4},
        "table": {"state_reflection": table[0], "state_transmission": table[1]},
    }.get(kind, {"protocol": kind})


def crossed(seed: int) -> tuple[list[str], Problem]:
    """A problem of `draw` with features added at random, and the names of all that it has."""
    kind, problem = draw(seed)
    rng = np.random.default_rng([seed, 13])
    objective = str(rng.choice(OBJECTIVES))
    features, fields = [kind, objective], {"objective": objective}
    for name, (chance, add) in FEATURES.items():
        if rng.random() < chance and (added := add(problem, rng)):
            features.append(name)
            problem = problem.replace(**added)
    return features, problem.replace(**fields)


def _groups(problem: Problem, rng: np.random.Generator) -> dict[str, Any]:
    return {"group": np.arange(problem.elements) // 2} if problem.group is None else {}


def _slots(problem: Problem, rng: np.random.Generator) -> dict[str, Any]:
    return {"max_slots": int(rng.integers(2, 5))} if problem.protocol != "TS" and problem.users <= 3 else {}


def _band(problem: Problem, rng: np.random.Generator) -> dict[str, Any]:
    """Four or eight subcarriers. Each channel gains a weaker copy, with new phases, one sample later."""
    count = int(rng.choice([4, 8]))
    fields = {"subcarriers": count, "flat_power": bool(rng.random() < 0.3)}
    for name in CHANNELS:
        if (first := problem.fields.get(name)) is not None:
            turns = np.add.outer(np.arange(count) / count, rng.random(first.shape))
            fields[name] = first * (1 + rng.uniform(0.1, 0.7) * np.exp(-2j * np.pi * turns))
    return fields


def _csi_error(problem: Problem, rng: np.random.Generator) -> dict[str, Any]:
    share = 10 ** rng.uniform(-3.5, -1)
    names = [f"{link}_{path}" for link in ("dl", "ul", "cross") for path in ("direct", "cascade")]
    return {f"{name}_error_variance": share * np.mean(abs(getattr(problem, name)) ** 2) for name in names}


def _evm(problem: Problem, rng: np.random.Generator) -> dict[str, Any]:
    return {"evm": 10 ** rng.uniform(-2, -0.8)}


def _echo(problem: Problem, rng: np.random.Generator) -> dict[str, Any]:
    """The BS hears itself through the surface, and as loudly by a direct path."""
    shape = problem.surface_to_bs.shape[-1], problem.bs_to_surface.shape[-1]
    level = np.mean(abs(problem.bs_to_surface) ** 2) * np.sqrt(problem.elements)
    residual = min(10 ** rng.uniform(0, 4) / level**2, 0.1)
    direct = level * (rng.normal(size=(*shape, 2)) @ [1, 1j])
    return {"si_direct": direct, "si_tx_residual": residual, "si_rx_residual": residual / 10, "rsi_gain": 0}


def _min_rates(problem: Problem, rng: np.random.Generator) -> dict[str, Any]:
    """Some links must get a part of what a fair answer gives them, so the rates can be met."""
    fair = solve(problem.replace(objective="proportional_fair"), effort="quick")
    parts = rng.uniform(0.2, 0.9, (2, problem.users)) * (rng.random((2, problem.users)) < 0.6)
    return {"dl_min_rate": parts[0] * fair.dl_rate, "ul_min_rate": parts[1] * fair.ul_rate}


FEATURES = {
    "wired in pairs": (0.1, _groups),
    "slots": (0.12, _slots),
    "CSI error": (0.2, _csi_error),
    "EVM": (0.2, _evm),
    "echo": (0.12, _echo),
    "band": (0.12, _band),
    "minimum rates": (0.2, _min_rates),
}
"""Each feature's chance, and the fields that add it."""


def share_of(solution: Solution, thorough: Solution) -> float:
    """Of the objective, which is a rate under all three, and at most 1. Unmet minimum rates count as 0."""
    if not (solution.feasible and thorough.feasible):
        return float(solution.feasible >= thorough.feasible)
    return min(solution.objective_value / thorough.objective_value, 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--first-seed", type=int, default=2 * 10**6)
    arguments = parser.parse_args()
    warm_up()
    names = *SURFACES, *OBJECTIVES, *FEATURES, "All"
    results: dict[str, list[tuple[float, float, int]]] = {name: [] for name in names}
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.draws):
        features, problem = crossed(seed)
        started = time.process_time()
        solution = solve(problem)
        seconds = time.process_time() - started
        share = share_of(solution, solve(problem, effort="thorough"))
        for name in (*features, "All"):
            results[name].append((share, seconds, seed))
    heading("Problems with", "Draws", "Mean share", "Lose over 5%", "At worst", "Its seed", "Median, ms")
    for name, samples in results.items():
        if samples:
            shares, times, _ = np.array(samples).T
            worst, _, seed = min(samples)
            losses, median = np.sum(shares < 0.95), f"{1e3 * np.median(times):.1f}"
            row(name, len(samples), f"{shares.mean():.2%}", losses, f"{worst:.1%}", seed, median)


if __name__ == "__main__":
    main()
