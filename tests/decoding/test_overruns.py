"""An MPEG-2 slice that fails or runs on is found, even if every block gets decoded."""

import re

import pytest

import muse_video as mv
from tests.streams import mpeg2, scene, write


def with_slices(change):
    """Return a stream whose fourth picture has other bytes for the slices of each row."""

    def edit(number, data):
        headers, *rows = re.split(b"(?=\0\0\1[\1-\xaf])", data)
        return headers + b"".join(change(rows)) if number == 3 else data

    return write("in.ts", scene(6), mpeg2(bf="0"), edit)


@pytest.mark.parametrize("row", [3, 7])
def test_a_slice_with_data_beyond_its_row_is_corrupt(row):
    def longer(rows):
        return [*rows[:row], rows[row] + rows[0][8:40], *rows[row + 1 :]]

    frames = list(mv.frames(with_slices(longer), "copy"))
    assert [frame.index for frame in frames if frame.cause] == [3]
    assert set(frames[3].lost.nonzero()[0] // 16) == {row}
    assert mv.scan("in.ts").is_damaged


def test_stuffing_between_slices_is_no_damage():
    assert not mv.scan(with_slices(lambda rows: [each + bytes(50) for each in rows])).is_damaged
