"""Bits, NAL units and access units, from bytes whose content the test knows."""

import re
from fractions import Fraction
from functools import partial
from itertools import accumulate, pairwise
from pathlib import Path

import av
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from muse_video.codecs import bits, sei
from muse_video.codecs.bits import START_CODE, BadSyntax, Reader
from muse_video.codecs.known import codec_named
from muse_video.codecs.mpeg2.syntax import Mpeg2Parser, PictureHeader
from muse_video.codecs.nal_units import split_byte_stream, split_sample
from muse_video.decoding.trial import undecoded_after
from muse_video.inputs.source import Source
from muse_video.packet import Packet, Timestamps
from tests import streams
from tests.codecs.reading import encode, units_of

NEAR_START_CODES = st.lists(st.sampled_from(b"\0\0\0\1\3\4\xff"), max_size=60).map(bytes)
NAL_UNIT = NEAR_START_CODES.map(lambda data: b"\x41" + re.sub(b"\0\0+", b"\0\0\3", data) + b"\x80")
CODECS = {
    "h264": streams.x264("bframes=2:b-adapt=0:slices=2:open-gop=1:keyint=6"),
    "hevc": streams.x265("bframes=2:b-adapt=0:slices=2:wpp=1:keyint=6:info=0:hash=1"),
    "mpeg2": streams.mpeg2(g="6"),
}
TRACKS = "h264.ts", "h264.mp4", "hevc.ts", "hevc.mp4", "mpeg2.ts", "mpeg2.mkv"


def test_the_exp_golomb_codes_of_tables_9_2_and_9_3():
    codes = ["1", "010", "011", "00100", "00101", "00110", "00111", "0001000"]
    assert [bits.ue(value) for value in range(8)] == codes
    assert [bits.se(value) for value in (0, 1, -1, 2, -2, 3, -3, 4)] == codes


@given(
    st.lists(
        st.tuples(st.just("ue"), st.integers(0, 2**32 - 2))
        | st.tuples(st.just("se"), st.integers(1 - 2**31, 2**31 - 1))
        | st.tuples(st.integers(2, 40), st.integers(0, 3)),
        min_size=12,
        max_size=80,
    )
)
def test_what_is_written_is_read_back(elements):
    writers = {"ue": bits.ue, "se": bits.se}
    written = "".join(writers.get(kind, partial(bits.u, count=kind))(v) for kind, v in elements)
    nal_unit = bits.nal(written)
    assert not re.search(b"\0\0[\0-\2]", nal_unit)
    reader = Reader(nal_unit, escaped=True)
    for kind, value in elements:
        assert (getattr(reader, kind)() if kind in writers else reader.u(kind)) == value
    assert reader.since(0) == written
    assert reader.flag()  # rbsp_stop_one_bit
    with pytest.raises(BadSyntax):
        reader.u(8)


@given(st.lists(st.tuples(st.integers(0, 600), st.integers(1, 600), st.integers(0, 3)), max_size=4))
def test_sei_messages(contents):
    sent, data = [(kind, bytes([byte]) * size) for kind, size, byte in contents], b""
    for kind, payload in sent:
        for number in (kind, len(payload)):
            data += b"\xff" * (number // 255) + bytes([number % 255])
        data += payload
    assert list(sei.messages(bits.nal("".join(f"{byte:08b}" for byte in data)))) == sent


def test_every_macroblock_address_increment_of_table_b_1():
    codes = ["1", "011", "010", "0011", "0010", "00011", "00010", "0000111", "0000110"]
    for length, first, last in ((8, 11, 6), (10, 23, 18), (11, 35, 24)):
        codes += [bits.u(code, length) for code in range(first, last - 1, -1)]
    parser = Mpeg2Parser()
    parser.read(b"\xb3" + bits.pack(bits.u(1920, 12) + bits.u(1080, 12)))
    for nal_unit in PictureHeader(None, 0, 2).units():
        parser.read(nal_unit)
    for column in range(120):
        escapes, rest = divmod(column, 33)
        header = bits.u(3, 8) + bits.u(9, 5) + ("1" + bits.u(0, 8)) * (column % 2) + "0"
        data = bits.pack(header + "00000001000" * escapes + codes[rest] + "1")
        assert parser.read(data).address == 240 + column


@given(st.lists(NAL_UNIT, min_size=1, max_size=8), st.sets(st.integers(1, 150), max_size=40))
def test_nal_units_and_their_timestamps_are_found_wherever_packets_end(sent, cuts):
    data, edges = b"".join(START_CODE + unit for unit in sent), [0, *sorted(cuts), 1000]
    packets = [Packet(0, data[a:b], Timestamps(Fraction(a))) for a, b in pairwise(edges)]
    units = list(split_byte_stream(packets))
    assert [unit.data for unit in units] == sent
    starts = list(accumulate((len(START_CODE + unit) for unit in sent[:-1]), initial=0))
    for unit, start in zip(units, starts, strict=True):
        if not any(start < edge < start + 3 for edge in edges):
            edge = max(edge for edge in edges if edge <= start)
            is_first = start == min(other for other in starts if other >= edge)
            assert unit.timestamps == (Timestamps(edge) if is_first else None)


@given(st.lists(NAL_UNIT, min_size=4, max_size=4), st.data())
def test_a_gap_truncates_one_nal_unit_and_marks_the_next(sent, data):
    kept = sent[0][: data.draw(st.integers(1, len(sent[0])))]
    rest = sent[1][data.draw(st.integers(0, len(sent[1]))) :]
    after = Packet(0, START_CODE.join((rest, *sent[2:])), after_gap=True)
    units = list(split_byte_stream([Packet(0, START_CODE + kept), after]))
    assert [(unit.data, unit.truncated, unit.after_gap) for unit in units if unit.data] == [
        (kept, True, False),
        (sent[2], False, True),
        (sent[3], True, False),
    ]


@given(st.lists(NAL_UNIT, min_size=1, max_size=6), st.sampled_from([1, 2, 4]), st.booleans())
def test_length_prefixed_nal_units(sent, length_size, cut):
    data = b"".join(len(unit).to_bytes(length_size) + unit for unit in sent)
    units = list(split_sample(Packet(0, data[: len(data) - cut], Timestamps(1)), length_size))
    assert [unit.data for unit in units] == [*sent[:-1], sent[-1][: len(sent[-1]) - cut]]
    assert [unit.truncated for unit in units] == [False] * (len(sent) - 1) + [cut]
    assert [unit.timestamps for unit in units] == [Timestamps(1)] + [None] * (len(sent) - 1)


@given(st.lists(NAL_UNIT, min_size=1, max_size=3), st.lists(NAL_UNIT), st.sampled_from([1, 2, 4]))
def test_avcc_and_hvcc_records(sps, pps, length_size):
    def array(units):
        return bytes([len(units)]) + b"".join(len(unit).to_bytes(2) + unit for unit in units)

    size = bytes([0xFC + length_size - 1])
    avcc = b"\1\x64\0\x1e" + size + bytes([0xE0 + len(sps)]) + array(sps)[1:] + array(pps)
    hvcc = b"\1" * 21 + size + b"\2\xa1\0" + array(sps) + b"\xa2\0" + array(pps)
    assert codec_named("h264").configuration(avcc) == (length_size, sps + pps)
    assert codec_named("hevc").configuration(hvcc) == (length_size, sps + pps)


@pytest.fixture(scope="module")
def tracks(tmp_path_factory):
    """For each file, its path, its VideoTrack, and its packets as FFmpeg reads them."""
    folder, found = tmp_path_factory.mktemp("tracks"), {}
    for name in TRACKS:
        path = encode(folder / name, CODECS[name.partition(".")[0]], 14)
        with Source(path) as source, av.open(str(path)) as container:
            found[name] = path, source.video, [bytes(p) for p in container.demux() if p.size]
    return found


@pytest.mark.parametrize("name", TRACKS)
def test_access_units_are_the_pictures_of_the_track(tracks, name):
    path, _, packets = tracks[name]
    units = units_of(path)
    assert b"".join(unit.data for unit in units) == b"".join(packets)
    assert [unit.data.strip(b"\0") for unit in units] == [data.strip(b"\0") for data in packets]
    assert not any(unit.missing or unit.after_gap or unit.unreadable for unit in units)


@pytest.mark.parametrize("name", TRACKS)
@settings(max_examples=40)
@given(
    edits=st.lists(
        st.tuples(
            st.integers(0, 13),
            st.integers(0, 5),
            st.integers(-4, 12),
            st.sampled_from([0, 1, 1, 3, 200, 10_000]),
            st.binary(max_size=3) | NEAR_START_CODES,
        ),
        min_size=1,
        max_size=10,
    ),
    gaps=st.sets(st.integers(0, 13), max_size=3),
)
def test_access_units_keep_every_byte_of_a_damaged_track(tracks, name, edits, gaps):
    _, video, intact = tracks[name]
    codec, damaged = codec_named(video.codec), [bytearray(data) for data in intact]
    for number, part, offset, length, replacement in edits:  # each is at or near a header
        sizes = [len(data) for data, _ in codec.split_slices(intact[number], video)]
        at = max(sum(sizes[: part % len(sizes)]) + offset, 0)
        damaged[number][at : at + length] = replacement
    packets = [Packet(0, bytes(d), Timestamps(), n in gaps) for n, d in enumerate(damaged)]
    units = list(codec.access_units(packets, video, partial(undecoded_after, codec, video)))
    assert b"".join(unit.data for unit in units) == b"".join(damaged)
    pictures = [unit for unit in units if unit.slices]
    assert [unit.number for unit in pictures] == list(range(len(pictures)))
    assert all(number < unit.number for unit in pictures for number in unit.references)


def test_a_slice_with_a_damaged_header_does_not_split_its_picture():
    def edit(number, data):
        parts = data.split(START_CODE)
        if number == 2:  # the second of its four slices denies being a reference
            parts[-3] = b"\x01" + parts[-3][1:]
        return START_CODE.join(parts)

    path = encode("a.h264", streams.x264("bframes=0:slices=4"), 4, edit=edit)
    units = units_of(path)
    assert [[each.address for each in unit.slices] for unit in units[1:]] == [
        [0, 6, 12, 18],
        [0, 12, 18],
        [0, 6, 12, 18],
    ]
    assert b"".join(unit.data for unit in units) == Path(path).read_bytes()
