import json
import os
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import starris


def test_ten_thousand_mutated_inputs_are_refused_cleanly_or_answered(tmp_path):
    script = Path(__file__).with_name("fuzz.py")
    environment = os.environ | {"PYTHONPATH": str(script.parents[1])}
    command = [sys.executable, script, "10000", "0", tmp_path]
    result = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=1800)
    assert result.returncode == 0, result.stderr
    tally = json.loads(result.stdout)
    assert sum(tally.values()) == 10_000
    assert len(tally) == 2 * 10, "every reader should both refuse and accept some"


def test_tiny_mat_files_that_declare_huge_arrays_are_refused(tmp_path):
    with h5py.File(tmp_path / "new.mat", "w") as file:
        file.create_dataset("dl_direct", shape=(10**6, 10**6), dtype=float, chunks=(8, 8))
    savemat(tmp_path / "old.mat", {"dl_direct": np.ones((3, 5))})
    huge = (
        (tmp_path / "old.mat")
        .read_bytes()
        .replace(np.int32([3, 5]).tobytes(), np.int32([10**6] * 2).tobytes())
    )
    (tmp_path / "old.mat").write_bytes(huge)
    for name in ("new.mat", "old.mat"):
        with pytest.raises(starris.InvalidInputError, match="dl_direct: declares 1,000,000,000,000 entries"):
            starris.load_problem(tmp_path / name)
