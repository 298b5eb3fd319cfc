"""What decoding gives a concealer that revises: tracers, and frames that are decoded again."""

import numpy as np
import pytest

import muse_video as mv
from muse_video.decoding.replay import Replay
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
def test_frames_that_are_decoded_again_equal_those_that_are_held(monkeypatch, codec, edit):
    path = write("a.ts", scene(26, size=SIZE), codec, edit)
    replayed, output_of = set(), Replay.output_of

    def noting(replay, number):
        replayed.add(number)
        return output_of(replay, number)

    monkeypatch.setattr(Replay, "output_of", noting)
    held = [frame.planes for frame in mv.frames(path)]
    assert not replayed

    # This leaves room for the intact and the concealed frames, which cannot be let go.
    monkeypatch.setattr(revising, "_HELD_BYTES", 7 * FRAME_BYTES)
    again = [frame.planes for frame in mv.frames(path)]

    assert len(replayed) > 4
    np.testing.assert_equal(again, held)


def test_a_picture_that_does_not_decode_again_is_reported_as_lost(monkeypatch):
    path = write("a.ts", scene(26, size=SIZE), x264("bframes=0"), without_pictures(13))
    output_of = Replay.output_of
    monkeypatch.setattr(Replay, "output_of", lambda r, n: None if n == 16 else output_of(r, n))
    monkeypatch.setattr(revising, "_HELD_BYTES", 7 * FRAME_BYTES)

    frames = list(mv.frames(path))

    causes = {frame.index: frame.cause for frame in frames if frame.cause}
    assert causes == {13: "missing picture", 16: revising.NOT_REPRODUCED}
    assert frames[16].lost.all()


def test_a_replay_gives_no_other_picture_for_one_that_it_lacks(monkeypatch):
    replays, output_of = [], Replay.output_of
    monkeypatch.setattr(Replay, "output_of", lambda r, n: replays.append(r) or output_of(r, n))
    monkeypatch.setattr(revising, "_HELD_BYTES", 7 * FRAME_BYTES)
    list(mv.frames(write("a.ts", scene(26, size=SIZE), x264("bframes=0"), without_pictures(13))))
    assert output_of(replays[0], 16).pts == 16
    assert output_of(replays[0], 99) is None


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
