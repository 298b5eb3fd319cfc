"""Zeros at the end of a slice are damage where they stand for its data, and padding otherwise."""

from pathlib import Path

import av
import numpy as np
import pytest

import muse_video as mv
from tests.streams import read, scene, write, x264, x265

CODECS = [x264(), x264("bframes=0:cabac=0"), x264("bframes=0:slices=3"), x265()]
FRAMES = 8


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("zeros", [3, 60])
def test_every_frame_that_a_zeroed_tail_changes_is_marked(codec, zeros):
    data = write(Path("clean.mp4"), scene(FRAMES), codec).read_bytes()
    with av.open("clean.mp4") as container:
        end = [packet.pos + packet.size for packet in container.demux() if packet.size][3]
    Path("in.mp4").write_bytes(data[: end - zeros] + bytes(zeros) + data[end:])

    frames, truth = list(mv.frames("in.mp4", "copy")), read("clean.mp4")
    assert [frame.index for frame in frames if frame.cause] == [3]
    assert np.array_equal(frames[3].planes[0][:16], truth[3][0][:16])
    assert [frame.index for frame in mv.scan("in.mp4").frames if frame.cause] == [3]


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("name", ["in.ts", "in.mp4"])
def test_padding_is_no_damage(codec, name):
    def padded(number, data):
        cabac_zero_words = b"\0\0\3" * 5 if "cabac=0" not in str(codec) and number % 2 else b""
        return data + cabac_zero_words + bytes(3**number)

    assert not mv.scan(write(name, scene(FRAMES), codec, padded)).is_damaged
