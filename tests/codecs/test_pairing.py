"""Fields are joined into frames."""

from fractions import Fraction

import pytest

from muse_video.codecs.access_unit import AccessUnit, Slice
from muse_video.codecs.pairing import pair_fields
from muse_video.packet import Timestamps


def test_a_second_field_after_a_gap_does_not_take_the_next_frames_first():
    fields = [
        AccessUnit(bytes([number]), (Slice(b"", field=number % 2),), after_gap=number == 3)
        for number in (0, 1, 3, 4, 5)
    ]
    frames = pair_fields(fields, lambda one, other: one.slices[0].field != other.slices[0].field)
    assert [list(frame.data) for frame in frames] == [[0, 1], [3], [4, 5]]


@pytest.mark.parametrize(
    ("times", "expected"),
    [((0, 1, 3, 4, 5), [[0, 1], [2], [3, 4]]), ((0, 1, 2, 3, 4), [[0, 1], [2, 3], [4]])],
    ids=["a lost field", "a change of field order"],
)
def test_the_time_shows_a_lost_field_that_no_counter_does(times, expected):
    fields = [
        AccessUnit(bytes([number]), (Slice(b"", field=parity),), Timestamps(dts=Fraction(time, 50)))
        for number, (parity, time) in enumerate(zip((0, 1, 1, 0, 1), times, strict=True))
    ]
    frames = pair_fields(fields, lambda one, other: one.slices[0].field != other.slices[0].field)
    assert [list(frame.data) for frame in frames] == expected
