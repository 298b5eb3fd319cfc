"""Codecs that are decoded without the tap: Motion JPEG, DV, FFV1, ProRes, DNxHD and others."""

import contextlib
from fractions import Fraction
from functools import cache

import av
import cv2
import numpy as np
import pytest

import muse_video as mv
from muse_video.codecs.bits import BadSyntax
from muse_video.codecs.ffv1 import syntax as ffv1_syntax
from muse_video.codecs.jpeg import huffman, syntax
from tests.streams import HEIGHT, WIDTH, psnr, read, scene, write

EOI = b"\xff\xd9"
SAMPLING = {"420": 0x221111, "422": 0x211111, "444": 0x111111}
HIT = 3  # the frame that is damaged


@cache
def images(count=7):
    planes = [(y, *(cv2.resize(c, y.shape[::-1]) for c in uv)) for y, *uv in scene(count)]
    return [cv2.cvtColor(np.dstack(each), cv2.COLOR_YUV2BGR) for each in planes]


def jpeg(image, restart=0, sampling="420", quality=90, progressive=0):
    options = {
        cv2.IMWRITE_JPEG_QUALITY: quality,
        cv2.IMWRITE_JPEG_RST_INTERVAL: restart,
        cv2.IMWRITE_JPEG_SAMPLING_FACTOR: SAMPLING[sampling],
        cv2.IMWRITE_JPEG_PROGRESSIVE: progressive,
    }
    return cv2.imencode(".jpg", image, [n for pair in options.items() for n in pair])[1].tobytes()


def field_pair(image):
    fields = (jpeg(np.ascontiguousarray(image[n::2]), sampling="422") for n in (0, 1))
    app0 = b"\xff\xe0\0\x10AVI1%c" + bytes(9)
    return b"".join(data[:2] + app0 % n + data[20:] for n, data in enumerate(fields, 1))


def avi(path, packets):
    with av.open(str(path), "w") as output:
        stream = output.add_stream("mjpeg", 25)
        stream.width, stream.height, stream.pix_fmt = WIDTH, HEIGHT, "yuvj420p"
        for index, data in enumerate(packets):
            packet = av.Packet(data)
            packet.stream, packet.time_base, packet.is_keyframe = stream, Fraction(1, 25), True
            packet.pts = packet.dts = index
            output.mux(packet)
    return path


def hit(damage, which=HIT):
    return lambda number, data: damage(data) if number == which else data


def noise(count, seed=0):
    return np.random.default_rng(seed).integers(0, 255, count, np.uint8).tobytes()


def replaced(share, count, new):
    """Return a function that puts `new` in place of `count` bytes, at a `share` of the length."""

    def damage(data):
        start = int(share * len(data))
        return data[:start] + new + data[start + count :]

    return damage


def repair_jpegs(tmp_path, packets, damage):
    """Return the damaged frame as repaired, and its true planes. No other may be touched."""
    clean = read(avi(tmp_path / "clean.avi", packets))
    frames = list(mv.frames(avi(tmp_path / "a.avi", map(hit(damage), range(99), packets))))
    assert [frame.index for frame in frames if frame.cause] == [HIT]
    for frame, planes in zip(frames, clean, strict=True):
        assert frame.cause or all(map(np.array_equal, frame.planes, planes))
    return frames[HIT], clean[HIT]


def error_outside_mask(frame, planes):
    pairs = enumerate(zip(frame.planes, planes, strict=True))
    return max(np.abs(a - b.astype(int))[~frame.lost_in(n)].mean() for n, (a, b) in pairs)


def without_dht(data):
    return data[: data.index(b"\xff\xc4")] + data[data.index(b"\xff\xda") :]


INTACT = {
    "zeros before EOI": lambda n, image: jpeg(image)[:-2] + bytes(70) + EOI,
    "fill bytes": lambda n, image: jpeg(image, 11)[:-2] + b"\xff" * 5 + EOI,
    "junk before EOI": lambda n, image: jpeg(image)[:-2] + noise(40 * n, n) + EOI,
    "an older frame after EOI": lambda n, image: jpeg(image) + jpeg(images()[0])[-900:],
    "no EOI": lambda n, image: jpeg(image)[:-2],
    "no DHT": lambda n, image: without_dht(jpeg(image, sampling="422")),
    "fields": lambda n, image: field_pair(image),
    "progressive": lambda n, image: jpeg(image, progressive=1),
    "one frame of another quality": lambda n, image: jpeg(image, quality=40 if n == HIT else 90),
    "flash": lambda n, image: jpeg(cv2.convertScaleAbs(image, alpha=1 + (n == HIT) / 2), 11),
    "flash from a row on": lambda n, image: jpeg(
        np.vstack([image[:64], cv2.convertScaleAbs(image[64:], beta=30 * (n == HIT))]), 11
    ),
    "wipe": lambda n, image: jpeg(np.vstack([255 - image[: 16 * n + 16], image[16 * n + 16 :]])),
    "cut": lambda n, image: jpeg(image if n < HIT else image[::-1].copy()),
}


@pytest.mark.parametrize("encode", INTACT.values(), ids=INTACT)
def test_intact_motion_jpeg_is_left_alone(tmp_path, encode):
    path = avi(tmp_path / "a.avi", [encode(n, image) for n, image in enumerate(images())])
    frames = list(mv.frames(path))
    assert not any(frame.cause for frame in frames)
    np.testing.assert_equal([list(frame.planes) for frame in frames], read(path))


DAMAGE = {
    "overwritten": replaced(0.5, 64, noise(64)),
    "lost": replaced(0.4, 700, b""),
    "zeroed": replaced(0.6, 256, bytes(256)),
    "a false marker": replaced(0.5, 2, b"\xff\xc4"),
}


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
@pytest.mark.parametrize(("restart", "sampling"), [(0, "420"), (0, "444"), (11, "422")])
def test_what_follows_an_error_is_put_back(tmp_path, damage, restart, sampling):
    packets = [jpeg(image, restart, sampling) for image in images()]
    frame, planes = repair_jpegs(tmp_path, packets, damage)
    assert frame.lost.mean() < 0.2
    assert error_outside_mask(frame, planes) < 0.6
    assert psnr(frame.planes[0], planes[0]) > 36


def test_coarse_quantisation_is_not_taken_for_garbage(tmp_path):
    packets = [jpeg(image, quality=20) for image in images()]
    frame, _ = repair_jpegs(tmp_path, packets, replaced(0.6, 60, b""))
    assert frame.lost.mean() < 0.2


def test_an_error_inside_one_mcu_is_not_passed_on_to_the_decoder(tmp_path):
    def damage(data):
        start = data.index(b"\xff\xd3") + 200
        return data[:start] + huffman.NO_CODE + data[start:]

    frame, planes = repair_jpegs(tmp_path, [jpeg(image, 11) for image in images()], damage)
    assert 0 < frame.lost.mean() < 0.1
    assert error_outside_mask(frame, planes) < 0.6


def test_the_run_between_two_errors_is_found(tmp_path):
    def damage(data):
        return replaced(0.2, 300, b"")(replaced(0.85, 300, b"")(data))

    frame, planes = repair_jpegs(tmp_path, [jpeg(i, sampling="444") for i in images()], damage)
    assert frame.lost.mean() < 0.2
    assert error_outside_mask(frame, planes) < 0.6


@pytest.mark.parametrize("count", [1, 8, 11])
def test_restart_numbers_and_the_picture_tell_which_intervals_are_lost(tmp_path, count):
    def damage(data):
        starts = [n for n in range(len(data)) if data[n] == 0xFF and data[n + 1] & 0xF8 == 0xD0]
        return data[: starts[9]] + data[starts[9 + count] :]

    frame, planes = repair_jpegs(tmp_path, [jpeg(image, 2) for image in images()], damage)
    assert 2 * count <= frame.lost[::16, ::16].sum() <= 2 * count + 2
    assert error_outside_mask(frame, planes) == 0


def test_an_error_that_keeps_the_count_of_mcus_shows_by_its_offset(tmp_path):
    def damage(data):
        header, start = syntax.parse_header(data, 0, {})
        mcus = huffman.read_mcus(data[start:-2], header, header.mcus)
        dc = mcus.coefficients[..., 0].astype(int)
        dc[38, 0] += 40
        for blocks in header.block_ranges:
            dc[:, blocks] = dc[:, blocks].cumsum().reshape(header.mcus, -1)
        return huffman.write_image(header, dc, huffman.ac_codes(mcus))

    frame, planes = repair_jpegs(tmp_path, [jpeg(image) for image in images()], damage)
    assert frame.lost.mean() < 0.1
    assert error_outside_mask(frame, planes) < 0.6


@pytest.mark.parametrize("start", [30, 160, 216])
def test_a_damaged_header_is_taken_from_the_frames_around(tmp_path, start):
    def damage(data):
        return data[:start] + noise(12) + data[start + 12 :]

    frame, planes = repair_jpegs(tmp_path, [jpeg(image) for image in images()], damage)
    np.testing.assert_equal(list(frame.planes), planes)


def test_damage_in_one_field_spares_the_other(tmp_path):
    packets = [field_pair(image) for image in images()]
    frame, planes = repair_jpegs(tmp_path, packets, replaced(0.8, 300, b""))
    assert sorted([frame.lost[::2].any(), frame.lost[1::2].any()]) == [False, True]
    assert error_outside_mask(frame, planes) < 0.6


def test_a_truncated_still_keeps_what_arrived(tmp_path):
    data = jpeg(images()[0])
    (tmp_path / "a.jpg").write_bytes(data)
    (tmp_path / "b.jpg").write_bytes(data[: len(data) * 3 // 4])
    (frame,) = mv.frames(tmp_path / "b.jpg", concealer="none")
    assert 0.2 < frame.lost.mean() < 0.35
    assert error_outside_mask(frame, read(tmp_path / "a.jpg")[0]) == 0


def mutated(data, random):
    for _ in range(random.integers(1, 4)):
        start = int(random.integers(len(data) if random.random() < 0.6 else min(700, len(data))))
        new = random.choice([b"", b"\xff\xd3", b"\xff\xda", EOI, random.bytes(2), random.bytes(40)])
        data = data[:start] + new + data[start + int(random.choice([0, 2, 40, 900])) :] or b"?"
    return data


@pytest.mark.parametrize("restart", [0, 3])
def test_any_damage_leaves_every_frame_and_touches_no_other(tmp_path, restart):
    random, packets = np.random.default_rng(restart), [jpeg(i, restart) for i in images(81)]
    damaged = [mutated(data, random) if n % 2 else data for n, data in enumerate(packets)]
    frames = list(mv.frames(avi(tmp_path / "a.avi", damaged), concealer="copy"))
    assert len(frames) == len(packets)
    assert not any(frame.cause for frame in frames[::2])


DV = {
    "525/60": ((720, 480), "yuv411p"),
    "625/50": ((720, 576), "yuv420p"),
    "DV50": ((720, 576), "yuv422p"),
    "DV100": ((1440, 1080), "yuv422p"),
}


def write_dv(path, size, layout, sta=None):
    """Give every 40th macroblock of the middle frame a status, and garbage if that is an error."""

    def damage(data):
        blocks = np.frombuffer(data, np.uint8).reshape(-1, 80).copy()
        chosen = np.flatnonzero(blocks[:, 0] >> 5 == 4)[::40]
        blocks[chosen, 3] |= sta << 4
        if sta & 1:
            blocks[chosen, 4:] = np.frombuffer(noise(76), np.uint8)
        return blocks.tobytes()

    frames = [
        [cv2.resize(plane, (size[0] >> bool(n), size[1] >> bool(n))) for n, plane in enumerate(f)]
        for f in scene(3, speed=0)
    ]
    return write(path, frames, ("dvvideo", {}), sta and hit(damage, 1), layout=layout)


@pytest.mark.parametrize(("size", "layout"), DV.values(), ids=DV)
def test_dv_macroblocks_with_an_error_status_are_concealed(tmp_path, size, layout):
    clean = read(write_dv(tmp_path / "clean.avi", size, layout))
    frames = list(mv.frames(write_dv(tmp_path / "a.avi", size, layout, 0b1111), concealer="copy"))
    assert [frame.cause for frame in frames] == [None, "tape errors", None]
    assert frames[1].lost.mean() == pytest.approx(1 / 40, rel=0.05)
    assert all(psnr(*pair) > 45 for pair in zip(frames[1].planes, clean[1], strict=True))


def test_what_a_deck_has_concealed_is_reported_and_kept(tmp_path):
    path = write_dv(tmp_path / "a.avi", *DV["625/50"], 0b1010)
    frames = list(mv.frames(path))
    assert [frame.cause for frame in frames] == [None, "concealed by the deck", None]
    np.testing.assert_equal([list(frame.planes) for frame in frames], read(path))


@pytest.mark.parametrize("coder", ["rice", "range_def", "range_tab"])
def test_an_ffv1_slice_with_a_wrong_crc_is_lost_until_the_keyframe(tmp_path, coder):
    codec = "ffv1", {"level": "3", "slices": "6", "coder": coder, "g": "5"}
    path = write(tmp_path / "a.mkv", scene(8), codec, hit(replaced(0.6, 1, b"?")))
    frames = list(mv.frames(path))
    assert [frame.index for frame in frames if frame.cause] == [3, 4]
    assert frames[3].lost.mean() == pytest.approx(1 / 6, rel=0.05)
    assert not any(map(error_outside_mask, frames, scene(8)))
    assert psnr(frames[3:5], scene(8)[3:5]) > 33


@pytest.mark.parametrize("coder", ["rice", "range_tab"])
@pytest.mark.parametrize("new", [bytes(200), noise(200)], ids=["zeros", "noise"])
def test_ffv1_without_crcs_shows_damage_by_where_a_frame_ends(tmp_path, coder, new):
    codec = "ffv1", {"level": "1", "coder": coder, "g": "5"}
    frames = scene(7) + scene(4, seed=9)  # a cut is no damage
    path = write(tmp_path / "a.mkv", frames, codec, hit(replaced(0.5, 200, new)))
    assert [frame.index for frame in mv.frames(path, concealer="copy") if frame.cause] == [3, 4]


def test_ffv1_headers_are_read_or_refused(tmp_path):
    with av.open(write(tmp_path / "a.mkv", scene(1), ("ffv1", {"level": "3"}))) as container:
        record = container.streams.video[0].codec_context.extradata
        frame = bytes(next(container.demux()))
    configuration, random = ffv1_syntax.parse_configuration(record), np.random.default_rng(0)
    assert configuration[1:] == (2, 2, 1)
    for _ in range(200):
        with contextlib.suppress(BadSyntax):
            assert ffv1_syntax.parse_configuration(mutated(record, random)) == configuration
        with contextlib.suppress(BadSyntax):
            assert len(ffv1_syntax.intact_slices(mutated(frame, random), configuration)) <= 4


@pytest.mark.parametrize("which", [0, HIT, 6])
def test_a_rejected_picture_is_rebuilt(tmp_path, which):
    edit = hit(lambda data: noise(len(data)), which)
    frames = list(
        mv.frames(write(tmp_path / "a.mov", scene(7), ("prores", {}), edit, None, "yuv422p10le"))
    )
    assert [frame.index for frame in frames if frame.cause] == [which]
    assert len(frames) == 7
    assert psnr(frames[which].planes[0] / 4, scene(7)[which][0]) > 22


@pytest.mark.parametrize(
    ("codec", "layout"),
    [(("prores", {}), "yuv422p10le"), (("dnxhd", {"profile": "dnxhr_hq"}), "yuv422p")],
    ids=["prores", "dnxhd"],
)
def test_what_a_decoder_leaves_out_is_located(tmp_path, codec, layout):
    frames, edit = scene(5, size=(256, 128)), hit(replaced(0.2, 200, bytes(200)))
    clean = read(write(tmp_path / "clean.mov", frames, codec, layout=layout))
    frames = list(mv.frames(write(tmp_path / "a.mov", frames, codec, edit, layout=layout)))
    assert [frame.index for frame in frames if frame.cause] == [HIT]
    assert 0 < frames[HIT].lost.mean() <= 0.25
    assert error_outside_mask(frames[HIT], clean[HIT]) == 0


def test_what_is_predicted_from_a_flagged_picture_inherits(tmp_path):
    edit = hit(lambda data: data[: len(data) // 2])
    frames = list(mv.frames(write(tmp_path / "a.avi", scene(8), ("flv", {"g": "6"}), edit)))
    assert [frame.index for frame in frames if frame.cause] == [HIT]
    assert [frame.index for frame in frames if frame.inherited] == [4, 5]
