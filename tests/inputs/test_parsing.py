"""Transport streams that the tests write, and what must be read from them."""

import io
from fractions import Fraction
from itertools import accumulate, cycle, pairwise
from pathlib import Path
from types import SimpleNamespace

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import muse_video as mv
from muse_video.inputs.framing import Framer, Joiner
from muse_video.inputs.mpegts.continuity import Continuity
from muse_video.inputs.mpegts.pes import Clock, PesReader
from muse_video.inputs.mpegts.psi import Tables
from muse_video.inputs.mpegts.services import read_services
from muse_video.inputs.mpegts.sync import read_packets
from muse_video.inputs.mpegts.track import FramedTrack
from muse_video.inputs.source import Source
from muse_video.packet import Packet, Timestamps
from muse_video.support.spool import Spool
from tests import streams

SIZES = st.lists(st.just(184) | st.integers(1, 184), min_size=1, max_size=6)


def noise(seed, size):
    """Return bytes without a sync byte, a start code or stuffing."""
    return np.random.default_rng(seed).integers(0x48, 0xFF, size, np.uint8).tobytes()


def pieces(data, sizes):
    at = 0
    for size in cycle(sizes):
        if at >= len(data):
            return
        yield data[at : at + size]
        at += size


def ts_packet(pid, counter, payload, starts=False, flags=0):
    """An adaptation field with these `flags` takes the room that the payload leaves."""
    room = 184 - len(payload)
    header = bytes(
        [0x47, starts << 6 | pid >> 8, pid & 255, (0x30 if room else 0x10) | counter % 16]
    )
    return header + bytes([max(room - 1, 0), flags]).ljust(room, b"\xff")[:room] + payload


def rows(packets):
    return np.frombuffer(b"".join(packets), np.uint8).reshape(-1, 188)


def time_field(prefix, ticks):
    bits = f"{ticks % 2**33:033b}"
    return int(f"{prefix:04b}{bits[:3]}1{bits[3:18]}1{bits[18:]}1", 2).to_bytes(5)


def pes_header(times, stuffing=0, size=None):
    """`times` holds nothing, the PTS, or the PTS and the DTS."""
    flags = (0, 2, 3)[len(times)]
    fields = b"".join(map(time_field, (flags, 1), times)) + b"\xff" * stuffing
    length = 0 if size is None else 3 + len(fields) + size
    return b"\0\0\1\xe0" + length.to_bytes(2) + bytes([0x80, flags << 6, len(fields)]) + fields


def elementary_stream(packets, batches=(1000,)):
    continuity, reader, found = Continuity(), PesReader(0, Clock()), []
    for part in pieces(packets, batches):
        found += reader.read(*continuity.check(rows(part)))
    return [*found, *reader.read(*continuity.check(rows([]), flush=True))]


def runs(packets):
    """Return the bytes between the gaps."""
    found = [b""]
    for packet in packets:
        found += [b""] * packet.after_gap
        found[-1] += packet.data
    return found


@given(
    st.lists(
        st.tuples(st.integers(1, 500), st.integers(0, 2), st.integers(0, 9), st.booleans()),
        min_size=1,
        max_size=6,
    ),
    st.integers(10_000, 2**33 - 1) | st.just(2**33 - 5000),
    SIZES,
    st.lists(st.integers(1, 9), min_size=1),
)
def test_pes_packets_are_read_however_they_are_split(contents, start, sizes, batches):
    packets, sent = [], []
    for number, (size, count, stuffing, bounded) in enumerate(contents):
        times = (start + 3600 * number, start + 3600 * number - 7200)[:count]
        data = pes_header(times, stuffing, size if bounded else None) + noise(number, size)
        for index, part in enumerate(pieces(data + b"\xff" * 7 * bounded, sizes)):
            packets.append(ts_packet(256, len(packets), part, index == 0))
        sent.append((noise(number, size), times))
    read = []
    for packet in elementary_stream(packets, batches):
        assert not packet.after_gap
        if packet.timestamps:
            read.append([b"", packet.timestamps[:2]])
        read[-1][0] += packet.data
    origin = next((times[0] // 2**33 * 2**33 for _, times in sent if times), 0)
    seconds = [[Fraction(t - origin, 90000) for t in times] or [None] for _, times in sent]
    assert read == [[data, (s[0], s[-1])] for (data, _), s in zip(sent, seconds, strict=True)]


@given(
    st.lists(
        st.tuples(
            st.integers(1, 170), st.booleans(), st.sampled_from([0, 0, 0, 1, 2, 14]), st.booleans()
        ),
        min_size=2,
        max_size=30,
    ),
    st.lists(st.integers(1, 9), min_size=1),
)
def test_lost_packets_leave_exactly_their_gaps_and_duplicates_nothing(contents, batches):
    packets, expected, counter = [], [b""], 0
    for number, (size, starts, lost_before, duplicated) in enumerate(contents):
        counter += 1 + lost_before
        payload = bytes([0x50 + number]) * size
        header = pes_header([number]) * starts
        packets += [ts_packet(256, counter, header + payload, starts)] * (1 + duplicated)
        expected += [b""] * bool(lost_before and number)
        expected[-1] += payload
    assert runs(elementary_stream(packets, batches)) == expected


def test_a_repeated_counter_with_another_payload_is_15_lost_packets():
    sent = zip((3, 4, 4, 5), (b"a", b"b", b"c", b"d"), strict=True)
    assert runs(elementary_stream([ts_packet(256, *each) for each in sent])) == [b"ab", b"cd"]


@pytest.mark.parametrize(("flags", "expected"), [(0x80, [b"ab"]), (0x40, [b"a", b"b"])])
def test_the_discontinuity_indicator_excuses_a_jump(flags, expected):
    packets = [ts_packet(256, 3, b"a"), ts_packet(256, 9, b"b", flags=flags)]
    assert runs(elementary_stream(packets)) == expected


@given(
    st.sampled_from([(0, 0), (4, 0), (0, 16)]),
    st.integers(0, 300),
    st.lists(st.sampled_from(["sync byte", "bytes lost", "bytes added"]), max_size=4),
    st.integers(1, 100),
    st.lists(st.integers(100, 5000), min_size=1),
)
def test_sync_is_found_again_at_the_cost_of_one_packet(margins, junk, faults, amount, blocks):
    sent = [ts_packet(256, n, noise(n, 184)) for n in range(48)]
    parts = [bytes(margins[0]) + packet + bytes(margins[1]) for packet in sent]
    hit = dict(zip(range(8, 40, 9), faults, strict=False))
    for n, fault in hit.items():
        parts[n] = {
            "sync byte": parts[n].replace(b"\x47", b"\x46"),
            "bytes lost": parts[n][:50] + parts[n][50 + amount :],
            "bytes added": parts[n][:50] + bytes(amount) + parts[n][50:],
        }[fault]
    found = read_packets(pieces(bytes(junk) + b"".join(parts), blocks))
    expected = [packet for n, packet in enumerate(sent) if n not in hit]
    assert [row.tobytes() for packets in found for row in packets] == expected


def section(table_id, extension, body, current=True, numbers=(0, 0)):
    data = bytes([table_id]) + (0xB000 + len(body) + 9).to_bytes(2) + extension.to_bytes(2)
    data += bytes([0xC0 + current, *numbers]) + body
    crc = 0xFFFFFFFF
    for byte in data:  # Annex A
        crc ^= byte << 24
        for _ in range(8):
            crc = crc << 1 ^ (0x104C11DB7 if crc >> 31 else 0)
    return data + crc.to_bytes(4)


def pmt(number, stream_types, current=True):
    """Each stream has a language, and an AC-3 descriptor."""
    body = b"\xe1\0\xf0\6\5\4HDMV"
    for pid, stream_type in stream_types.items():
        body += bytes([stream_type]) + (0xE000 + pid).to_bytes(2) + b"\xf0\x09\x0a\4eng\0\x6a\1\0"
    return section(2, number, body, current)


def table_packets(pid, sections, sizes=(183,)):
    """Send sections back to back, with a pointer_field wherever one starts."""
    starts, packets, at = list(accumulate(map(len, sections[:-1]), initial=0)), [], 0
    for part in pieces(b"".join(sections), sizes):
        pointer = bytes([start - at for start in starts if 0 <= start - at < len(part)][:1])
        packets.append(ts_packet(pid, len(packets), pointer + part, bool(pointer)))
        at += len(part)
    return packets


def programmes(sections, sizes=(183,), batches=(1000,)):
    tables = Tables()
    pat = section(0, 1, b"".join(n.to_bytes(2) + b"\xf0\0" for n in (1, 2, 3)))
    parts = [table_packets(0, [pat]), *pieces(table_packets(0x1000, sections, sizes), batches)]
    return [(p.number, p.streams) for part in parts for _, p in tables.read(rows(part))]


@given(
    st.lists(
        st.dictionaries(st.integers(32, 8190), st.sampled_from([2, 6, 15, 27]), max_size=30),
        min_size=1,
        max_size=3,
    ),
    st.lists(st.just(183) | st.integers(1, 183), min_size=1, max_size=4),
    st.lists(st.integers(1, 9), min_size=1),
)
def test_sections_are_read_across_packets(sent, sizes, batches):
    assert programmes([pmt(n, types) for n, types in enumerate(sent, 1)], sizes, batches) == [
        (n, {pid: (6, 0x6A) if kind == 6 else (kind,) for pid, kind in types.items()})
        for n, types in enumerate(sent, 1)
    ]


def test_a_pmt_counts_if_it_is_new_current_and_intact():
    first, second = pmt(1, {256: 27}), pmt(1, {300: 27})
    damaged, early = second.replace(b"\x1b", b"\x24"), pmt(1, {400: 27}, current=False)
    assert programmes([first, first, damaged, early, second]) == [
        (1, {256: (27,)}),
        (1, {300: (27,)}),
    ]


def with_sound(path, audio="mp2", count=12):
    with av.open(str(path), "w") as output:
        encoder, options = streams.x264()
        picture = output.add_stream(encoder, streams.RATE, options, width=96, height=64)
        sound = output.add_stream(audio, 48000, layout="mono", bit_rate=64000)
        for index, planes in enumerate(streams.scene(count, size=(96, 64))):
            frame = streams.video_frame(planes)
            wave = np.sin(np.arange(1920, dtype=np.float32) / (5 + index)) / 2
            chunk = av.AudioFrame.from_ndarray(wave[None], "fltp", "mono")
            frame.pts, chunk.sample_rate, chunk.pts = index, 48000, 1920 * index
            output.mux([*picture.encode(frame), *sound.encode(chunk)])
        output.mux([*picture.encode(None), *sound.encode(None)])
    return Path(path)


def demuxed_sound(path):
    with av.open(str(path)) as container:
        return [(bytes(p), p.pts * Fraction(1, 90000)) for p in container.demux(audio=0) if p.size]


@pytest.fixture(scope="module", params=["mp2", "aac", "ac3"])
def sound(request, tmp_path_factory):
    path = with_sound(tmp_path_factory.mktemp("sound") / "a.ts", request.param)
    with av.open(str(path)) as container:
        yield path, container.streams.audio[0].codec_context, demuxed_sound(path)


@given(cuts=st.sets(st.integers(1, 3000), max_size=20))
def test_a_timestamp_goes_to_the_first_frame_that_starts_in_its_packet(sound, cuts):
    _, context, demuxed = sound
    frames, framer = [data for data, _ in demuxed], Framer(1, context)
    data = b"".join(frames)
    edges = [0, *sorted(cuts), len(data)]
    packets = [Packet(1, data[a:b], Timestamps(Fraction(a))) for a, b in pairwise(edges)]
    found = [frame for packet in packets for frame in framer.feed(packet)] + list(framer.flush())
    assert [frame.data for frame in found] == frames
    starts = [-1, *accumulate(map(len, frames[:-1]), initial=0)]
    assert [frame.timestamps.pts for frame in found] == [
        max((edge for edge in edges if before < edge <= start), default=None)
        for before, start in pairwise(starts)
    ]


def test_sound_is_read_as_ffmpeg_reads_it(sound):
    path, _, demuxed = sound
    with Source(path) as source:
        source.keep(source.tracks.companions)
        list(source.video_packets())
        found = list(iter(source.spools[1].take, None))
    assert [frame.data for frame in found] == [data for data, _ in demuxed]
    time = None
    for frame, (_, expected) in zip(found, demuxed, strict=True):
        time = frame.timestamps.pts if frame.timestamps.pts is not None else time
        assert time == expected
        time += frame.timestamps.duration


def test_without_a_parser_a_frame_ends_at_a_timestamp_or_a_gap():
    joiner, time = Joiner(), Timestamps(Fraction(1))
    sent = [
        (b"a", None),
        (b"b", time),
        (b"c", None),
        (b"d", None, True),
        (b"e", time),
        (b"f", time),
    ]
    found = [frame for each in sent for frame in joiner.feed(Packet(1, *each))]
    assert [frame.data for frame in (*found, *joiner.flush())] == [b"bc", b"e", b"f"]


@given(st.lists(st.tuples(st.integers(0, 3500), st.integers(0, 3500)), max_size=5))
def test_a_spool_keeps_the_order(turns):
    spool, put, taken = Spool(), 0, 0
    for puts, takes in turns:
        for item in range(put, put + puts):
            spool.put(item)
        put += puts
        count = min(takes, put - taken)
        assert [spool.take() for _ in range(count)] == list(range(taken, taken + count))
        taken += count
    assert list(iter(spool.take, None)) == list(range(taken, put))


def test_a_repair_opens_a_transport_stream_once_and_reads_each_byte_once(monkeypatch):
    path = with_sound("in.ts", count=24)
    data, null_packets = path.read_bytes(), ts_packet(0x1FFF, 0, bytes(184)) * 32_000
    middle = len(data) // 376 * 188
    path.write_bytes(data[:middle] + null_packets + data[middle:])  # more than is probed
    opened, reads, io_open, av_open = [], [], io.open, av.open

    class Watched(io.FileIO):
        def readinto(self, buffer):
            reads.append((self.tell(), count := super().readinto(buffer)))
            return count

    def watched_open(file, *arguments, **options):
        if not str(file).endswith("in.ts"):
            return io_open(file, *arguments, **options)
        opened.append("by Python")
        return io.BufferedReader(Watched(file))

    def watched_av_open(file, *arguments, **options):
        opened.extend(["by FFmpeg"] * str(file).endswith("in.ts"))
        return av_open(file, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr("io.open", watched_open)
        patch.setattr("builtins.open", watched_open)
        patch.setattr("av.open", watched_av_open)
        assert len(mv.repair(path, "out.ts", "copy").frames) == 24
    assert opened == ["by Python"]
    edges = list(accumulate((count for _, count in reads), initial=0))
    assert [start for start, _ in reads] == edges[:-1]
    assert edges[-1] == path.stat().st_size
    assert [d for d, _ in demuxed_sound("out.ts")] == [d for d, _ in demuxed_sound(path)]


def test_a_service_is_found_whose_pmt_ends_in_the_packet_that_starts_the_next():
    sections = [pmt(number, dict.fromkeys(range(256, 270), 27)) for number in (1, 2)]
    services = read_services([rows(table_packets(0x1000, sections))])
    assert [(each.number, len(each.components)) for each in services] == [(1, 14), (2, 14)]


def test_a_pmt_is_found_in_the_block_of_its_pat():
    pat = table_packets(0, [section(0, 1, b"\0\1\xf0\0")])
    found = Tables().read(rows(pat + table_packets(0x1000, [pmt(1, {256: 27})])))
    assert [table.streams for _, table in found] == [{256: (27,)}]


def test_padding_after_the_last_packet_does_not_cost_it():
    sent = b"".join(ts_packet(256, n, noise(n, 184)) for n in range(20))
    assert b"".join(found.tobytes() for found in read_packets([sent + bytes(1000)])) == sent


def test_a_counter_that_never_counts_shows_no_gaps():
    packets = [ts_packet(256, 0, bytes([letter])) for letter in b"abcdefghi"]
    assert runs(elementary_stream(packets, (3, 2, 3, 1))) == [b"abcdefghi"]


@pytest.mark.parametrize(("lost", "kept"), [(0, 3), (5, 1)])
def test_a_subtitle_keeps_the_segments_that_arrived_whole(lost, kept):
    segments = [b"\x0f\x10\0\1\0\x14" + noise(n, 20) for n in range(3)]
    data = b"\x20\0" + b"".join(segments) + b"\xff"
    sent = ts_packet(256, 0, pes_header([0]) + data[:40] + data[40 + lost :], starts=True)
    stream = SimpleNamespace(id=256, index=0, type="subtitle", codec_context=None)
    track = FramedTrack(stream, Clock())
    found = [*track.read(rows([sent])), *track.flush()]
    assert [packet.data for packet in found] == [b"".join(segments[:kept])]
