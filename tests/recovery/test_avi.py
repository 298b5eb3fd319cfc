"""AVI goes on after a broken stretch, and opens without its head."""

from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import muse_video as mv
from muse_video.inputs.file_bytes import FileBytes
from muse_video.recovery.avi.mending import check
from muse_video.recovery.case import Case
from tests import streams
from tests.recordings import record, schedule
from tests.recovery.chunked import (
    KINDS,
    assert_same_pictures,
    assert_survivors_on_time,
    damaged,
    samples,
    saved,
)


@pytest.fixture(scope="module")
def dashcam(tmp_path_factory):
    return record(tmp_path_factory.mktemp("dashcam") / "clean.avi", 60, streams.x264())


def chunk_of(path, number):
    frames = [frame for track, frame, _ in samples(path) if track == 0]
    return path.read_bytes().index(frames[number]) - 8


def headless(path):
    data = path.read_bytes()
    return data[data.index(b"movi") + 4 :]


def test_intact_files_raise_no_alarm(dashcam):
    data = dashcam.read_bytes()
    assert not check(Case(FileBytes.of(data)))
    assert not check(Case(FileBytes.of(data + b"a recorder's own notes")))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("audio", ["mp2", "ac3"])
def test_the_index_gives_the_times_after_a_broken_stretch(kind, audio):
    clean = record("clean.avi", 40, streams.CODECS["mpeg4"], audio)
    broken = damaged(clean.read_bytes(), kind, chunk_of(clean, 20) + 20, 5000)
    assert_survivors_on_time(clean, broken)
    assert mv.scan(saved(broken, "a.avi")).recovery.rebuilt == ["the sequence of chunks"]


@pytest.mark.parametrize("has_index", [True, False])
@pytest.mark.parametrize("kind", KINDS[:2])
def test_a_frame_whose_header_is_hit_is_kept(dashcam, kind, has_index):
    data = dashcam.read_bytes()
    broken = damaged(
        data if has_index else data[: data.rindex(b"idx1")], kind, chunk_of(dashcam, 30), 8
    )
    assert_same_pictures(dashcam, broken)
    assert mv.scan(saved(broken, "a.avi")).is_damaged


@pytest.mark.parametrize("codec", [("mpeg4", {"g": "12", "bf": "2"}), None], ids=["mpeg4", "h264"])
@pytest.mark.parametrize("first", [0, 15], ids=["head", "middle"])
def test_b_pictures_stay_with_their_sound_after_a_broken_stretch(codec, first):
    clean = record("clean.avi", 60, codec)
    start = first and chunk_of(clean, first)
    broken = damaged(clean.read_bytes(), "zeroed", start, chunk_of(clean, first + 17) - start)

    def last_picture_after_last_sound(path):
        found = schedule(mv.repair(path, concealer="copy").output)
        return found.picture_times[-1] - found.sound_times[-1]

    late = last_picture_after_last_sound(saved(broken, "broken.avi"))
    assert late == pytest.approx(last_picture_after_last_sound(clean), abs=0.03)


def test_a_repeated_stretch_is_left_out(dashcam):
    data, start, end = dashcam.read_bytes(), chunk_of(dashcam, 20), chunk_of(dashcam, 30)
    assert samples(data[:end] + data[start:]) == samples(dashcam)


@pytest.mark.parametrize(
    ("name", "audio"), [("h264", "libmp3lame"), ("mpeg4", "ac3"), ("mjpeg", "pcm_s16le")]
)
def test_the_streams_are_found_from_the_data(name, audio):
    clean = record("clean.avi", 40, streams.CODECS[name], audio)
    broken = headless(clean)
    assert_same_pictures(clean, broken)
    assert_survivors_on_time(clean, broken)
    assert "the frame rate (25)" in mv.scan(saved(broken, "a.avi")).recovery.guessed


def test_the_rate_can_be_given(dashcam):
    frames = list(mv.frames(headless(dashcam), input_options=mv.InputOptions(rate="10")))
    assert frames[11].time - frames[1].time == pytest.approx(1)


def test_a_healthy_clip_gives_the_streams_if_it_fits(dashcam):
    broken = saved(headless(dashcam), "a.avi")
    found = mv.scan(broken, like=record("good.avi", 3, streams.x264())).recovery
    assert (found.like, found.guessed) == ("good.avi", [])
    with pytest.raises(mv.MuseVideoError, match="does not fit"):
        mv.scan(broken, like=record("other.avi", 3, streams.CODECS["mpeg4"]))


def test_a_recording_that_was_never_closed_is_reported(dashcam):
    data = dashcam.read_bytes()
    found = mv.scan(saved(b"RIFF" + bytes(4) + data[8 : chunk_of(dashcam, 50)], "a.avi"))
    assert "never closed" in found.recovery.rebuilt[0]
    assert (len(found.frames), found.damaged_frames) == (50, 0)


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(
    st.lists(st.tuples(st.sampled_from(KINDS), st.floats(0, 1), st.integers(1, 3000)), max_size=4)
)
def test_any_damage_gives_pieces_of_the_file_or_a_plain_error(dashcam, edits):
    data = dashcam.read_bytes()
    for kind, place, size in edits:
        data = damaged(data, kind, int(place * len(data)), size)
    with suppress(mv.MuseVideoError):
        if mended := check(Case(FileBytes.of(data))):
            ranges = [each for each in mended.pieces + mended.unused if isinstance(each, range)]
            assert all(0 <= each.start <= each.stop <= len(data) for each in ranges)
