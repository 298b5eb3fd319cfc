"""Senders that restart, pause and stray from the rules, with nothing lost."""

import struct
from itertools import chain
from pathlib import Path
from random import Random

import av
import numpy as np
import pytest

import muse_video as mv
from muse_video.inputs.rtp.rtcp import parse_goodbye
from tests import streams
from tests.network import wire
from tests.network.wire import clip, ipv4, pcap, saved, udp

PLAIN = "bframes=0"
GOODBYE = bytes.fromhex("80c90001 00000007 81cb0001 00000007")
LENGTH = 24 / streams.RATE  # seconds, of a clip


def video(start=0.0, codec="h264", port=5004, **numbering):
    """Return (time, IP packet) for each packet of a clip, which is sent as it plays."""
    packets = wire.renumbered(clip(codec, PLAIN if codec == "h264" else None).packets, **numbering)
    ticks = [(wire.timestamp_of(p) - wire.timestamp_of(packets[0])) % 2**32 for p in packets]
    return [(start + t / 90000, ipv4(udp(p, port))) for t, p in zip(ticks, packets, strict=True)]


def sound(start=0.0, first=0, timestamp=0, ssrc=8, slots=range(48), **fields):
    """G.711 in slots of 20 ms, which is loud only in slot 30."""
    payloads = {slot: (b"\x90" if slot == 30 else b"\xfe") * 160 for slot in slots}
    return [
        (
            start + slot / 50,
            ipv4(udp(wire.rtp(n, timestamp + 160 * slot, payloads[slot], 0, ssrc), 5006), **fields),
        )
        for n, slot in enumerate(slots, first)
    ]


def report(time, ssrc, seconds, timestamp):
    fields = 0x80, 200, 6, ssrc, int(seconds * 2**32), timestamp % 2**32, 0, 0
    return [(time, ipv4(udp(struct.pack("!BBHIQ3I", *fields), 5005)))]


def capture(*parts):
    times, packets = zip(*sorted(chain(*parts), key=lambda each: each[0]), strict=True)
    return saved(pcap(packets, times=times))


def loud_times(path):
    """Return when each loud slot begins, from the first picture."""
    with av.open(str(path)) as container:
        frames = list(container.decode(video=0, audio=0))
    start = next(f.time for f in frames if isinstance(f, av.VideoFrame))
    heard = [f for f in frames if isinstance(f, av.AudioFrame)]
    times = np.concatenate([f.time + np.arange(f.samples) / f.sample_rate for f in heard])
    levels = np.abs(np.concatenate([f.to_ndarray()[0] for f in heard]).astype(float))
    loud = times[levels > levels.max() / 2]
    return list(loud[np.diff(loud, prepend=-9) > 0.1] - start)


@pytest.mark.parametrize(
    ("codec", "pause", "numbering"),
    [
        ("h264", 0.2, {"first": 40000, "timestamp": 2**31}),
        ("vp8", 0.2, {"first": 40000, "timestamp": 2**30}),
        ("h264", 2.0, {"first": 900, "timestamp": 2**30}),
        ("h264", 2.0, {"timestamp": 900}),
        ("h264", 2.0, {"first": 30000, "timestamp": 266400}),
        ("hevc", 0.2, {"ssrc": 70}),
    ],
    ids=["new count", "vp8", "count nearby", "same count", "same clock", "new ssrc"],
)
def test_a_restart_loses_and_invents_nothing(codec, pause, numbering):
    result = mv.scan(capture(video(0, codec), video(LENGTH + pause, codec, **numbering)))
    assert (len(result.frames), result.is_damaged, result.notes) == (48, False, [])
    assert result.frames[24].time == pytest.approx(LENGTH + pause, abs=0.001)
    assert result.rtp_streams[0].lost == 0


def test_the_same_step_in_the_count_is_an_outage_unless_a_bye_precedes_it():
    parts = video(), video(LENGTH + 2, first=900, timestamp=266400)
    assert mv.scan(capture(*parts)).is_damaged
    assert not mv.scan(capture(*parts, [(LENGTH, ipv4(udp(GOODBYE, 5005)))])).is_damaged
    assert parse_goodbye(GOODBYE) == [7]


def test_an_outage_of_thousands_of_packets_is_no_restart():
    result = mv.scan(capture(video(), video(40, first=5000, timestamp=40 * 90000)))
    assert [gap.cause for gap in result.gaps] == ["lost pictures"]
    assert result.rtp_streams[0].longest_burst == 5000 - len(video())


def test_a_restart_within_a_picture_is_damage():
    cut = wire.of_picture(clip("h264", PLAIN).packets, 12)[4]
    result = mv.scan(capture(video()[:cut], video(2, first=40000, timestamp=2**31)))
    assert [frame.index for frame in result.frames if frame.cause] == [12]


@pytest.mark.parametrize("numbering", [{"first": 40000}, {"ssrc": 70}], ids=["count", "ssrc"])
def test_a_transport_stream_runs_on_after_a_restart(numbering):
    def sent(start, content, **numbering):
        packets = wire.renumbered(wire.transport_in_rtp(content), **numbering)
        return [(start + n / 300, ip) for n, ip in enumerate(wire.in_udp(packets))]

    with av.open(str(saved(clip().content, "a.ts"))) as source, av.open("b.ts", "w") as output:
        stream = output.add_stream_from_template(source.streams.video[0])
        for packet in (each for each in source.demux(video=0) if each.size):
            packet.stream, packet.pts, packet.dts = stream, packet.pts + 10**6, packet.dts + 10**6
            output.mux(packet)
    later = sent(2, Path("b.ts").read_bytes(), **numbering)
    result = mv.scan(capture(sent(0, clip("h264", PLAIN).content), later))
    assert (len(result.frames), result.is_damaged, result.notes) == (48, False, [])


def run_of(datagrams, start, source=40000):
    times = np.linspace(start, start + LENGTH, len(datagrams))
    return [(t, ipv4(udp(data, source=source))) for t, data in zip(times, datagrams, strict=True)]


def test_a_transport_stream_that_is_sent_again_after_each_restart_is_no_repeat():
    packets = wire.transport_in_rtp(clip("h264", PLAIN).content)
    runs = [run_of(wire.renumbered(packets, ssrc=n), 2 * n) for n in range(3)]
    result = mv.scan(capture(*runs))
    assert (len(result.frames), result.is_damaged) == (72, False)


@pytest.mark.parametrize("size", [1316, 1472])
def test_without_rtp_a_new_source_port_tells_a_restart_from_a_repeat(size):
    datagrams = wire.cut(clip("h264", PLAIN).content, size)
    restarted, repeated, moved = (
        mv.scan(capture(run_of(first, 0), run_of(second, 2, source)))
        for first, second, source in (
            (datagrams, datagrams, 40001),
            (datagrams, datagrams, 40000),
            (datagrams[:9], datagrams[9:], 40001),
        )
    )
    assert (len(restarted.frames), restarted.is_damaged) == (48, False)
    assert (len(repeated.frames), len(repeated.repeats)) == (24, 1)
    assert (len(moved.frames), moved.is_damaged) == (24, False)


@pytest.mark.parametrize("source", [40000, 40001])
def test_a_sender_may_restart_with_the_very_same_packets(source):
    packets = clip("h264", PLAIN).packets
    result = mv.scan(capture(run_of(packets, 0), run_of(packets, 2, source)))
    assert (len(result.frames), result.is_damaged) == (48, False)
    assert (result.rtp_streams[0].received, result.rtp_streams[0].repeated) == (2 * len(packets), 0)


@pytest.mark.parametrize(("first", "start"), [(0, LENGTH + 0.01), (40, 2)])
def test_packets_that_come_again_without_a_pause_or_from_midway_are_repeats(first, start):
    packets = clip("h264", PLAIN).packets
    result = mv.scan(capture(run_of(packets, 0), run_of(packets[first:], start)))
    assert (len(result.frames), result.rtp_streams[0].repeated) == (24, len(packets) - first)


def test_a_number_still_takes_one_sender_alone():
    capture(video(), video(2, ssrc=70))
    assert len(mv.scan("in.pcap", input_options=mv.InputOptions(video=1)).frames) == 24


@pytest.mark.parametrize("ssrcs", [(7, 8), (70, 80)], ids=["same ssrcs", "new ssrcs"])
@pytest.mark.parametrize("delay", [0, 0.3], ids=["by arrival", "by sender reports"])
def test_sound_is_in_sync_after_a_restart(ssrcs, delay):
    parts = [video(), sound(), video(2, first=9999, timestamp=2**31, ssrc=ssrcs[0])]
    parts.append(sound(2 + delay, 50000, 2**30, ssrcs[1]))
    if delay:  # the reports come late, and the sender's wall clock has been reset
        parts += report(0, 7, 1000, 0), report(0, 8, 1000, 0)
        parts += report(6, ssrcs[0], 9, 2**31 + 360000), report(6, ssrcs[1], 9, 2**30 + 32000)
    assert not mv.repair(capture(*parts), "out.mkv", "copy").is_damaged
    assert loud_times("out.mkv") == pytest.approx([0.6, 2.6], abs=0.02)


@pytest.mark.parametrize("output", ["out.mkv", "out.mov", "out.mp4", "out.ts"])
def test_suppressed_silence_is_no_loss_and_keeps_its_length(output):
    slots = [*range(8), *range(25, 35), *range(42, 48)]
    assert not mv.repair(capture(video(), sound(slots=slots)), output, "copy").is_damaged
    assert loud_times(output) == pytest.approx([0.6], abs=0.03)


def test_sound_to_a_group_of_its_own_is_kept_and_that_of_another_host_is_named():
    def to_group(part, last):
        return [(time, ip[:16] + bytes([233, 252, 0, last]) + ip[20:]) for time, ip in part]

    result = mv.scan(capture(to_group(video(), 1), to_group(sound(), 2)))
    assert [each.name for each in result.rtp_streams] == [
        "video to port 5004",
        "sound to port 5006",
    ]
    (note,) = mv.scan(capture(video(), sound(hosts=(wire.RECEIVER, wire.SENDER)))).notes
    assert "left out (PCMU, 192.0.2.2:40000" in note


@pytest.mark.parametrize(("codec", "header"), [("h264", b"\x78"), ("hevc", b"\x60\x01")])
def test_zeros_after_the_last_aggregated_unit_are_ignored(codec, header):
    def aggregated(packet):
        unit = packet[12:]
        kind = unit[0] & 31 if codec == "h264" else unit[0] >> 1
        if kind not in ((24, 28) if codec == "h264" else (48, 49)):
            unit = header + len(unit).to_bytes(2) + unit
        elif kind in (28, 49):
            return packet
        return packet[:12] + unit + bytes(random.randrange(1, 8))

    random = Random(0)
    packets = list(map(aggregated, clip(codec).packets))
    wire.assert_intact(pcap(wire.in_udp(packets)), clip(codec).frames)
