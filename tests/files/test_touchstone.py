"""Touchstone files, against circuits whose S-parameters are worked out by hand."""

import numpy as np
import pytest

from starris import InvalidInputError, load_states
from starris.files import touchstone

# A two-port that is not reciprocal: V1 = Z11 I1 + Z12 I2, and V2 = Z21 I1 + Z22 I2, in ohms.
Z11, Z12, Z21, Z22 = 30 + 40j, 5 - 2j, 70 + 10j, 90 - 25j
DET = Z11 * Z22 - Z12 * Z21
CIRCUIT = {
    "Z": np.array([[Z11, Z12], [Z21, Z22]]),
    "Y": np.array([[Z22, -Z12], [-Z21, Z11]]) / DET,
    "H": np.array([[DET, Z12], [-Z21, 1]]) / Z22,
    "G": np.array([[1, -Z12], [Z21, DET]]) / Z11,
}
OHMS_IN = {"Z": 1, "Y": -1, "H": np.diag([1, -1]), "G": np.diag([-1, 1])}
"""The power of ohms in each entry's unit."""
ROW = "1 0.1 0 0.2 0 0.3 0 0.4 0\n"
LATER = "2" + ROW[1:]


def scattering(r1, r2):
    """The textbook's formulas for a two-port between two resistances."""
    cross, through = Z12 * Z21, 2 * np.sqrt(r1 * r2)
    entries = [
        [(Z11 - r1) * (Z22 + r2) - cross, through * Z12],
        [through * Z21, (Z11 + r1) * (Z22 - r2) - cross],
    ]
    return np.array(entries) / ((Z11 + r1) * (Z22 + r2) - cross)


def pairs(values):
    return " ".join(f"{value.real} {value.imag}" for value in np.ravel(values))


def version_2(data, keywords="", ports=2, options="S RI", count=1, end="[End]\n"):
    head = f"[Version] 2.0\n# {options}\n[Number of Ports] {ports}\n[Number of Frequencies] {count}\n"
    return f"{head}{keywords}\n[Network Data]\n{data}\n{end}"


def assert_reads(content, expected, suffix=".ts"):
    np.testing.assert_allclose(touchstone.read(content, suffix).scattering[0], expected, atol=1e-12)


@pytest.mark.parametrize("parameter", CIRCUIT)
def test_version_1_is_normalised_and_version_2_is_in_ohms(parameter):
    matrix = CIRCUIT[parameter]
    normalised = matrix / 75.0 ** OHMS_IN[parameter]
    assert_reads(f"# {parameter} RI R 75\n1 {pairs(normalised.T)}\n", scattering(75, 75), ".s2p")
    for order, listed in (("12_21", matrix), ("21_12", matrix.T)):
        for option, keyword, ohms in [
            ("", "", (50, 50)),
            ("R 75", "", (75, 75)),
            ("R 75", "[Reference] 20 ! the first\n 377", (20, 377)),
        ]:
            keywords = f"[Two-Port Data Order] {order}\n{keyword}"
            content = version_2(f"1 {pairs(listed)}", keywords, options=f"{parameter} RI {option}")
            assert_reads(content, scattering(*ohms))


def test_version_1_1_has_a_resistance_for_each_port():
    normalised = CIRCUIT["Z"] / np.sqrt(np.outer([20, 377], [20, 377]))
    assert_reads(f"# GHz Z RI R 20 377\n1 {pairs(normalised.T)}\n", scattering(20, 377), ".s2p")


@pytest.mark.parametrize("name", ["cell.s1p", "cell.y1p", "cell.txt"])
def test_three_times_the_admittance_reflects_minus_a_half(tmp_path, name):
    (tmp_path / name).write_text("# RI R 50 Y MHz\n5800 3 0\n")
    assert load_states(tmp_path / name, 5.8e9)["state_reflection"] == pytest.approx([-0.5])


@pytest.mark.parametrize(
    ("options", "row"),
    [
        ("#", "2 0.1 90"),
        ("# db", "2 -20 90"),
        ("#r 75 ri khz s ! remark", "2e6 0 .1"),
        ("  # S R 50 Hz\n# GHz Z RI", "2E+09\t0.1\t+90 ! only the first line of options counts"),
        ("! # MHz\n# GHz S RI R", "2 0 0.1\n! Port Impedance 377 0"),
    ],
)
def test_options_come_in_any_order_and_have_defaults(options, row):
    network = touchstone.read(f"{options}\n{row}", ".S1P")
    assert (network.frequencies_hz[0], network.scattering.item()) == pytest.approx((2e9, 0.1j))


@pytest.mark.parametrize("order", ["12_21", "21_12"])
@pytest.mark.parametrize("layout", ["Lower", "Upper"])
def test_a_triangle_of_two_ports_is_symmetric(layout, order):
    keywords = f"[Two-Port Data Order] {order}\n[Matrix Format] {layout}"
    assert_reads(version_2("1 1 0 2 0 3 0", keywords), [[1, 2], [2, 3]])


def test_more_ports_are_listed_row_by_row():
    full, symmetric = np.arange(25).reshape(5, 5), [[1, 2, 3], [2, 4, 5], [3, 5, 6]]
    wrapped = "1 " + "".join(f"{pairs(row[:4])}\n{pairs(row[4:])}\n" for row in full)
    for suffix in (".s5p", ".txt"):
        assert_reads(f"# RI\n{wrapped}2{wrapped[1:]}", full, suffix)
    assert_reads(version_2(wrapped, ports=5), full)
    assert_reads(version_2("1 1 0\n2 0 4 0\n3 0 5 0 6 0", "[Matrix Format] Lower", 3), symmetric)
    assert_reads(version_2("1 1 0 2 0 3\n0 4 0 5 0 6 0", "[matrix format] UPPER", 3), symmetric)


def test_information_and_noise_are_passed_over():
    noise = "2 0.7 0.64 69 0.38\n18 2.7 0.46 -33 0.40\n"
    keywords = "[Two-Port Data Order] 21_12\n[Number of Noise Frequencies] 2\n"
    keywords += "[Begin Information]\n[Maker] us\n# 3\n1 2 3\n[End Information]"
    for content in (
        f"# RI\n{ROW}{LATER}{noise}",
        version_2(f"{ROW}{LATER}[Noise Data]\n{noise}", keywords, count=2),
        version_2(ROW + LATER, keywords, count=2, end=""),
    ):
        network = touchstone.read(content, ".s2p")
        assert network.frequencies_hz.tolist() == [1e9, 2e9]
        assert network.scattering.tolist() == [[[0.1, 0.3], [0.2, 0.4]]] * 2


def test_no_cut_gives_a_wrong_value():
    values = np.random.default_rng(0).normal(size=(14, 8))
    data = "".join(f"{n + 1} " + " ".join(f"{x:.3e}" for x in row) + "\n" for n, row in enumerate(values))
    for content in (f"# RI\n{data}", version_2(data, "[Two-Port Data Order] 21_12", count=14)):
        whole = touchstone.read(content, ".s2p").scattering
        for end in range(len(content) - 200, len(content)):
            try:
                found = touchstone.read(content[:end], ".s2p").scattering
            except InvalidInputError:
                continue
            # Version 1 does not say how many frequencies it has.
            np.testing.assert_array_equal(found, whole if "[Version]" in content else whole[: len(found)])


REFUSED = {
    "cut short: .Number of Frequencies. is 3, but it holds 2": version_2(ROW + LATER, count=3),
    "is too long": version_2(ROW + LATER),
    "cut short: .* that of line 3 has 5": f"#\n{ROW}2 0.1 0 0.2 0\n",
    "line 3: has too few or too many": f"#\n{ROW}2 0.1 0\n{LATER}",
    "line 3: goes back": f"#\n{LATER}{ROW}",
    "line 2: the frequency must be finite": f"#\nnan{ROW[1:]}",
    "line 2: '0,1' is not a number; write decimal points": "#\n" + ROW.replace(".", ","),
    "line 2: a magnitude is negative": "#\n" + ROW.replace("0.2", "-3"),
    "line 1: 'ri' has no place": f"# MA RI\n{ROW}",
    "line 1: 't' has no place": f"# GHz T MA\n{ROW}",
    "lacks the line that gives its units": ROW,
    "1 to 32 ports": version_2(ROW, ports=10**9),
    "mixed-mode parameters are not read": version_2(ROW, "[Mixed-Mode Order] D1,2 C1,2"),
    "'sparse matrix mapping' is unknown": version_2(ROW, "[Sparse Matrix Mapping]"),
    "S21 cannot be told from S12": version_2(ROW),
    "must be full or lower or upper": version_2(ROW, "[Matrix Format] Diagonal"),
    "must be 2.0 or 2.1": version_2(ROW).replace("2.0", "3.0"),
    "lacks .Version.": version_2(ROW).partition("\n")[2],
    "after .End.": version_2(ROW) + LATER,
    "without .End Information.": version_2(ROW, "[Begin Information]"),
    "positive reference": version_2("1 1 0", "[Reference] 0", 1, "Z"),
    "only for two": version_2("1 1 0", ports=1, options="H"),
    "would be infinite": version_2("1 -50 0", ports=1, options="Z RI"),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_file_in_doubt_is_refused_with_its_cause(cause):
    with pytest.raises(InvalidInputError, match=cause):
        touchstone.read(REFUSED[cause], ".s2p")


@pytest.mark.parametrize("remark", ["# GHz dB dB", "# 1 2 3 s", "# S 1 1", "# h 1.5 mm", "# R 50 ohm"])
def test_a_remark_above_a_table_is_no_line_of_options(remark):
    assert not touchstone.recognises(f"{remark}\nmag,phase\n1,90\n", ".csv")
