"""What a user with several antennas loses when the surface is solved for only one of them.

Every surface is judged by the capacity of the whole link, with all antennas at both ends. The reference
flips one element at a time while that capacity grows, from each antenna's answer and from random states.
"""

import itertools

import numpy as np

import starris
import starris_service

ELEMENTS, DRAWS, RANDOM_STARTS = 64, 30, 4


def normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def hop(rng, antennas, rician_factor):
    """M×antennas."""
    rows, columns = (
        np.exp(1j * np.pi * np.arange(size) * np.sin(rng.uniform(0, 2 * np.pi)))
        for size in (ELEMENTS, antennas)
    )
    mixed = np.sqrt(rician_factor) * np.outer(rows, columns) + normal(rng, ELEMENTS, antennas)
    return mixed / np.sqrt(1 + rician_factor)


def capacity(channels):
    """Of …×A×Nt channels at unit power and noise, by water-filling."""
    gains = np.linalg.svd(channels, compute_uv=False) ** 2
    levels = (1 + np.cumsum(1 / gains, -1)) / np.arange(1, gains.shape[-1] + 1)
    return np.log2(np.maximum(levels.min(-1, keepdims=True) * gains, 1)).sum(-1)


def greedy(direct, cascade, signs):
    signs = signs.copy()
    while True:
        channel = direct + np.tensordot(signs, cascade, 1)
        flipped = capacity(channel - 2 * signs[:, None, None] * cascade)
        if flipped.max() <= capacity(channel) + 1e-9:
            return capacity(channel)
        signs[flipped.argmax()] *= -1


def shares(rng, antennas, tx_antennas, rician_factor):
    """Of the reference's capacity: that of the first antenna's surface, and of the best antenna's."""
    scale = 10 / ELEMENTS  # 20 dB between two antennas, if every element were in phase
    cascade = (
        scale * hop(rng, antennas, rician_factor)[:, :, None] * hop(rng, tx_antennas, rician_factor)[:, None]
    )
    direct = normal(rng, antennas, tx_antennas)
    setup = {"side": [0], "bs_power_w": 1, "dl_noise_w": 1, "state_reflection": [1, -1]}
    problems = [
        starris.Problem(dl_direct=direct[[a]], dl_cascade=cascade[None, :, a], **setup)
        for a in range(antennas)
    ]
    answers = [starris_service.solve(problem).coefficients[0, 0].real for problem in problems]
    reached = [capacity(direct + np.tensordot(signs, cascade, 1)) for signs in answers]
    starts = [*answers, *rng.choice([-1.0, 1.0], (RANDOM_STARTS, ELEMENTS))]
    return np.array([reached[0], max(reached)]) / max(greedy(direct, cascade, signs) for signs in starts)


def main():
    print("| BS antennas | User's antennas | Rician factor | First antenna | Best antenna |")
    print("|---" * 5 + "|")
    for tx_antennas, antennas, factor_db in itertools.product((1, 4), (2, 4), (10, 0)):
        rng = np.random.default_rng(0)
        first, best = np.mean(
            [shares(rng, antennas, tx_antennas, 10 ** (factor_db / 10)) for _ in range(DRAWS)], 0
        )
        print(f"| {tx_antennas} | {antennas} | {factor_db} dB | {first:.1%} | {best:.1%} |", flush=True)


if __name__ == "__main__":
    main()
