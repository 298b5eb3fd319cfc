"""Joins, adverts, restarts and repeats: what belongs together runs on, and what is lost is told."""

from functools import cache
from itertools import accumulate, chain
from pathlib import Path

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import muse_video as mv
from muse_video.findings import Repeated
from muse_video.inputs.repeated_frames import without_repeats
from muse_video.inputs.repeats import Mark
from muse_video.packet import Packet, Timestamps
from muse_video.verdict import verdict
from tests import streams
from tests.inputs.test_parsing import elementary_stream, noise, pieces, runs, time_field, ts_packet
from tests.inputs.test_timing import AUDIO_PID, VIDEO_PID, assert_same_pictures, pid_of, saved
from tests.recordings import record, schedule

PART = 1.2  # seconds in each recording
PNG = b"\x89PNG\r\n\x1a\n" + noise(0, 60)


@cache
def recorded(first, codec):
    """It starts a few pictures later, or the muxer would move it to keep the DTS above 0."""
    path = record("part.ts", codec=streams.CODECS[codec], first=first + 5, max_delay="700000")
    return path.read_bytes()


def part(first, start, codec="h264"):
    """Return the packets of a recording of its own, from picture `first` on, moved to `start` s."""
    ticks = round(90000 * (start - (first + 5) / streams.RATE))
    return [moved(packet, ticks) for packet in pieces(recorded(first, codec), [188])]


def moved(packet, ticks):
    if pid_of(packet) not in (VIDEO_PID, AUDIO_PID) or not packet[1] & 0x40:
        return packet
    start = 4 + (packet[4] + 1 if packet[3] & 0x20 else 0)
    for at in (start + 9, start + 14)[: (packet[start + 7] >> 6) - 1]:
        bits = int.from_bytes(packet[at : at + 5])
        old = (bits >> 33 & 7) << 30 | (bits >> 17 & 0x7FFF) << 15 | bits >> 1 & 0x7FFF
        packet = packet[:at] + time_field(packet[at] >> 4, old + ticks) + packet[at + 5 :]
    return packet


def announced(packets):
    row = next(n for n, packet in enumerate(packets) if pid_of(packet) == VIDEO_PID)
    flagged = packets[row][:5] + bytes([packets[row][5] | 0x80]) + packets[row][6:]
    return [*packets[:row], flagged, *packets[row + 1 :]]


def assert_runs_on(parts):
    """Each part has all its pictures, and all its sound where it was among them."""
    alone = [schedule(saved(packets)) for packets in parts]
    report = mv.repair(saved(chain(*parts)), "out.ts", "copy")
    found = schedule("out.ts")
    assert verdict(report, "damaged") == "no damage found"
    assert found.picture_times == pytest.approx(np.arange(30 * len(parts)) / streams.RATE)
    for number, own in enumerate(alone):
        for data, time in zip(own.sound, own.sound_times, strict=True):
            heard = [t for d, t in zip(found.sound, found.sound_times, strict=True) if d == data]
            assert min(abs(each - time - number * PART) for each in heard) < 0.015
    assert not mv.scan("out.ts").is_damaged
    return report


@pytest.mark.parametrize(
    ("starts", "codec"),
    [
        ([10, 11.2, 12.4], "h264"),
        ([10, 0, 11.2], "hevc"),
        ([10, 7, 12.4], "mpeg2"),
        ([10, 5000, 11.2], "h264"),
        ([10, 5000, 12.4], "hevc"),
        ([10, 14, 11.2], "h264"),
        ([10, 12, 12.4], "mpeg2"),
        ([0, 0, 0], "mpeg4"),
        ([10, 20000, 20001.2], "mpeg2"),
    ],
    ids=[
        "segments",
        "insert",
        "replacement",
        "later insert",
        "later replacement",
        "near insert",
        "near replacement",
        "restarts",
        "far",
    ],
)
def test_parts_on_other_clocks_run_on(starts, codec):
    assert_runs_on([part(30 * n, start, codec) for n, start in enumerate(starts)])


def test_an_advert_that_is_shown_twice_is_no_repeat():
    advert = part(60, 0)
    assert_runs_on([part(0, 10), advert, part(30, 11.2), advert])


@pytest.mark.parametrize("jump", [-0.5, 0, 0.2, 30])
def test_an_announced_jump_leaves_no_hole_and_the_report_gives_both_times(jump):
    last = assert_runs_on([part(0, 10), announced(part(30, 10 + PART + jump))]).frames[-1]
    assert last.input_time == (pytest.approx(last.time + jump) if jump else None)


def test_sound_stays_in_place_if_a_time_base_starts_with_the_last_picture():
    later = announced(part(30, 40))
    second = [n for n, p in enumerate(later) if pid_of(p) == VIDEO_PID and p[1] & 0x40][1]
    sound = [packet for packet in later[second:] if pid_of(packet) == AUDIO_PID]
    mv.repair(saved(part(0, 10) + later[:second] + sound), "out.mkv", "copy", preset="ultrafast")
    assert schedule("out.mkv").sound_times[-1] == pytest.approx(2 * PART, abs=0.06)


@pytest.mark.parametrize("prefix", [PNG, PNG + noise(1, 900), b"GIF89a" + noise(2, 37)])
def test_an_image_before_each_segment_costs_nothing(prefix):
    segments = [part(0, 10), part(30, 11.2)]
    clean = schedule(saved(chain(*segments)))
    report = mv.repair(saved([prefix, *segments[0], prefix, *segments[1]]), "out.ts", "copy")
    assert not report.is_damaged
    assert schedule("out.ts").sound == clean.sound


@pytest.mark.parametrize("codec", streams.PARSED)
def test_a_sender_that_is_cut_off_and_restarts_gets_no_invented_frames(codec):
    first, second = part(0, 10, codec), part(30, 0, codec)
    starts = [n for n, p in enumerate(first) if pid_of(p) == VIDEO_PID and p[1] & 0x40]
    report = mv.repair(saved(first[: starts[25] + 1] + second), "out.ts", "copy")
    found, alone = schedule("out.ts"), schedule(saved(second))
    assert 55 <= len(report.frames) <= 58
    assert not any(record.cause or record.inherited for record in report.frames[-30:])
    lead = found.sound_times[-1] - found.picture_times[-1]
    assert lead == pytest.approx(alone.sound_times[-1] - alone.picture_times[-1], abs=0.002)
    assert not mv.scan("out.ts").is_damaged


def counted_on(packets, pids):
    """Have the continuity counters of these PIDs run on, whatever is missing."""
    counters = dict.fromkeys(pids, 0)
    for packet in packets:
        if (pid := pid_of(packet)) in counters:
            counters[pid] += 1
            packet = packet[:3] + bytes([packet[3] & 0xF0 | counters[pid] % 16]) + packet[4:]
        yield packet


@pytest.mark.parametrize("zeros", [0, 188 * 40])
def test_a_lost_segment_is_damage_even_if_the_tracks_count_on(zeros):
    pids = [VIDEO_PID, AUDIO_PID, *[0] * bool(zeros)]
    before, after = part(0, 10), part(60, 12.4)
    packets = list(counted_on(before + after, pids))
    report = mv.scan(saved([*packets[: len(before)], bytes(zeros), *packets[len(before) :]]))
    assert (len(report.frames), report.damaged_frames) == (90, 30)


def test_a_long_outage_is_closed_and_the_report_keeps_to_one_clock():
    first = part(0, 10)
    last_pes = max(n for n, p in enumerate(first) if pid_of(p) == AUDIO_PID and p[1] & 0x40)
    short_of_sound = [p for n, p in enumerate(first) if pid_of(p) != AUDIO_PID or n < last_pes]
    report = mv.repair(saved(short_of_sound + part(30, 61.2)), "out.ts", "copy")
    (gap,), (sound_gap,) = report.gaps, report.sound_gaps

    assert gap == mv.Gap(1.2, 1.2, 1250, "lost pictures", True, 1.2, 51.2)
    assert [(r.time, r.input_time) for r in report.frames[29:31]] == [(1.16, None), (1.2, 51.2)]
    assert sound_gap.filled
    assert (sound_gap.end, sound_gap.input_end) == pytest.approx((1.2, 51.2), abs=0.04)
    assert "1250 frames absent (lost pictures; 50.0 s closed up)" in verdict(report, "")
    assert not mv.scan("out.ts").is_damaged
    report.save("report.json")
    assert mv.Report.load("report.json") == report


@pytest.mark.parametrize("start", [0, 40], ids=["another clock", "a long outage"])
@pytest.mark.parametrize("codec", streams.PARSED)
def test_the_references_that_a_closed_hole_took_are_not_all_shown(codec, start):
    before, after = part(0, 10, codec), part(30, start, codec)
    starts = [n for n, p in enumerate(after) if pid_of(p) == VIDEO_PID and p[1] & 0x40]
    report = mv.scan(saved(before + after[starts[20] :]))
    assert 40 <= len(report.frames) <= 43
    assert [gap.cause for gap in report.gaps] == ["lost pictures"] * bool(start)
    assert report.is_damaged


@pytest.fixture(scope="module")
def long_clip(tmp_path_factory):
    return record(tmp_path_factory.mktemp("long") / "clean.ts", 90, streams.x264("bframes=2:crf=4"))


@pytest.mark.parametrize(("size", "end"), [(5, 401), (16, 430), (97, None), (210, 430), (400, 401)])
def test_a_repeat_of_any_length_is_dropped_and_reported(long_clip, size, end):
    packets = list(pieces(long_clip.read_bytes(), [188]))
    end = end or len(packets)
    path = saved(packets[:end] + packets[end - size :])
    report = mv.repair(path, "out.ts", "copy")
    assert (report.incidents, report.gaps, report.sound_gaps) == ([], [], [])
    assert len(report.repeats) == 1
    assert report.is_damaged
    assert schedule("out.ts").sound == schedule(long_clip).sound
    assert_same_pictures(path, long_clip)


def test_a_segment_that_comes_again_later_is_dropped():
    one, two, three = (part(30 * n, 10 + PART * n) for n in range(3))
    report = mv.scan(saved(one + two + one + three))
    assert (len(report.frames), report.incidents, report.sound_gaps) == (90, [], [])
    assert [repeat.frames for repeat in report.repeats] == [30]


def test_a_long_repeat_within_a_picture_is_dropped():
    payloads = [noise(n, 184) for n in range(300)]
    packets = [ts_packet(256, n, payload) for n, payload in enumerate(payloads)]
    assert runs(elementary_stream(packets[:200] + packets[40:])) == [b"".join(payloads)]


@pytest.mark.parametrize(
    ("suffix", "codec", "audio", "ragged"), [("flv", "h264", "aac", 0), ("vob", "mpeg2", "ac3", 40)]
)
def test_a_repeat_in_another_container_is_dropped_from_video_and_sound(
    suffix, codec, audio, ragged
):
    clean = record(f"clean.{suffix}", 90, streams.CODECS[codec], audio, packetsize="512")
    with av.open(str(clean)) as container:
        starts = sorted(packet.pos for packet in container.demux(video=0) if packet.pos)
    data, path = clean.read_bytes(), Path(f"in.{suffix}")
    path.write_bytes(data[: starts[-8] + ragged] + data[starts[5] + ragged :])
    report = mv.repair(path, "out.mkv", "copy", preset="ultrafast")
    assert (len(report.frames), report.incidents, report.sound_gaps) == (90, [], [])
    assert "1 repeat of" in verdict(report, "")
    assert schedule("out.mkv").sound == schedule(clean).sound


def sifted(sent):
    """`sent` holds each packet's track, time in frames, and content."""
    findings = []
    marked = [
        (Packet(track, data, Timestamps(time)), Mark(time / 25, hash((track, time, data))))
        for track, time, data in sent
    ]
    kept = without_repeats(marked, 0, findings)
    return [(p.track, p.timestamps.pts, p.data) for p in kept], findings


def interleaved(count, content=b"x"):
    return [(track, time, content) for time in range(count) for track in (0, 1)]


@given(st.lists(st.tuples(st.integers(1, 40), st.integers(1, 200)), max_size=4))
def test_whatever_is_repeated_comes_out_once(steps):
    clean, sent, start = interleaved(100), [], 0
    for end, (_, back) in zip(accumulate(ahead for ahead, _ in steps), steps, strict=True):
        sent += clean[start:end] + clean[max(end - back, 0) : end]
        start = end
    assert sifted(sent + clean[start:])[0] == clean


def test_a_repeat_may_be_longer_than_what_is_held_in_memory():
    clean = interleaved(5000, bytes(1000))
    assert sifted(clean + clean) == (clean, [Repeated(4999, 5000, 10_000_000)])


def test_a_restart_that_begins_alike_is_no_repeat():
    sent = interleaved(100) + interleaved(40) + interleaved(100, b"y")[80:]
    assert sifted(sent) == (sent, [])


def test_a_repeat_may_end_the_input_within_a_picture():
    sent = interleaved(20)
    kept, (repeat,) = sifted([*sent, *sent[:10], (0, 5, b"cut")])
    assert (kept, repeat.frames) == (sent, 6)
