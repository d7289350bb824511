import numpy as np
import pytest
from scipy.io import savemat

import starris
from starris.estimation import Sounding, estimate_channels, estimate_problem, training_patterns

SETUP = {"side": [0, 1], "bs_power_w": 1, "dl_noise_w": 1}
ADVICE = "if a user has several antennas, keep one of them"


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("dl_direct", (2, 3, 4)),
        ("dl_direct", (6, 4)),
        ("dl_cascade", (2, 8, 3, 4)),
        ("ul_cascade", (2, 8, 4, 3)),
        ("surface_to_user", (2, 3, 8)),
        ("cross_direct", (2, 3, 2, 3)),
    ],
)
def test_a_problem_and_its_file_say_what_to_do(name, shape, tmp_path):
    fields = SETUP | {name: np.ones(shape)}
    savemat(tmp_path / "lab.mat", fields)
    for make in (lambda: starris.Problem(**fields), lambda: starris.load_problem(tmp_path / "lab.mat")):
        with pytest.raises(starris.InvalidInputError, match=f"{name}: .*{ADVICE}"):
            make()


def test_a_sounding_and_its_file_say_what_to_do(tmp_path):
    patterns = training_patterns(4)
    readings = np.ones((len(patterns), 2, 3, 4), complex)
    with pytest.raises(starris.InvalidInputError, match=ADVICE):
        estimate_channels(patterns, Sounding(dl=readings), side=[0, 1])
    shown = {
        "pattern_reflection": patterns.coefficients[:, 0],
        "pattern_transmission": patterns.coefficients[:, 1],
    }
    for measured in ({"dl": readings}, {"dl_power_dbm": readings[..., 0].real}):
        np.savez(tmp_path / "lab.npz", **shown, **measured, **SETUP)
        with pytest.raises(starris.InvalidInputError, match=ADVICE):
            estimate_problem(tmp_path / "lab.npz")


@pytest.mark.parametrize("changes", [{"dl_direct": np.ones((3, 4))}, {"dl_weight": np.ones(4)}])
def test_other_faults_of_shape_get_no_such_advice(changes):
    with pytest.raises(starris.InvalidInputError, match="expected shape") as caught:
        starris.Problem(**SETUP | {"dl_direct": np.ones((2, 4))} | changes)
    assert ADVICE not in str(caught.value)
