"""A file that is unfinished, scrambled or zeroed is not passed as intact."""

from pathlib import Path

import av
import pytest

import muse_video as mv
from muse_video.findings import (
    ENDS_EARLY,
    ENDS_IN_FILLER,
    LATE_START,
    NEVER_CLOSED,
    SCRAMBLED,
    UNREADABLE,
)
from muse_video.inputs.mpegts.psi import Programme, Tables
from muse_video.inputs.mpegts.sync import read_packets
from muse_video.report import FrameRecord
from muse_video.verdict import verdict
from tests import streams
from tests.audio import sounds
from tests.inputs.test_parsing import noise, pmt, rows, section, table_packets, ts_packet
from tests.inputs.test_timing import AUDIO_PID, VIDEO_PID, packets_of, pid_of, saved
from tests.recordings import SIZE, record, schedule


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return packets_of(record(tmp_path_factory.mktemp("clean") / "clean.ts", 48))


def causes(path):
    return [gap.cause for gap in mv.scan(path).gaps]


def scrambled(packet):
    is_media = pid_of(packet) in (VIDEO_PID, AUDIO_PID)
    return packet[:3] + bytes([packet[3] | 0x80]) + noise(0, 184) if is_media else packet


def picture_row(packets, number):
    return [n for n, p in enumerate(packets) if pid_of(p) == VIDEO_PID and p[1] & 0x40][number]


def test_a_scrambled_end_or_start_is_lost_and_the_reason_is_given(clean):
    row = picture_row(clean, 12)
    report = mv.scan(saved([*clean[:row], *map(scrambled, clean[row:])]))
    assert [(gap.cause, gap.frames) for gap in report.gaps] == [(SCRAMBLED, 36)]
    assert report.sound_gaps
    report = mv.scan(saved([*map(scrambled, clean[:row]), *clean[row:]]))
    assert [(gap.cause, gap.frames) for gap in report.gaps] == [(LATE_START, 12)]
    assert "of video track 0 is scrambled" in report.unchecked


def test_video_is_found_after_more_scrambled_packets_than_are_probed(clean):
    report = mv.scan(saved([scrambled(clean[picture_row(clean, 0)]) * 30000, *clean]))
    assert (len(report.frames), [gap.cause for gap in report.gaps]) == (48, [LATE_START])


def test_video_that_is_all_scrambled_is_refused_for_that_reason(clean):
    with pytest.raises(mv.MuseVideoError, match="is scrambled"):
        mv.scan(saved(scrambled(p) if pid_of(p) == VIDEO_PID else p for p in clean))


def test_the_last_sound_is_lost_if_it_is_flagged_as_an_error(clean):
    last = [n for n, packet in enumerate(clean) if pid_of(packet) == AUDIO_PID][-4:]
    flagged = [p[:1] + bytes([p[1] | 0x80 * (n in last)]) + p[2:] for n, p in enumerate(clean)]
    (gap,) = mv.repair(saved(flagged), "out.ts", "copy").sound_gaps
    assert gap.filled
    assert not mv.scan("out.ts").is_damaged


@pytest.mark.parametrize(
    ("suffix", "codec"), [("ts", "hevc"), ("h264", "h264"), ("m2v", "mpeg2"), ("ivf", "vp8")]
)
def test_a_file_that_ends_in_zeros_is_damaged_but_a_little_padding_is_not(suffix, codec):
    path = streams.write(Path(f"in.{suffix}"), streams.scene(size=SIZE), streams.CODECS[codec])
    data = path.read_bytes()
    path.write_bytes(data + bytes(240))
    assert causes(path) == []
    path.write_bytes(data + bytes(24000))
    assert causes(path) == [ENDS_IN_FILLER]


def test_fragments_that_are_still_zeros_are_damage_but_a_free_box_is_not():
    data = record("in.mp4", audio="aac", movflags="frag_keyframe+empty_moov").read_bytes()
    Path("in.mp4").write_bytes(data[: data.rindex(b"moof") - 4] + bytes(9000))
    assert mv.scan("in.mp4").is_damaged
    Path("in.mp4").write_bytes(data + (9008).to_bytes(4) + b"free" + bytes(9000))
    assert not mv.scan("in.mp4").is_damaged


def test_an_flv_that_was_never_closed_is_told_from_one_that_was_written_to_a_pipe():
    data = record("in.flv", audio="aac").read_bytes()
    at = data.index(b"filesize") + 9
    data = data[:at] + bytes(8) + data[at + 8 :]
    Path("in.flv").write_bytes(data)
    assert causes("in.flv") == []
    with av.open("in.flv") as container:
        last = max(packet.pos for packet in container.demux() if packet.size)
    Path("in.flv").write_bytes(data[:last])
    assert causes("in.flv") == [NEVER_CLOSED]


def test_a_stored_stream_that_starts_within_a_gop_has_lost_its_start():
    path = streams.write(
        Path("in.h264"), streams.scene(size=SIZE), edit=streams.without_pictures(0, 1)
    )
    assert mv.scan(path).gaps == [mv.Gap(-0.4, 0, 10, LATE_START)]


@pytest.mark.parametrize("name", ["h264", "hevc"])
def test_a_raw_stream_may_start_within_a_nal_unit(name):
    path = streams.write(Path(f"in.{name}"), streams.scene(60, size=SIZE), streams.CODECS[name])
    with av.open(str(path)) as container:
        third = list(container.demux())[2].pos
    path.write_bytes(path.read_bytes()[third + 10 :])
    report = mv.scan(path)
    assert (report.recovery, [gap.cause for gap in report.gaps]) == (None, [LATE_START])


def test_the_caller_of_frames_learns_of_an_early_end(clean, caplog):
    frames = mv.frames(saved([*clean[: picture_row(clean, 24)], bytes(9400)]), "copy")
    assert next(frames).index == 0
    assert 1 + sum(1 for _ in frames) == len(frames.report.frames) == 24
    assert [gap.cause for gap in frames.report.gaps] == [ENDS_IN_FILLER]
    assert ENDS_IN_FILLER in caplog.text


def test_frames_can_be_closed_like_any_generator(clean):
    frames = mv.frames(saved(clean), "copy")
    next(frames)
    frames.close()
    assert (list(frames), len(frames.report.frames)) == ([], 1)


def test_frames_that_only_inherit_damage_are_damage():
    report = mv.Report("in.ts", frames=[FrameRecord(0, 0, 0, None, True, None)])
    assert report.is_damaged
    assert verdict(report, "") == "1 frame predicted from pictures that are lost"


def test_a_gap_in_the_sound_that_is_left_has_a_reason():
    path = sounds.record("in.mkv", sounds.Track("flac"), edit=sounds.without(0.5, 0.8))
    report = mv.repair(path, "out.mkv", "copy")
    assert "not filled: no frames like those of this flac track" in verdict(report, "")
    (gap,) = mv.repair(path, "out.y4m", "copy").sound_gaps
    assert gap.not_filled == "the output does not have this track"


@pytest.mark.parametrize("stamp", [b"\x47\0", b"\0\x47", b"\x47\x47"])
def test_arrival_stamps_that_look_like_sync_cost_no_packet(stamp):
    sent = [ts_packet(256, n, noise(n, 184)) for n in range(30)]
    data = b"".join(
        (stamp if n < 20 else b"\x48\0") + bytes([n, 0]) + p for n, p in enumerate(sent)
    )
    assert b"".join(found.tobytes() for found in read_packets([data])) == b"".join(sent)


def test_a_programme_in_another_section_of_the_pat_replaces_none():
    tables = Tables()
    for number in 0, 1:
        listed = section(0, 1, bytes([0, number + 1, 0xF0, 0]), numbers=(number, 1))
        list(tables.read(rows(table_packets(0, [listed]))))
    ((_, other),) = tables.read(rows(table_packets(0x1000, [pmt(2, {300: 27})])))
    assert not tables.replaces(other, Programme(1, {256: (27,)}))


@pytest.mark.parametrize(("suffix", "audio"), [("asf", "mp2"), ("mxf", "pcm_s16le")])
def test_asf_and_mxf_are_held_to_the_length_that_they_declare(suffix, audio):
    path = record(f"in.{suffix}", 48, ("mpeg2video", {"bf": "2"}), audio)
    data, third = path.read_bytes(), path.stat().st_size // 3
    assert causes(path) == []
    path.write_bytes(data[: 2 * third])
    assert causes(path) == [ENDS_EARLY]
    path.write_bytes(data[:third] + noise(0, 16000) + data[third:])
    if suffix == "asf":
        assert UNREADABLE in causes(path)
    else:
        with pytest.raises(mv.MuseVideoError, match="partitions are broken"):
            mv.scan(path)


def test_an_mxf_that_has_lost_its_index_stays_in_sync():
    path = record("in.mxf", 24, ("mpeg2video", {"bf": "2"}), "pcm_s16le")
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    mv.repair(path, "out.mkv", "copy", preset="ultrafast")
    assert schedule("out.mkv").sound_times[0] == 0
