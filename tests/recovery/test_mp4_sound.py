"""The sound of an MP4 without an index: its format, its samples and its sync."""

import io
from pathlib import Path

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import muse_video as mv
from muse_video.inputs.file_bytes import FileBytes
from muse_video.inputs.mp4.movie import Track, new_samples
from muse_video.inputs.mp4.reading import read_movie
from muse_video.inputs.mp4.sample_entry import read_sound_entry, sound_entry
from muse_video.inputs.mp4.writing import write_head
from muse_video.recovery.guessing.pcm import guess_pcm
from muse_video.recovery.mp4 import carving
from muse_video.recovery.mp4.sound_guess import GuessedSound
from muse_video.recovery.mp4.timing import Interleave, choose_period
from tests.recordings import schedule
from tests.recovery.boxed import (
    assert_holds,
    mended,
    packets,
    recording,
    saved,
    spliced,
    top,
    unfinished,
)


def with_sound(codec, *waves):
    """Return the usual recording's pictures, with a track of sound for each wave."""
    with av.open(io.BytesIO(recording())) as source, av.open("good.mov", "w") as output:
        video = output.add_stream_from_template(source.streams.video[0])
        sounds = [output.add_stream(codec, 48000, layout="mono") for _ in waves]
        pictures = (packet for packet in source.demux(video=0) if packet.size)
        for index, packet in enumerate(pictures):
            packet.stream = video
            output.mux(packet)
            for sound, wave in zip(sounds, waves, strict=True):
                part = wave[None, 1920 * index : 1920 * (index + 1)].astype(np.float32)
                chunk = av.AudioFrame.from_ndarray(part, "flt", "mono")
                chunk.sample_rate, chunk.pts = 48000, 1920 * index
                output.mux(sound.encode(chunk))
    return Path("good.mov").read_bytes()


def hiss(level, seed=0):
    noise = np.random.default_rng(seed).normal(0, level, 2 * 48000)
    return np.convolve(noise, np.ones(8) / 8, "same")


def sound_of(data):
    with av.open(io.BytesIO(data)) as container:
        return np.hstack([frame.to_ndarray() for frame in container.decode(audio=0)])


def test_sound_stays_in_sync_after_a_loss_in_a_file_without_an_index():
    intact = recording()
    start, end = (packets(intact, "video")[n][3] for n in (19, 28))
    broken = spliced(unfinished(intact), start, end, bytes(end - start))
    data = mended(broken, like=saved(intact, "good.mp4"))[1]
    delays = []
    for kind in "video", "audio":  # how much time the loss took, nothing tells
        last = packets(data, kind)[-1]
        delays += [last[1] - p[1] for p in packets(intact, kind) if p[0] == last[0]]
    assert np.ptp(delays) < 0.06


def test_pictures_follow_the_sound_where_the_rate_varies():
    shown, heard = np.cumsum([0] + [1 / 30] * 900 + [1 / 15] * 450), np.arange(0, 60, 0.02)
    pictures = new_samples(len(shown))
    pictures["offset"] = 2 * (shown // 0.5)  # in chunks of half a second
    places, seconds = np.arange(len(shown)), np.full(len(heard), 0.02)
    interleave = Interleave(pictures, places, 2 * (heard // 0.5) + 1, seconds)
    times, _ = interleave.times(interleave.estimate().period, is_fixed=False)
    assert np.abs(times - shown).max() < 0.3


def test_no_usual_rate_is_taken_that_ends_the_pictures_long_before_the_sound():
    pictures = new_samples(48)
    pictures["offset"] = 2 * (np.arange(48) // 20)
    heard = np.arange(0, 4, 0.02)
    offsets, seconds = 2 * ((heard + 1) // 2) + 1, np.full(len(heard), 0.02)
    estimate = Interleave(pictures, np.arange(48), offsets, seconds).estimate()
    assert choose_period(estimate, []) == (pytest.approx(4 / 48), True)


def test_pcm_survives_byte_for_byte():
    like = saved(recording(audio="pcm_s16le", suffix=".mov"), "good.mov")
    report = mv.repair(saved(unfinished(like.read_bytes())), like=like)
    assert report.output == "broken.repaired.mov"
    assert b"".join(schedule(report.output).sound) == b"".join(schedule(like).sound)


@pytest.mark.parametrize("codec, level", [("s16le", 0.02), ("s24le", 0.02)])
def test_quiet_pcm_is_taken_neither_for_pictures_nor_for_aac(codec, level):
    intact = with_sound(f"pcm_{codec}", hiss(level))
    data = mended(unfinished(intact))[1]
    assert [p[0] for p in packets(data, "video")] == [p[0] for p in packets(intact, "video")]
    np.testing.assert_equal(sound_of(data), sound_of(intact))


@pytest.mark.parametrize("codec", ["pcm_alaw", "pcm_f32le"])
def test_a_healthy_clip_tells_of_other_kinds_of_pcm(codec):
    intact = with_sound(codec, hiss(0.1))
    data = mended(unfinished(intact), like="good.mov")[1]
    np.testing.assert_equal(sound_of(data), sound_of(intact))


@pytest.mark.parametrize("like", ["good.mov", None])
def test_two_tracks_of_aac_stay_apart(like):
    def tracks(data):
        with av.open(io.BytesIO(data)) as container:
            found = [(p.stream_index, bytes(p)) for p in container.demux() if p.size]
        return sorted(found, key=lambda each: each[0])

    intact = with_sound("aac", hiss(0.1), hiss(0.1, seed=1))
    intact = intact.replace(b"Lavc", b"Else") if like else intact
    data = mended(unfinished(intact), like=like)[1]
    assert tracks(data) == tracks(intact)
    assert_holds(data, intact)


@given(st.lists(st.binary(max_size=400), max_size=4))
def test_any_bytes_can_be_tried_as_pcm(runs):
    found = guess_pcm(runs)
    assert not found or (found.bits in (8, 16, 24) and found.channels in (1, 2))


def test_a_round_bit_rate_tells_the_sample_rate():
    pictures, found = new_samples(2), np.zeros(99, carving._FOUND)
    found["seconds"] = 1024 / 48000
    choices = [GuessedSound(Track(2, b"soun", rate, []), "") for rate in (48000, 44100)]
    for choice in choices:
        found["size"] = 128_000 / 8 * 1024 / choice.track.timescale
        assert carving._likeliest(choices, pictures, np.arange(2), found, []) is choice


def test_amr_with_several_frames_in_a_sample_is_copied():
    intact, sound = recording(), b"".join(b"\x3c" + bytes([n + 1]) * 31 for n in range(90))
    movie = read_movie(FileBytes.of(intact), top(intact, b"moov")[0])
    samples = new_samples(30)
    samples["offset"], samples["size"] = len(intact) + 96 * np.arange(30), 96
    samples["dts"] = samples["pts"] = 480 * np.arange(30)
    samples["duration"], samples["is_sync"] = 480, True
    movie.tracks[1] = Track(2, b"soun", 8000, [sound_entry(b"samr", 8000, 1)], samples)
    report = mv.repair(saved(write_head(movie, len(intact + sound)) + intact + sound))
    assert b"".join(schedule(report.output).sound) == sound


@given(st.sampled_from([b"mp4a", b"sowt", b"lpcm", b"in24"]), st.binary(max_size=99))
def test_any_bytes_can_be_read_as_a_sound_entry(tag, content):
    assert read_sound_entry((tag, content)).tag == tag
