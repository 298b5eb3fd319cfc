"""ProRes and DNxHD: what their indexes show, and copying them frame by frame."""

import av
import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import muse_video as mv
from muse_video.codecs.known import codec_named
from tests.streams import psnr, read, scene, write

HIT = 1
SIZE = 272, 136  # a row ends in a short slice
FIELDS = {"flags": "+ildct"}
PROFILES = {
    "prores proxy": ("prores_ks", {"profile": "proxy"}, "yuv422p10le", SIZE),
    "prores hq": ("prores_aw", {"profile": "3"}, "yuv422p10le", SIZE),
    "prores fields": ("prores_aw", {"profile": "1"} | FIELDS, "yuv422p10le", SIZE),
    "prores 4444": ("prores_aw", {"profile": "4"}, "yuva444p10le", SIZE),
    "dnxhr lb": ("dnxhd", {"profile": "dnxhr_lb"}, "yuv422p", SIZE),
    "dnxhr 444": ("dnxhd", {"profile": "dnxhr_444"}, "yuv444p10le", SIZE),
    "dnxhd 720p": ("dnxhd", {"b": "60M"}, "yuv422p", (1280, 720)),
}


def clip(path, profile, damage=None, hit=HIT):
    encoder, options, layout, (width, height) = PROFILES[profile]
    frames = [
        [cv2.resize(plane, (width >> bool(n), height >> bool(n))) for n, plane in enumerate(planes)]
        for planes in scene(3, speed=0)
    ]
    edit = damage and (lambda number, data: damage(data) if number == hit else data)
    return write(path, frames, (encoder, options), edit, layout=layout)


def zeroed(start, count):
    return lambda data: data[:start] + bytes(count) + data[start:][count:]


def coded(path):
    with av.open(str(path)) as container:
        context = container.streams.video[0].codec_context
        packets = [bytes(packet) for packet in container.demux(video=0) if packet.size]
        return (context.profile, context.codec_tag, context.pix_fmt), packets


def format_bytes(profile, packet):
    """Return ProRes's size, chroma format and interlace_mode, or DNxHD's compression ID."""
    return packet[16:21] if "prores" in profile else packet[0x28:0x2C]


@pytest.mark.parametrize("profile", PROFILES)
def test_intact_frames_are_copied_and_a_damaged_one_takes_their_profile(profile):
    kind, packets = coded(clean := clip("clean.mov", profile))
    intact = mv.scan(clean)
    assert not (intact.incidents or intact.unchecked)
    report = mv.repair(clip("a.mov", profile, zeroed(1500, 300)), concealer="copy")
    assert [frame.index for frame in report.frames if frame.cause] == [HIT]
    new_kind, new = coded(report.output)
    assert (new_kind, new[::2]) == (kind, packets[::2])
    assert format_bytes(profile, new[HIT]) == format_bytes(profile, packets[HIT])
    assert psnr(read(report.output, "yuv420p")[HIT][0], read(clean, "yuv420p")[HIT][0]) > 38
    assert not mv.scan(report.output).incidents


@pytest.mark.parametrize("profile", ["prores proxy", "prores fields", "dnxhr lb"])
def test_encoding_all_frames_keeps_the_profile(profile):
    kind, packets = coded(clip("a.mov", profile))
    new_kind, new = coded(mv.repair("a.mov", reencode=True).output)
    assert (new_kind, format_bytes(profile, new[0])) == (kind, format_bytes(profile, packets[0]))


def test_a_container_that_cannot_hold_dnxhd_names_one_that_can():
    with pytest.raises(mv.MuseVideoError, match=r"cannot hold dnxhd video; \.mov can"):
        mv.repair(clip("a.mov", "dnxhr lb"), "out.mkv", codec="same")


DAMAGE = {
    "prores frame header": ("prores hq", zeroed(0, 100), 0),
    "prores headers of a field": ("prores fields", zeroed(120, 36), 0),
    "prores slice table": ("prores hq", zeroed(170, 6), 0.25),
    "prores cut short": ("prores hq", lambda data: data[: len(data) * 3 // 4], 0.4),
    "dnxhd header": ("dnxhr lb", zeroed(0, 0x170), 0),
    "dnxhd row index": ("dnxhr lb", zeroed(0x178, 8), 0.25),
    "dnxhd end marker": ("dnxhr lb", lambda data: data[:-4] + bytes(4), 0),
    "dnxhd cut short": ("dnxhr lb", lambda data: data[: len(data) * 3 // 4], 0.4),
}


@pytest.mark.parametrize("hit", [0, HIT])
@pytest.mark.parametrize(("profile", "damage", "most_lost"), DAMAGE.values(), ids=DAMAGE)
def test_damage_to_the_structure_costs_only_what_it_hides(profile, damage, most_lost, hit):
    clean = read(clip("clean.mov", profile))[hit]
    frames = list(mv.frames(clip("a.mov", profile, damage, hit), concealer="none"))
    assert [frame.index for frame in frames if frame.cause] == [hit]
    kept = ~frames[hit].lost
    assert kept.mean() >= 1 - most_lost
    np.testing.assert_array_equal(frames[hit].planes[0][kept], clean[0][kept])


def test_an_encoder_that_writes_no_end_marker_raises_no_alarm():
    encoder, options, layout, _ = PROFILES["dnxhr lb"]

    def edit(number, data):
        return data[:-4] + bytes(4) if number else data

    path = write("a.mov", scene(4, size=SIZE), (encoder, options), edit, layout=layout)
    assert not mv.scan(path).incidents


@pytest.fixture(scope="module", params=["prores fields", "dnxhr lb"])
def model(request, tmp_path_factory):
    path = clip(tmp_path_factory.mktemp("model") / "a.mov", request.param)
    return codec_named("prores" if "prores" in request.param else "dnxhd"), coded(path)[1][0]


@given(start=st.integers(0, 700), new=st.binary(max_size=40), end=st.none() | st.integers(0, 2000))
def test_any_frame_is_judged_and_mended_without_an_error(model, start, new, end):
    codec, frame = model
    damaged = (frame[:start] + new + frame[start + len(new) :])[:end]
    assert not (codec.is_well_formed(damaged) and end is not None)
    mended = codec.mended(damaged, frame)
    assert mended is None or len(mended) <= 2 * len(frame)
