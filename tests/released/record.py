"""Records a release for the guards beside this file. Run it with that release installed:

PYTHONPATH=tests python tests/released/record.py tests/released/COMMIT
buf build proto --exclude-source-info -o tests/released/COMMIT/contract.binpb
"""

import json
import sys
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

import starris
import starris_service
from released import public_surface
from starris.emulator import Scenario, draw_problem
from starris.estimation import PowerSearch, estimate_problem, load_power_log
from starris.hardware import Panel
from starris_service import cli

SCENARIO = Scenario(elements=4, tx_antennas=2, rx_antennas=1, user_radius_m=3, ul_weight=0.25)
WIDEBAND = replace(
    SCENARIO, subcarriers=8, bandwidth_hz=2e7, delay_spread_s=1e-8, guard_subcarriers=1, null_dc=True
)


def problems():
    """Between them they have every field."""
    hops = draw_problem(SCENARIO, 1)
    taps = draw_problem(WIDEBAND, 2)
    across_band = {
        name: np.array([value, 1j * value]) for name, value in hops.fields.items() if np.iscomplexobj(value)
    }
    variances = {name: 1e-19 for name in starris.Problem.__annotations__ if name.endswith("_error_variance")}
    si_variances = {name: variances.pop(name) for name in list(variances) if name.startswith("si_")}
    return {
        "hops": hops.replace(
            coupled_phases=True, reflection_share=0.4, bs_antenna_power_w=[1, 2], **variances
        ),
        "table": hops.replace(
            dl_cascade=hops.dl_cascade,
            state_reflection=[0.9, -0.8j, 0],
            state_transmission=[0, 0.3, 0.7j],
            fixed_state=[-1, 2, -1, -1],
            group=[0, 1, 2, 2],
            dl_min_rate=[40, 0],
            ul_min_rate=0.1,
        ),
        "slots": hops.replace(
            protocol="TS",
            phase_bits=2,
            fixed_reflection=[1, 0, 0, 0],
            fixed_transmission=[0, 0, 0, 0],
            fixed_elements=[1, 0, 0, 0],
            bs_peak_power_w=5,
            ul_peak_power_w=0.03,
        ),
        "taps": taps.replace(flat_power=True, objective="proportional_fair"),
        "dispersive": hops.replace(
            subcarriers=2, state_reflection=[[0.9, -0.8j], [0.7j, 0.6]], **across_band
        ),
        "schedule": hops.replace(objective="max_min", max_slots=3),
        "bench": hops.replace(
            si_direct=[[1e-4, 2e-4j]],
            si_cascade=np.full((4, 1, 2), 1e-5),
            si_tx_residual=1e-3,
            si_rx_residual=1e-4,
            evm=0.03,
            **si_variances,
        ),
    }


def plain(value):
    """A value of a problem or a solution, in a form that JSON keeps exactly."""
    if isinstance(value, starris.Termination):
        return [value.reason, value.limit, value.detail, [list(short) for short in value.shortfalls]]
    if isinstance(value, Panel):
        return asdict(value)
    if isinstance(value, np.ndarray):
        return [list(value.shape), value.real.ravel().tolist(), value.imag.ravel().tolist()]
    return value


def record(folder):
    contents = {}
    for name, problem in problems().items():
        solution = starris_service.solve(problem, trace=name == "slots")
        for kind, save, saved, values in (
            ("problem", starris.save_problem, problem, problem.fields),
            ("solution", starris.save_solution, solution, vars(solution)),
        ):
            contents[f"{name}-{kind}"] = {field: plain(value) for field, value in values.items()}
            for suffix in ("npz", "mat", "json"):
                save(saved, folder / f"{name}-{kind}.{suffix}")
    for name, scenario in (("scenario", SCENARIO), ("wideband-scenario", WIDEBAND)):
        contents[name] = asdict(scenario)
        lines = [
            f"{key} = {json.dumps(value)}\n" for key, value in contents[name].items() if value is not None
        ]
        (folder / f"{name}.toml").write_text("format_version = 1\n" + "".join(lines))
    record_searches(folder)
    record_measurement(folder)
    cli.main(study_command(folder, folder / "study"))
    (folder / "study" / "elements-fast.png").unlink()
    (folder / "contents.json").write_text(json.dumps(contents) + "\n")
    (folder / "surface.json").write_text(
        json.dumps(public_surface.describe(), indent=0, sort_keys=True) + "\n"
    )


def record_searches(folder):
    """A rehearsal from the command line with its log, and live searches without and with a panel."""
    files = [f"--save={folder / 'peak-search.npz'}", f"--log={folder / 'power-log.csv'}"]
    cli.main(["search", "--rows=2", "--columns=4", "--readings=40", *files])
    search = PowerSearch(
        6,
        "min",
        3,
        state_transmission=[0.9, 0.8j, -0.7],
        group=[0, 0, 1, 2, 3, 4],
        fixed_state=[-1] * 5 + [2],
    )
    on_panel = PowerSearch(6, seed=1, panel=Panel(2, 3, pitch_m=0.02, flip="vertical", rotation_deg=90))
    contents = {
        "null-search.npz": stop_halfway(search, folder / "null-search.npz"),
        "panel-search.npz": stop_halfway(on_panel, folder / "panel-search.npz"),
        "peak-search.npz": search_contents(PowerSearch.load(folder / "peak-search.npz")),
        "power-log.csv": log_contents(folder / "power-log.csv"),
    }
    (folder / "power.json").write_text(json.dumps(contents) + "\n")


def stop_halfway(search, path):
    for power_dbm in (-40.5, -43.25, np.nan, -38.0, -51.125):
        search.ask()
        search.tell(power_dbm)
    search.ask()
    search.save(path)
    return search_contents(search)


def search_contents(search):
    power_dbm = [None if np.isnan(power) else power for power in search.power_dbm.tolist()]
    history = {"patterns": search.patterns, "power_dbm": power_dbm, "emulated": search.emulated}
    return {name: plain(value) for name, value in (search.settings | history).items()}


def log_contents(path):
    return {name: plain(value) for name, value in load_power_log(path).items()}


def record_measurement(folder):
    """Wideband pilots with next to no noise, and the problem that they gave."""
    rng = np.random.default_rng(0)
    states, paths = rng.integers(2, size=(12, 3)), rng.normal(size=(4, 4, 1, 2, 2)) @ [1, 1j]
    pilots = paths[0] + np.tensordot(1 - 2 * states, paths[1:], 1)
    setup = {"side": [0], "bs_power_dbm": 30, "dl_noise_dbm": 0, "subcarriers": 4}
    np.savez(folder / "measurement.npz", pattern_states=states, dl=pilots, dl_noise_variance=1e-14, **setup)
    starris.save_problem(estimate_problem(folder / "measurement.npz").problem, folder / "estimated.npz")


def study_command(folder, out):
    scenario = folder / "scenario.toml"
    return [
        "study",
        "elements",
        "--values",
        "2",
        "4",
        "--draws",
        "2",
        f"--scenario={scenario}",
        f"--out={out}",
    ]


if __name__ == "__main__":
    record(Path(sys.argv[1]))
