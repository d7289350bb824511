"""Files that are good, or bad for another reason than damage."""

import json
import pickle
import subprocess
import sys
import zipfile

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import starris
from matfiles import append_string
from problems import random_fields
from starris import InvalidInputError, Problem, child
from starris.files import isolation

FIELDS = random_fields(users=2, elements=2, tx=2, rx=0)  # square, so that a transposition would pass


def assert_loads(path, fields=FIELDS, **arguments):
    np.testing.assert_equal(starris.load_problem(path, **arguments).fields, Problem(**fields).fields)


@pytest.fixture
def no_child():
    isolation._stop()
    yield
    isolation._stop()


def test_plain_hdf5_keeps_its_axes(tmp_path):
    with h5py.File(tmp_path / "plain.h5", "w") as file:
        file.update(FIELDS | {"protocol": "MS"})
    assert_loads(tmp_path / "plain.h5", FIELDS | {"protocol": "MS"})


def test_masked_values_are_refused_wherever_they_come_in():
    masked = np.ma.masked_array(FIELDS["dl_direct"], [[0, 1], [0, 0]])
    for value in (masked, list(masked)):
        with pytest.raises(InvalidInputError, match="dl_direct: has masked entries"):
            Problem(**FIELDS | {"dl_direct": value})
        with pytest.raises(InvalidInputError, match="dl_direct: has masked entries"):
            Problem(**FIELDS).replace(dl_direct=value)
    with pytest.raises(InvalidInputError, match="bs_power_dbm: has masked entries"):
        Problem(**FIELDS).replace(bs_power_dbm=np.ma.masked)
    whole = Problem(**FIELDS).replace(dl_direct=np.ma.masked_invalid(2 * FIELDS["dl_direct"]))
    assert type(whole.dl_direct) is np.ndarray
    np.testing.assert_equal(whole.dl_direct, 2 * FIELDS["dl_direct"])


def test_a_matlab_string_is_named_and_matters_only_as_a_field(tmp_path):
    savemat(path := tmp_path / "strings.mat", FIELDS)
    for name in ("protocol", "note"):
        append_string(path, name)
    with pytest.raises(InvalidInputError, match='protocol: is a MATLAB "string"'):
        starris.load_problem(path, ignore_unknown=True)
    assert_loads(path, names={"protocol": None}, ignore_unknown=True)


@pytest.mark.parametrize("host", ["MATLAB", "python-that-fails", "frozen"])
def test_a_host_that_is_not_python(tmp_path, monkeypatch, no_child, host):
    savemat(tmp_path / "good.mat", FIELDS)
    (tmp_path / host).write_text(f"#!/bin/sh\ntouch {tmp_path / 'ran'}\nexit 1\n")
    (tmp_path / host).chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(tmp_path / host))
    monkeypatch.setattr(sys, "frozen", host == "frozen", raising=False)
    assert_loads(tmp_path / "good.mat")
    assert (tmp_path / "ran").exists() == host.startswith("python")
    if host == "MATLAB":
        assert child._interpreter().name.startswith("python")


def test_a_missing_library_is_named_from_the_child_too(tmp_path, monkeypatch, no_child):
    savemat(tmp_path / "good.mat", FIELDS)
    (tmp_path / "scipy.py").write_text("raise ImportError('absent')")
    (tmp_path / "sitecustomize.py").write_text("print('Welcome to the lab')")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(starris.StarrisError, match=r"^reading a MAT-file needs the `matlab` extra"):
        starris.load_problem(tmp_path / "good.mat")


def test_importing_the_client_loads_no_library_of_a_format():
    check = "import starris, sys; assert not {'scipy', 'h5py'} & sys.modules.keys()"
    assert subprocess.run([sys.executable, "-c", check], check=False).returncode == 0


def test_octave_indices_and_cells(tmp_path):
    blocks = [
        ("notes", "cell\n# rows: 1\n# columns: 1"),
        ("<cell-element>", "scalar\n5"),
        ("group", "lazy_index"),
        ("index_value", "matrix\n# rows: 1\n# columns: 2\n 2 3"),
    ]
    (tmp_path / "find.mat").write_text("".join(f"# name: {name}\n# type: {rest}\n" for name, rest in blocks))
    assert_loads(tmp_path / "find.mat", FIELDS | {"group": [2, 3]}, ignore_unknown=True, **FIELDS)


@pytest.mark.parametrize("kind", ["range", "double_range"])
def test_an_octave_range_with_a_step_of_zero_gives_its_length(tmp_path, kind):
    """So Octave 6 and earlier save `3 * ones(1, 2)`."""
    (tmp_path / "a.mat").write_text(f"# name: group\n# type: {kind}\n# base, length, increment\n3 2 -0\n")
    assert_loads(tmp_path / "a.mat", FIELDS | {"group": [3, 3]}, **FIELDS)


@pytest.mark.parametrize("spelling", ["1+-2j", "(1.0e+00+-2.0e+00j)", "1 - 2i", " (1-2j)"])
def test_complex_numbers_as_text(tmp_path, spelling):
    fields = {"side": [0], "bs_power_w": 1, "dl_noise_w": 1}
    (tmp_path / "a.json").write_text(json.dumps(fields | {"dl_direct": spelling}))
    assert_loads(tmp_path / "a.json", fields | {"dl_direct": [[1 - 2j]]})


def test_other_formats_are_called_what_they_are(tmp_path):
    np.save(tmp_path / "a.npy", np.eye(2))
    (tmp_path / "a.pkl").write_bytes(pickle.dumps(FIELDS))
    (tmp_path / "a.txt").write_text("#Parameters = {Cv=0.2}\n1 2\n")
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w") as archive:
        archive.writestr("sheet.xml", "")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_group("side").attrs["OCTAVE_NEW_FORMAT"] = 1
    causes = {"npy": "a .npy file", "pkl": "a pickle", "txt": "not a", "xlsx": "a ZIP", "h5": "in Octave's"}
    for suffix, cause in causes.items():
        with pytest.raises(InvalidInputError, match=f"file: is {cause}"):
            starris.load_problem(tmp_path / f"a.{suffix}")
