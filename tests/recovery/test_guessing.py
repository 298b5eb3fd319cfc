import io
from fractions import Fraction
from functools import cache
from random import Random

import av
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from muse_video.codecs.aac import syntax
from muse_video.codecs.bits import Reader
from muse_video.codecs.h264.parameter_sets import read_pps, read_sps
from muse_video.codecs.h264.settings import Settings, parameter_sets
from muse_video.codecs.h264.slice_header import NAL_IDR, NAL_PPS, NAL_SEI, NAL_SPS, read_avcc
from muse_video.codecs.h264.x264_sei import X264Options
from muse_video.codecs.nal_units import join_nal_units, split_packet
from muse_video.decoding.planes import plane_views
from muse_video.errors import MuseVideoError
from muse_video.inputs.file_bytes import FileBytes
from muse_video.inputs.options import InputOptions
from muse_video.packet import to_av_packet
from muse_video.recovery.case import Case
from muse_video.recovery.guessing.aac import AacFrames, guess_config
from muse_video.recovery.guessing.h264 import guess_parameter_sets
from muse_video.recovery.mp4.survey import survey
from tests import streams


@cache
def sound(rate=48000, layout="stereo"):
    """Return an AudioSpecificConfig, and frames of noise."""
    encoder = av.CodecContext.create("aac", "w")
    encoder.sample_rate, encoder.layout, encoder.format = rate, layout, "fltp"
    encoder.options = {"aac_coder": "fast"}
    shape = encoder.layout.nb_channels, 12 * 1024
    noise = np.random.default_rng(0).normal(0, 0.1, shape).astype(np.float32)
    frame = av.AudioFrame.from_ndarray(noise, "fltp", layout)
    frame.sample_rate = rate
    packets = encoder.encode(frame) + encoder.encode(None)
    return encoder.extradata, [bytes(packet) for packet in packets]


@cache
def video(options="bframes=0", size=(176, 128), layout="yuv420p", count=26):
    """Return the NAL units of each sample, with the parameter sets among them."""
    name, options = streams.x264(options)
    encoder = av.CodecContext.create(name, "w")
    encoder.width, encoder.height, encoder.pix_fmt = *size, layout
    encoder.time_base, encoder.options = Fraction(1, streams.RATE), options
    packets = []
    for index, planes in enumerate(streams.scene(count, size=size)):
        frame = streams.video_frame(planes)
        frame.pts = index
        packets += encoder.encode(frame)
    packets += encoder.encode(None)
    return [[unit.rstrip(b"\0") for unit in split_packet(bytes(each))] for each in packets]


def bare(samples, dropped=(NAL_SPS, NAL_PPS, NAL_SEI)):
    return [[unit for unit in sample if unit[0] & 31 not in dropped] for sample in samples]


def decoded(samples, sets=()):
    decoder = av.CodecContext.create("h264", "r")
    decoder.options, decoder.thread_count = {"err_detect": "explode"}, 1
    packets = [to_av_packet(join_nal_units([*sets, *sample])) for sample in samples]
    frames = [frame for packet in [*packets, None] for frame in decoder.decode(packet)]
    return [[plane.tobytes() for plane in plane_views(frame)] for frame in frames]


def is_exact(guess, samples):
    return decoded(bare(samples), read_avcc(guess.avcc).parameter_sets) == decoded(samples)


@pytest.mark.parametrize("layout", ["mono", "stereo", "5.1"])
def test_a_frame_of_sound_is_measured_whatever_follows_it(layout):
    config, frames = sound(layout=layout)
    measure, junk = AacFrames(config).length_at, Random(0).randbytes(3000)
    for frame in frames:
        for after in (b"", bytes(9), frames[3] + frames[4], junk):
            assert measure(frame + after) == len(frame)
        assert measure(frame[:-1]) is None


def test_video_is_not_taken_for_sound():
    measure = AacFrames(sound(layout="mono")[0]).length_at
    data = b"".join(len(unit).to_bytes(4) + unit for sample in video() for unit in sample)
    assert not measure(data)
    assert not measure(b"\0\0\0\7" + data)
    assert sum(bool(measure(data[at:])) for at in range(0, len(data), len(data) // 1000)) <= 2


@given(st.binary(max_size=200), st.integers(0, 300))
def test_no_bytes_upset_the_measuring_of_sound(junk, kept):
    config, frames = sound()
    measure, data = AacFrames(config).length_at, frames[2][:kept] + junk
    assert 0 <= (measure(data) or 0) <= len(data)
    assert measure(frames[3] + junk) == len(frames[3])


@pytest.mark.parametrize("config", [b"", b"\xff\xff"])
def test_a_bad_description_of_sound_is_refused(config):
    with pytest.raises(MuseVideoError, match="AAC"):
        AacFrames(config)


@pytest.mark.parametrize(
    ("rate", "layout", "channels"), [(48000, "stereo", 2), (16000, "mono", 1), (44100, "5.1", 6)]
)
def test_the_format_of_sound_is_among_a_few_guesses(rate, layout, channels):
    frames = sound(rate, layout)[1]
    guesses = guess_config([b"".join(frames[:6]), b"".join(frames[6:]) + b"junk"])
    assert (syntax.low_complexity_config(rate, channels), rate, channels) in guesses[:3]
    assert {guess.channels for guess in guesses} == {channels}


def test_no_format_of_sound_fits_other_bytes():
    assert guess_config([]) == guess_config([bytes(500), b"GPS5" * 100]) == []


@pytest.mark.parametrize(
    "options",
    [
        "bframes=3:b-adapt=0:ref=4",
        "bframes=2:b-adapt=0:weightb=0:weightp=0:ref=1:b-pyramid=none",
        "bframes=0:slice-max-mbs=11:chroma-qp-offset=4",
        "bframes=0:cqm=jvt",
        "bframes=1:interlaced=1",
        "keyint=1",
    ],
)
def test_the_slices_alone_give_the_same_pictures(options):
    guess = guess_parameter_sets(bare(video(options)))
    assert guess.size == (176, 128)
    assert is_exact(guess, video(options))


def test_the_qp_of_cavlc_shows_where_a_gop_meets_the_next_keyframe():
    samples = video("bframes=0:cabac=0:8x8dct=0:weightp=0:ref=1", (320, 240))
    guess = guess_parameter_sets(bare(samples))
    assert not guess.unsure
    assert is_exact(guess, samples)


def test_a_stream_in_422_and_ten_bits_is_found():
    samples = video(layout="yuv422p10le")
    assert is_exact(guess_parameter_sets(bare(samples)), samples)


def test_what_one_gop_leaves_open_is_said_unless_x264_tells_it():
    samples = video("cabac=0:keyint=250:min-keyint=15:chroma-qp-offset=5", count=8)
    assert "chroma QP offset" in " ".join(guess_parameter_sets(bare(samples)).unsure)
    guess = guess_parameter_sets(bare(samples, (NAL_SPS, NAL_PPS)))
    assert (guess.unsure, guess.rate) == ([], 15)
    assert is_exact(guess, samples)


@pytest.mark.parametrize(("height", "shown"), [(360, 360), (180, 180), (192, 192)])
def test_the_usual_padding_is_cropped(height, shown):
    samples = bare(video(size=(96, height), count=4))
    assert guess_parameter_sets(samples).size == (96, shown)


def test_a_size_that_is_given_must_fit():
    samples = video(size=(170, 118))
    assert is_exact(guess_parameter_sets(bare(samples), (170, 118)), samples)
    assert guess_parameter_sets(bare(samples[:4]), (170, 240)) is None


@pytest.mark.parametrize("cut", [1, 5, 25])
def test_a_damaged_picture_does_not_spoil_the_guess(cut):
    samples = bare(video(), (NAL_SPS, NAL_PPS))
    samples[cut] = [samples[cut][0][:40]]
    assert is_exact(guess_parameter_sets(samples), video())


def test_nothing_fits_what_is_not_h264():
    random = Random(0)
    noise = [[b"\x65\x88" + random.randbytes(2000)] for _ in range(5)]
    with av.open(buffer := io.BytesIO(), "w", "hevc") as output:
        stream = output.add_stream(streams.x265()[0], 25, streams.x265()[1], width=176, height=128)
        for planes in [*streams.scene(4), None]:
            output.mux(stream.encode(planes and streams.video_frame(planes)))
    for samples in ([], [[]], [[b""]], noise, [split_packet(buffer.getvalue())]):
        assert guess_parameter_sets(samples) is None


@settings(max_examples=8)
@given(st.integers(0, 3), st.integers(1, 12), st.binary(min_size=1, max_size=4))
def test_no_change_to_a_header_upsets_the_search(sample, at, junk):
    samples = bare(video(size=(64, 48), count=4))
    unit = samples[sample][0]
    samples[sample] = [unit[:at] + junk + unit[at + len(junk) :]]
    guess = guess_parameter_sets(samples)
    assert guess is None or read_avcc(guess.avcc).parameter_sets == [guess.sps, guess.pps]


@given(
    st.builds(
        lambda **fields: Settings(**fields),
        chroma_format_idc=st.integers(1, 3),
        default_scaling_lists=st.booleans(),
        log2_max_frame_num=st.integers(4, 16),
        pic_order_cnt_type=st.integers(0, 2),
        width_in_mbs=st.integers(1, 256),
        height_in_map_units=st.integers(1, 128),
        frame_mbs_only_flag=st.booleans(),
        num_ref_idx_default_active=st.tuples(st.integers(1, 32), st.integers(1, 32)),
        pic_init_qp=st.integers(0, 51),
        deblocking_filter_control_present_flag=st.booleans(),
    )
)
def test_written_parameter_sets_read_back(written):
    units = [Reader(unit[1:], escaped=True) for unit in parameter_sets(written)]
    read = read_sps(units[0])._asdict() | read_pps(units[1])._asdict()
    assert read["width_in_mbs"] * read["height_in_mbs"] == written.macroblocks
    for name in (read.keys() & set(written._fields)) - {"log2_max_pic_order_cnt_lsb"}:
        assert read[name] == getattr(written, name)


@given(st.lists(st.integers(-9999, 9999), min_size=5, max_size=5), st.binary(max_size=30))
def test_any_options_of_x264_make_parameter_sets(values, junk):
    text = b" ref=%d 8x8dct=%d chroma_qp_offset=%d bframes=%d crf=%d.0 " % tuple(values)
    options = X264Options([bytes([NAL_SEI]) + b"x264 - core options:" + text + junk])
    assert read_pps(Reader(parameter_sets(Settings(**options.settings))[1][1:], escaped=True))
    assert not X264Options([bytes([NAL_IDR]) + junk]).settings


def test_an_idr_picture_that_was_not_found_does_not_upset_the_search():
    samples = video("bframes=2:b-adapt=0", count=36)
    guess = guess_parameter_sets(bare(samples[:12] + samples[13:]))
    assert guess.size == (176, 128)
    assert is_exact(guess, samples)


def test_a_large_sample_is_found_although_its_bytes_look_like_a_small_one():
    def sample(header, size):
        return size.to_bytes(4) + header + Random(size).randbytes(size - 2).replace(b"\0", b"\7")

    large = sample(b"\x41\x9a", 90000)
    large = large[:5000] + sample(b"\x41\x9a", 900) + large[5904:]
    samples = [sample(b"\x65\x88", 3000), large, *(sample(b"\x41\x9a", 2000 + n) for n in range(8))]
    content = b"sound".join(samples)
    data = FileBytes(io.BytesIO(content), len(content))
    found = survey(Case(data, None, InputOptions(), lambda _: None), range(len(data)))
    assert [units[0] for units in found.samples] == [each[4:] for each in samples]
