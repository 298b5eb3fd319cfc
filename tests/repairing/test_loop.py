"""Lost slices and pictures: exact masks, and repair inside the decoding loop."""

import numpy as np
import pytest

import muse_video as mv
from muse_video.codecs.hevc import decoder_frame
from muse_video.decoding import tap
from tests import streams
from tests.streams import CODECS, PARSED, psnr, read, scene, without_pictures, without_slices, write

SLICED = {
    "h264": streams.x264("bframes=2:b-adapt=0:slices=8"),
    "hevc": streams.x265("bframes=2:b-adapt=0:slices=8:temporal-mvp=0"),
    "mpeg2": streams.mpeg2(),
}


def register_oracle(truth):
    class Oracle(mv.Concealer):
        name = "oracle"

        def conceal(self, frame, neighbours):
            return truth[frame.index]


@pytest.mark.parametrize("name", CODECS)
def test_an_intact_stream_is_bit_exact_and_reports_nothing(tmp_path, name):
    path = write(tmp_path / "a.mkv", codec=CODECS[name])
    assert not mv.repair(path, "out.y4m").incidents
    np.testing.assert_equal(read("out.y4m"), read(path))


@pytest.mark.parametrize("name", PARSED)
@pytest.mark.parametrize("packet", [7, 8, 13], ids=["P", "B", "next group"])
@pytest.mark.parametrize("rows", [[2, 3], [0], [7]], ids=["middle", "first", "last"])
def test_the_mask_is_exact_and_true_pixels_restore_what_follows(tmp_path, name, packet, rows):
    truth = read(write(tmp_path / "clean.ts", scene(18), SLICED[name]))
    path = write(tmp_path / "a.ts", scene(18), SLICED[name], without_slices(name, {packet: rows}))
    register_oracle(truth)

    frames = list(mv.frames(path, "oracle"))

    (hit,) = [frame for frame in frames if frame.cause]
    assert (hit.coded_index, hit.cause) == (packet, "missing slices")
    assert (hit.lost == np.isin(np.arange(128) // 16, rows)[:, None]).all()
    assert psnr(frames, truth) > 50


@pytest.mark.parametrize("rows", [[3, 4], [0, 1], range(8)], ids=["middle", "first", "all"])
@pytest.mark.parametrize("smallest", [8, 16])
def test_lost_hevc_vectors_do_not_misdirect_later_pictures(tmp_path, monkeypatch, rows, smallest):
    codec = streams.x265(f"bframes=0:slices=8:min-cu-size={smallest}")
    grey = np.full((64, 88), 128, np.uint8)
    pan = [(streams.texture()[:128, 4 * n : 4 * n + 176], grey, grey) for n in range(10)]
    truth = read(write(tmp_path / "clean.ts", pan, codec))
    path = write(tmp_path / "a.ts", pan, codec, without_slices("hevc", {2: rows}))
    register_oracle(truth)

    guessed = psnr(list(mv.frames(path, "oracle")), truth)
    monkeypatch.setattr(decoder_frame, "KNOWN_VERSIONS", ())

    assert guessed > psnr(list(mv.frames(path, "oracle")), truth) + 10


def test_frames_that_inherit_damage_are_marked(damaged):
    assert [f.index for f in mv.frames(damaged, "copy") if f.inherited] == list(range(5, 12))


@pytest.mark.parametrize("name", PARSED)
@pytest.mark.parametrize("lost", [[4], [5], [4, 5, 6], "keyframe"], ids=str)
@pytest.mark.parametrize("raw", [False, True], ids=["timed", "raw"])
def test_missing_pictures_are_rebuilt(tmp_path, name, lost, raw):
    suffix = {"h264": "h264", "hevc": "hevc", "mpeg2": "m2v"}[name] if raw else "ts"
    clean = write(tmp_path / f"clean.{suffix}", scene(30), CODECS[name])
    if lost == "keyframe":
        lost = [[f.coded_index for f in mv.frames(clean) if f.keyframe][1]]
    path = write(tmp_path / f"a.{suffix}", scene(30), CODECS[name], without_pictures(*lost))

    frames = list(mv.frames(path))

    assert len(frames) == 30
    assert [f.cause for f in frames if f.cause] == ["missing picture"] * len(lost)
    assert psnr(frames, scene(30)) > 27


@pytest.mark.parametrize("name", ["mpeg4", "mjpeg", "vp8", "vp9"])
def test_other_codecs_rebuild_cut_and_missing_pictures(tmp_path, name):
    def edit(number, data):
        return {5: b"", 12: data[: len(data) * 2 // 3]}.get(number, data)

    frames = list(mv.frames(write(tmp_path / "a.mkv", codec=CODECS[name], edit=edit)))

    assert len(frames) == 24
    assert frames[5].cause == "missing picture"
    assert frames[12].lost[-1].all()
    assert psnr(frames[5:6], scene()[5:6]) > 29
    assert psnr(frames[12:13], scene()[12:13]) > 22


def test_a_codec_that_cannot_be_tapped_decodes_with_a_note(tmp_path):
    path = write(tmp_path / "a.mkv", scene(12), ("libsvtav1", {"preset": "12"}))
    report = mv.repair(path, "out.y4m")
    assert len(report.frames) == 12
    assert "cannot be located" in report.unchecked
    assert "using FFmpeg's concealment" in report.notes[0]


def test_without_the_tap_ffmpeg_conceals_and_a_note_says_so(damaged, monkeypatch):
    monkeypatch.setattr(tap, "_SEARCHED_WORDS", 2)
    report = mv.repair(damaged, "out.y4m")
    assert "using FFmpeg's concealment" in report.notes[0]
    np.testing.assert_equal(read("out.y4m"), read(damaged))


@pytest.mark.parametrize("name", PARSED)
def test_a_start_between_keyframes_has_no_grey_lead_in(tmp_path, name):
    codec = streams.x264("bframes=0:repeat-headers=1") if name == "h264" else CODECS[name]
    path = write(tmp_path / "a.ts", codec=codec, edit=without_pictures(0, 1, 2, 3))
    assert psnr(list(mv.frames(path)), scene()[12:]) > 35


def test_a_change_of_resolution_is_scaled_to_the_first(tmp_path):
    parts = [
        write(tmp_path / "a.h264", scene(6, size=s)).read_bytes() for s in ((176, 128), (96, 64))
    ]
    (tmp_path / "a.h264").write_bytes(b"".join(parts))
    assert not mv.repair("a.h264", "out.y4m").incidents
    assert [planes[0].shape for planes in read("out.y4m")] == [(128, 176)] * 12
