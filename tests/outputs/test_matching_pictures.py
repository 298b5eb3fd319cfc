"""New pictures have the flags of those around them, and an MP4 keeps to what its tag says."""

import re
from fractions import Fraction

import av
import numpy as np
import pytest

import muse_video as mv
from muse_video.codecs import sei
from muse_video.codecs.h264 import vui
from muse_video.codecs.nal_units import split_any
from tests.outputs.test_splicing import complaints, packets, repair, units
from tests.streams import mpeg2, read, scene, without_pictures, write, x264, x265

COUNT, SIZE = 36, (64, 64)
DESCRIBED = "chromaloc=2:overscan=crop:videoformat=ntsc:colorprim=bt470bg"
PARAMETER_SETS = {"h264": (7, 8), "hevc": (32, 33, 34)}


def pair(codec, change=lambda number, data: data, lost=(16, 17), suffix=".ts"):
    """Write an intact stream, and return the repair of one that has lost some pictures."""
    frames, lose = scene(COUNT, size=SIZE), without_pictures(*lost)
    write(f"clean{suffix}", frames, codec, change)
    write(f"in{suffix}", frames, codec, lambda number, data: lose(number, change(number, data)))
    report = repair(f"in{suffix}", output := f"out{suffix}")
    assert 0 < report.copied_frames < COUNT == len(report.frames)
    assert not complaints(output)
    return output, f"clean{suffix}"


def as_shown(path):
    """Return how FFmpeg's decoder flags each frame: its fields, repeats and chroma location."""
    level, graph = av.logging.get_level(), av.filter.Graph()
    with av.open(str(path)) as container:
        frames = list(container.decode(video=0))
        entry = graph.add_buffer(container.streams.video[0])
    graph.link_nodes(entry, graph.add("showinfo"), graph.add("buffersink")).configure()
    av.logging.set_level(av.logging.INFO)
    av.logging.set_skip_repeated(False)
    try:
        with av.logging.Capture() as lines:
            for frame in frames:
                graph.vpush(frame)
                graph.vpull()
    finally:
        av.logging.set_level(level)
    found = re.findall(r"cl:\w+ sar:\S+ \S+ i:\w", "".join(text for _, _, text in lines))
    assert len(found) == len(frames)
    return found


def pic_timings(path, header):
    """Return the payload of each picture's timing SEI, in display order."""
    found = []
    for data, *_ in sorted(packets(path), key=lambda packet: packet[1]):
        seis = [n.data[len(header) :] for n in split_any(data, 0) if n.data.startswith(header)]
        found.append([m for each in seis for kind, m in sei.messages(each) if kind == 1])
    return found


@pytest.mark.parametrize(
    "codec",
    [
        x264(DESCRIBED),
        x265(DESCRIBED),
        x264("bframes=0:nal-hrd=vbr:vbv-maxrate=900:vbv-bufsize=900:chromaloc=1"),
    ],
)
def test_the_vui_is_the_streams(codec):
    output, clean = pair(codec)
    assert as_shown(output) == as_shown(clean)
    assert "cl:left" not in as_shown(output)[16]
    if codec[0] == "libx264":
        sets = {each for unit in units(output) for each in unit.parameter_sets if each[0] & 31 == 7}
        assert (len(sets), len({vui.read_vui(each).description for each in sets})) == (2, 1)


def test_the_field_order_is_that_of_the_poc():
    def says_top_first(_, data):
        return data.replace(b"\0\0\1\6\1\1\x42", b"\0\0\1\6\1\1\x32")

    output, clean = pair(x264("bframes=2:bff=1"), says_top_first)
    assert as_shown(output) == as_shown(clean)
    assert as_shown(output)[16].endswith("i:B")
    assert pic_timings(output, b"\6") == [[b"\x32"]] * COUNT


def test_pulldown_goes_on_through_lost_pictures():
    def with_pulldown(number, data):
        payload = (0x51, 0x42, 0x61, 0x32)[number % 4]
        return data.replace(b"\0\0\1\6\1\1\4", b"\0\0\1\6\1\1" + bytes([payload]))

    output, clean = pair(x264("bframes=0:pic-struct=1"), with_pulldown)
    assert pic_timings(output, b"\6") == pic_timings(clean, b"\6")
    assert len({tuple(each) for each in pic_timings(output, b"\6")}) == 4


def test_fields_of_hevc_keep_their_parity():
    output, clean = pair(x265("bframes=2:interlace=tff"), lost=(16,))
    assert pic_timings(output, b"\x4e\1") == pic_timings(clean, b"\x4e\1")
    assert as_shown(output) == as_shown(clean)
    assert {each[-1] for each in as_shown(output)} == {"T", "B"}


def test_mpeg2_keeps_a_field_order_that_alternates():
    def alternating(number, data):
        at = re.search(b"\0\0\1\xb5[\x80-\x8f]", data).end() + 2
        return data[:at] + bytes([data[at] & 0x7F | number % 2 << 7]) + data[at + 1 :]

    output, clean = pair(mpeg2(bf="0", flags="+ildct+ilme"), alternating)
    assert as_shown(output) == as_shown(clean)
    assert all(unit.is_reference for unit in units(output))  # it has no B pictures either


@pytest.mark.parametrize("codec", [x264("keyint=1"), x265("keyint=1"), mpeg2(g="1", bf="0")])
def test_an_intra_only_stream_stays_so_and_every_intact_picture_is_copied(codec):
    output, clean = pair(codec, lost=(14, 15, 16, 18))
    assert all(unit.intra for unit in units(output))
    same = [np.array_equal(a[0], b[0]) for a, b in zip(read(output), read(clean), strict=True)]
    assert [n for n in range(COUNT) if not same[n]] == [14, 15, 16, 18]


def tag_and_sets(path):
    """Return the tag, and how many samples hold parameter sets."""
    with av.open(str(path)) as container:
        context = container.streams.video[0].codec_context
        tag, name = context.codec_tag, context.name
    types = [
        {n.data[0] & 31 if name == "h264" else n.data[0] >> 1 for n in split_any(data, 4)}
        for data, *_ in packets(path)
    ]
    return tag, sum(not each.isdisjoint(PARAMETER_SETS[name]) for each in types)


@pytest.mark.parametrize(("codec", "tag"), [(x264(), "avc1"), (x265(), "hvc1")])
@pytest.mark.parametrize(("given", "output"), [("in.ts", "out.mov"), ("in.mp4", "out.mp4")])
def test_parameter_sets_are_in_the_sample_entry_alone(codec, tag, given, output):
    write(given, scene(COUNT, size=SIZE), codec, without_pictures(16))
    assert repair(given, output).copied_frames == 28
    assert tag_and_sets(output) == (tag, 0)
    assert len(read(output)) == COUNT
    assert not complaints(output)


def test_hevc_that_is_encoded_whole_is_hvc1():
    mv.repair(write("in.ts", scene(4, size=SIZE)), "out.mp4", "copy", codec="hevc")
    assert tag_and_sets("out.mp4") == ("hvc1", 0)


@pytest.mark.parametrize("output", ["out.mp4", "out.mov"])
@pytest.mark.parametrize(
    ("first", "second", "tag"),
    [(x264(), x264("bframes=0:cabac=0"), "avc3"), (x265(), x265("bframes=0:signhide=1"), "hev1")],
)
def test_an_id_with_two_contents_puts_the_sets_in_every_keyframe(first, second, tag, output):
    frames = scene(24, size=SIZE)
    halves = write("a.ts", frames, first), write("b.ts", frames, second, times=range(24, 48))
    truth = read(halves[0]) + read(halves[1])
    later = iter(packets(halves[1]))
    write("in.ts", frames * 2, first, lambda n, data: data if n < 24 else next(later)[0])

    assert repair("in.ts", output).copied_frames == 48
    assert tag_and_sets(output) == (tag, 4)
    with av.open(output) as container:
        stream = container.streams.video[0]
        for index in (40, 14, 30, 3):  # back and forth, with one decoder
            due = stream.start_time + round(Fraction(index, 25) / stream.time_base)
            container.seek(due, stream=stream)
            frame = next(frame for frame in container.decode(stream) if frame.pts >= due)
            assert np.array_equal(frame.to_ndarray()[: frame.height], truth[index][0])
