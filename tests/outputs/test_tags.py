"""What describes the video reaches the output, or a warning names it."""

import struct
from fractions import Fraction

import av
import cv2
import numpy as np
import pytest
from av.sidedata.sidedata import Type

import muse_video as mv
from muse_video.decoding.side_data import read_side_data
from muse_video.inputs.probe import fraction
from muse_video.outputs.formats import FORMATS
from muse_video.outputs.tags import write_tags
from tests import streams

SIZE = 64, 48
X264, X265 = streams.x264(), streams.x265()
CROP = struct.pack("<4I", 2, 6, 4, 10)
SPHERE = struct.pack("9i", 0, 90 << 16, *[0] * 7)  # equirectangular, with a yaw
HEMISPHERE = struct.pack("9i", 3, *[0] * 8)
SIDE_BY_SIDE = struct.pack("9i", 1, *[0] * 5, 1, 0, 1)
TURNED = struct.pack("9i", 0, -1 << 16, 0, 1 << 16, 0, 0, 0, 0, 1 << 30)
LIGHT = struct.pack("2I", 1000, 400)
LIMITED, FULL = 1, 2


def write(path, frames, codec=X264, color_range=0, **side_data):
    options = {"strict": "unofficial"}
    with av.open(path, "w", container_options=options) as output:
        stream = output.add_stream(codec[0], 25, dict(codec[1]))
        context = stream.codec_context
        context.width, context.height = SIZE
        context.pix_fmt, context.color_range = frames[0].format.name, color_range
        write_tags(context, FORMATS[".mp4"], side_data)
        for index, frame in enumerate(frames):
            frame.pts, frame.time_base = index, Fraction(1, 25)
            output.mux(stream.encode(frame))
        output.mux(stream.encode(None))
    return path


def pan(count=3):
    return [streams.video_frame(planes) for planes in streams.scene(count, size=SIZE)]


def declared(path, kind):
    with av.open(path) as container:
        return read_side_data(container.streams.video[0].codec_context, kind)


def decoded(path):
    with av.open(path) as container:
        return list(container.decode(video=0))


@pytest.mark.parametrize("source", ["in.mp4", "in.mkv"])
@pytest.mark.parametrize("output", ["out.mp4", "out.mkv", "out.webm"])
def test_cropping_projection_and_stereo_are_kept(source, output):
    write(source, pan(), frame_cropping=CROP, spherical=SPHERE, stereo_3d=SIDE_BY_SIDE)
    assert not mv.repair(source, output).notes
    assert declared(output, "frame_cropping") == CROP
    assert declared(output, "spherical") == SPHERE
    assert declared(output, "stereo_3d")[:8] == SIDE_BY_SIDE[:8]
    with av.open(output) as container:
        assert fraction(container.streams.video[0].sample_aspect_ratio) in (None, 1)


def test_quicktime_keeps_cropping_stereo_and_a_projection_that_it_has_a_box_for():
    write("in.mp4", pan(), frame_cropping=CROP, spherical=HEMISPHERE, stereo_3d=SIDE_BY_SIDE)
    assert not mv.repair("in.mp4", "out.mov").notes
    assert declared("out.mov", "frame_cropping") == CROP
    assert declared("out.mov", "spherical") == HEMISPHERE
    assert bytes(decoded("out.mov")[0].side_data[Type.STEREO3D])[:8] == SIDE_BY_SIDE[:8]


@pytest.mark.parametrize(
    ("tags", "output", "note"),
    [
        ({"frame_cropping": CROP}, "out.ts", "the container's cropping is left out; .mkv can"),
        ({"spherical": SPHERE}, "out.mov", "the 360-degree projection is left out; .mkv can"),
        ({"stereo_3d": SIDE_BY_SIDE}, "out.y4m", "the stereo 3D layout is left out; .mkv can"),
        ({"display_matrix": TURNED}, "out.ts", "the rotation is left out; .mkv can"),
        ({"spherical": SPHERE, "display_matrix": TURNED}, "out.mkv", "the rotation is left out"),
    ],
)
def test_a_tag_that_the_output_cannot_hold_is_named(tags, output, note):
    (said,) = mv.repair(write("in.mp4", pan(), **tags), output).notes
    assert said.startswith(note)


def test_frame_packing_sei_becomes_the_containers_tag():
    write("in.ts", pan(), streams.x264("frame-packing=3"))
    assert not mv.repair("in.ts", "out.mp4", codec="hevc").notes
    assert declared("out.mp4", "stereo_3d")[:8] == SIDE_BY_SIDE[:8]
    assert not mv.repair("in.ts", "out.ts").notes
    assert Type.STEREO3D in decoded("out.ts")[0].side_data


def test_the_container_holds_hdr_metadata_for_an_encoder_that_cannot():
    write("in.mkv", pan(), content_light_level=LIGHT)
    assert not mv.repair("in.mkv", "out.webm").notes
    assert declared("out.webm", "content_light_level") == LIGHT


def with_t35(codec, payloads):
    """Write a clip whose pictures carry these ITU-T T.35 messages, or None."""
    header = b"\x06" if codec is X264 else b"\x4e\x01"

    def edit(number, data):
        if not (payload := payloads[number]):
            return data
        return b"\0\0\0\1" + header + bytes([4, len(payload)]) + payload + b"\x80" + data

    return streams.write("in.ts", streams.scene(len(payloads), size=SIZE), codec, edit)


CAPTIONS = [None] * 2 + [b"\xfc" + bytes([65 + n] * 2) for n in range(8)]
A53 = [pair and b"\xb5\x00\x31GA94\x03\x41\xff" + pair + b"\xff" for pair in CAPTIONS]


@pytest.mark.parametrize("codec", ["h264", "hevc", "mpeg2"])
def test_captions_stay_with_their_pictures(codec):
    assert not mv.repair(with_t35(X264, A53), "out.mkv", codec=codec).notes
    found = [frame.side_data.get(Type.A53_CC) for frame in decoded("out.mkv")]
    assert [data and bytes(data) for data in found] == CAPTIONS


def test_captions_that_start_late_are_named_once_if_left_out(caplog):
    mv.repair(with_t35(X264, A53), "out.webm")
    (said,) = caplog.messages
    assert said.startswith("closed captioning is left out; --codec h264")


def test_hdr10_plus_is_named():
    # Application version 1 and one window, then luminances, no percentiles and no tone mapping
    fields = "00000001" + "01" + "1" * 27 + "0" + "1" * 68 + "0000" + "1" * 10 + "000"
    payload = b"\xb5\x00\x3c\x00\x01\x04" + int(fields.ljust(128, "0"), 2).to_bytes(16)
    notes = mv.repair(with_t35(X265, [payload] * 3), "out.mp4", codec="hevc").notes
    assert notes == ["HDR10+ is left out, since re-encoding cannot keep it"]


def test_dolby_vision_is_named():
    write("in.mp4", pan(), X265, dovi_conf=bytes([1, 0, 8, 1, 1, 0, 1, 4, 0]))
    notes = mv.repair("in.mp4", "out.mp4", codec="hevc").notes
    assert notes == ["Dolby Vision is left out, since re-encoding cannot keep it"]


def two_tones(layout, color_range):
    """Return a frame that is 10% grey on the left and 90% on the right."""
    layout = av.VideoFormat(layout)
    frame, bits = av.VideoFrame(*SIZE, layout.name), layout.components[0].bits
    black, span = (16 << bits - 8, 219 << bits - 8) if color_range == LIMITED else (0, 2**bits - 1)
    for number, plane in enumerate(frame.planes):
        rows = np.frombuffer(plane, np.uint8 if bits == 8 else np.uint16).reshape(plane.height, -1)
        rows[:] = 1 << bits - 1
        if layout.is_rgb or not number:
            rows[:, :32], rows[:, 32:] = round(black + 0.1 * span), round(black + 0.9 * span)
    return frame


@pytest.mark.parametrize(
    ("output", "codec"),
    [
        ("out.mp4", "h264"),
        ("out.ts", "hevc"),
        ("out.webm", "vp9"),
        ("out.y4m", None),
        ("out.mkv", "mjpeg"),
        ("out.ts", "mpeg2"),
    ],
)
@pytest.mark.parametrize(
    ("source", "layout", "color_range"),
    [
        ("in.nut", "gray16le", 0),
        ("in.nut", "gbrp10le", 0),
        ("in.avi", "yuvj422p", FULL),
        ("in.mkv", "yuv420p10le", FULL),
        ("in.mkv", "yuv420p", FULL),
        ("in.mkv", "gray", LIMITED),
    ],
)
def test_the_range_is_kept_and_levels_are_right(source, layout, color_range, output, codec):
    encoder = streams.CODECS["mjpeg"] if layout == "yuvj422p" else streams.LOSSLESS
    write(source, [two_tones(layout, color_range)], encoder, color_range)
    notes = mv.repair(source, output, codec=codec).notes
    (frame,), ((luma, *_),) = decoded(output), streams.read(output)
    scaled = codec == "mpeg2" and color_range != LIMITED
    assert any("full range" in note for note in notes) == scaled
    full = frame.format.is_rgb or codec == "mjpeg" or (color_range != LIMITED and not scaled)
    assert (frame.color_range == FULL) == full
    bits = frame.format.components[0].bits
    black, span = (0, 2**bits - 1) if full else (16 << bits - 8, 219 << bits - 8)
    tones = (luma[24, [8, 56]].astype(float) - black) / span
    assert tones == pytest.approx([0.1, 0.9], abs=0.01)


def test_a_jpeg_keeps_its_levels_as_a_tiff():
    cv2.imwrite("in.jpg", np.full((48, 64, 3), (230, 120, 30), np.uint8))
    mv.repair("in.jpg", "out.tif")
    np.testing.assert_allclose(cv2.imread("out.tif"), cv2.imread("in.jpg"), atol=3)


def test_full_range_that_nothing_can_tag_is_named():
    write("in.mkv", [two_tones("yuv420p", FULL)], streams.LOSSLESS, FULL)
    assert mv.repair("in.mkv", "out.yuv").notes == [
        "the full range tag is left out; .mkv can hold it"
    ]


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("codec", ["h264", "hevc"])
def test_a_clip_too_short_to_reorder_is_decoded_when_it_is_shown(codec, count):
    source = write("in.mp4", pan(count))
    for number in range(3):  # x265's own times depend on what was in memory
        mv.repair(source, output := f"{number}.mp4", codec=codec)
        with av.open(output) as container:
            packets = [packet for packet in container.demux() if packet.size]
            times = [(p.pts * p.time_base, p.dts * p.time_base) for p in packets]
        assert times == [(Fraction(n, 25),) * 2 for n in range(count)]
