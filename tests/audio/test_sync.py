"""Frames of sound are found again after any loss, and the CRC is the standard's."""

from fractions import Fraction
from functools import cache
from itertools import accumulate, pairwise

import av
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from muse_video.audio.frame_check import is_multiple_of_generator
from muse_video.codecs.aac.syntax import in_adts, in_loas
from muse_video.inputs.sync_framing import SyncFramer
from muse_video.inputs.syncframes import ac3, opus_samples
from muse_video.packet import Packet, Timestamps
from tests.audio.sounds import Track, encoded

TRACKS = {
    "mp2": Track("mp2", rate=44100),
    "mp3": Track("libmp3lame", rate=22050, bit_rate=32000),
    "ac3": Track("ac3", rate=44100),
    "eac3": Track("eac3"),
    "aac": Track("aac"),
    "aac_latm": Track("aac"),
}


@cache
def sent(codec):
    frames = [frame.data for frame in encoded(TRACKS[codec])[:24]]
    if codec == "aac":
        return [in_adts(b"\xff\xf1\x4c\x40", frame) for frame in frames]
    return list(map(in_loas, frames)) if codec == "aac_latm" else frames


def framed(codec, packets):
    framer = SyncFramer(1, av.CodecContext.create(codec, "r"))
    found = [frame for packet in packets for frame in framer.feed(packet)]
    return found + list(framer.flush())


def whole(codec, packets):
    return [frame.data for frame in framed(codec, packets) if frame.data]


@pytest.mark.parametrize("codec", TRACKS)
@settings(max_examples=25)
@given(cuts=st.sets(st.integers(1, 2400), max_size=12))
def test_a_timestamp_goes_to_the_first_frame_that_starts_in_its_packet(codec, cuts):
    data, edges = b"".join(sent(codec)), [0, *sorted(cuts), None]
    found = framed(
        codec, [Packet(1, data[a:b], Timestamps(Fraction(a))) for a, b in pairwise(edges)]
    )
    assert [frame.data for frame in found] == sent(codec)
    starts = [-1, *accumulate(map(len, sent(codec)[:-1]), initial=0)]
    assert [frame.timestamps.pts for frame in found] == [
        max((edge for edge in edges[:-1] if before < edge <= start), default=None)
        for before, start in pairwise(starts)
    ]


@pytest.mark.parametrize("codec", TRACKS)
@settings(max_examples=25)
@given(edges=st.sets(st.integers(700, 2400), min_size=2, max_size=6))
def test_exactly_the_frames_that_arrive_whole_are_kept(codec, edges):
    data, edges = b"".join(sent(codec)), sorted(edges)[: len(edges) // 2 * 2]
    runs = list(zip([0, *edges[1::2]], [*edges[::2], len(data)], strict=True))
    packets = [Packet(1, data[a:b], None if a else Timestamps(), after_gap=a > 0) for a, b in runs]
    spans = pairwise(accumulate(map(len, sent(codec)), initial=0))
    kept = [data[a:b] for a, b in spans if any(start <= a and b <= end for start, end in runs)]
    assert whole(codec, packets) == kept


@pytest.mark.parametrize("codec", TRACKS)
def test_a_bad_header_costs_its_own_frame_and_padding_none(codec):
    frames = sent(codec)
    spoilt = b"".join([*frames[:5], b"\x12" + frames[5][1:], *frames[6:]])
    assert whole(codec, [Packet(1, spoilt, Timestamps())]) == frames[:5] + frames[6:]
    assert whole(codec, [Packet(1, bytes(9).join(frames), Timestamps())]) == frames


def test_substreams_stay_with_their_frame_and_go_with_it():
    frames = [frame + frame[:2] + bytes([frame[2] | 0x40]) + frame[3:] for frame in sent("eac3")]
    assert ac3(frames[0][len(frames[0]) // 2 :]).is_substream
    before = b"".join(frames[:4]) + frames[4][: len(frames[4]) // 2]
    packets = [Packet(1, before, Timestamps()), Packet(1, b"".join(frames[5:]), after_gap=True)]
    assert whole("eac3", packets) == frames[:4] + frames[5:]


@pytest.mark.parametrize("codec", ["mp2", "aac", "aac_latm", "ac3", "opus"])
@settings(max_examples=25)
@given(st.data())
def test_any_bytes_give_only_frames_that_were_in_them(codec, data):
    starts = st.sampled_from([b"\xff\xfd", b"\xff\xf1", b"\x0b\x77", b"\x56\xe0", b"\x7f\xe0"])
    piece = st.lists(starts | st.binary(max_size=40), max_size=12).map(b"".join)
    runs = data.draw(st.lists(st.tuples(piece, st.booleans(), st.booleans()), max_size=4))
    packets = [
        Packet(1, run, Timestamps() if is_start else None, gap) for run, is_start, gap in runs
    ]
    assert all(frame in b"".join(run for run, *_ in runs) for frame in whole(codec, packets))


@pytest.mark.parametrize(
    ("packet", "samples"), [(b"\x08", 960), (b"\x79", 1920), (b"\x80", 120), (b"\xfb\x03", 2880)]
)
def test_the_length_of_an_opus_packet(packet, samples):
    assert opus_samples(packet) == samples


@given(st.binary(max_size=600), st.integers(0, 2**16 - 1))
def test_the_crc_agrees_with_a_shift_register(data, error):
    register = 0
    for byte in data:
        register ^= byte << 8
        for _ in range(8):
            register = (register << 1 ^ 0x8005 * (register >> 15)) & 0xFFFF
    assert is_multiple_of_generator(data + register.to_bytes(2))
    assert is_multiple_of_generator(data + (register ^ error).to_bytes(2)) == (not error)
