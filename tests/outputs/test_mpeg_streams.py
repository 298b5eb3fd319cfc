"""Transport and program streams come back as what they were, with all that they hold."""

from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import muse_video as mv
from muse_video.inputs.mpegts.services import Component, read_services
from muse_video.outputs.transport_packets import shifted
from tests import streams
from tests.outputs import transport_streams as ts
from tests.recordings import schedule

NUMBER, PMT, VIDEO, SOUND, TELETEXT, DATA, CUES, EIT = (
    316,
    0x200,
    0x1000,
    0x201,
    0x33,
    0x1FF0,
    99,
    18,
)
COMPONENTS = {
    VIDEO: (0x1B, b"\x52\1\1"),
    SOUND: (0x03, b"\x0a\4fra\0"),
    TELETEXT: (0x06, b"\x56\5deu\x10\x50"),
    DATA: (0x06, b"\x05\4ACME" + b"\xf0\xc8" + bytes(200)),  # so the PMT takes two packets
    CUES: (0x86, b""),
}
NAME = b"\x15" + "Télé".encode()
FRAMES = 24


def record(
    path, muxer="mpegts", video=None, audio="mp2", start=0, size=(96, 64), frames=FRAMES, **options
):
    with av.open(str(path), "w", muxer, container_options=options) as output:
        encoder, settings = video or streams.x264("bframes=2")
        picture = output.add_stream(encoder, 25, dict(settings))
        picture.width, picture.height = size
        sound = audio and output.add_stream(audio, 48000, layout="mono")
        for index, planes in enumerate(streams.scene(frames, size=size), start):
            frame = streams.video_frame(planes)
            frame.pts, frame.time_base = index, Fraction(1, 25)
            output.mux(picture.encode(frame))
            wave = np.sin(np.arange(1920, dtype=np.float32) / 5)[None] / 2
            chunk = av.AudioFrame.from_ndarray(wave, "fltp", "mono")
            chunk.sample_rate, chunk.pts, chunk.time_base = 48000, index * 1920, Fraction(1, 48000)
            output.mux(sound.encode(chunk) if sound else [])
        output.mux([*picture.encode(None), *(sound.encode(None) if sound else [])])
    return Path(path)


def cue(ticks):
    """Return an SCTE 35 time_signal."""
    command = b"\0\xff\xf0\5\6" + (0xFE << 32 | ticks).to_bytes(5)
    return ts.section(0xFC, bytes(6) + command + bytes(2))


def broadcast(start=1000):
    """Return the packets of a programme in which data follows the start of every picture."""
    pat = ts.table(0, 7, NUMBER.to_bytes(2) + ts.pid_field(PMT))
    tables = {0: pat, PMT: ts.pmt(NUMBER, COMPONENTS), 17: ts.sdt({5: b"Other", NUMBER: NAME})}
    packets = [packet for pid, unit in tables.items() for packet in ts.packets_of(pid, unit)]
    for packet in ts.split(record("plain.ts", start=start).read_bytes()):
        if pid := {0x100: VIDEO, 0x101: SOUND}.get(ts.pid_of(packet)):
            packets.append(ts.moved(packet, pid))
        if pid == VIDEO and packet[1] & 0x40:
            ticks = ts.pts_of(ts.units(packets[-1:], VIDEO)[0])
            text = b"%d" % ticks
            packets += ts.packets_of(TELETEXT, ts.pes(ticks, b"\x10" + text))
            packets += ts.packets_of(DATA, ts.pes(ticks, text * 80))
            packets += ts.packets_of(CUES, cue(ticks)) + ts.packets_of(EIT, ts.table(0x4E, 1, text))
    return ts.counted(packets)


def repaired(packets, output="out.ts", **options):
    Path("in.ts").write_bytes(b"".join(packets))
    report = mv.repair("in.ts", output, "copy", **options)
    return report, ts.split(Path(output).read_bytes(), 192 if output.endswith("m2ts") else 188)


@pytest.mark.parametrize("output", ["out.ts", "out.m2ts"])
def test_a_programme_keeps_its_pids_tables_and_data(output):
    report, after = repaired(before := broadcast(), output)
    assert not report.notes
    for pid in 0, PMT:
        assert set(ts.units(after, pid)) == set(ts.units(before, pid))
    for pid in TELETEXT, DATA:
        assert [u[14:] for u in ts.units(after, pid)] == [u[14:] for u in ts.units(before, pid)]
    assert ts.units(after, EIT) == ts.units(before, EIT)
    assert [str(each) for each in read_services([as_array(after)])] == ["programme 316 (Télé)"]
    assert b"Other" not in b"".join(after)
    assert ts.counted(after) == after
    np.testing.assert_equal(streams.read(output), streams.read("in.ts"))
    assert Path(output).stat().st_size % (32 * 192 if output == "out.m2ts" else 188) == 0


@pytest.mark.parametrize("starts", [[1000], [5000, 100], [2**33 // 3600 - 12]])
def test_data_stays_with_its_picture_whatever_the_clock_does(starts):
    _, after = repaired([packet for start in starts for packet in broadcast(start)])
    pictures = list(map(ts.pts_of, ts.units(after, VIDEO)))
    assert len(pictures) == FRAMES * len(starts)
    assert list(map(ts.pts_of, ts.units(after, TELETEXT))) == pictures
    cues = [unit.ljust(26, b"\xff") for unit in ts.units(after, CUES)]
    assert not any(any(ts.crc(each[1:])) for each in cues)
    times = [(int.from_bytes(each[5:10]) + int.from_bytes(each[15:20])) % 2**33 for each in cues]
    assert times == pictures
    order = [ts.pid_of(each) for each in after if each[1] & 0x40]
    lag = np.cumsum([(pid == VIDEO) - (pid == TELETEXT) for pid in order])
    assert np.abs(lag).max() <= 2


def test_data_that_has_lost_a_packet_is_left_out_and_the_rest_kept():
    before = broadcast()
    rows = [row for row, packet in enumerate(before) if ts.pid_of(packet) == DATA]
    _, after = repaired(before[: rows[4]] + before[rows[4] + 1 :])
    whole = [unit[14:] for unit in ts.units(before, DATA)]
    assert [unit[14:] for unit in ts.units(after, DATA)] == whole[:1] + whole[2:]
    assert ts.counted(after) == after


def test_data_that_moves_to_another_pid_goes_on_in_its_first():
    before, new_pid = broadcast(), 0x77
    half = len(before) // 2
    table = ts.pmt(NUMBER, {new_pid if n == TELETEXT else n: c for n, c in COMPONENTS.items()})
    later = [ts.moved(p, new_pid) if ts.pid_of(p) == TELETEXT else p for p in before[half:]]
    _, after = repaired(ts.counted(before[:half] + ts.packets_of(PMT, table) + later))
    assert len(ts.units(after, TELETEXT)) == FRAMES


def test_sound_of_which_the_probe_learns_nothing_is_copied_like_data():
    table = ts.packets_of(PMT, ts.pmt(NUMBER, COMPONENTS | {0x77: (0x0F, b"")}))
    unit = ts.pes(3_600_000, b"no frame of AAC")
    before = [each for each in broadcast() if ts.pid_of(each) != PMT]
    _, after = repaired(ts.counted([before[0], *table, *before[1:], *ts.packets_of(0x77, unit)]))
    assert [each[14:] for each in ts.units(after, 0x77)] == [unit[14:]]


def test_video_in_another_codec_is_listed_as_that():
    _, after = repaired(broadcast(), codec="mpeg2")
    assert ts.units(after, PMT)[0] == ts.pmt(NUMBER, COMPONENTS | {VIDEO: (2, b"\x52\1\1")})
    assert len(ts.units(after, TELETEXT)) == len(streams.read("out.ts")) == FRAMES


def test_a_container_that_cannot_hold_the_data_names_each_stream():
    notes = repaired(broadcast(), "out.mkv")[0].notes
    assert "subtitle track 2 (teletext, deu) is left out; .ts would keep it" in notes
    assert all(any(f"PID {pid}" in note for note in notes) for pid in (DATA, CUES))


def test_of_several_programmes_one_with_sound_is_taken_and_named():
    silent = ts.split(record("silent.ts", audio=None, size=(176, 128)).read_bytes())
    other = ts.packets_of(0x50, ts.pmt(5, {0x100: (0x1B, b"")}))
    pat = ts.table(0, 7, b"\0\5" + ts.pid_field(0x50) + NUMBER.to_bytes(2) + ts.pid_field(PMT))
    packets = ts.packets_of(0, pat) + other + broadcast(0)[1:]
    report, after = repaired(packets + [each for each in silent if ts.pid_of(each) == 0x100])
    assert report.notes[0].startswith("programme 316 (Télé) is taken, of 2 programmes")
    assert mv.scan("in.ts").notes == report.notes
    assert not ts.units(after, 0x100)


def as_array(packets):
    return np.frombuffer(b"".join(packets), np.uint8).reshape(-1, streams.TS_PACKET)


@given(st.sampled_from([(0, 0), (17, 0x42), (PMT, 2)]), st.binary(max_size=300))
def test_any_table_is_read_without_an_error(kind, body):
    pid, table_id = kind
    packets = ts.packets_of(pid, ts.table(table_id, 1, body))
    packets += ts.packets_of(PMT + 1, ts.pmt(int.from_bytes(body[3:5]), {VIDEO: (2, b"")}))
    assert all(each.name.isprintable() for each in read_services([as_array(ts.counted(packets))]))


@given(st.sampled_from([b"", b"\0\0\1\xbd", b"\0\xfc"]), st.binary(min_size=1, max_size=300))
def test_moving_any_unit_and_moving_it_back_changes_only_marker_bits(start, rest):
    components = {CUES: Component(0x86, ())}
    unit = b"".join(ts.packets_of(CUES, start + rest))
    there = b"".join(shifted(unit, 2**32 + 5, components))
    back = b"".join(shifted(there, -(2**32) - 5, components))
    assert [byte | 1 for byte in back] == [byte | 1 for byte in unit]


M2TS = {"mpegts_m2ts_mode": "1"}
KINDS = {
    "a.m2ts": ("mpegts", M2TS, "ac3"),
    "a.MTS": ("mpegts", M2TS, "ac3"),
    "a.tod": ("mpegts", M2TS, "mp2"),
    "stamped.ts": ("mpegts", M2TS, "ac3"),
    "a.trp": ("mpegts", {}, "mp2"),
    "a.rec": ("mpegts", {}, "aac"),
    "transport.mpg": ("mpegts", {}, "ac3"),
    "a.vob": ("dvd", {}, "ac3"),
    "a.mod": ("vob", {}, "ac3"),
    "a.mpg": ("vob", {}, "mp2"),
    "system.mpg": ("mpeg", {}, "mp2"),
}


def kind_of(path):
    """Return the container, its version or size of packets, and the streams."""
    data = Path(path).read_bytes()
    with av.open(str(path)) as container:
        found = {(s.id, s.codec_context.name) for s in container.streams if s.codec_context}
        layout = data[4] >> 6 if container.format.name == "mpeg" else set(data[4::192]) == {0x47}
        return container.format.name, layout, found


@pytest.mark.parametrize("name", KINDS)
def test_a_recording_is_written_back_as_what_it_was(name):
    muxer, options, audio = KINDS[name]
    path = record(name, muxer, streams.mpeg2(), audio, **options)
    report = mv.repair(path)
    assert Path(report.output) == path.with_name(f"{path.stem}.repaired{path.suffix}")
    assert kind_of(report.output) == kind_of(path)
    np.testing.assert_equal(streams.read(report.output), streams.read(path))


@pytest.mark.parametrize("suffix", ["m2ts", "vob", "mpg"])
@pytest.mark.parametrize("codec", [None, "same"])
def test_they_can_be_written_from_another_container(suffix, codec):
    source = record("in.mp4", "mp4", audio="aac")
    assert "converted to ac3" in mv.repair(source, output := f"out.{suffix}", codec=codec).notes[0]
    assert streams.psnr(streams.read(output), streams.read(source)) > 36


def test_dvd_subtitles_that_start_after_the_probe_are_kept_and_such_sound_is_named():
    data = record("in.vob", "vob", streams.mpeg2(), "ac3", frames=240).read_bytes()
    subtitle = b"\0\x0a\0\4\0\0\0\4\1\xff"
    late = [ts.pes(700_000, b"\x20" + subtitle), *[ts.pes(700_000, b"\x81" + bytes(50))] * 4]
    late += [b"\0\0\1\xbe\x07\xec" + b"\xff" * 2028] * 150  # since the probe reads the end too
    end = len(data) - 8 * 2048
    Path("in.vob").write_bytes(data[:end] + b"".join(data[:14] + p for p in late) + data[end:])
    with av.open("in.vob") as container:
        assert len(container.streams) == 2
        start = container.streams.video[0].start_time
    report = mv.repair("in.vob", quick=True)
    with av.open(report.output, options={"analyzeduration": "20M"}) as container:
        (cue,) = [packet for packet in container.demux(subtitles=0) if packet.size]
        assert bytes(cue) == subtitle
        assert cue.pts - container.streams.video[0].start_time == 700_000 - start
    assert report.notes == ["audio stream 0x81 starts in the middle of the file, and is left out"]


@pytest.mark.parametrize(
    ("codec", "suffix", "is_advised"),
    [("hevc", "mp4", True), ("mjpeg", "mkv", True), ("mjpeg", "ts", False), ("hevc", "264", False)],
)
def test_the_advice_to_keep_the_codec_is_given_only_where_that_copies(codec, suffix, is_advised):
    source = streams.write("in.mkv", streams.scene(3), streams.CODECS[codec])
    reason = mv.repair(source, f"out.{suffix}").not_copied
    assert reason.endswith("; --codec same would copy it") == is_advised
    if is_advised:
        assert mv.repair(source, f"same.{suffix}", codec="same").copied_frames == 3
    else:
        with pytest.raises(mv.MuseVideoError, match="cannot hold"):
            mv.repair(source, f"same.{suffix}", codec="same")


def test_sound_that_starts_early_stays_in_sync_with_pictures_at_a_fixed_rate():
    mv.repair(record("in.ts"), "out.mpg", "copy")
    before, after = (schedule(path).sound_times[0] for path in ("in.ts", "out.mpg"))
    assert before < -0.005
    assert after == pytest.approx(before, abs=1e-4)
