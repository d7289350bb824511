"""How many planted faults the check of a panel names, and how many healthy panels it blames.

Each seed draws a room, a panel, a receiver and some faults, and is checked with the faults and without.
A fault is named only if the answer is exact and certain, so "cannot tell" counts against the check.
"""

import argparse
import time
from collections import Counter, defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from starris.emulator import Room, RoomScenario
from starris.emulator.faulty_panel import FaultyPanel
from starris.estimation import PanelDiagnosis, diagnose_panel, diagnosis_patterns
from starris.estimation.checking.mounting import MOUNTINGS
from starris.steering import Site, position
from tables import heading, row

STEP_TOLERANCE_DEG = 15
SIZES = ((8, 8), (12, 12), (16, 16), (16, 16), (10, 16))
LABS = {
    "advised": {"walls": (0.0, 0.25, 0.4, 0.6), "snr_db": (10, 20, 30), "places": 2, "is_blocked": True},
    "one place": {"walls": (0.0, 0.25, 0.4, 0.6), "snr_db": (0, 10, 20), "places": 1, "is_blocked": True},
    "careless": {"walls": (0.4, 0.6, 0.9), "snr_db": (-10, 0, 10), "places": 1, "is_blocked": False},
}
"""The SNR is of a pilot under a random pattern, and power is read 15 dB further above the noise.
A careless lab stands its receiver anywhere, and leaves a direct path 10 dB below the focused panel."""


class Case(NamedTuple):
    room: Room
    site: Site
    users: Any
    healthy: FaultyPanel
    faulty: FaultyPanel
    is_power: bool
    receiver: dict[str, Any]


def draw(seed: int, lab: dict[str, Any]) -> Case:
    rng = np.random.default_rng([seed, 31])
    (rows, columns), is_power, bits = (
        SIZES[rng.integers(len(SIZES))],
        bool(seed % 2),
        1 + (rng.random() < 0.3),
    )
    sides = rng.choice([-1, 1], 2)
    bs = np.array([sides[0] * rng.uniform(5, 20), rng.uniform(-3, 3)])
    aside = -bs + sides * [rng.uniform(40, 50), rng.uniform(12, 18)]
    if not lab["is_blocked"]:
        aside = rng.uniform([-50, -20], [50, 20])
    angles = np.array([bs, aside, -bs + rng.normal(0, 1.5, 2)])[: 1 + lab["places"]]
    distances = rng.uniform(3.5, 6.5, len(angles)) * columns * RoomScenario().spacing_m
    true = position(azimuth_deg=angles[:, 0], elevation_deg=angles[:, 1], distance_m=distances)
    angles, distances = (
        angles + rng.normal(0, 2, angles.shape),
        distances * rng.uniform(0.85, 1.15, len(angles)),
    )
    told = position(azimuth_deg=angles[:, 0], elevation_deg=angles[:, 1], distance_m=distances)
    snr_db, is_wide = rng.choice(lab["snr_db"]), not is_power and rng.random() < 0.3
    room = Room(
        seed=seed,
        rows=rows,
        columns=columns,
        size_m=tuple(rng.uniform([6, 4, 2.8], [10, 8, 4])),
        wall_reflection=rng.choice(lab["walls"]),
        direct_loss_db=rng.uniform(45, 60) if lab["is_blocked"] else None,
        side=(0,) * lab["places"],
        bs_position_m=tuple(true[0, [0, 2, 1]]),
        user_positions_m=tuple(map(tuple, true[1:, [0, 2, 1]])),
        snr_db=snr_db + 10 * np.log10(rows * columns) + 15 * is_power,
        subcarriers=4 if is_wide else None,
    )
    receiver = {"pilot_symbols": 1, "packet_loss": 0.01, "reading_noise_db": rng.choice([0.2, 0.5, 1.0])}
    receiver["reading_step_db"] = rng.choice([0.0, 1.0])
    ideal = np.exp(2j * np.pi * np.arange(2**bits) / 2**bits)
    healthy = FaultyPanel(tuple(0.8 * ideal), spread=rng.uniform(0.05, 0.15))
    faulty = plant(rng, healthy, rows, columns, lab["places"] > 1)
    return Case(
        room,
        Site(room.panel, room.scenario.carrier_hz, told[0]),
        told[1:],
        healthy,
        faulty,
        is_power,
        receiver,
    )


def plant(
    rng: np.random.Generator, panel: FaultyPanel, rows: int, columns: int, has_step: bool
) -> FaultyPanel:
    """One to three kinds of fault. A wrong step is planted only where the lab set out to measure it."""
    kinds = rng.choice(4 + has_step, rng.integers(1, 4), replace=False)
    panel = replace(panel, left=rng.choice([0, 0.11]), stuck_state=rng.integers(len(panel.states)))
    if 0 in kinds:
        panel = replace(panel, dead_rows=(int(rng.integers(rows)),))
    if 1 in kinds:
        panel = replace(panel, dead_columns=(int(rng.integers(columns)),))
    if 2 in kinds:
        free = [(r, c) for r in range(rows) for c in range(columns)]
        free = [(r, c) for r, c in free if r not in panel.dead_rows and c not in panel.dead_columns]
        panel = replace(
            panel, dead_elements=tuple(free[at] for at in rng.choice(len(free), rng.integers(1, 4), False))
        )
    if 3 in kinds:
        flip, rotation_deg = MOUNTINGS[rng.integers(1, 8 if rows == columns else 4)]
        panel = replace(panel, flip=flip, rotation_deg=rotation_deg)
    if 4 in kinds:
        count = len(panel.states)
        step = np.radians(rng.uniform(90, 145) * rng.choice([-1, 1]) if count == 2 else rng.uniform(60, 78))
        losses = 10 ** (-rng.uniform(0, 1, count) / 20)
        panel = replace(panel, states=tuple(0.8 * losses * np.exp(1j * step * np.arange(count))))
    return panel


def check(case: Case, panel: FaultyPanel, seed: int, is_blocked: bool) -> tuple[PanelDiagnosis, float]:
    table = {"state_reflection": np.array(case.healthy.states)}
    sent = diagnosis_patterns(case.site.panel.rows * case.site.panel.columns, **table).state_index
    measured = panel.measure(case.room, sent, power=case.is_power, seed=seed, **case.receiver)
    start = time.process_time()
    found = diagnose_panel(
        measured, case.site, users=case.users, direct="blocked" if is_blocked else None, **table
    )
    return found, time.process_time() - start


def outcomes(found: PanelDiagnosis, panel: FaultyPanel, healthy: FaultyPanel) -> list[tuple[str, str]]:
    """For each planted fault, its kind, and whether it was named, left open or missed."""

    def outcome(is_named: bool, is_open: Any) -> str:
        return "named" if is_named else "cannot tell" if is_open else "missed"

    doubt = found.unsure | found.dead
    results = [("row", outcome(at in found.dead_rows, doubt[at].all())) for at in panel.dead_rows]
    results += [
        ("column", outcome(at in found.dead_columns, doubt[:, at].all())) for at in panel.dead_columns
    ]
    results += [("element", outcome(at in found.dead_elements, doubt[at])) for at in panel.dead_elements]
    if (true := (panel.flip, panel.rotation_deg)) != MOUNTINGS[0]:
        allowed = [(one.flip, one.rotation_deg) for one in found.mountings]
        results.append(("mounting", outcome(allowed == [true], true in allowed or not allowed)))
    if panel.states != healthy.states:
        is_open = found.steps_deg is None or any("advance or delay" in line for line in found.unknown)
        is_right = False
        if found.steps_deg is not None:
            errors = np.angle(np.exp(1j * np.radians(found.steps_deg)) * panel.states[0] / panel.states)
            is_right = found.has_wrong_states and np.degrees(np.abs(errors)).max() < STEP_TOLERANCE_DEG
        results.append(("step", outcome(is_right and not is_open, is_open)))
    return results


def is_unjust(found: PanelDiagnosis, panel: FaultyPanel, healthy: FaultyPanel) -> bool:
    """Whether anything that is sound was blamed."""
    sound = np.ones_like(found.dead)
    sound[list(panel.dead_rows)] = sound[:, list(panel.dead_columns)] = False
    for place in panel.dead_elements:
        sound[place] = False
    is_upright = (panel.flip, panel.rotation_deg) == MOUNTINGS[0]
    wrong_states = found.has_wrong_states and panel.states == healthy.states
    wrong_mounting = (found.is_remounted and is_upright) or found.has_wrong_tiles
    return bool((found.dead & sound).any() or wrong_mounting or wrong_states)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=5000, help="seeds below 1000 were used for tuning")
    parser.add_argument("--panels", type=int, default=100)
    parser.add_argument("--lab", choices=LABS, default="advised")
    parser.add_argument("--verbose", action="store_true", help="print each case that goes wrong")
    arguments = parser.parse_args()
    lab, seconds = LABS[arguments.lab], defaultdict(list)
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    blamed: Counter[str] = Counter()
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.panels):
        case = draw(seed, lab)
        readings = "power" if case.is_power else "pilots"
        for name, panel in (("healthy", case.healthy), ("faulty", case.faulty)):
            found, spent = check(case, panel, seed, lab["is_blocked"])
            seconds[readings].append(spent)
            blamed[name] += (unjust := is_unjust(found, panel, case.healthy))
            for kind, outcome in (results := outcomes(found, panel, case.healthy)):
                for key in (kind, f"all from {readings}", "all"):
                    counts[key][outcome] += 1
            if arguments.verbose and (unjust or any(outcome != "named" for _, outcome in results)):
                room = case.room.scenario
                print(seed, readings, room.rows, room.wall_reflection, round(room.snr_db), unjust, results)
                print(panel, found.summary(), "", sep="\n", flush=True)
    heading("Fault", "Planted", "Named", "Cannot tell", "Missed or wrong")
    for kind, count in sorted(counts.items(), key=lambda item: (item[0].startswith("all"), item[1].total())):
        named = f"{count['named']} ({count['named'] / count.total():.1%})"
        row(kind, count.total(), named, count["cannot tell"], count["missed"])
    print(f"\nHealthy panels blamed: {blamed['healthy']} of {arguments.panels}.")
    print(f"Faulty panels also blamed for something sound: {blamed['faulty']}.")
    for readings, times in seconds.items():
        print(f"From {readings}: {np.median(times):.2f} s in the median, and {max(times):.2f} s at most.")


if __name__ == "__main__":
    main()
