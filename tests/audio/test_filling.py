"""A track with gaps comes out as long as the intact one, with every whole frame in its place."""

import json
from pathlib import Path

import av
import numpy as np
import pytest

import muse_video as mv
from tests.audio.sounds import (
    Track,
    encoded,
    frames_of,
    has_click,
    lose_packets,
    played,
    record,
    repair,
    snr,
    without,
)

MP2, AAC, AC3 = Track("mp2"), Track("aac"), Track("ac3")
MP3, OPUS, PCM = Track("libmp3lame"), Track("libopus"), Track("pcm_s16le")


def assert_repaired(damaged, clean, least_snr=None, most_replaced=None, suffix=None, **options):
    report, output = repair(damaged, suffix, **options)
    found, wanted = played(output), played(clean)
    assert found.shape == wanted.shape
    assert report.sound_gaps
    assert all(gap.filled for gap in report.sound_gaps)
    assert not has_click(found, wanted)
    assert least_snr is None or snr(found, wanted) > least_snr
    if most_replaced:
        pairs = zip(frames_of(output), frames_of(clean), strict=True)
        assert sum(ours != theirs for ours, theirs in pairs) <= most_replaced
    return report, output


@pytest.mark.parametrize(
    ("track", "options"),
    [
        (MP2, {}),
        (Track("mp2", "stereo", 44100, 192_000), {}),
        (MP3, {}),
        (AC3, {}),
        (Track("eac3", "stereo", 32000), {}),
        (AAC, {}),
        (AAC, {"mpegts_flags": "latm"}),
        (OPUS, {}),
    ],
    ids=lambda each: getattr(each, "encoder", None) or "".join(each.values()),
)
def test_a_packet_lost_within_a_pes_packet_costs_only_its_frames(track, options):
    clean = record("clean.ts", track, **options)
    damaged = lose_packets(clean, lambda pes: [pes[3][len(pes[3]) // 2]])
    assert_repaired(damaged, clean, 3 if track in (OPUS, MP3) else 15, 5 if track is MP3 else 2)


@pytest.mark.parametrize("option", ["reencode", "quick"])
def test_sound_is_filled_however_the_video_is_written(option):
    clean = record("clean.ts", AAC)
    damaged = lose_packets(clean, lambda pes: pes[3][4:5])
    report, _ = assert_repaired(damaged, clean, 15, most_replaced=2, **{option: True})
    assert bool(report.copied_frames) == (option == "quick")


@pytest.mark.parametrize(
    ("choose", "most_replaced"),
    [
        (lambda pes: pes[2][:1], 1),
        (lambda pes: [pes[2][-1], pes[3][0]], 2),
        (lambda pes: pes[2][2:13:5], 6),
        (lambda pes: [*pes[2][3:], *pes[3], *pes[4][:5]], 23),
        (lambda pes: pes[0][1:2], 2),
        (lambda pes: pes[-1][-2:-1], 2),
    ],
    ids=["PES header", "two PES packets", "close", "outage", "start", "end"],
)
def test_frames_keep_their_places_wherever_packets_are_lost(choose, most_replaced):
    clean = record("clean.ts", MP2)
    assert_repaired(lose_packets(clean, choose), clean, most_replaced=most_replaced)


@pytest.mark.parametrize("track", [Track("mp2", bit_rate=160_000), AC3], ids=["mp2", "ac3"])
def test_a_loss_that_the_continuity_counter_cannot_show(track):
    clean = record("clean.ts", track, pes_payload_size="2000")
    damaged = lose_packets(clean, lambda pes: [row for rows in pes for row in rows][37:53])
    assert_repaired(damaged, clean, most_replaced=9)


@pytest.mark.parametrize(
    ("name", "track"),
    [
        ("in.mkv", Track("aac", "stereo", 22050)),
        ("in.mp4", AAC),
        ("in.mkv", Track("libmp3lame", "stereo", 24000, 64000)),
        ("in.mkv", Track("libmp3lame", "stereo", 32000, 320_000)),
        ("in.mkv", Track("pcm_s24le", "stereo")),
        ("in.mkv", Track("pcm_u8", rate=8000)),
    ],
    ids=lambda each: getattr(each, "encoder", each),
)
def test_a_hole_in_the_timestamps_is_filled(name, track):
    clean = record(f"clean{Path(name).suffix}", track)
    first = next(frame.time for frame in encoded(track) if frame.time > 0.7)
    report, _ = assert_repaired(record(name, track, edit=without(first, first + 0.001)), clean, 12)
    (gap,) = report.sound_gaps
    assert (gap.track, gap.cause) == (1, "missing frames")
    assert gap.start == pytest.approx(first, abs=0.05)


@pytest.mark.parametrize("track", [MP3, AAC, PCM], ids=lambda track: track.encoder)
def test_a_long_hole_fades_to_silence(track):
    clean, damaged = record("clean.mkv", track), record("in.mkv", track, edit=without(0.5, 1.2))
    _, output = assert_repaired(damaged, clean)
    assert np.abs(played(output)[:, 36000:48000]).max() < 1e-3


@pytest.mark.parametrize("track", [AC3, AAC, MP2], ids=lambda track: track.encoder)
def test_a_corrupt_frame_is_replaced(track):
    def edit(frames):
        data = frames[20].data
        spoilt = {AC3: data[:99] + b"\x55" + data[100:], AAC: data[:40], MP2: data[:200]}[track]
        return [*frames[:20], frames[20]._replace(data=spoilt), *frames[21:]]

    damaged, clean = record("in.mkv", track, edit=edit), record("clean.mkv", track)
    report, _ = assert_repaired(damaged, clean, 15, most_replaced=1)
    assert [gap.cause for gap in report.sound_gaps] == ["corrupt frames"]


def test_junk_within_a_pes_packet_takes_no_time():
    def edit(frames):
        return [*frames[:20], frames[20]._replace(data=b"junk" * 9 + frames[20].data), *frames[21:]]

    _, output = repair(record("in.ts", AC3, edit=edit))
    assert frames_of(output) == [frame.data for frame in encoded(AC3)]


def test_ac3_keeps_its_layout_bit_rate_and_levels():
    levels = ("dialnorm", "-23"), ("center_mixlev", "0.5"), ("surround_mixlev", "0.707")
    track = Track("ac3", "5.1(side)", 32000, 384_000, levels)
    damaged = record("in.mkv", track, edit=without(0.7, 0.75))
    _, output = assert_repaired(damaged, record("clean.mkv", track), 15, most_replaced=1)
    assert len({(len(frame), frame[4:7], frame[7] >> 3) for frame in frames_of(output)}) == 1


def test_each_track_is_filled_and_reported_by_itself():
    clean = record("clean.ts", MP2, AC3)
    report, output = assert_repaired(lose_packets(clean, lambda pes: pes[2][4:5]), clean, 15)
    assert [gap.track for gap in report.sound_gaps] == [1]
    assert frames_of(output, 1) == frames_of(clean, 1)


def test_a_hole_at_a_change_of_format_is_filled_in_the_earlier_one():
    later = encoded(Track("ac3", "stereo", bit_rate=192_000))
    path = record("in.mkv", AC3, edit=lambda frames: frames[:20] + later[22:])
    _, output = repair(path)
    with av.open(str(output)) as container:
        channels = [frame.layout.nb_channels for frame in container.decode(audio=0)]
    assert channels == [1] * 22 + [2] * (len(later) - 22)


@pytest.mark.parametrize("track", [PCM, Track("flac")], ids=lambda track: track.encoder)
def test_sound_that_is_converted_is_filled_too(track):
    first = next(frame.time for frame in encoded(track) if frame.time > 0.7)
    damaged = record("in.mkv", track, edit=without(first, first + 0.001))
    clean = repair(record("clean.mkv", track), ".ts")[1].rename("clean.ts")
    assert_repaired(damaged, clean, 0 if track.encoder == "flac" else 15, suffix=".ts")


@pytest.mark.parametrize("row", [0, 1], ids=["PES header", "samples"])
def test_a_frame_of_blu_ray_lpcm_that_lost_a_packet_is_replaced(row):
    clean = record("clean.ts", Track("pcm_bluray"), mpegts_m2ts_mode="1")
    damaged = lose_packets(clean, lambda pes: [pes[len(pes) // 2][row]])
    report, _ = assert_repaired(damaged, clean, 15)
    assert [gap.cause for gap in report.sound_gaps] == ["lost packets"]


def test_a_hole_in_a_codec_without_an_encoder_is_reported_and_left():
    damaged = record("in.mkv", Track("flac"), edit=without(0.7, 0.9))
    report, output = repair(damaged)
    assert [gap.filled for gap in report.sound_gaps] == [False]
    assert frames_of(output) == frames_of(damaged)


def test_scan_and_the_reports_show_lost_sound(run):
    damaged = record("in.mkv", AC3, edit=without(0.5, 0.6))
    scanned = run("scan", damaged)
    assert scanned.status == 1
    assert "0.10 s of sound lost in 1 gap" in scanned.out
    assert "96 ms of audio track 1: missing frames" in scanned.out
    assert "1 gap (filled)" in run("repair", damaged, "-o", "a.mkv", "--report", "a.html").err
    assert 'data-label="sound lost (ms)">96<' in Path("a.html").read_text()
    assert "1 gap (" in run("repair", damaged, "-o", "b.y4m", "--report", "b.json").err
    (gap,) = mv.Report.load("b.json").sound_gaps
    assert (gap.end - gap.start, gap.filled) == (pytest.approx(0.096), False)


def test_a_report_of_version_1_loads_without_sound():
    mv.Report("in.ts").save("report.json")
    content = json.loads(Path("report.json").read_text())
    old = {key: content[key] for key in content.keys() - {"gaps", "unchecked", "sound_gaps"}}
    Path("report.json").write_text(json.dumps(old | {"version": 1}))
    assert mv.Report.load("report.json") == mv.Report("in.ts")
