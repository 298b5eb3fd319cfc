"""What decoding gives a concealer that revises: tracers, and frames that wait in files."""

import errno
import tempfile

import numpy as np
import pytest

import muse_video as mv
from muse_video.motion import tracing
from muse_video.repairing import revising
from tests.streams import mpeg2, scene, without_pictures, without_slices, write, x264, x265

SIZE = 96, 64
FRAME_BYTES = 96 * 64 * 3 // 2
PYRAMID = "bframes=3:b-adapt=0:slices=4"


@pytest.mark.parametrize(
    ("codec", "edit"),
    [
        pytest.param(x264(f"{PYRAMID}:direct=none"), without_slices("h264", {13: [1]}), id="h264"),
        pytest.param(x264(PYRAMID), without_slices("h264", {13: [1]}), id="h264 direct"),
        pytest.param(x264(f"{PYRAMID}:open-gop=1"), without_pictures(9), id="h264 keyframe"),
        pytest.param(x265(PYRAMID), without_slices("hevc", {13: [1]}), id="hevc"),
        pytest.param(mpeg2(), without_slices("mpeg2", {13: [1]}), id="mpeg2"),
    ],
)
def test_frames_that_wait_in_files_equal_those_that_are_held(monkeypatch, codec, edit):
    path = write("a.ts", scene(26, size=SIZE), codec, edit)
    files, new_file = [], tempfile.TemporaryFile
    monkeypatch.setattr(revising, "TemporaryFile", lambda: files.append(1) or new_file())
    held = [(frame.planes, frame.lost, frame.cause) for frame in mv.frames(path)]
    assert not files

    monkeypatch.setattr(revising, "_HELD_BYTES", 2 * FRAME_BYTES)
    monkeypatch.setattr(revising, "_FILE_BYTES", 3 * FRAME_BYTES)
    again = [(frame.planes, frame.lost, frame.cause) for frame in mv.frames(path)]

    assert len(files) > 1
    np.testing.assert_equal(again, held)


def test_a_full_temporary_folder_costs_only_some_revision(monkeypatch, caplog):
    def full():
        raise OSError(errno.ENOSPC, "No space left on device")

    path = write("a.ts", scene(26, size=SIZE), x264("bframes=0"), without_pictures(13))
    monkeypatch.setattr(revising, "TemporaryFile", full)
    monkeypatch.setattr(revising, "_HELD_BYTES", 4 * FRAME_BYTES)
    assert len(list(mv.frames(path))) == 26
    assert "No space left on device; fewer frames are revised" in caplog.text


def traced_frames(path):
    """Return the frames that a concealer gets to revise, by their index."""
    seen = {}

    class Watcher(mv.Concealer):
        name = "watcher"
        past, lookahead, traced = 1, 100, True

        def conceal(self, frame, neighbours):
            return neighbours[0].frame.planes

        def revise(self, frames):
            seen.update((frame.index, frame) for frame in frames)
            return [frame.planes for frame in frames]

    list(mv.frames(path, "watcher"))
    return seen


@pytest.mark.parametrize(
    ("name", "codec"),
    [
        ("h264", x264("bframes=0:slices=8")),
        ("hevc", x265("bframes=0:slices=8")),
        ("mpeg2", mpeg2(bf="0")),
    ],
    ids=["h264", "hevc", "mpeg2"],
)
def test_the_tracer_shows_only_where_a_loss_reaches(name, codec):
    path = write("a.ts", scene(14, speed=0), codec, without_slices(name, {4: [2, 3]}))
    frames = traced_frames(path)

    assert [n for n, frame in frames.items() if frame.tracer is not None] == list(range(4, 12))
    assert {3, 12, 13} <= frames.keys()
    for index in range(4, 12):
        tracer = frames[index].tracer.astype(float)
        rows = np.array_split(tracer, 8)
        assert np.std(rows[2:4]) > tracing.STRENGTH / 2
        assert not np.any([rows[0], *rows[5:]])


def test_a_loss_in_a_picture_that_nothing_refers_to_leaves_no_tracer():
    edit = without_slices("mpeg2", {2: [1], 7: [1]})  # a B picture, and the P picture of frame 9
    frames = list(mv.frames(write("a.ts", scene(14, size=SIZE), mpeg2(), edit)))
    assert frames[1].cause
    assert [frame.index for frame in frames if frame.tracer is not None] == list(range(7, 12))
