import struct

import pytest

from starris import InvalidInputError
from starris.control.recording import Reader, Recorder
from starris.v1 import loop_pb2 as pb

TITLE = b"starris loop 1\n"
RECORDS = [
    pb.LoopRecord(open=pb.OpenLoopRequest(name="bench")),
    *(pb.LoopRecord(step=pb.StepRequest(step=step, time_s=step / 7)) for step in (1, 2, 3)),
]


def written(path, records):
    recorder, ends = Recorder(path), [len(TITLE)]
    for record in records:
        recorder.add(record)
        ends.append(path.stat().st_size)
    return path.read_bytes(), ends


def test_a_file_cut_anywhere_gives_its_whole_records(tmp_path):
    data, ends = written(path := tmp_path / "a.loop", RECORDS)
    for size in range(len(TITLE), len(data) + 1):
        path.write_bytes(data[:size])
        reader = Reader(path)
        assert list(reader) == RECORDS[: sum(end <= size for end in ends[1:])]
        assert reader.is_cut_short == (size not in ends)


@pytest.mark.parametrize("change", [-3, 1, 5000, 2**31])
def test_a_wrong_length_is_damage_and_not_a_cut(tmp_path, change):
    data, ends = written(path := tmp_path / "a.loop", RECORDS)
    length = struct.pack("<I", ends[2] - ends[1] - 4 + change)
    path.write_bytes(data[: ends[1]] + length + data[ends[1] + 4 :])
    with pytest.raises(InvalidInputError, match="record 2 is damaged"):
        list(Reader(path))


@pytest.mark.parametrize(("order", "number"), [((1, 2), 1), ((0, 1, 0), 3)])
def test_only_the_first_record_opens_the_loop(tmp_path, order, number):
    written(tmp_path / "a.loop", [RECORDS[place] for place in order])
    with pytest.raises(InvalidInputError, match=f"record {number} is damaged"):
        list(Reader(tmp_path / "a.loop"))
