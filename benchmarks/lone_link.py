"""One link through 256 one-bit elements: the solver beside the bare NumPy script that a lab would write.

python benchmarks/lone_link.py
"""

import time

import numpy as np
from threadpoolctl import threadpool_limits

import tables
from starris import Problem
from starris.emulator import Room
from starris.model.band import to_subcarriers
from starris_service import Solver, solve

DRAWS, FRAMES, PERIOD_S = 16, 32, 0.01


def bare_script(direct, cascade, snr):
    """Turns each element towards the sum six times, from four starts. F direct paths, F×M cascades."""
    best = 0.0
    for turn in np.exp(0.5j * np.pi * np.arange(4)):
        total = np.full(len(direct), turn)
        for _ in range(6):
            signs = np.where((total.conj() @ cascade).real < 0, -1.0, 1.0)
            total = direct + cascade @ signs
        best = max(best, np.log2(1 + snr * np.abs(total) ** 2).mean())
    return best


def frames_of(seed, subcarriers):
    """A walk through a room, with the channels given on each subcarrier as a control loop has them."""
    room, frames = Room(seed=seed, subcarriers=subcarriers), []
    for frame in range(FRAMES):
        truth = room(frame * PERIOD_S)
        csi = {name: getattr(truth, name) for name in ("dl_direct", "dl_cascade")}
        if truth.taps:
            csi = {name: to_subcarriers(taps, subcarriers) for name, taps in csi.items()}
        setup = {name: getattr(truth, name) for name in ("side", "bs_power_w", "dl_noise_w", "subcarriers")}
        first = frames[0] if frames else Problem(**setup, **csi, state_reflection=[1, -1], flat_power=True)
        frames.append(first.replace(**csi))
    return frames


def arrays_of(frame):
    """The arguments of `bare_script`."""
    snr = frame.bs_power_w / frame.dl_noise_w[0]
    return frame.dl_direct.ravel(), frame.dl_cascade.reshape(-1, frame.elements), snr


def timed(function, *arguments):
    started = time.thread_time()
    result = function(*arguments)
    return time.thread_time() - started, result


def compare(subcarriers):
    """The median seconds and the rates, each for the script, a cold solve and a tracked frame."""
    seconds, rates = [], []
    for seed in range(DRAWS):
        frames, tracker = frames_of(seed, subcarriers), Solver()
        bare = [timed(bare_script, *arrays_of(frame)) for frame in frames]
        ours = [[timed(solver, frame) for frame in frames] for solver in (solve, tracker.track)]
        seconds.append([[taken for taken, _ in run] for run in (bare, *ours)])
        rates.append(
            [[rate for _, rate in bare], *([one.weighted_sum_rate for _, one in run] for run in ours)]
        )
    return np.median(np.hstack(seconds), 1), np.hstack(rates)


def main():
    tables.heading(
        "Subcarriers", "Script", "Cold solve", "Ratio", "Tracked frame", "Rate: mean, least", "Tracked"
    )
    for subcarriers in (None, 64):
        (bare_s, cold_s, tracked_s), (bare, cold, tracked) = compare(subcarriers)
        tables.row(
            subcarriers or 1,
            *(f"{seconds * 1e6:.0f} µs" for seconds in (bare_s, cold_s)),
            f"{cold_s / bare_s:.2f}×",
            f"{tracked_s * 1e6:.0f} µs",
            *(f"{np.mean(rate / bare):.5f}, {np.min(rate / bare):.5f}" for rate in (cold, tracked)),
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
