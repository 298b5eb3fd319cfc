"""The output is the input, repaired."""

from fractions import Fraction

import av
import cv2
import numpy as np
import pytest

import muse_video as mv
from muse_video.inputs.source import Source
from muse_video.outputs.tags import read_tags
from muse_video.repairing.reading import as_played
from tests import streams
from tests.streams import psnr, read, scene, write

SUBTITLE = b"Hello"
DISPLAY = "G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,1)"
HDR = f"master-display={DISPLAY}:max-cll=1000,400"


def with_sound(path, audio="aac", start=0, count=50, video=None, describe=None):
    """Write a clip whose sound is silent but for a click with its last frame."""
    with av.open(str(path), "w") as output:
        encoder, options = video or streams.x264("bframes=2")
        picture = output.add_stream(encoder, 25, dict(options))
        picture.codec_context.width, picture.codec_context.height = streams.WIDTH, streams.HEIGHT
        sound = output.add_stream(audio, 48000, layout="mono")
        sound.metadata["language"] = "fra"
        extra = describe(output, picture) if describe else None
        for index, planes in enumerate(scene(count)):
            frame = streams.video_frame(planes)
            frame.pts, frame.time_base = start + index, Fraction(1, 25)
            output.mux(picture.encode(frame))
        for index in range(count + 3):
            wave = np.sin(np.arange(1920, dtype=np.float32) / 5) * (index == count - 1) / 2
            chunk = av.AudioFrame.from_ndarray(wave[None], "fltp", "mono")
            chunk.sample_rate, chunk.pts = 48000, (start + index) * 1920
            chunk.time_base = Fraction(1, 48000)
            output.mux(sound.encode(chunk))
        output.mux([*picture.encode(None), *sound.encode(None), *(extra or [])])
    return path


def times(path):
    with av.open(str(path)) as container:
        return np.array([frame.time for frame in container.decode(video=0)])


def click_delay(path):
    """Return how long after the last frame the last click starts."""
    loud = []
    with av.open(str(path)) as container:
        for packet in container.demux(audio=0):
            try:
                frames = packet.decode()
            except av.FFmpegError:
                continue
            for frame in frames:
                samples = frame.to_ndarray()[0] / (32768 if "s16" in frame.format.name else 1)
                loud += list(frame.time + np.flatnonzero(samples > 0.3) / frame.sample_rate)
    return min(time for time in loud if time > loud[-1] - 0.1) - times(path)[-1]


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "ts", "mov", "webm"])
def test_each_container_is_transparent_and_in_sync(tmp_path, suffix):
    source = with_sound(tmp_path / "in.ts", start=1000)
    mv.repair(source, output := f"out.{suffix}")
    assert psnr(read(output), read(source)) > 39
    assert abs(click_delay(output)) < 0.02
    with av.open(output) as container:
        assert container.streams.audio[0].language == "fra"


def test_sound_is_copied_unchanged(tmp_path):
    mv.repair(source := with_sound(tmp_path / "in.mkv"), "out.mkv")
    with av.open(str(source)) as before, av.open("out.mkv") as after:
        assert list(map(bytes, before.demux(audio=0))) == list(map(bytes, after.demux(audio=0)))


@pytest.mark.parametrize(
    "starts", [(5000, 100), (100, 90000), (2**33 // 3600 - 70, 2**33 // 3600 - 20)]
)
def test_a_clock_that_jumps_or_wraps_keeps_sound_in_sync(tmp_path, starts):
    parts = [with_sound(tmp_path / "in.ts", "mp2", start).read_bytes() for start in starts]
    (tmp_path / "in.ts").write_bytes(b"".join(parts))
    mv.repair("in.ts", "out.mkv", "copy")
    assert len(times("out.mkv")) == 100
    assert times("out.mkv")[-1] < 4.5
    assert abs(click_delay("out.mkv")) < 0.04


@pytest.mark.parametrize("audio", ["aac", "ac3"])
def test_damaged_sound_does_not_stop_the_job(tmp_path, audio):
    data = bytearray(with_sound(tmp_path / "in.ts", audio).read_bytes())
    sound = [at for at in range(0, len(data), 188) if (data[at + 1] & 31, data[at + 2]) == (1, 1)]
    for at in sound[2 : len(sound) // 2 : 2]:
        data[at + 30 : at + 188] = np.random.default_rng(at).bytes(158)
    (tmp_path / "in.ts").write_bytes(data)
    assert len(mv.repair("in.ts", "out.mp4").frames) == 50
    assert abs(click_delay("out.mp4")) < 0.04


@pytest.mark.parametrize("audio", ["pcm_alaw", "pcm_s16le"])
def test_sound_that_mp4_cannot_hold_is_converted(tmp_path, audio):
    report = mv.repair(with_sound(tmp_path / "in.mov", audio), "out.mp4")
    assert "converted to aac" in report.notes[0]
    assert abs(click_delay("out.mp4")) < 0.02


def test_a_track_that_is_left_out_is_named_with_a_container_for_it(tmp_path):
    (note,) = mv.repair(with_sound(tmp_path / "in.mkv"), "out.y4m").notes
    assert note == "audio track 1 (aac, fra) is left out; .mkv would keep it"


@pytest.mark.parametrize("suffix", ["mkv", "mp4"])
def test_tags_chapters_and_subtitles_are_kept(tmp_path, suffix):
    (tmp_path / "words.srt").write_bytes(b"1\n00:00:00,500 --> 00:00:01,000\n" + SUBTITLE)
    words = av.open("words.srt")

    def describe(output, picture):
        context = picture.codec_context
        context.color_range, context.colorspace, context.color_primaries, context.color_trc = (
            2,
            9,
            9,
            16,
        )
        context.sample_aspect_ratio = Fraction(4, 3)
        picture.set_display_rotation(90)
        output.metadata["title"] = "Titré"
        chapter = {
            "id": 1,
            "start": 0,
            "end": 2,
            "time_base": Fraction(1),
            "metadata": {"title": "One"},
        }
        output.set_chapters([chapter])
        cue = next(words.demux())
        cue.stream = output.add_stream_from_template(words.streams[0])
        cue.stream.metadata["language"] = "deu"
        return [cue]

    mv.repair(with_sound(tmp_path / "in.mkv", describe=describe), output := f"out.{suffix}")

    with av.open(output) as container:
        frame = next(container.decode(video=0))
        tags = frame.color_range, frame.colorspace, frame.color_primaries, frame.color_trc
        assert (*tags, frame.rotation) == (2, 9, 9, 16, 90)
        assert float(container.streams.video[0].sample_aspect_ratio) == pytest.approx(4 / 3, 0.01)
        assert container.metadata["title"] == "Titré"
        assert container.chapters()[0]["metadata"]["title"] == "One"
        (cue,) = [packet for packet in container.demux(subtitles=0) if SUBTITLE in bytes(packet)]
        assert float(cue.pts * cue.time_base) - frame.time == pytest.approx(0.5, abs=0.01)
        assert cue.stream.language == "deu"


@pytest.mark.parametrize("codec", ["h264", "hevc"])
def test_hdr_metadata_is_kept(tmp_path, codec):
    source = write(tmp_path / "in.mkv", scene(4), streams.x265(HDR), layout="yuv420p10le")
    mv.repair(source, "out.mp4", codec=codec)
    with Source("out.mp4") as source:
        tags = read_tags(source, next(as_played(source)).output)
    assert (tags.mastering_display, tags.light_level) == (DISPLAY, "1000,400")


@pytest.mark.parametrize("layout", ["yuv422p", "yuv444p10le", "yuv420p10le", "gray"])
def test_depth_and_chroma_format_are_kept(tmp_path, layout):
    source = write(tmp_path / "in.mkv", scene(4), streams.LOSSLESS, layout=layout)
    mv.repair(source, "exact.mkv", codec="ffv1")
    np.testing.assert_equal(read("exact.mkv"), read(source))
    mv.repair(source, "out.mp4", loss="slices:rate=30%")
    assert next(mv.frames("out.mp4")).peak == next(mv.frames(source)).peak
    assert layout == "gray" or next(mv.frames("out.mp4")).pixel_format == layout


@pytest.mark.parametrize("suffix", ["mp4", "y4m"])
def test_odd_sizes(tmp_path, suffix):
    source = write(tmp_path / "in.mkv", scene(4, size=(75, 53)), streams.LOSSLESS)
    mv.repair(source, f"out.{suffix}", loss="random:rate=10%")
    assert psnr(read(f"out.{suffix}"), read(source)) > 27


@pytest.mark.parametrize("order", ["tff", "bff"])
@pytest.mark.parametrize("suffix", ["mkv", "ts", "y4m"])
def test_field_order_is_kept(tmp_path, order, suffix):
    def first_field(path):
        with av.open(str(path)) as container:
            graph, stream = av.filter.Graph(), container.streams.video[0]
            nodes = graph.add_buffer(stream), graph.add("separatefields"), graph.add("buffersink")
            graph.link_nodes(*nodes).configure()
            frame = next(container.decode(stream))
            assert frame.interlaced_frame
            graph.push(frame)
            return graph.pull().to_ndarray()[:64].mean()

    frames = scene(4)
    for luma, _, _ in frames:
        luma[0::2], luma[1::2] = 50, 200
    codec = "libx264", {"flags": "+ildct", "x264-params": f"{order}=1"}
    with av.open("in.mkv", "w") as output:
        stream, graph = output.add_stream(*codec[:1], 25, codec[1]), av.filter.Graph()
        stream.codec_context.width, stream.codec_context.height = streams.WIDTH, streams.HEIGHT
        stream.codec_context.field_order = 2 if order == "tff" else 3
        entry = graph.add_buffer(
            None,
            stream.codec_context.width,
            stream.codec_context.height,
            "yuv420p",
            None,
            Fraction(1, 25),
        )
        graph.link_nodes(entry, graph.add("setfield", order), graph.add("buffersink")).configure()
        for index, planes in enumerate(frames):
            (frame := streams.video_frame(planes)).pts = index
            graph.push(frame)
            output.mux(stream.encode(graph.pull()))
        output.mux(stream.encode(None))
    mv.repair("in.mkv", f"out.{suffix}")
    assert first_field(f"out.{suffix}") == pytest.approx(50 if order == "tff" else 200, abs=3)


@pytest.mark.parametrize("name", ["h264", "hevc", "vp9"])
@pytest.mark.parametrize("kind", ["variable", "pause"])
def test_a_variable_rate_or_a_pause_is_kept_and_is_not_loss(tmp_path, name, kind):
    steps = (
        np.random.default_rng(0).integers(1, 5, 23)
        if kind == "variable"
        else [1] * 11 + [60] + [1] * 11
    )
    source = write(
        tmp_path / "in.mkv", codec=streams.CODECS[name], times=[0, *np.cumsum(steps).tolist()]
    )
    assert not mv.repair(source, "out.mp4").incidents
    np.testing.assert_allclose(times("out.mp4"), times(source), atol=1e-3)


def test_interlaced_video_that_needs_another_layout_stays_interlaced(tmp_path):
    codec = streams.mpeg2(flags="+ildct+ilme")
    source = write(tmp_path / "in.ts", scene(4, size=(96, 70)), codec)
    assert "yuv422p" in mv.repair(source, "out.mkv").notes[0]
    with Source("out.mkv") as source:
        assert source.video.interlaced


def test_a_multiplex_gives_its_largest_video_unless_another_is_chosen(tmp_path):
    with av.open("in.ts", "w") as output:
        for width, height in ((96, 64), (176, 128)):
            stream = output.add_stream("libx264", 25)
            stream.codec_context.width, stream.codec_context.height = width, height
        for stream in output.streams:
            for index, planes in enumerate(
                scene(4, size=(stream.codec_context.width, stream.codec_context.height))
            ):
                (frame := streams.video_frame(planes)).pts = index
                output.mux(stream.encode(frame))
            output.mux(stream.encode(None))
    assert "--video N" in mv.repair("in.ts", "out.ts").notes[0]
    assert read("out.ts")[0][0].shape == (128, 176)
    assert next(mv.frames("in.ts", input_options=mv.InputOptions(video=0))).lost.shape == (64, 96)


@pytest.mark.parametrize("suffix", ["png", "tif"])
@pytest.mark.parametrize("channels", [1, 3, 4])
@pytest.mark.parametrize("scale", [np.uint8(1), np.uint16(257)])
def test_stills_keep_alpha_and_16_bits(suffix, channels, scale):
    image = np.dstack([streams.texture(n)[:53, :75] for n in range(channels)]).squeeze() * scale
    image += np.eye(53, 75, dtype=image.dtype).reshape(53, 75, *[1] * (channels > 1))
    lost = np.zeros((53, 75), bool)
    lost[16:24, 20:30] = True
    cv2.imwrite("in.png", image), np.save("mask.npy", lost)
    mv.repair("in.png", f"out.{suffix}", "bilinear", mask="mask.npy")
    (result,), (original,) = (list(mv.frames(path)) for path in (f"out.{suffix}", "in.png"))
    assert (result.peak, len(result.planes)) == (255 * int(scale), channels)
    for plane, true in zip(result.planes, original.planes, strict=True):
        np.testing.assert_array_equal(plane[~lost], true[~lost])
        assert 30 < psnr(plane / scale, true / scale) < 90


def test_a_jpeg_stays_close():
    image = np.dstack([streams.texture(n)[:64, :80] for n in range(3)])
    cv2.imwrite("in.jpg", image)
    mv.repair("in.jpg", "out.jpg"), mv.repair("in.jpg", "out.png")
    assert min(psnr(cv2.imread(name), cv2.imread("in.jpg")) for name in ("out.jpg", "out.png")) > 33


def test_raw_yuv_takes_its_size_from_the_name_or_an_option(run, tmp_path):
    data = b"".join(plane.tobytes() for planes in scene(3) for plane in planes)
    for name in ("clip_176x128_30.yuv", "plain.yuv"):
        (tmp_path / name).write_bytes(data)
    assert [f.time for f in mv.frames("clip_176x128_30.yuv")] == pytest.approx([0, 1 / 30, 2 / 30])
    run("repair", "plain.yuv", "-o", "out.yuv").refused("--size")
    run("repair", "plain.yuv", "-o", "out.yuv", "--size", "100x100").refused("whole number")
    assert run("repair", "plain.yuv", "-o", "out.yuv", "--size", "176x128").status == 0
    assert (tmp_path / "out.yuv").read_bytes() == data
