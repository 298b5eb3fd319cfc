"""What only looks like lost sound raises no alarm, and changes no frame."""

from dataclasses import replace
from pathlib import Path

import av
import numpy as np
import pytest

import muse_video as mv
from muse_video.audio.coded import CORRUPT
from muse_video.audio.frame_check import Checker
from muse_video.audio.waveform import Coding
from muse_video.inputs.source import Source
from tests import streams
from tests.audio.sounds import Track, frames_of, lose_packets, record, repair, without

AAC, AC3, OPUS = Track("aac", rate=44100), Track("ac3"), Track("libopus")


def assert_untouched(path, frames=None):
    report, output = repair(path)
    assert not report.is_damaged
    assert frames_of(output) == (frames or frames_of(path))
    return report


def moved(shift):
    return lambda frames: [frame._replace(time=frame.time + shift(frame.time)) for frame in frames]


def jittered(most):
    def edit(frames):
        delays = np.random.default_rng(1).uniform(0, most, len(frames))
        times = np.maximum.accumulate([f.time for f in frames] + delays)
        return [frame._replace(time=time) for frame, time in zip(frames, times, strict=True)]

    return edit


@pytest.mark.parametrize(
    ("name", "track", "edit"),
    [
        ("in.mkv", AAC, list),
        ("in.mp4", AAC, list),
        ("in.mkv", Track("pcm_s16le", rate=44100), list),
        ("in.mkv", Track("vorbis", "stereo", options=(("strict", "-2"),)), list),
        ("in.mkv", AAC, jittered(0.015)),
        ("in.mkv", OPUS, jittered(0.12)),
        ("in.mkv", AAC, moved(lambda time: time / 100)),
        ("in.mkv", AC3, moved(lambda time: 0.045 * (time > 0.8))),
        ("in.mkv", AC3, moved(lambda time: -0.02 * (time > 0.8))),
        ("in.mkv", AC3, lambda frames: moved(lambda time: time)(frames[:24])),
        ("in.ts", AC3, without(-1, 0.6)),
        ("in.mp4", AAC, without(1, 2)),
    ],
    ids=[
        *("rounded", "edit list", "pcm", "vorbis", "jitter", "bursts", "drift"),
        *("splice", "overlap", "wrong rate", "starts late", "ends early"),
    ],
)
def test_irregular_timestamps_are_no_damage(name, track, edit):
    assert assert_untouched(record(name, track, edit=edit)).unchecked is None


def first_heard(path):
    """Return when the first picture is shown, and when the chord sets in."""
    with av.open(str(path)) as container:
        shown = next(container.decode(video=0)).time
    with av.open(str(path)) as container:
        frame = next(each for each in container.decode(audio=0) if each.to_ndarray().max() > 0.2)
    return shown, frame.time + np.argmax(frame.to_ndarray()[0] > 0.2) / frame.sample_rate


@pytest.mark.parametrize("track", [AAC, AC3], ids=["aac", "ac3"])
def test_an_edit_list_still_hides_the_priming(track):
    path = record("in.mp4", track)
    assert first_heard(repair(path)[1]) == pytest.approx(first_heard(path), abs=1e-4)


def test_priming_does_not_shift_sound_that_is_converted():
    path = record("in.mp4", AC3)
    lead, wanted = (np.subtract(*first_heard(each)) for each in (repair(path, ".webm")[1], path))
    assert lead == pytest.approx(wanted, abs=0.002)


def test_a_hole_is_found_in_spite_of_jitter():
    path = record("in.mkv", OPUS, edit=lambda frames: without(0.7, 0.9)(jittered(0.015)(frames)))
    (gap,) = repair(path)[0].sound_gaps
    assert gap.end - gap.start == pytest.approx(0.2, abs=0.021)


@pytest.mark.parametrize(("name", "seconds"), [("in.mkv", 0.32), ("in.ts", 3.2), ("in.ts", 320)])
def test_a_pause_or_a_jump_of_all_tracks_is_no_damage(name, seconds):
    def shift(time):
        return seconds * (time > 0.7)

    assert_untouched(record(name, AC3, edit=moved(shift), picture_time=lambda t: t + shift(t)))


def test_opus_may_send_nothing_in_silence():
    def edit(frames):
        comfort_noise = frames[30]._replace(data=frames[30].data[:1])
        return [*frames[:30], comfort_noise, *frames[50:]]

    assert "DTX" in assert_untouched(record("in.mkv", OPUS, edit=edit)).unchecked


def test_a_recording_may_start_and_stop_within_a_frame():
    clean = record("clean.ts", AC3)
    cut = lose_packets(clean, lambda pes: [*pes[0][:3], pes[-1][-1]])
    assert_untouched(cut, frames_of(clean)[2:-1])


def test_recordings_may_be_joined_and_the_sound_is_padded_to_stay_in_sync():
    one = record("one.ts", AAC, edit=without(1.4, 2), picture_time=lambda time: time + 0.04)
    other = record("other.ts", AAC._replace(bit_rate=64000))
    Path("in.ts").write_bytes(one.read_bytes() + other.read_bytes())
    report, output = repair("in.ts")
    found, before, after = frames_of(output), frames_of(one), frames_of(other)
    assert not report.is_damaged
    assert (found[: len(before)], found[-len(after) :]) == (before, after)
    assert len(found) == pytest.approx(2 * len(after), abs=3)
    assert not mv.scan(output).is_damaged


def wrong_crc(frame):
    return frame._replace(data=frame.data[:-1] + bytes([frame.data[-1] ^ 1]))


def test_a_track_that_never_passes_its_check_is_kept_and_called_unchecked():
    report = assert_untouched(record("in.mkv", AC3, edit=lambda frames: map(wrong_crc, frames)))
    assert "audio track 1" in report.unchecked


@pytest.mark.parametrize(("quick", "corrupt"), [(False, [9, 30]), (True, [30])])
def test_a_quick_check_looks_only_next_to_gaps(quick, corrupt):
    def edit(frames):
        return [wrong_crc(frame) if n in (9, 30) else frame for n, frame in enumerate(frames)]

    with Source(record("in.mkv", AC3, edit=edit)) as source:
        source.keep(source.tracks.companions)
        list(source.video_packets())
        packets = list(iter(source.spools[1].take, None))
        checker = Checker(Coding.of(source.tracks.companions[0]), quick)
    packets[31] = replace(packets[31], after_gap=True)
    frames = [frame for packet in packets for frame in checker.feed(packet)]
    assert [n for n, frame in enumerate(frames) if frame.fault == CORRUPT] == corrupt
    assert {frame.duration for frame in frames} == {0.032}


def test_a_quick_scan_says_that_it_trusted_the_sound(monkeypatch):
    monkeypatch.setattr(streams, "x264", lambda: ("ffv1", {}))  # all of which is decoded
    path = record("in.mkv", AC3)
    assert "trusted the sound" in mv.scan(path, quick=True).unchecked
    assert mv.scan(path).unchecked is None
