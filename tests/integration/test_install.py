"""The packages as pip gives them: alone, at their floors, and in place of the release."""

import json
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from installing import ROOT, environment, install, run
from serving import quiet_server, reserved_address

PROGRAM = Path(__file__).with_name("lab_program.py")
CHORES = PROGRAM.with_name("lab_chores.py")
RELEASE = "605a627"
WHOLE, CLIENT = (
    tomllib.loads((ROOT / part / "pyproject.toml").read_text())["project"] for part in ("", "client")
)
ALL_DONE = json.dumps(dict.fromkeys(CLIENT["optional-dependencies"], "done"))


def floors(project, *extras):
    needs = project["dependencies"] + [
        need for extra in extras for need in project["optional-dependencies"][extra]
    ]
    return [need.replace(">=", "==", 1) for need in needs]


def installed(python):
    listed = json.loads(run(python, "-m", "pip", "list", "--local", "--format", "json"))
    return {package["name"].lower(): package["version"] for package in listed}


def find_python(version):
    """An interpreter of this version that can make environments, from the PATH, pyenv or uv, or None."""
    name = f"python{version}"
    found = [shutil.which(name)]
    for versions, manager, *question in (("versions/*", "pyenv", "root"), ("*", "uv", "python", "dir")):
        if shutil.which(manager):
            found += sorted(Path(run(manager, *question).strip()).glob(f"{versions}/bin/{name}"))
    for python in filter(None, found):  # pyenv's shim is on the PATH even when it leads nowhere
        if not subprocess.run([python, "-c", "import ensurepip"], capture_output=True).returncode:
            return python
    return None


def assert_a_lab_can_work(*command, address, **variables):
    achieved_share = float(run(*command, PROGRAM, address, **variables))
    assert 0.9 < achieved_share < 1.1


@pytest.fixture(scope="module")
def git_url(tmp_path_factory):
    """A repository of the working tree's packages, committed or not."""
    folder = tmp_path_factory.mktemp("repository")
    for part in ("client", "service"):
        shutil.copytree(ROOT / part, folder / part, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder)
    git = ["git", "-C", folder, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--message", "Test"]):
        run(*git, *command)
    return f"git+{folder.as_uri()}"


@pytest.fixture(scope="module")
def oldest_client(git_url, tmp_path_factory):
    """The client alone, on the oldest Python and packages that it allows."""
    version = CLIENT["requires-python"].removeprefix(">=")
    if not (python := find_python(version)):
        pytest.skip(f"no Python {version} is on the PATH, or under pyenv or uv")
    packages = (f"{git_url}#subdirectory=client", *floors(CLIENT))
    return environment(tmp_path_factory.mktemp("oldest"), *packages, base=(python, "-m", "venv"))


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    if subprocess.run(["git", "-C", ROOT, "archive", "--output", folder / "tree.tar", RELEASE]).returncode:
        pytest.skip(f"this clone lacks the released commit {RELEASE}; `git fetch --unshallow` gets it")
    run("tar", "--extract", "--file", folder / "tree.tar", "--directory", folder)
    return folder


@pytest.fixture(scope="module")
def restless():
    """A server that moves streams all the time."""
    with quiet_server(rebalance_seconds=0.05, max_request_mib=1) as server:
        yield server


def test_the_two_distributions_agree():
    assert (CLIENT["name"], CLIENT["version"]) == (WHOLE["name"], WHOLE["version"] + "+client")
    assert CLIENT["optional-dependencies"].keys() <= WHOLE["optional-dependencies"].keys()


def test_the_client_works_beside_debians_gnu_radio(debian_python, server):
    beside = "import gnuradio.gr, runpy, sys; runpy.run_path(sys.argv.pop(1))"
    assert_a_lab_can_work(debian_python, "-c", beside, address=server.address)
    assert installed(debian_python).keys() - {"pip", "setuptools", "typing_extensions"} <= {
        "starris",
        "grpcio",
        "protobuf",
    }


def test_the_client_works_at_its_floors(oldest_client, restless, tmp_path):
    brought = installed(oldest_client).keys() - {"pip", "setuptools", "six"}
    assert brought == {"starris", "numpy", "grpcio", "protobuf", "tomli"}
    with reserved_address() as absent:
        assert_a_lab_can_work(oldest_client, address=f"{absent},{restless.address}")
    achieved = json.loads(run(oldest_client, PROGRAM.with_name("lab_loop.py"), restless.address, tmp_path))
    assert achieved.keys() == {"steering", "power", "controller", "incoherent controller"}
    assert min(achieved.values()) > 0.8, achieved
    without = json.loads(run(oldest_client, CHORES, restless.address, tmp_path))
    assert all(f"needs the `{extra}` extra" in without[extra] for extra in CLIENT["optional-dependencies"])


def test_the_client_uses_nothing_that_its_oldest_numpy_lacks(oldest_client):
    assert run(oldest_client, PROGRAM.with_name("lab_keywords.py")) == ""


def test_the_clients_extras_work_at_their_floors(oldest_client, restless, tmp_path):
    extras = tmp_path / "extras"
    install(oldest_client, "--target", extras, *floors(CLIENT, *CLIENT["optional-dependencies"]))
    assert ALL_DONE in run(oldest_client, CHORES, restless.address, tmp_path, PYTHONPATH=str(extras))


def test_the_released_client_works_with_this_server(release, restless):
    assert_a_lab_can_work(sys.executable, address=restless.address, PYTHONPATH=str(release / "client"))
    where = run(
        sys.executable, "-c", "import starris; print(starris.__file__)", PYTHONPATH=str(release / "client")
    )
    assert where.startswith(str(release))


def test_the_release_the_client_and_the_whole_take_each_others_place(release, git_url, tmp_path):
    python = environment(tmp_path, "--no-deps", release)
    for source, project in [(git_url, WHOLE), (f"{git_url}#subdirectory=client", CLIENT), (git_url, WHOLE)]:
        install(python, "--no-deps", source)
        assert installed(python)["starris"] == project["version"]
        assert (tmp_path / "bin/starris").exists() is (project is WHOLE)
        assert bool(list(tmp_path.glob("lib/*/site-packages/starris_service/*.py"))) is (project is WHOLE)
        assert not list(tmp_path.glob("lib/*/site-packages/starris/problem.py"))  # the release had it there


@pytest.mark.skipif(sys.version_info >= (3, 13), reason="the oldest versions have no wheels past Python 3.12")
def test_the_whole_works_at_its_floors(git_url, tmp_path):
    python = environment(tmp_path / "venv", git_url, *floors(WHOLE, "dask"))
    cache = {"STARRIS_CACHE_DIR": str(tmp_path)}
    assert "round trip" in run(python.with_name("starris"), "demo", "--draws", "2", **cache)
    output = run(python, PROGRAM.with_name("smoke.py"), tmp_path, **cache)
    assert ALL_DONE in output
