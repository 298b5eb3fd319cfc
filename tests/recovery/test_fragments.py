"""Fragmented MP4 files with a broken stretch, or without their head."""

from random import Random

import numpy as np
import pytest

import muse_video as mv
from muse_video.inputs.file_bytes import FileBytes
from muse_video.recovery import mending
from muse_video.recovery.case import Case
from tests.recordings import record
from tests.recovery.boxed import (
    FRAGMENTS,
    assert_holds,
    mended,
    packets,
    recording,
    saved,
    spliced,
    top,
)


def test_fragments_go_on_after_a_broken_stretch():
    intact = recording(movflags=FRAGMENTS)
    moof, mdat = top(intact, b"moof")[1], top(intact, b"mdat")[1]
    assert_holds(
        mended(spliced(intact, moof.start, moof.end, bytes(moof.end - moof.start)))[1], intact
    )
    assert_holds(mended(spliced(intact, moof.start, mdat.end, b""))[1], intact, lost=12)
    assert_holds(mended(spliced(intact, mdat.content + 99, mdat.end, b""))[1], intact, lost=12)
    assert_holds(
        mended(spliced(intact, mdat.end, mdat.end, intact[moof.start : mdat.end]))[1], intact
    )


@pytest.mark.parametrize("grows", [True, False])
def test_bytes_put_into_or_taken_from_a_fragments_sound_cost_none_of_the_rest(grows):
    intact = recording(movflags=FRAGMENTS)
    end = top(intact, b"mdat")[1].end
    at = [p[3] for p in packets(intact, "audio") if p[3] < end][-12]
    broken = spliced(intact, at, at + 512 * (not grows), Random(0).randbytes(512 * grows))
    assert_holds(mended(broken)[1], intact, lost=0 if grows else 2)


def test_another_videos_fragment_inside_one_of_ours_is_passed_over():
    intact = recording(movflags=FRAGMENTS)
    other = record("other.mp4", 12, first=5, audio="aac", movflags=FRAGMENTS).read_bytes()
    foreign = other[top(other, b"moof")[0].start :][:2048]
    at = packets(intact, "video")[27][3]
    result, data = mended(spliced(intact, at, at, foreign))
    assert result.unused == [range(at, at + 2048)]
    assert_holds(data, intact)


def test_a_stretch_that_comes_twice_adds_no_picture():
    intact = recording(movflags=FRAGMENTS)
    earlier, later = top(intact, b"moof")[1:3]
    assert_holds(mended(intact[: later.end + 300] + intact[earlier.start + 77 :])[1], intact)


def test_zeros_in_the_place_of_the_last_fragments_are_damage():
    intact = recording(movflags=FRAGMENTS)
    at = top(intact, b"moof")[2].start
    report = mv.scan(saved(intact[:at].ljust(len(intact), b"\0")))
    assert report.recovery.unused == [[at, len(intact)]]
    assert not mv.scan(saved(intact + bytes(4096))).is_damaged


def test_pictures_before_the_first_keyframe_do_not_count_as_recovered():
    intact = recording(movflags=FRAGMENTS)
    report = mv.scan(saved(intact[packets(intact, "video")[3][3] :]))
    assert report.recovery.video_seconds == pytest.approx(len(report.frames) / 25, abs=0.01)


def test_an_unknown_box_between_fragments_is_no_damage():
    intact = recording(movflags=FRAGMENTS)
    at = top(intact, b"moof")[1].start
    assert not mending.mend(Case(FileBytes.of(spliced(intact, at, at, b"\0\0\0\x08xyzw"))), False)


def test_fragments_without_their_head():
    intact = recording(movflags=FRAGMENTS)
    result, data = mended(intact[top(intact, b"moof")[0].start :])
    assert result.rebuilt == ["the head"]
    ours, right = (packets(each, "video") for each in (data, intact))
    assert [p[0] for p in ours] == [p[0] for p in right]
    assert np.ptp([p[1] - q[1] for p, q in zip(ours, right, strict=True)]) < 0.01
