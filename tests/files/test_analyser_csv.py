"""A folder of a network analyser's CSV files is one measurement."""

import numpy as np
import pytest

from starris import InvalidInputError
from starris.files.layouts import load_measurement

S21 = np.random.default_rng(0).normal(size=(3, 4, 2)) @ [1e-3, 1e-3j]


def load(folder, contents):
    for number, content in enumerate(contents):
        (folder / f"trace{number}.csv").write_text(content, "utf-8")
    return load_measurement(folder, {}, codebook=np.eye(len(contents), 4, dtype=int)).fields


@pytest.mark.parametrize(
    ("layout", "parts"),
    [
        (
            "!CSV A.01.01\n\nBEGIN CH1_DATA\nFreq(Hz),S21(DB),S21(DEG)\n{}\nEND\n",
            lambda s: f",{20 * np.log10(abs(s))},{np.angle(s, deg=True)}",
        ),
        (
            "# Version 1.00\nfreq[Hz];re:Trc1_S21;im:Trc1_S21;\n{}\n",
            lambda s: f";{s.real};{s.imag};".replace(".", ","),
        ),
        ("Frequency\tS21 Phase (rad)\tS21 Lin Mag\n{}", lambda s: f"\t{np.angle(s)}\t{abs(s)}"),
    ],
)
def test_each_pair_of_columns_gives_the_same_pilots(tmp_path, layout, parts):
    rows = ["\n".join(f"{5e9 + at:.0f}{parts(s)}" for at, s in enumerate(sweep)) for sweep in S21]
    np.testing.assert_allclose(load(tmp_path, list(map(layout.format, rows)))["dl"][..., 0, 0], S21)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("Freq,S21(DB)\n1,-40\n", "needs two columns for S21"),
        ("Freq,S21(MAG),S21(DEG)\n1,-40,3\n", "is negative"),
        ("Freq,S21(DB),S21 phase\n1,-40,3\n", "has no unit"),
        ("Freq,S21(DB),S21(DEG)\n1,-40\n", "line 2 has ''"),
        ("Freq,S21(DB),S21(DEG)\n1,-40,3\n1,-41,3\n", "repeats a frequency"),
        ("BEGIN CH1_DATA\nFreq,S21(DB),S21(DEG)\n1,-40,3", "cut short"),
        ("Freq,S21(DB),S21(DEG)\n1,-40,3\nEND\nBEGIN CH2_DATA\n", "several channels"),
        ("id,pattern\n1,0x81\n", "no header of a sweep"),
    ],
)
def test_a_doubtful_sweep_is_refused_with_its_name(tmp_path, content, cause):
    with pytest.raises(InvalidInputError, match=f"trace0.csv: .*{cause}"):
        load(tmp_path, [content] * 2)
