"""MP4 and QuickTime files whose index is gone, or wrong."""

import io
import os
from contextlib import suppress
from functools import cache
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

import av
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import muse_video as mv
from muse_video.inputs.file_bytes import FileBytes, Patchwork
from muse_video.inputs.mp4.boxes import boxes
from muse_video.inputs.mp4.movie import VIDEO, Movie, Track, new_samples
from muse_video.inputs.mp4.reading import read_movie
from muse_video.inputs.mp4.sample_entry import read_sound_entry, sound_entry, visual_entry
from muse_video.inputs.mp4.writing import write_head
from muse_video.recovery import mending
from muse_video.recovery.case import Case
from muse_video.recovery.mp4.timing import Interleave, choose_period
from tests import streams
from tests.recordings import record, schedule

COUNT = 48
FRAGMENTS = "frag_keyframe+empty_moov+default_base_moof"


@cache
def recording(codec="h264", audio="aac", suffix=".mp4", **options):
    with TemporaryDirectory() as folder:
        path = Path(folder, "clip" + suffix)
        return record(path, COUNT, streams.CODECS[codec], audio, **options).read_bytes()


def saved(data, name="broken.mp4"):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_bytes(data)
    return Path(name)


def top(data, kind):
    return [box for box in boxes(data) if box.type == kind]


def unfinished(data):
    (mdat,) = top(data, b"mdat")
    return data[: mdat.start] + bytes(4) + data[mdat.start + 4 : mdat.end]


def spliced(data, start, end, new):
    return data[:start] + new + data[end:]


def packets(data, kind):
    with av.open(io.BytesIO(data)) as container:
        found = [p for p in container.demux(**{kind: 0}) if p.size > 1]
        return [(bytes(p), float(p.pts * p.time_base), p.is_keyframe, p.pos) for p in found]


def mended(data, **options):
    case = Case(FileBytes.of(data), None, mv.InputOptions(**options))
    result = mending.mend(case, False) or mending.mend(case, True)
    return result, Patchwork(case.data, result.pieces, "").read()


def assert_holds(data, intact, lost=0):
    """All samples but some `lost` pictures, and their sound, come out at their times."""
    for kind, slack in ("video", 0.002), ("audio", 0.03):
        start, right_start = (min(p[1] for p in packets(d, "video")) for d in (data, intact))
        ours, right = packets(data, kind), {p[0]: p for p in packets(intact, kind)}
        kept = [(p, right[p[0]]) for p in ours if p[0] in right]
        assert len(ours) <= len(right)
        assert len(kept) >= len(right) - lost * (1 if kind == "video" else 3)
        assert all(abs(p[1] - start - q[1] + right_start) < slack for p, q in kept)
        assert all(p[2] == q[2] for p, q in kept)


@pytest.mark.parametrize("options", [{}, {"movflags": "faststart"}, {"movflags": FRAGMENTS}])
def test_an_intact_file_is_left_alone(options):
    assert mending.mend(Case(FileBytes.of(recording(**options))), False) is None


@pytest.mark.parametrize("codec", ["h264", "hevc"])
def test_a_healthy_clip_describes_a_file_without_an_index(codec):
    intact = recording(codec)
    result, data = mended(unfinished(intact), like=saved(intact, "good.mp4"))
    assert (result.rebuilt, result.guessed, result.unused) == (["the index"], [], [])
    assert_holds(data, intact)


def test_with_no_healthy_clip_the_formats_are_guessed():
    intact = recording()
    result, data = mended(unfinished(intact), rate="25")
    assert "AAC sound (48000 Hz, mono)" in result.guessed
    assert_holds(data, intact)


def test_the_command_finds_a_clip_beside_bare_samples_and_searches_once(run, monkeypatch):
    intact, calls = recording(), []
    (mdat,) = top(intact, b"mdat")
    saved(intact, "good.mp4"), saved(recording("hevc"), "other.mp4")
    path, mend = saved(intact[mdat.content : mdat.end], "FILE0001.CHK"), mending.mend
    monkeypatch.setattr(mending, "mend", lambda *args: calls.append(args) or mend(*args))
    status, _, err = run("repair", path)
    assert (status, len(calls)) == (0, 1)
    assert "rebuilt the index using good.mp4" in err
    assert "100% copied" in err
    assert schedule("FILE0001.repaired.mp4").sound == schedule("good.mp4").sound
    assert run("scan", path).status == 1
    np.testing.assert_equal([f.planes for f in mv.frames(path)], streams.read("good.mp4"))


def test_what_cannot_be_recovered_is_refused_in_one_line(run):
    path = saved(unfinished(recording("hevc")), "alone/broken.mp4")
    run("repair", path).refused("HEVC", "--like")
    other = streams.write(Path("other.mp4"), streams.scene(3), streams.x265())
    run("repair", path, "--like", other).refused("other.mp4 does not fit")
    run("repair", path, "--like", path).refused("not a healthy")
    run("repair", saved(bytes(9999))).refused("only zeros")
    noise = recording()[:48] + Random(0).randbytes(1 << 20)
    run("repair", saved(noise)).refused("no video can be found")


def test_hevc_with_its_parameter_sets_in_band_needs_no_other_clip():
    intact = record("in.mp4", 24, streams.x265("repeat-headers=1"), "aac").read_bytes()
    result, data = mended(unfinished(intact))
    assert not any("parameter sets" in each for each in result.guessed)
    assert_holds(data, intact)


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


def test_a_size_that_is_given_is_not_overruled_by_another_clip(run):
    intact = recording()
    good, path = saved(intact, "good.mp4"), saved(unfinished(intact))
    run("repair", path, "--like", good, "--size", "640x360").refused("good.mp4 is not 640x360")
    run("repair", path, "--size", "640x360").refused("--size 640x360 may be wrong")


def test_hevc_keeps_the_tag_of_the_healthy_clip():
    intact = recording("hevc").replace(b"hev1", b"hvc1")
    report = mv.repair(saved(unfinished(intact)), like=saved(intact, "good.mp4"))
    with av.open(report.output) as container:
        assert container.streams.video[0].codec_context.codec_tag == "hvc1"


def test_samples_that_ffmpeg_takes_for_another_format():
    intact = recording()
    (mdat,) = top(intact, b"mdat")
    saved(intact, "good.mp4")
    report = mv.scan(saved(b"\x55" * 99 + intact[mdat.content : mdat.end], "broken.h263"))
    assert (len(report.frames), report.recovery.unused) == (COUNT, [[0, 99]])


def test_pcm_survives_byte_for_byte():
    like = saved(recording(audio="pcm_s16le", suffix=".mov"), "good.mov")
    report = mv.repair(saved(unfinished(like.read_bytes())), like=like)
    assert report.output == "broken.repaired.mov"
    assert b"".join(schedule(report.output).sound) == b"".join(schedule(like).sound)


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


@pytest.mark.parametrize("kind", [b"ftyp", b"mdat", b"moov", b"trak", b"stbl", b"stsz", b"stts"])
@pytest.mark.parametrize("size", [3, 20, 0x7FFFFFF0])
def test_a_box_with_a_broken_size(kind, size):
    intact = recording()
    at = intact.index(kind) - 4
    assert_holds(mended(spliced(intact, at, at + 4, size.to_bytes(4)))[1], intact)


def test_an_index_that_stops_short():
    intact = recording()
    at = intact.index(b"stco") + 8
    assert_holds(mended(spliced(intact, at, at + 4, (16).to_bytes(4)))[1], intact)


def test_an_overwritten_head():
    intact = recording()
    result, data = mended(spliced(intact, 0, 64, Random(0).randbytes(64)))
    assert result.rebuilt == ["the head"]
    assert [p[0] for p in packets(data, "video")] == [p[0] for p in packets(intact, "video")[12:]]


def test_pictures_that_lost_their_keyframe_with_the_head_are_not_copied():
    intact = record(
        "in.mp4", 24, streams.x264("bframes=2:b-adapt=0:open-gop=1"), "aac"
    ).read_bytes()
    report = mv.repair(saved(spliced(intact, 0, 1024, bytes(1024))))
    assert len(schedule(report.output).picture_times) == len(report.frames)


@pytest.mark.parametrize("codec", ["h264", "hevc"])
@pytest.mark.parametrize("options", [{}, {"movflags": FRAGMENTS}])
def test_another_videos_cluster_inside_a_picture_is_taken_out(codec, options):
    intact = recording(codec, **options)
    sample, _, _, start = [p for p in packets(intact, "video") if p[2]][1]
    at = start + 512 - start % 512
    assert at < start + len(sample)
    result, data = mended(spliced(intact, at, at, recording("mpeg4")[4096:6144]))
    assert result.unused == [range(at, at + 2048)]
    assert_holds(data, intact)


def test_another_videos_cluster_in_the_place_of_ours_gives_no_picture():
    intact = recording()
    other = streams.write(Path("other.mp4"), streams.scene(6, seed=5)).read_bytes()
    at = packets(intact, "video")[15][3]
    path = saved(spliced(intact, at, at + 1024, other[-3000:][:1024]))
    frames, right = list(mv.frames(path)), streams.read(saved(intact, "good.mp4"))
    assert len(frames) == COUNT
    assert min(streams.psnr([a], [b]) for a, b in zip(frames, right, strict=True)) > 15


def test_without_an_index_another_videos_pictures_are_passed_over():
    intact = recording()
    other = streams.write(Path("other.mp4"), streams.scene(8)).read_bytes()
    foreign = b"".join(p[0] for p in packets(other, "video")[2:])
    at = packets(intact, "video")[17][3]
    broken = spliced(unfinished(intact), at, at, foreign)
    result, data = mended(broken, like=saved(intact, "good.mp4"))
    assert result.unused == [range(at, at + len(foreign))]
    assert_holds(data, intact)


def test_fragments_go_on_after_a_broken_stretch():
    intact = recording(movflags=FRAGMENTS)
    moof, mdat = top(intact, b"moof")[1], top(intact, b"mdat")[1]
    assert_holds(
        mended(spliced(intact, moof.start, moof.end, bytes(moof.end - moof.start)))[1], intact
    )
    assert_holds(mended(spliced(intact, moof.start, mdat.end, b""))[1], intact, lost=12)
    assert_holds(mended(spliced(intact, mdat.content + 99, mdat.end, b""))[1], intact, lost=12)
    assert_holds(
        mended(spliced(intact, mdat.end, mdat.end, intact[moof.start : mdat.end]))[1], intact
    )


def test_an_unknown_box_between_fragments_is_no_damage():
    intact = recording(movflags=FRAGMENTS)
    at = top(intact, b"moof")[1].start
    assert not mending.mend(Case(FileBytes.of(spliced(intact, at, at, b"\0\0\0\x08xyzw"))), False)


def test_fragments_without_their_head():
    intact = recording(movflags=FRAGMENTS)
    result, data = mended(intact[top(intact, b"moof")[0].start :])
    assert result.rebuilt == ["the head"]
    ours, right = (packets(each, "video") for each in (data, intact))
    assert [p[0] for p in ours] == [p[0] for p in right]
    assert np.ptp([p[1] - q[1] for p, q in zip(ours, right, strict=True)]) < 0.01


def test_offsets_past_four_gigabytes():
    intact, far = recording(), 1 << 32
    movie = read_movie(FileBytes.of(intact), top(intact, b"moov")[0])
    for track in movie.tracks:
        track.samples["offset"] += far
    head = write_head(movie, far + len(intact))
    at = head.index(b"stsz") - 4
    with saved(spliced(head, at, at + 4, bytes(4))).open("r+b") as file:
        file.seek(far, os.SEEK_END)
        file.write(intact)
    report = mv.scan("broken.mp4")
    assert (len(report.frames), report.damaged_frames) == (COUNT, 0)
    assert report.recovery.rebuilt == ["the boxes of the index"]


@given(
    st.lists(
        st.tuples(st.integers(1, 1 << 20), st.integers(1, 9999), st.integers(-99, 99)), min_size=1
    )
)
def test_an_index_is_read_as_it_was_written(rows):
    samples = new_samples(len(rows))
    samples["size"], samples["duration"], delays = np.transpose(rows)
    samples["offset"] = np.cumsum(samples["size"]) << 16
    samples["dts"] = np.cumsum(samples["duration"]) - samples["duration"]
    samples["pts"], samples["is_sync"] = samples["dts"] + delays, delays >= delays[0]
    entry = visual_entry(b"jpeg", (16, 16), (b"pasp", bytes(8)))
    head = write_head(Movie([Track(1, VIDEO, 600, [entry], samples)]), 0)
    movie = read_movie(FileBytes.of(head), top(head, b"moov")[0])
    samples["offset"] += len(head)
    assert not movie.is_broken
    assert (movie.tracks[0].entries, movie.tracks[0].samples.tolist()) == (
        [entry],
        samples.tolist(),
    )


@given(st.sampled_from([b"mp4a", b"sowt", b"lpcm", b"in24"]), st.binary(max_size=99))
def test_any_bytes_can_be_read_as_a_sound_entry(tag, content):
    assert read_sound_entry((tag, content)).tag == tag


@settings(max_examples=25)
@given(st.booleans(), st.randoms(use_true_random=False))
def test_broken_boxes_give_a_file_or_a_clear_error(is_fragmented, random):
    intact = recording(movflags=FRAGMENTS if is_fragmented else "faststart")
    data, box = bytearray(intact), random.choice(top(intact, b"moof") + top(intact, b"moov"))
    for _ in range(random.choice((1, 4))):
        at = random.randrange(box.start, box.end - 4)
        data[at : at + 4] = random.choice((bytes(4), b"\xff" * 4, random.randbytes(4)))
    with suppress(mv.MuseVideoError):
        if result := mending.mend(Case(FileBytes.of(bytes(data))), False):
            assert sum(map(len, result.pieces)) < 20 * len(data)
            assert all(0 <= part.start < part.stop <= len(data) for part in result.unused)
