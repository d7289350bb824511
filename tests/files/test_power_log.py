import json

import numpy as np
import pytest

from starris import InvalidInputError
from starris.estimation import estimate_problem
from starris.estimation.power import load_power_log

STATES = [[1, 0, 0, 0, 0, 0, 0, 1], [0, 0, 0, 0, 1, 1, 1, 0]]


def load(tmp_path, content):
    path = tmp_path / "log.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_power_log(path)


@pytest.mark.parametrize(
    "content",
    [
        "N; Pattern; Power; Rx Angle\n0;0x81;-45.5;49.2;\n1;0x0e;-50;49.2;\n",
        "pattern,power [dBm]\n10000001,-45.5\n00001110,-50\n",
        "Pattern and power, room 2\n\nRSSI;Tx power;States\n-45,5;10;'10000001\n-50,0;10;'00001110\n;;\n",
        "# pattern\tRxPower_dBm\n#0X81\t−45.5\n# a remark\n!0x0E\t-5.0E+01\n".encode("utf-16"),
        "pattern power (dBm)\n0x81 -45.5 dBm\npattern power (dBm)\n0x0e -50 dBm\n",
        'pattern,power\n,dBW\n="10000001",-75.5\n="00001110",-80\n',
        "pattern id;pattern;power [µW]\n1;0x81;0.028183829\n2;0x0e;0.01\n",
        "pattern,power\n,-\n0x81,-45.5\n0x0e,-50\n",
        "hex,power w/ RIS\n81,-45.5\n0E,-50\n",
        'pattern,power\n1 0 0 0 0 0 0 1,2.8183829e-5 mW\n"[0, 0, 0, 0, 1, 1, 1, 0]",1e-5 mW\n',
        "pattern,Source power [dBm],S21 [dB]\n0x81,10,-45.5\n0x0e,10.1,-50\n",
        "time,pattern,f [GHz],angle,Ptx [dBm],Prx [dBm]\n1,0x81,5.8,30,0,-45.5\n9,0x0e,5.8001,30.4,0,-50\n",
        "pattern,freq,power\n0x81,NaN,-45.5\n0x0e,5.8,-50\n",
        "0x81,-45.5\r\n0x0e,-50\r\n",
        "pattern,ant1,ant2,ant3,ant4,rssi\n10000001,1,0,1,0,-45.5\n00001110,0,0,1,1,-50\n",
        "0x81;-45.5;\n0x0e;-50;\n",
        "pattern,Power [m W]\n0x81,2.8183829e-5\n0x0e,1e-5\n",
        "pattern,rsrp,rsrp_neigh\n0x81,-45.5,n/a\n0x0e,-50,n/a\n",
        "RisPattern,NRRSRPValue,UeTxRate,CarrierFreqError\n0x81,-45.5,3,10\n0x0e,-50,9,-70\n",
        "pattern,csirsrp,BatteryLevel,mac_dl_bytes,cell_load\n0x81,-45.5,80,1,2\n0x0e,-50,79,5,6\n",
        "pattern,snr,rsrp,pl\n0x81,3,-45.5,70\n0x0e,1,-50,75\n",
        "pattern,PathLoss\n0x81,45.5\n0x0e,50\n",
        "pattern,path loss [dB]\n0x81,-45.5\n0x0e,-50\n",
        "pattern,SINR\n0x81,-45.5\n0x0e,-50\n",
        "pattern_10,pattern_9,power\n0x1,0x8,-45.5\n0xe,0x0,-50\n",
        "RIS1,RIS2,power\n1000,0001,-45.5\n0000,1110,-50\n",
        "PatternLeft,PatternRight,power\n0x8,0x1,-45.5\n0x0,0xe,-50\n",
        "ris0;ris1;ris2;ris3;power\n1 0;0 0;0 0;0 1;-45.5\n0 0;0 0;1 1;1 0;-50\n",
        '{"event": "start"}\n{"pattern": "0x81", "ue": {"rsrp": -45.5}}\n\n'
        '{"ue": {"rsrp": -50, "note": "a;b"}, "pattern": [0, 0, 0, 0, 1, 1, 1, 0]}',
        "-45.5;0b10000001\n-50;0b00001110\n",
    ],
)
def test_logs_are_read_however_they_are_spelled(tmp_path, content):
    log = load(tmp_path, content)
    assert log["pattern_states"].tolist() == STATES
    np.testing.assert_allclose(log["dl_power_dbm"], [[-45.5], [-50]])


def test_digits_are_states_and_a_blank_is_a_lost_reading(tmp_path):
    log = load(tmp_path, "states,power\n0312,-40\n2200,\n1111,NaN\n0000,-inf\n")
    assert log["pattern_states"].tolist() == [[0, 3, 1, 2], [2, 2, 0, 0], [1, 1, 1, 1], [0, 0, 0, 0]]
    np.testing.assert_array_equal(log["dl_power_dbm"][:, 0], [-40, np.nan, np.nan, np.nan])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("pattern,power\n10000001,-45\n1110,-50\n", "line 3 .* leading zeros"),
        ("pattern,power\n1.01E+15,-45\n", "line 2 has the pattern"),
        ("pattern,power\n0x81,-45,5\n", "line 2 .* decimal commas"),
        ("pattern,power,note\n0x81,-45,5\n0x81,-45,5,\n0x0e,-4\n", "line 4 is cut short"),
        ("pattern,power\n0x81,timeout\n", "line 2 .* not a power"),
        ("pattern,power\n0x81,9.91E37\n", "±300 dBm"),
        ("pattern,power\n0x81,0.002\n", "linear or in decibels"),
        ("pattern,power 1,power 2\n0x81,-45,-46\n", "could both be the power"),
        ("pattern,Pt [dBm],cqi\n0x81,10,9\n0x0e,10,12\n0x11,10,7\n", "'dl_power_dbm': 'cqi'"),
        ("pattern,power loss [dB]\n0x81,45\n", "no column of received power"),
        ("pattern,snr\n0x81,200\n", "could be linear"),
        ("pattern,Level,Marker\n" + "0x81,-10,-45\n0x0e,-10,-50\n" * 5, "'Level' is constant.*'Marker'"),
        ("pattern sent,pattern read,power\n0x81,0x81,-45\n", "could both be the pattern"),
        ('{"pattern": "0x81", "rssi": -45}\n{"pattern": "0x\n{"rssi": -4}\n', "line 2 is not one JSON"),
        ('{"pattern": "0x81", "rssi": -45}\n{"pattern": "0x0e", "rssi": "x"}\n', "line 2 has 'x'"),
        ("pattern,level [dBmV]\n0x81,-5\n", "is a voltage"),
        ("pattern,power w/ RIS\n0x81,0.5\n", "linear or in decibels"),
        ("n pattern power temp note\n1 0x81 -45 21 a\n2 0x0e 21 a\n", "line 3 lacks a cell"),
        ("pattern,freq [GHz],power\n0x81,5.2,-45\n0x81,5.3,-50\n", "from '5.2' to '5.3' on line 3"),
        ("pattern,Rx angle,power\n0x81,0,-45\n0x81,30,-50\n", "'Rx angle' changes"),
        ("pattern,user,power\n0x81,A,-45\n0x81,B,-50\n", "'user' changes"),
        ("pattern,tx power,rssi\n0x81,10,-45\n0x0e,0,-50\n", "'tx power' changes"),
        ("0,0x81,-45,-49\n", "name the columns"),
        ("pattern,power\n", "no readings"),
    ],
)
def test_a_doubtful_log_is_refused_with_the_cause(tmp_path, content, cause):
    with pytest.raises(InvalidInputError, match=cause):
        load(tmp_path, content)


@pytest.mark.parametrize(
    ("title", "before", "after", "noun"),
    [
        ("PCI", "1", "2", "the cell"),
        ("servingCellId", "7A", "7B", "the cell"),
        ("NR-ARFCN", "632628", "632640", "the carrier"),
        ("src_mac", "02:00:01", "02:00:02", "the device"),
        ("rnti", "0x4601", "0x4602", "the device"),
        ("RxGain [dB]", "30", "36", "the receiver's gain"),
    ],
)
def test_a_change_of_conditions_is_named(tmp_path, title, before, after, noun):
    with pytest.raises(InvalidInputError, match=f"on line 3, and {noun} must") as refusal:
        load(tmp_path, f"pattern,rsrp,{title}\n0x81,-45,{before}\n0x0e,-50,{after}\n")
    assert title in str(refusal.value)


@pytest.mark.parametrize(
    "line",
    ["{0},{1},7", "7,{0},{1}", "7,{1},{0}", "7 {0} {1}", '{{"pattern": "{0}", "rsrp": {1}, "cell": 7}}'],
)
@pytest.mark.filterwarnings("ignore:Line . seems to be cut short")
def test_a_last_line_is_read_whole_or_not_at_all(tmp_path, line):
    readings = [-98, -104, -99, -101, -103]
    lines = [line.replace("7", "71").format("0x81", dbm) for dbm in readings]
    header = "" if line.startswith("{{") else line.replace("7", "cell").format("pattern", "rsrp") + "\n"
    content = header + "\n".join(lines)
    assert load(tmp_path, content)["dl_power_dbm"][:, 0].tolist() == readings
    for lost in range(1, len(lines[-1])):
        assert load(tmp_path, content[:-lost])["dl_power_dbm"][:, 0].tolist() in (readings, readings[:-1])


READINGS = [{"pattern": "0x81", "ue": {"rsrp": -45.5}}, {"pattern": "0x0e", "ue": {"rsrp": -50}}]


@pytest.mark.parametrize(
    "content",
    [
        json.dumps(READINGS),
        json.dumps(READINGS, indent=2),
        "Room 2\n[\n" + "".join(json.dumps(one) + ",\n" for one in READINGS),
        json.dumps([["pattern", "power"], ["0x81", -45.5], ["0x0e", -50]], indent=1),
        json.dumps([{"states": STATES[0], "dBm": -45.5}, {"states": STATES[1], "dBm": -50}], indent=1),
    ],
)
def test_a_json_array_is_read_however_it_was_saved(tmp_path, content):
    log = load(tmp_path, content)
    assert (log["pattern_states"].tolist(), log["dl_power_dbm"].tolist()) == (STATES, [[-45.5], [-50]])


def test_a_json_file_of_an_array_is_taken_for_a_log(tmp_path):
    readings = [{"pattern": f"{index:04b}", "rssi": -50 - index % 4} for index in range(16)]
    (tmp_path / "log.json").write_text(json.dumps(readings, indent=2))
    assert estimate_problem(tmp_path / "log.json").problem.dl_cascade.shape == (1, 4, 1)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (json.dumps({"readings": READINGS}), "holds one JSON object"),
        (json.dumps(READINGS, indent=0).replace("-45.5", "-45,5"), "entry on line 2 is not valid JSON"),
        (json.dumps(READINGS, indent=0).replace("-50", '"weak"'), "line 8 has 'weak'"),
        (json.dumps(READINGS) * 2, "goes on after its JSON array"),
    ],
)
def test_a_bad_json_array_is_refused_with_its_cause(tmp_path, content, cause):
    with pytest.raises(InvalidInputError, match=cause):
        load(tmp_path, content)


@pytest.mark.parametrize(
    "content",
    [
        "pattern,power\n0x81,-45.5\n0x0e,-50.0\n0x11,-4",
        "".join(json.dumps(one) + "\n" for one in READINGS) + '{"pattern": "0x11", "ue": {"rsrp": -4',
        json.dumps([*READINGS, READINGS[0]], indent=1)[:-14],
    ],
)
def test_a_last_reading_that_was_cut_short_is_left_out_with_a_warning(tmp_path, content):
    with pytest.warns(UserWarning, match="seems to be cut short"):
        assert load(tmp_path, content)["pattern_states"].tolist() == STATES
