import pickle
import subprocess
import sys

import numpy as np
import pytest

from problems import gaussian, random_fields
from starris import InvalidInputError, Problem

NAN_AT = np.ones((2, 3), complex)
NAN_AT[1, 2] = np.nan


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dl_direct": NAN_AT}, "dl_direct: must be finite, got NaN at index [1, 2]"),
        ({"bs_power_w": np.inf}, "bs_power_w: must be finite, got infinity"),
        ({"dl_weight": [1, np.nan]}, "dl_weight: must be finite, got NaN at index [1]"),
        (
            {"ul_direct": np.ones((3, 2))},
            "ul_direct: expected shape U×Nr = 2×Nr, got 3×2; it looks transposed",
        ),
        (
            {"dl_cascade": np.ones((2, 3, 8))},
            "dl_cascade: expected shape U×M×Nt = 2×M×3, got 2×3×8; it looks t",
        ),
        ({"cross_cascade": np.ones((2, 2, 7))}, "cross_cascade: expected shape U×U×M = 2×2×8, got 2×2×7"),
        ({"ul_power_w": [1, 2, 3]}, "ul_power_w: expected shape U = 2 or a scalar, got 3"),
        ({"bs_power_w": -1}, "bs_power_w: must not be negative, got -1"),
        ({"ul_weight": [1, -2]}, "ul_weight: must not be negative, got -2"),
        ({"dl_noise_w": 0}, "dl_noise_w: must be positive, got 0"),
        ({"dl_weight": 0, "ul_weight": 0}, "dl_weight: all weights are zero"),
        ({"protocol": "XS"}, "protocol: unknown value 'XS'; choose from ES, MS, TS"),
        ({"dl_cascde": 1}, "dl_cascde: unknown field; did you mean dl_cascade?"),
        ({"side": [0, 2]}, "side: must be at most 1, got 2"),
        ({"side": [0, 0.5]}, "side: must be a whole number, got 0.5"),
        ({"side": None}, "side: is required"),
        ({"ul_noise_w": None}, "ul_noise_w: is required when there is uplink CSI"),
        ({"bs_power_dbm": 30}, "bs_power_dbm: bs_power_w is given too"),
        ({"bs_power_w": "high"}, "bs_power_w: must be numeric, got 'high'"),
        ({"bs_power_w": 1j}, "bs_power_w: must be real"),
        ({"dl_direct": [[1, 2], [3]]}, "dl_direct: has rows of different lengths"),
        ({"surface_to_user": np.ones((2, 8))}, "dl_cascade: give it or its hops"),
        (
            {"dl_cascade": None, "bs_to_surface": np.ones((8, 3))},
            "surface_to_user: is required with the other",
        ),
        ({"ul_direct": None, "ul_cascade": None}, "ul_weight: needs uplink CSI"),
        ({"dl_noise_w": 1e-40}, "dl_direct: at full power it arrives 41"),
        ({"dl_direct": np.full((2, 3), 1e200)}, "dl_direct: holds values too large"),
        ({"side": np.zeros(33)}, "side: has 33 users; the range is 1 to 32"),
    ],
)
def test_bad_input_names_the_field_and_the_cause(changes, message):
    with pytest.raises(InvalidInputError) as caught:
        Problem(**random_fields(**changes))
    assert str(caught.value).startswith(message)
    assert caught.value.field == message.partition(":")[0]


def test_hops_are_refused_before_they_are_expanded():
    hops = {"surface_to_user": np.ones((32, 16384)), "bs_to_surface": np.ones((16384, 64))}
    with pytest.raises(InvalidInputError, match="33,554,432 coefficients"):
        Problem(side=np.zeros(32), bs_power_w=1, dl_noise_w=1, **hops)


def test_hops_expand_to_their_products():
    rng = np.random.default_rng(0)
    shapes = {
        "bs_to_surface": (8, 3),
        "surface_to_user": (2, 8),
        "user_to_surface": (2, 8),
        "surface_to_bs": (8, 2),
    }
    hops = {name: gaussian(rng, *shape) for name, shape in shapes.items()}
    problem = Problem(**random_fields(dl_cascade=None, ul_cascade=None, cross_cascade=None), **hops)
    assert problem.dl_cascade[1, 5, 2] == pytest.approx(
        hops["surface_to_user"][1, 5] * hops["bs_to_surface"][5, 2]
    )
    assert problem.ul_cascade[0, 4, 1] == pytest.approx(
        hops["user_to_surface"][0, 4] * hops["surface_to_bs"][4, 1]
    )
    np.testing.assert_allclose(
        problem.cross_cascade[0, 1], hops["surface_to_user"][0] * hops["user_to_surface"][1]
    )
    assert not problem.cross_cascade[1, 1].any()
    np.testing.assert_array_equal(problem.replace(cross_cascade=None).dl_cascade, problem.dl_cascade)


def test_decibels_scalars_and_blocked_paths():
    problem = Problem(**random_fields(dl_direct=None, protocol=" ms")).replace(
        ul_power_dbm=20, rsi_gain_db=-30
    )
    assert problem.ul_power_w.tolist() == pytest.approx([0.1, 0.1])
    assert problem.rsi_gain == pytest.approx(1e-3)
    assert problem.dl_direct.tolist() == [[0] * 3] * 2
    assert problem.protocol == "MS"


def test_a_problem_cannot_change_after_it_is_checked():
    fields = random_fields()
    problem = Problem(**fields)
    fields["dl_direct"][0, 0] = np.nan
    assert np.isfinite(problem.dl_direct).all()
    with pytest.raises(AttributeError, match="replace"):
        problem.bs_power_w = -1
    for instance in (problem, pickle.loads(pickle.dumps(problem))):
        with pytest.raises(ValueError, match="read-only"):
            instance.dl_direct[0, 0] = 0


def test_the_client_package_is_light():
    script = "import sys, starris, starris.emulator; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert not {"numba", "cvxpy", "starris_service", "scipy"} & set(loaded.split())


def test_grpc_and_the_control_loop_load_on_first_use():
    script = (
        "import sys, starris, starris.emulator; print(*sys.modules); "
        "[getattr(one, name) for one in (starris, starris.estimation) for name in {*dir(one), *one.__all__}]"
    )
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert not {"grpc", "asyncio", "starris.control", "starris.estimation.power"} & set(loaded.split())
