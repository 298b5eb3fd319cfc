"""New frames of sound have the header flags of the frames around them."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import muse_video as mv
from muse_video.audio import ac3_bsi, mpeg_header
from muse_video.audio.crc import crc16, leading_crc16
from muse_video.codecs.bits import unpack
from tests.audio.sounds import Track, encoded, frames_of, played, record, repair, snr, without

SERVICE = ("audio_service_type", "vi"), ("dialnorm", "-23"), ("copyright", "1"), ("original", "0")
PRODUCTION = ("mixing_level", "90"), ("room_type", "small"), ("ad_conv_type", "hdcd")
DOWNMIX = ("dmix_mode", "loro"), ("ltrt_cmixlev", "0.5"), ("loro_surmixlev", "0.707")


def assert_filled_alike(track, flags, change=bytes):
    def changed(frames):
        return [frame._replace(data=change(frame.data)) for frame in frames]

    clean = record("clean.mkv", track, edit=changed)
    damaged = record("in.mkv", track, edit=lambda frames: without(0.7, 0.77)(changed(frames)))
    _, output = repair(damaged)

    ours, theirs = frames_of(output), frames_of(clean)
    assert ours != theirs
    assert list(map(flags, ours)) == list(map(flags, theirs))
    assert snr(played(output), played(clean)) > 3  # it checks the CRCs, too
    assert not mv.scan(output).is_damaged


@pytest.mark.parametrize(
    ("track", "end"),
    [
        (Track("ac3", "stereo", options=SERVICE), 67),
        (Track("ac3", "5.1(side)", 44100, 384_000, SERVICE + PRODUCTION + DOWNMIX), 104),
        (Track("eac3", "stereo", options=SERVICE + PRODUCTION), 73),
        (Track("eac3", "5.1(side)", 48000, 256_000, SERVICE + DOWNMIX), 83),
    ],
)
def test_the_whole_bsi_is_kept(track, end):
    def flags(frame):
        return len(frame) // 4 if track.rate == 48000 else None, unpack(frame)[40:end]

    assert_filled_alike(track, flags)


def test_crc1_is_right_after_the_bsi_has_grown():
    model = encoded(Track("ac3", "stereo", options=SERVICE + PRODUCTION))[5].data
    plain = encoded(Track("ac3", "stereo", bit_rate=ac3_bsi.bit_rate_for(model)))[5].data
    frame = ac3_bsi.with_bsi_of(model, plain)
    assert len(frame) == len(model)
    assert int(crc16(unpack(frame[2 : 5 * len(frame) // 8]))) == 0


@pytest.mark.parametrize(
    "track",
    [
        Track("mp2", "stereo", 48000, 192_000),
        Track("libmp3lame", "stereo", options=(("joint_stereo", "0"), ("reservoir", "0"))),
    ],
)
def test_mpeg_audio_keeps_its_mode_and_labels(track):
    def dual_channel_with_emphasis(frame):
        return frame[:2] + bytes([frame[2] | 1, 0b1000_1001]) + frame[4:]

    assert_filled_alike(track, lambda frame: frame[:4], dual_channel_with_emphasis)


def test_layer_2_keeps_its_crc():
    track, model = Track("mp2", "stereo", 48000, 160_000), b"\xff\xfc\xa4\x04"  # of 192 kbit/s
    assert_filled_alike(track, lambda f: f[:4], lambda f: mpeg_header.with_flags_of(model, f))


@settings(derandomize=True, max_examples=20)
@given(st.text("01", min_size=8, max_size=99))
def test_a_check_word_at_either_end_leaves_no_remainder(bits):
    assert int(crc16(bits + crc16(bits))) == int(crc16(leading_crc16(bits) + bits)) == 0
