"""A segment is repaired from nothing but itself, and the cuts change no picture."""

import pickle
from dataclasses import FrozenInstanceError
from pathlib import Path

import numpy as np
import pytest

import muse_video as mv
from muse_video.concealers.guard import Guarded
from muse_video.concealers.methods.auto import Auto
from muse_video.decoding.picture import DecodedPicture
from muse_video.inputs.source import Source
from muse_video.repairing import gops, segmenting
from muse_video.repairing.reading import access_units
from muse_video.repairing.repair import Settings, repair_segment
from muse_video.support.workers import Threads
from tests.streams import (
    anchor_after,
    mpeg2,
    packet_spans,
    read,
    scene,
    without_pictures,
    write,
    x264,
    x265,
)

SIZE, COUNT = (96, 64), 80
STREAMS = {
    # Direct prediction would read a lost picture's vectors, which are what the decoder held before.
    "h264": x264("bframes=2:b-adapt=0:keyint=16:direct=none"),
    "h264 with open GOPs": x264("bframes=3:b-adapt=0:open-gop=1:keyint=15"),
    "hevc with RASL pictures": x265("bframes=3:b-adapt=0:keyint=15"),
    "hevc with RADL pictures": x265("bframes=2:keyint=16:min-keyint=16:open-gop=0:radl=2"),
    "mpeg2 with open GOPs": mpeg2(g="15"),
}


def stream(name="h264", edit=None):
    return write("a.ts", scene(COUNT, size=SIZE), STREAMS[name], edit)


def segments_of(path, heads_only=False):
    with Source(path) as source, Threads(1) as threads:
        return list(segmenting.segments(access_units(source), source.video, threads, heads_only))


def described(frames):
    return [(f.index, f.time, f.coded_index, f.cause, f.inherited, f.planes) for f in frames]


@pytest.mark.parametrize("name", STREAMS)
def test_segments_that_are_pickled_and_repaired_apart_give_what_one_pass_gives(name):
    lost = [anchor_after(stream(name), number) for number in (9, 41)]
    path = stream(name, without_pictures(*lost))
    parcels = [pickle.dumps(segment) for segment in segments_of(path)]
    settings = pickle.dumps(Settings(Guarded("auto")))
    one_pass = list(mv.frames(path, Auto()))  # the caller's instance gets the stream uncut
    Path(path).unlink()

    repaired = [
        list(repair_segment(pickle.loads(p), pickle.loads(settings))) for p in parcels[::-1]
    ]

    assert len(parcels) >= 4
    frames = [picture.frame for pictures in repaired[::-1] for picture in pictures]
    assert sum(bool(frame.cause) for frame in frames) == 2
    np.testing.assert_equal(described(frames), described(one_pass))


@pytest.mark.parametrize("name", STREAMS)
def test_an_intact_stream_is_exact_wherever_it_is_cut(name, monkeypatch):
    monkeypatch.setattr(segmenting, "_BATCH_UNITS", 1)
    path = stream(name)
    found = segments_of(path)

    assert len(found) >= 5
    assert all(segment.intact for segment in found[1:-1])
    assert [unit.number for segment in found for unit in segment.units] == list(range(COUNT))
    np.testing.assert_equal([list(frame.planes) for frame in mv.frames(path)], read(path))


def test_a_segment_is_frozen():
    with pytest.raises(FrozenInstanceError):
        segments_of(stream())[0].units = ()


def overwriting(packet):
    def edit(number, data):
        middle = len(data) // 2
        return data[:middle] + b"\x55" * 20 + data[middle + 20 :] if number == packet else data

    return edit


@pytest.mark.parametrize("edit", [without_pictures(17), overwriting(16)], ids=["shown", "hidden"])
@pytest.mark.parametrize("heads_only", [True, False])
def test_there_is_no_cut_where_damage_needs_the_pictures_before(edit, heads_only, monkeypatch):
    monkeypatch.setattr(segmenting, "_BATCH_UNITS", 1)
    found = segments_of(stream(edit=edit), heads_only)
    assert [segment.lead_in[0].number for segment in found[1:]] == [0, 32, 48, 64]


def test_a_gop_too_long_to_hold_is_repaired_as_it_is_read(monkeypatch):
    path = write("a.ts", scene(240, size=(64, 48)), x264("keyint=200"), without_pictures(30))
    held = described(mv.frames(path, "copy"))
    for module in gops, segmenting:
        monkeypatch.setattr(module, "MAX_UNITS", 20)
    np.testing.assert_equal(described(mv.frames(path, "copy")), held)
    assert mv.repair(path, "out.ts", "copy").copied_frames > 60
    assert len(packet_spans("out.ts")) == 240

    taken = []
    with Source(path) as source:
        units = (taken.append(unit) or unit for unit in access_units(source))
        found = segmenting.segments(units, source.video, None)
        long = next(segment for segment in found if segment.is_open_ended)
        next(repair_segment(long, Settings(Guarded("copy"))))
    assert len(taken) < 150


def test_a_segment_that_the_headers_misplace_still_follows_the_last():
    """The headers promise a picture that the decoder rejects, and a raw stream has no clock."""
    path = write("a.h264", scene(COUNT, size=SIZE), STREAMS["h264"], without_pictures(0, 1))
    frames = mv.scan(path).frames
    assert [frame.index for frame in frames] == list(range(COUNT - 16))
    assert [round(frame.time * 25, 3) for frame in frames] == list(range(COUNT - 16))


def test_a_picture_keeps_its_samples_mask_and_side_data_in_a_pickle():
    codec = x265("master-display=G(1,2)B(3,4)R(5,6)WP(7,8)L(9,1):colormatrix=bt2020nc")
    path = write("a.ts", scene(12, size=SIZE), codec, without_pictures(4))
    found = (repair_segment(segment, Settings(Guarded("copy"))) for segment in segments_of(path))
    picture = next(each for pictures in found for each in pictures if each.frame.cause)

    copy: DecodedPicture = pickle.loads(pickle.dumps(picture))

    np.testing.assert_equal(copy.frame.planes, picture.frame.planes)
    assert copy.frame.lost.all()
    assert copy.output.colorspace == picture.output.colorspace == 9
    assert len(copy.output.side_data) == len(picture.output.side_data) > 0
