import csv
import dataclasses
import os
import subprocess
import sys
import threading
from types import ModuleType

import numpy as np
import pytest
from distributed import LocalCluster
from matplotlib.image import imread
from scipy import stats

import starris
from manual import fenced_blocks
from starris.emulator import Scenario, draw_problem, load_scenario
from starris_service import run_study, solve, study_problem
from starris_service.cli import main
from starris_service.studies import workers
from starris_service.studies.fingerprint import fingerprint
from starris_service.studies.sweeps import SWEEPS

SMALL = Scenario(elements=6, tx_antennas=2, rx_antennas=1)
SCHEME = """
import starris_service
import {helper}
def mine(problem):
    return starris_service.solve(problem.replace(reflection_share={helper}.share()))
"""


def study(own=None, schemes=("es",), **changes):
    settings = {"scenario": SMALL, "draws": 3, "jobs": 1, "progress": False} | changes
    return run_study("tx_antennas", [2, 1], schemes, own=own, **settings)


def defined(source):
    """As in a notebook, where a function has no file."""
    names = {"__name__": "__main__", "solve": solve}
    exec(source, names)
    return names["mine"]


@pytest.fixture
def unsaved(monkeypatch):
    monkeypatch.setattr("starris_service.studies.outputs.write", lambda *_: ())


def test_the_manuals_script_needs_no_main_guard_to_use_workers(tmp_path):
    """tests/docs runs it as printed."""
    script = next(block.text for block in fenced_blocks("docs/studies.md") if block.language == "python")
    assert len(script.splitlines()) < 20
    (tmp_path / "compare.py").write_text(script.replace("draws=50", "draws=2, jobs=2"))
    paths = {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    printed = subprocess.check_output([sys.executable, "compare.py"], cwd=tmp_path, env=os.environ | paths)
    assert printed.count(b"mine") == 3
    assert imread(tmp_path / "antennas.png").std() > 0.05


def test_an_own_rate_is_worked_out_again_on_a_draw_that_can_be_had_again():
    result = study({"mine": lambda problem: dataclasses.replace(solve(problem), weighted_sum_rate=99.0)})
    assert result.rates["mine"].shape == (2, 3)
    problem = study_problem("tx_antennas", 1, 2, scenario=SMALL)
    assert problem.tx_antennas == 1
    assert result.rates["mine"][1, 2] == pytest.approx(solve(problem).weighted_sum_rate)
    again = solve(result.problem(2, 1, "es"), seed=result.solver_seed(1))
    assert result.rates["es"][0, 1] == again.weighted_sum_rate


def test_differences_have_the_intervals_of_a_paired_test(tmp_path):
    result = study(schemes=["ms", "ts"], against="ts", out=tmp_path)
    expected = stats.ttest_rel(result.rates["ms"], result.rates["ts"], axis=1).confidence_interval()
    np.testing.assert_allclose(result.difference("ms")[1:], expected)
    rows = list(csv.DictReader(result.files[1].read_text().splitlines()))
    ends = [
        [float(row[f"weighted_sum_rate_difference_ci95_{end}"]) for row in rows] for end in ("low", "high")
    ]
    np.testing.assert_allclose(ends, expected, atol=1e-6)
    assert f"± {(expected.high[0] - expected.low[0]) / 2:.3f}" in str(result)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"own": {"mine": lambda p: solve(p.replace(bs_power_dbm=50))}},
            "mine: in draw 0 at tx_antennas = 2, .*bs_power_w",
        ),
        (
            {"own": {"mine": lambda p: solve(p.replace(phase_bits=0))}, "scenario": Scenario(phase_bits=1)},
            "in no state",
        ),
        ({"own": {"mine": lambda _: None}}, "returned NoneType"),
        ({"own": {"mine": lambda _: sys.exit(0)}}, "in draw 0 .* called exit"),
        ({"own": {"mine": lambda _: solve(draw_problem())}}, "mine: .* expected shape"),
        ({"own": {"mine": lambda p: p.replace(phase_bits=-1)}}, "mine: in draw 0 .* raised phase_bits"),
        ({"own": {"es": solve}}, "one of the paper's"),
        ({"own": {"=1+1": solve}}, "the first a letter"),
        ({"own": solve}, "must map names"),
        ({"schemes": ["ez"]}, "unknown value 'ez'"),
        ({"schemes": []}, "none to run"),
        ({"schemes": ["random-phases"], "scenario": Scenario(phase_bits=1)}, "rules out random-phases"),
        ({"against": "ms"}, "against: the study has es"),
        ({"draws": 10**9}, "draws: must be at most"),
        ({"plain_start": True}, "belongs to the alternating method"),
    ],
)
def test_what_is_wrong_is_named(changes, message):
    with pytest.raises(starris.InvalidInputError, match=message):
        study(**changes)


def test_a_function_that_cannot_travel_is_named():
    lock = threading.Lock()
    with pytest.raises(starris.InvalidInputError, match="mine: cannot be sent"):
        study({"mine": lambda problem: lock and solve(problem)}, jobs=2)


def test_every_number_of_a_scenario_can_be_swept():
    scenario = Scenario(subcarriers=64)
    numbers = {name for name, value in vars(scenario).items() if type(value) in (int, float)}
    assert numbers | {"reflection_share", "bs_position_m.y"} <= SWEEPS.keys()
    assert SWEEPS["bs_position_m.y"].apply(scenario, 3).bs_position_m == (0, 3)
    result = run_study("phase_bits", [0, 1], scenario=SMALL, draws=1, jobs=1)
    assert result.left_out.keys() == {"random-phases"}
    assert result.rates["es"][1] < result.rates["es"][0]


def test_a_scenarios_constraints_reach_its_problems(tmp_path):
    (tmp_path / "lab.toml").write_text(
        "elements = 5\ngroup_size = 2\nstate_reflection = [[0.6, 0], [0, -0.5]]"
    )
    problem = draw_problem(load_scenario(tmp_path / "lab.toml"))
    assert problem.group.tolist() == [0, 0, 1, 1, 2]
    assert problem.state_reflection.tolist() == [0.6, -0.5j]
    with pytest.raises(starris.InvalidInputError, match="coupled_phases"):
        Scenario(phase_bits=1, coupled_phases=True)


@pytest.mark.parametrize(
    "source",
    [
        "def mine(p): return {}",
        "class A:\n @classmethod\n def x(cls): return {}\ndef mine(p): return A.x()",
        "def mine(p, x={}): return x",
        "X = {}\ndef mine(p): return [X for _ in p]",
        "def helper(): return {}\ndef mine(p): return helper() or mine(p)",
        "def make(x): return lambda p: x\nmine = make({})",
        "import numpy as np\nW = np.full(3, {})\ndef mine(p): return W",
        "import functools\n@functools.cache\ndef helper(): return {}\ndef mine(p): return helper()",
        "import functools\nmine = functools.partial(solve, seed={})",
        "import numpy as np\n@np.errstate(all='ignore')\ndef mine(p): return {}",
        "class A:\n @property\n def x(self): return {}\n"
        "class B(A):\n def run(self, p): return self.x\nmine = B().run",
        "import dataclasses\n@dataclasses.dataclass\nclass A:\n x: int\n"
        " def __call__(self, p): ...\nmine = A({})",
    ],
)
def test_a_fingerprint_follows_what_a_function_uses(source):
    first, moved, edited = (
        fingerprint(defined(text)).digest
        for text in (source.format(1), "\n\n" + source.format(1), source.format(2))
    )
    assert first == moved != edited


def test_resuming_redoes_only_what_an_edit_or_a_file_changed(tmp_path, unsaved, capsys):
    source = "def mine(p):\n print('call')\n share = {} * float(open({!r}).read())\n"
    source += " return solve(p.replace(reflection_share=share))"

    def resumed(factor, content):
        (tmp_path / "share").write_text(content)
        own = {"mine": defined(source.format(factor, str(tmp_path / "share")))}
        rates, calls = study(own, out=tmp_path).rates["mine"], capsys.readouterr().out.count("call")
        np.testing.assert_array_equal(rates, study(own).rates["mine"])
        capsys.readouterr()
        return calls

    assert [resumed(*case) for case in ((1, "0.5"), (1, "0.5"), (0.5, "0.5"), (0.5, "0.1"))] == [6, 2, 6, 8]


def test_a_second_scenario_leaves_the_first_ones_files(tmp_path):
    first = study(out=tmp_path, draws=1).files
    before = [path.read_bytes() for path in first]
    assert set(study(out=tmp_path, draws=1, scenario=Scenario(elements=3)).files).isdisjoint(first)
    assert [path.read_bytes() for path in first] == before
    assert study(out=tmp_path, draws=2).files == first


def test_the_command_takes_a_file_to_a_cluster_that_lacks_it(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    (tmp_path / "lab_share.py").write_text("def share(): return 0.5")
    (tmp_path / "lab_scheme.py").write_text(SCHEME.format(helper="lab_share"))
    flags = [
        "study",
        "ul_weight",
        "--values",
        "0.2",
        "--draws",
        "2",
        "--schemes",
        "equal-es",
        f"--out={tmp_path}",
    ]
    addresses = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(n_workers=1, threads_per_worker=1, **addresses) as cluster:
        assert (
            main(
                [
                    *flags,
                    f"--own=even={tmp_path}/lab_scheme.py:mine",
                    "--scheduler",
                    cluster.scheduler_address,
                ]
            )
            == 0
        )
    (row,) = csv.DictReader((tmp_path / "ul_weight-fast-differences.csv").read_text().splitlines())
    assert (row["scheme"], row["against"]) == ("even", "equal-es")
    assert float(row["weighted_sum_rate_difference"]) == pytest.approx(0, abs=0.02)


def test_the_command_saves_a_draw_and_passes_on_the_plain_start(tmp_path, monkeypatch):
    assert (
        main(["study", "elements", "--seed", "3", "--save-draw", "5", "17", str(tmp_path / "draw.npz")]) == 0
    )
    saved = starris.load_problem(tmp_path / "draw.npz")
    np.testing.assert_array_equal(saved.dl_cascade, study_problem("elements", 5, 17, seed=3).dl_cascade)
    starts = []
    monkeypatch.setattr(
        "starris_service.solve", lambda p, **options: starts.append(options["plain_start"]) or solve(p)
    )
    monkeypatch.setattr("starris_service.studies.outputs.write", lambda *_: "abc")
    flags = [
        "study",
        "elements",
        "--values=4",
        "--draws=1",
        "--schemes=es",
        "--method=alternating",
        f"--out={tmp_path}",
    ]
    assert main(flags) == main([*flags, "--plain-start"]) == 0
    assert starts == [False, True]


@pytest.mark.parametrize(("worth_s", "sent"), [(0, [5]), (1e9, [])])
def test_workers_start_only_for_work_that_repays_them(monkeypatch, worth_s, sent):
    counts = []
    monkeypatch.setattr(workers, "_WORTH_WORKERS_S", worth_s)
    monkeypatch.setattr(
        workers, "run_locally", lambda study, jobs, _: counts.append(len(jobs)) or map(study.run_job, jobs)
    )
    assert study(jobs=None).rates["es"].all()
    assert counts == sent


def test_a_search_refuses_a_scenarios_surface_rather_than_ignoring_it(tmp_path, capsys):
    (tmp_path / "lab.toml").write_text("phase_bits = 2")
    assert main(["search", "--rows=2", "--columns=2", f"--scenario={tmp_path}/lab.toml"]) == 1
    assert "takes its surface from flags" in capsys.readouterr().err


def test_a_fingerprint_follows_a_module_that_is_imported_inside_the_function(monkeypatch):
    helper = ModuleType("lab_settings")
    monkeypatch.setitem(sys.modules, "lab_settings", helper)
    mine, digests = defined("def mine(p):\n from lab_settings import SHARE\n return SHARE"), []
    for share in (0.5, 0.5, 0.4):
        helper.SHARE = share
        digests.append(fingerprint(mine).digest)
    assert digests[0] == digests[1] != digests[2]
