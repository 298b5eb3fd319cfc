"""MP4 and QuickTime files whose index is gone, or wrong."""

import os
from contextlib import suppress
from pathlib import Path
from random import Random

import av
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import muse_video as mv
from muse_video.inputs.file_bytes import FileBytes
from muse_video.inputs.mp4.movie import VIDEO, Movie, Track, new_samples
from muse_video.inputs.mp4.reading import read_movie
from muse_video.inputs.mp4.sample_entry import visual_entry
from muse_video.inputs.mp4.writing import write_head
from muse_video.recovery import mending
from muse_video.recovery.case import Case
from tests import streams
from tests.recordings import record, schedule
from tests.recovery.boxed import (
    COUNT,
    FRAGMENTS,
    assert_holds,
    mended,
    packets,
    recording,
    saved,
    spliced,
    top,
    unfinished,
)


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
    monkeypatch.setattr(mending, "mend", lambda *a, **k: calls.append(a) or mend(*a, **k))
    status, _, err = run("repair", path)
    assert (status, len(calls)) == (0, 1)
    assert "rebuilt the index using good.mp4" in err
    assert "100% copied" in err
    assert schedule("FILE0001.repaired.mp4").sound == schedule("good.mp4").sound
    assert run("scan", path).status == 1
    np.testing.assert_equal([f.planes for f in mv.frames(path)], streams.read("good.mp4"))


def test_open_gops_are_found_without_their_only_idr_picture():
    codec = streams.x264("bframes=2:b-adapt=0:open-gop=1")
    intact = record("good.mp4", COUNT, codec, "aac").read_bytes()
    path = saved(intact[packets(intact, "video")[2][3] : top(intact, b"mdat")[0].end])
    frames = [frame.planes for frame in mv.frames(path)]
    np.testing.assert_equal(frames[-36:], streams.read("good.mp4")[-36:])


def test_what_cannot_be_recovered_is_refused_in_one_line(run):
    path = saved(unfinished(recording("hevc")), "alone/broken.mp4")
    run("repair", path).refused("HEVC", "--like")
    other = streams.write(Path("other.mp4"), streams.scene(3), streams.x265())
    run("repair", path, "--like", other).refused("other.mp4 does not fit")
    run("repair", path, "--like", path).refused("not a healthy")
    run("repair", saved(bytes(9999))).refused("only zeros")
    run("repair", saved(b"\xff" * 9999)).refused("erased card")
    noise = recording()[:48] + Random(0).randbytes(1 << 20)
    run("repair", saved(noise)).refused("no video can be found")


def test_hevc_with_its_parameter_sets_in_band_needs_no_other_clip():
    intact = record("in.mp4", 24, streams.x265("repeat-headers=1"), "aac").read_bytes()
    result, data = mended(unfinished(intact))
    assert not any("parameter sets" in each for each in result.guessed)
    assert_holds(data, intact)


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


@pytest.mark.parametrize("codec", ["h264", "hevc"])
def test_lost_pictures_are_as_many_as_the_index_lists_at_an_uneven_rate(codec):
    times = np.cumsum([1, 1, 1, 4, 1, 3, 1, 1, 2, 1] * 3).tolist()
    good = streams.write(Path("good.mp4"), streams.scene(30), streams.CODECS[codec], times=times)
    intact = good.read_bytes()
    start, end = (packets(intact, "video")[n][3] for n in (14, 18))
    report = mv.scan(saved(spliced(intact, start, end, Random(0).randbytes(end - start))))
    assert len(report.frames) == 30


def test_without_an_index_another_videos_pictures_are_passed_over():
    intact = recording()
    other = streams.write(Path("other.mp4"), streams.scene(8)).read_bytes()
    foreign = b"".join(p[0] for p in packets(other, "video")[2:])
    at = packets(intact, "video")[17][3]
    broken = spliced(unfinished(intact), at, at, foreign)
    result, data = mended(broken, like=saved(intact, "good.mp4"))
    assert result.unused == [range(at, at + len(foreign))]
    assert_holds(data, intact)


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
