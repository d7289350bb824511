"""Two states, 0.5∠60° and 0.8∠−90°, as each tool and each hand writes them."""

import re

import numpy as np
import pytest

from starris import InvalidInputError, load_states

STATES = np.array([0.5 * np.exp(1j * np.pi / 3), -0.8j])
R, T = {"state_reflection": STATES}, {"state_transmission": STATES}
DB = ["-6.0206,60", "-1.9382,-90"]
LINEAR = ["0.5,60", "0.8,-90"]
PARTS = ["0.25,0.433013", "0,-0.8"]
RADIANS = ["0.5,1.047198", "0.8,-1.570796"]
AT = {"frequency_hz": 5.8e9}


def table(header, values, row="{n},{}", delimiter=","):
    rows = [row.format(pair, n=n + 1).replace(",", delimiter) for n, pair in enumerate(values)]
    return "\n".join([header, *rows, ""])


def read(tmp_path, content, name="cell.csv", **arguments):
    (tmp_path / name).write_text(content, encoding="utf-8")
    return load_states(tmp_path / name, **arguments)


def assert_states(found, expected):
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        assert found[name].shape == np.shape(values)
        np.testing.assert_allclose(found[name], values, atol=1e-5)


def cst_blocks(variables):
    header = '#"Frequency / MHz"\t"S2,1 ({0}) [Magnitude]"\t"S2,1 ({0}) [Phase]"'
    return "".join(
        f"#Parameters = {{{one}}}\n{header.format(n + 1)}\n#------\n5000\t0.1\t10\n5800.0002\t{pair}\n"
        for n, (one, pair) in enumerate(
            zip(variables, [pair.replace(",", "\t") for pair in LINEAR], strict=True)
        )
    )


UNDERSTOOD = {
    "HFSS, in radians": (table('"$L [mm]","mag(S(1,2)) []","ang_rad(S(1,2)) [rad]"', RADIANS), {}, T),
    "HFSS, shown in radians": (table('"L [mm]","mag(S(2,2)) []","ang_deg(S(2,2)) [rad]"', RADIANS), {}, R),
    "MATLAB's expressions": (table("db(S11),angle(S11)*180/pi", DB, "{}"), {}, R),
    "the factor first": (table("V,20*log10(abs(S21)),180/pi*unwrap(angle(S21))", DB), {}, T),
    "the factor turned": (table("V,abs(S21),angle(S21) / pi * 180", LINEAR), {}, T),
    "NumPy's expressions": (table("V,np.abs(S21),np.angle(S21)*(180/np.pi)", LINEAR), {}, T),
    "MATLAB's functions": (table("V,mag2db(abs(S11)),rad2deg(angle(S11))", DB), {}, R),
    "degrees made radians": (table("V,abs(S11),phase(S11)*pi/180", RADIANS), {}, R),
    "HFSS, unquoted": (table("L [mm],re(S(2,1)) [],im(S(2,1)) []", PARTS), {}, T),
    "square brackets, unquoted": (table("V,|S[2,1]|,∠S[2,1]", LINEAR), {}, T),
    "HFSS, terminals": (table('w,"dB20(St(a_T1,a_T1)) []","cang_deg_val(St(a_T1,a_T1)) []"', DB), {}, R),
    "HFSS, cross-polar": (table('w,"dB(S(Top:2,Top:1)) []","ang_deg(S(Top:2,Top:1)) [deg]"', DB), {}, R),
    "HFSS, a column for each state": (
        "Freq [GHz]\t"
        + "\t".join(f"{part}(S(2,1)) [] - Cv='{cv}pF' t='1mm'" for part in ("re", "im") for cv in (0.2, 0.9))
        + "\n5\t0\t0\t0\t0\n5.8\t0.25\t0\t0.433013\t-0.8\n",
        AT,
        T,
    ),
    "CST, stacked": (cst_blocks(["Cv=0.2; theta=0; t=1", "Cv=0.9; theta=0; t=1"]), AT, T),
    "CST, Floquet": (
        table(
            '#"g / mm"\t"SZmax(2),Zmax(2) [Real Part]"\t"SZmax(2),Zmax(2) [Imaginary Part]"',
            PARTS,
            delimiter="\t",
        ),
        {},
        R,
    ),
    "CST, modes": (table("g,S1(2),1(1) [Magnitude in dB],S1(2),1(1) [Phase]", DB), {}, R),
    "CST, aligned, a block for each part": (
        "".join(
            f"    Frequency / GHz      S1,1 ({run})/{part}\n{'-' * 50}\n   5     0\n   5.8   {value}\n\n"
            for part, values in (("abs,dB", (-6.0206, -1.9382)), ("arg,degrees", (60, -90)))
            for run, value in enumerate(values, 1)
        ),
        AT,
        R,
    ),
    "Keysight, a channel for each side": (
        "!CSV A.01.01\n!Date: Monday, 1 May\n\n"
        + table("BEGIN CH1_DATA\nBias(V),S11 Log Mag(dB),S11 Phase(°)", DB)
        + table("END\n\nBEGIN CH2_DATA\nBias(V),S21(REAL),S21(IMAG)", PARTS)
        + "END\nSaved by the analyser\n",
        {},
        R | T,
    ),
    "Rohde & Schwarz": (
        table("# Version 1.00\n#\nfreq[Hz];db:Trc2_S21;ang:Trc2_S21;", DB, "5.8E+09,{},", ";"),
        AT,
        T,
    ),
    "instrument settings": (
        table("Model,X\nPhase offset,0\nIF bandwidth,1000\n\nV,mag,phase", LINEAR),
        {},
        R,
    ),
    "a title over units alone": (table("Lab 2, Monday\nstate,S21 [dB],S21 [deg]", DB), {}, T),
    "a row of units": (table("f,Cv,S21,S21\nMHz,pF,dB,deg", DB, "5800,{n},{}"), AT, T),
    "a row of dashes for units": (table("bias,mag,phase\nV,-,-", LINEAR), {}, R),
    "merged cells": (
        table("bias,Reflection,,Transmission,\n,mag,phase,mag,phase", LINEAR, "{n},{0},{0}"),
        {},
        R | T,
    ),
    "units in the cells": ("f,level,S21,S21\n5.8 GHz,1,-6.0206 dB,60°\n5800MHz,2,-1.9382 dB,-90°\n", AT, T),
    "no unit": (table("V,Amplitude (V/V),phase θ (0-360)", LINEAR), {}, R),
    "symbols": (table("V,|Γ|,∠Γ", LINEAR), {}, R),
    "complex cells": ("V,S21\n1,(0.25+0.433013j)\n2,0+-0.8i\n", {}, T),
    "a bare phase after its S-parameter": (
        table("V,S11 dB,Phase,S21 dB,Phase", DB, "{n},{0},{0}"),
        {},
        R | T,
    ),
    "port 1 among four": (table("V,S22 dB,S22 deg,S11 dB,S11 deg", DB, "{n},-3,10,{}"), {}, R),
    "a column that names the side": (table("mode,mag,phase", LINEAR, "transmission,{}"), {}, T),
    "on and off": (
        "f [GHz],OFF mag,OFF phase,ON mag,ON phase\n5,1,0,1,10\n5.8,0.5,60,0.8,-90\n",
        AT,
        R,
    ),
    "captions": (
        "".join(
            f"# {f} GHz\n" + table("V,mag,phase", LINEAR if f == 5.8 else ["1,10"] * 2) for f in (5, 5.8)
        ),
        AT,
        R,
    ),
    "shuffled rows": ("f [GHz],Cv,mag,phase\n5,1,1,10\n5.8,2,0.8,-90\n5,2,1,20\n5.8,1,0.5,60\n", AT, R),
    "a grid for each state": ("f [GHz],Cv,mag,phase\n5,1,1,0\n5.8,1,0.5,60\n5.8,2,0.8,-90\n6,2,1,0\n", AT, R),
    "results beside": (
        table(
            "n,Z11 re,Z11 im,mag,phase,phase error [deg],Tx gain [dB],Temp [°C]",
            LINEAR,
            "{n},50,{n},{},{n},3,2{n}",
        ),
        {},
        R,
    ),
    "phase only": ("bias [V],Phase shift [deg]\n0,0\n5,90\n", {}, {"state_reflection": [1, 1j]}),
    "one column": ("transmission phase\n0\n180\n", {}, {"state_transmission": [1, -1]}),
}

IN_DOUBT = {
    "no frequency": (cst_blocks(["Cv=1", "Cv=2"]), "2 frequencies from 5 to 5.8", AT, T),
    "an unknown subject": (
        table("V,Tx mag,Tx phase", LINEAR),
        "'Tx mag' does not say",
        {"side": "transmission"},
        T,
    ),
    "a title on transmission": (
        table("Transmission of cell B\nV,mag,phase", LINEAR),
        "speak of",
        {"side": 1},
        T,
    ),
    "a third port": (table("V,S31 dB,S31 deg", DB), "which side", {"side": "transmission"}, T),
    "two polarisations": (
        table('V,"re(S(P:1,P:1))","im(S(P:1,P:1))","re(S(P:2,P:2))","im(S(P:2,P:2))"', PARTS, "{n},1,0,{}"),
        "could each be the reflection",
        {"columns": {"S(P:2,P:2)": "reflection"}},
        R,
    ),
    "swept incidence": (
        "Theta [deg],Cv,mag,phase\n0,1,1,10\n0,2,1,20\n30,1,0.5,60\n30,2,0.8,-90\n",
        "'Theta [deg]' varies",
        {"columns": {"Theta": 30}},
        R,
    ),
    "swept incidence in CST": (
        cst_blocks(["theta=0; Cv=1", "theta=30; Cv=1"]),
        "'theta' varies",
        AT | {"columns": {"theta": "state"}},
        T,
    ),
    "swept temperature": (
        "temp,V,mag,phase\n20,1,0.5,60\n20,2,0.8,-90\n60,1,1,10\n60,2,1,20\n",
        "'temp' varies",
        {"columns": {"temp": 20}},
        R,
    ),
    "a side for each row": (
        "V,mode,mag,phase\n1,R,1,10\n1,T,0.5,60\n2,R,1,20\n2,T,0.8,-90\n",
        "gives each row its own side",
        {"columns": {"mode": "T"}},
        T,
    ),
    "a mode for each state": (
        "mode,loss,phase\nreflect,6.0206 dB,60\ntransmit,1.9382 dB,-90\n",
        "give columns={'mode': 'state'}",
        {"columns": {"mode": "state"}},
        {"state_reflection": STATES * [1, 0], "state_transmission": STATES * [0, 1]},
    ),
    "a frequency with no unit": (
        "f,V,mag,phase\n5,1,1,10\n5,2,1,20\n5.8,1,0.5,60\n5.8,2,0.8,-90\n",
        "'f' has no unit",
        AT | {"columns": {"f": "frequency GHz"}},
        R,
    ),
    "a magnitude in Polish": (
        table("V,Moduł,Phase", LINEAR),
        "'Moduł' may be the magnitude",
        {"columns": {2: "magnitude"}},
        R,
    ),
    "an expression": (
        table('V,"mag(S(1,1))^2 []","ang_deg(S(1,1)) [deg]"', LINEAR),
        "may be the magnitude",
        {"columns": {2: "magnitude"}},
        R,
    ),
    "an angle before an S-parameter": (
        "Angle [deg],S11 [dB]\n60,-6.0206\n-90,-1.9382\n",
        "may be an angle of incidence",
        {"columns": {"Angle": "phase"}},
        R,
    ),
    "radians": (table("V,S11 mag,S11 phase", RADIANS), "degrees or radians", {"columns": {"S11": "rad"}}, R),
    "decibels": (table("V,mag,phase", DB), "looks like decibels", {"columns": {"mag": "dB"}}, R),
    "titles that say nothing": (
        table('"# Channel 1"\nFrequency, Formatted Data, Formatted Data', PARTS, "+5.8E+009,{}"),
        "say what its columns are",
        AT | {"columns": {2: "real", 3: "imaginary"}},
        R,
    ),
    "no header": ("\n".join(DB), "has no header", {"columns": {1: "transmission dB", 2: "T phase deg"}}, T),
}


@pytest.mark.parametrize(("content", "arguments", "expected"), UNDERSTOOD.values(), ids=UNDERSTOOD)
def test_what_is_understood_is_read(tmp_path, content, arguments, expected):
    assert_states(read(tmp_path, content, **arguments), expected)


@pytest.mark.parametrize(("content", "message", "arguments", "expected"), IN_DOUBT.values(), ids=IN_DOUBT)
def test_what_is_in_doubt_is_named_and_an_argument_settles_it(
    tmp_path, content, message, arguments, expected
):
    with pytest.raises(InvalidInputError, match=re.escape(message)) as refusal:
        read(tmp_path, content)
    assert f"{refusal.value.field}=" in refusal.value.cause
    assert refusal.value.field in arguments
    assert_states(read(tmp_path, content, **arguments), expected)


@pytest.mark.parametrize(
    ("content", "arguments", "message"),
    [
        (table("V,S21 dB,S21 deg", DB), {"side": "reflection"}, "columns={'S21': 'reflection'}"),
        (table("V,mag,phase", LINEAR), {"columns": {"W": "state"}}, "is called 'W'"),
        (table("V,mag,phase", LINEAR), {"columns": {"V": 7}}, "no row has the values"),
        (table("V,mag,phase", LINEAR) + "off,n/a,n/a\n", {}, "line 4: 'off,n/a,n/a' is no row"),
        ("1,10\nx,y\n1,20\n", {"columns": {1: "mag", 2: "phase"}}, "line 1 looks like a state"),
        ("a,b\n1,10\nx,y\n1,20\n", {"columns": {1: "mag", 2: "phase"}}, "line 3: 'x,y' is no row"),
        (table("V,mag,phase", LINEAR) * 2, {}, "give the same state twice"),
        (table("V,mag,phase", LINEAR) + "Average,0.65,-15\n", {}, "line 4 follows END, or sums up"),
        ("V,mag dB,phase\n1,inf,10\n", {}, "line 2: column 'mag dB' is too large"),
        ("V,S11 mag,S11 phase [π rad]\n1,1,0.5\n", {}, "needs a magnitude with a phase"),
        ("V,Level [dBm],phase\n1,-40,10\n2,-43,90\n", {}, "may be the magnitude"),
        ("S11 mag,S11 phase,S11 mag B,S11 phase B\n1,10,1,20\n", {}, "give the same thing"),
        ("# 900 MHz\nmag,phase\n1,10\n# 950 MHz\n1,20\n", {}, "2 frequencies from 0.9 to 0.95 GHz"),
        ("V,mag,phase\n1,90%,10\n", {}, "'90%' in column 'mag' is not a number"),
        ("V,S11 dB,S11 deg,S21\n1,-1,10,-20\n", {}, "'S21' is not plainly"),
        ("V,R phase,T phase\n1,90,10\n", {}, "needs a magnitude"),
        ("Incidence angle [deg],mag\n30,1\n", {}, "needs a magnitude with a phase"),
        ("f [GHz],x,mag,phase\n5,1,1,10\n5.8,2,1,20\n", AT, "has one frequency only"),
        ("f [GHz],mag,phase\n5,1,10\n5.8,1,20\n5.8,1,30\n", AT, "repeat unevenly"),
        ("f [GHz],mag,phase\n5,1,10\n", AT, "outside the table, which has 5 GHz"),
        ("f [GHz],mag,phase\n5,1,10\n6,1,170\n", AT, "changes too much from 5 to 6 GHz"),
        ("state id mag phase\n0 1 10\n", {}, "has no header"),
        ("PK\3\4\0\0", {}, "save the table as CSV"),
    ],
)
def test_refusals(tmp_path, content, arguments, message):
    with pytest.raises(InvalidInputError, match=re.escape(message)):
        read(tmp_path, content, **arguments)


def resonant_cell(frequency_hz):
    """F×2 reflections of a lossy resonator tuned to two frequencies."""
    detuning = 20 * (np.asarray(frequency_hz)[..., None] / [5.7e9, 5.9e9] - 1)
    return (0.8 - 1j * detuning) / (1 + 1j * detuning)


def write_touchstone(folder, form="RI"):
    """Files of two ports, with the cell as S11, a tenth of it as S21, and other things from port 2."""
    frequencies, paths = np.linspace(5.5e9, 6.1e9, 61), [folder / "low.s2p", folder / "high.s2p"]
    for path, cell in zip(paths, resonant_cell(frequencies).T, strict=True):
        s = np.stack([cell, cell / 10, 0 * cell + 0.3, -cell], 1)
        pairs = (s.real, s.imag) if form == "RI" else (20 * np.log10(abs(s)), np.angle(s, deg=True))
        rows = np.column_stack([frequencies / 1e6, np.stack(pairs, 2).reshape(-1, 8)])
        np.savetxt(path, rows, header=f"! by hand\n# MHz S {form} R 50", comments="")
    return paths


@pytest.mark.parametrize("form", ["RI", "DB"])
def test_touchstone_files_are_interpolated_to_the_subcarriers(tmp_path, form):
    paths, band = write_touchstone(tmp_path, form), 5.8e9 + 3.3e6 * np.arange(-8, 8)
    found = load_states(paths, band)
    np.testing.assert_allclose(found["state_reflection"], resonant_cell(band), atol=5e-4)
    np.testing.assert_allclose(found["state_transmission"], resonant_cell(band) / 10, atol=5e-5)
    assert_states(load_states(paths, 5.8e9, "reflection"), {"state_reflection": resonant_cell(5.8e9)})
    assert_states(load_states(paths, [5.8e9], "reflection"), {"state_reflection": resonant_cell([5.8e9])})
    between_horns = load_states(paths, 5.8e9, "reflection", {"S21": "reflection"})
    assert_states(between_horns, {"state_reflection": resonant_cell(5.8e9) / 10})


def test_touchstone_ports_that_are_modes_of_one_side_are_no_transmission(tmp_path):
    content = "# GHz S MA R 50\n! Port[1] = Top:1\n! Port[2] = Top:2\n5.8 0.1 0 0.8 -90 0.8 -90 0.1 0\n"
    with pytest.raises(InvalidInputError, match="could each be the reflection"):
        read(tmp_path, content, "cell.s2p")
    found = read(tmp_path, content, "cell.s2p", columns={"S(Top:2,Top:1)": "reflection"})
    assert_states(found, {"state_reflection": [-0.8j]})


def test_touchstone_is_known_by_its_content(tmp_path):
    content = "# GHz S MA R 50\n5.8 0.8 -90\n"
    assert_states(read(tmp_path, content, "cell.txt"), {"state_reflection": [-0.8j]})
    with pytest.raises(InvalidInputError, match="has rows of 1 port"):
        read(tmp_path, content, "cell.s2p")


@pytest.mark.parametrize("more", ["+90", "/2", "*2", " - 180"])
def test_an_expression_that_changes_more_than_the_unit_is_refused(tmp_path, more):
    with pytest.raises(InvalidInputError):
        read(tmp_path, table(f"V,db(S11),angle(S11)*180/pi{more}", DB))
