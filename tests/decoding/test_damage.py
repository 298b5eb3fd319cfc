"""Garbage: after gaps in a transport stream, and after changed bytes."""

import numpy as np
import pytest

import muse_video as mv
from tests import streams
from tests.streams import CODECS, PARSED, TS_PACKET, packet_spans, psnr, read, scene, write


def middle_of(path, picture):
    """Return the offset of a transport packet two thirds through a picture."""
    start, size = packet_spans(path)[picture]
    return start + size * 2 // 3 // TS_PACKET * TS_PACKET


def second_keyframe(path):
    return next(frame for frame in mv.frames(path) if frame.keyframe and frame.index)


GAPS = {
    "lost packets": lambda data, at: data[:at] + data[at + 2 * TS_PACKET :],
    "error indicator": lambda data, at: (
        data[: at + 1] + bytes([data[at + 1] | 0x80]) + data[at + 2 :]
    ),
    "lost sync": lambda data, at: data[: at + 50] + data[at + 300 :],
}


@pytest.mark.parametrize("name", PARSED)
@pytest.mark.parametrize("gap", GAPS)
def test_no_garbage_is_kept_after_a_gap(tmp_path, name, gap):
    path = write(tmp_path / "a.ts", codec=CODECS[name])
    key = second_keyframe(path)
    path.write_bytes(GAPS[gap](path.read_bytes(), middle_of(path, key.coded_index)))

    (hit,) = [frame for frame in mv.frames(path, "copy") if frame.cause]

    assert (hit.index, hit.cause) == (key.index, "truncated data")
    assert psnr(hit.planes[0][~hit.lost], key.planes[0][~hit.lost]) > 45
    assert not hit.lost[:32].any()
    assert hit.lost[-1].all() == (name != "mpeg2")  # whose later slices are intact


def test_192_byte_packets(tmp_path):
    path = write(tmp_path / "a.ts")
    data = GAPS["lost packets"](path.read_bytes(), middle_of(path, 12))
    path.write_bytes(data)
    packets = (data[at : at + TS_PACKET] for at in range(0, len(data), TS_PACKET))
    (tmp_path / "a.m2ts").write_bytes(b"".join(b"\0\1\2\3" + packet for packet in packets))
    assert mv.scan("a.m2ts").damaged_frames == 1
    assert mv.scan("a.m2ts").frames == mv.scan(path).frames


@pytest.mark.parametrize("name", PARSED)
def test_a_lost_pes_header_spoils_no_other_picture(tmp_path, name):
    path = write(tmp_path / "a.ts", codec=CODECS[name])
    data, (start, _) = path.read_bytes(), packet_spans(path)[4]
    path.write_bytes(data[:start] + data[start + TS_PACKET :])
    frames = list(mv.frames(path))
    assert len(frames) == 24
    assert sum(frame.lost.mean() > 0.05 for frame in frames) == 1
    assert psnr(frames, scene()) > 27


def test_a_duplicate_packet_is_not_damage(tmp_path):
    path = write(tmp_path / "a.ts")
    truth, data, at = read(path), path.read_bytes(), middle_of(path, 12)
    path.write_bytes(data[: at + TS_PACKET] + data[at:])
    assert not mv.repair(path, "out.y4m").incidents
    np.testing.assert_equal(read("out.y4m"), truth)


def test_a_signalled_discontinuity_is_not_damage(tmp_path):
    path = write(tmp_path / "a.ts")
    data, (start, _) = bytearray(path.read_bytes()), packet_spans(path)[12]
    assert data[start + 3] & 0x20  # a keyframe's first packet has an adaptation field
    data[start + 5] |= 0x80
    for at in range(start, len(data), TS_PACKET):
        data[at + 3] = data[at + 3] & 0xF0 | (data[at + 3] + 5) & 0x0F
    path.write_bytes(data)
    assert not mv.scan(path).incidents


@pytest.mark.parametrize("name", PARSED)
@pytest.mark.parametrize("suffix", ["ts", "mkv"])
def test_a_cut_off_end_keeps_every_usable_picture(tmp_path, name, suffix):
    path = write(tmp_path / f"a.{suffix}", scene(36), CODECS[name])
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 5 // 6])
    frames = list(mv.frames(path))
    assert len(frames) >= 20
    assert psnr(frames[:20], scene(20)) > 35


@pytest.mark.parametrize("name", ["h264", "hevc"])
def test_the_start_of_garbage_is_found_from_the_pixels(tmp_path, name):
    frames, kept, gains = scene(14, size=(512, 320)), [], []
    key = second_keyframe(write(tmp_path / "a.mkv", frames, CODECS[name]))
    for place in (0.3, 0.4, 0.5, 0.6, 0.7):

        def edit(number, data, place=place):
            at = int(place * len(data))
            return data[:at] + b"\x55" * 6 + data[at + 6 :] if number == key.coded_index else data

        path = write(tmp_path / "a.mkv", frames, CODECS[name], edit)
        hit = list(mv.frames(path))[key.index]
        kept.append(1 - hit.lost.mean() - place)
        gains.append(psnr(hit.planes[0], key.planes[0]))
    assert np.median(np.abs(kept)) < 0.15
    assert np.median(gains) > 32


@pytest.mark.parametrize("name", CODECS)
def test_flashes_cuts_noise_and_blocky_content_are_not_damage(tmp_path, name):
    random, frames = np.random.default_rng(0), scene(8) + scene(10, seed=10)
    frames[3][0][...] = 235
    frames[11][0][...] = random.integers(0, 256, frames[0][0].shape)
    frames[14][0][...] = random.integers(0, 256, (8, 11)).repeat(16, 0).repeat(16, 1)
    assert not mv.scan(write(tmp_path / "a.mkv", frames, CODECS[name])).incidents


@pytest.mark.parametrize("name", CODECS)
@pytest.mark.parametrize("seed", range(4))
def test_random_damage_never_crashes_and_times_rise(tmp_path, name, seed):
    random, suffix = np.random.default_rng(seed), "ts" if name in PARSED and seed % 2 else "mkv"

    def edit(number, data):
        data, at = bytearray(data), random.integers(len(data))
        if number and random.random() < 0.3:
            data[at : at + random.integers(200)] = random.bytes(random.integers(20))
        return data if not number or random.random() > 0.1 else b""

    path = write(tmp_path / f"a.{suffix}", scene(20, size=(102, 70)), CODECS[name], edit)
    if suffix == "ts":
        data, at = path.read_bytes(), middle_of(path, 6)
        path.write_bytes(data[:at] + random.bytes(99) + data[at + 400 :])
    report = mv.repair(path, "out.mp4", preset="ultrafast")
    assert (np.diff([frame.time for frame in report.frames]) > 0).all()
    assert 10 <= len(report.frames) == len(streams.read("out.mp4")) <= 24
