"""Matroska and WebM go on after a broken stretch, and open without their head."""

import re
from contextlib import suppress
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import muse_video as mv
from muse_video.inputs.file_bytes import FileBytes
from muse_video.inputs.matroska import blocks, ebml
from muse_video.recovery.case import Case
from muse_video.recovery.matroska.mending import check
from tests import streams
from tests.recordings import record
from tests.recovery.chunked import (
    KINDS,
    assert_same_pictures,
    assert_survivors_on_time,
    damaged,
    samples,
    saved,
)

CLUSTER = b"\x1f\x43\xb6\x75"
seeded = settings(derandomize=True, database=None, deadline=None)


@pytest.fixture(scope="module")
def screen(tmp_path_factory):
    path = tmp_path_factory.mktemp("screen") / "clean.mkv"
    return record(path, 60, audio="aac", cluster_time_limit="450")


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    """As MediaRecorder writes it: no sizes, no duration and no cues."""
    path = tmp_path_factory.mktemp("browser") / "clean.webm"
    record(path, 60, streams.CODECS["vp8"], "libopus", live="1", cluster_time_limit="450")
    sized = CLUSTER + rb"(?s:[\x80-\xff]|[\x40-\x7f].|[\x20-\x3f]..)"
    return saved(re.sub(sized, CLUSTER + b"\x01" + b"\xff" * 7, path.read_bytes()), path)


def clusters(data):
    return [found.start() for found in re.finditer(CLUSTER, data)]


def block_starts(path):
    data = FileBytes.of(content := path.read_bytes())
    ends = {content.index(frame) + len(frame) for _, frame, _ in samples(path)}
    return sorted(end for end in ends if blocks.block_at(data, end))


def test_intact_files_raise_no_alarm_though_they_are_streamed(screen, browser):
    for path in (screen, browser, record("live.mkv", 12, live="1")):
        assert not mv.scan(path).is_damaged
    assert not check(Case(FileBytes.of(screen.read_bytes() + b"not a part of the Segment")))
    assert not check(Case(FileBytes.of(browser.read_bytes() * 2)))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("before", [-700, 300], ids=["in a cluster", "over its header"])
def test_no_block_is_lost_beside_a_broken_stretch(screen, browser, kind, before):
    for path in (screen, browser):
        data = path.read_bytes()
        assert_survivors_on_time(path, damaged(data, kind, clusters(data)[2] - before, 600))


def test_a_repeat_under_a_later_clusters_header_is_left_out(screen):
    data, starts = screen.read_bytes(), block_starts(screen)
    first, again = (min(at for at in starts if at > clusters(data)[n]) for n in (1, 3))
    broken = data[: data.index(b"\xa3", clusters(data)[3] + 14, again)] + data[first:]
    assert samples(broken) == samples(screen)


@pytest.mark.parametrize("block", [40, 41, 42, 43])
def test_a_block_that_a_repeat_cuts_is_taken_from_its_second_copy(browser, block):
    data, starts = browser.read_bytes(), block_starts(browser)
    cut = (starts[block] + starts[block + 1]) // 2
    assert samples(data[:cut] + data[starts[10] + 9 :]) == samples(browser)


def test_the_report_names_the_bytes_of_no_use(screen):
    start, end = block_starts(screen)[40], block_starts(screen)[45]
    found = mv.scan(saved(damaged(screen.read_bytes(), "zeroed", start, end - start), "a.mkv"))
    assert (found.recovery.rebuilt, found.recovery.unused) == (["the clusters"], [[start, end]])


@pytest.mark.parametrize("size", [1, 3, 7])
def test_a_block_that_loses_only_its_header_is_kept(browser, size):
    data = browser.read_bytes()
    frame = [frame for track, frame, _ in samples(browser) if track == 0][30]
    start = max(at for at in block_starts(browser) if at < data.index(frame))
    assert_survivors_on_time(
        browser, damaged(data, "zeroed", start, min(size, data.index(frame) - start))
    )


@pytest.mark.parametrize("order", ["ac", "bac", "abbc", "aabc"])
def test_a_browsers_chunks_may_be_lost_swapped_or_repeated(browser, order):
    data, starts = browser.read_bytes(), block_starts(browser)
    n = next(n for n, at in enumerate(starts) if at > clusters(data)[2])
    cuts = [starts[n - 20], starts[n - 8], starts[n + 6], len(data)]
    chunks = dict(zip("abc", (data[a:b] for a, b in pairwise(cuts)), strict=True))
    broken = data[: cuts[0]] + b"".join(chunks[name] for name in order)
    assert_survivors_on_time(browser, broken)
    assert mv.scan(saved(broken, "a.webm")).recovery


def test_a_hole_in_pictures_and_sound_is_a_loss_if_chrome_recorded_them(browser):
    data = browser.read_bytes()
    data = data[: clusters(data)[1]] + data[clusters(data)[3] :]
    assert not check(Case(FileBytes.of(data)))
    found = mv.scan(saved(re.sub(b"(?s)(\x4d\x80.)Lavf..", b"\\1Chrome", data), "a.webm"))
    assert found.recovery
    assert found.sound_gaps


@pytest.mark.parametrize(
    ("codec", "audio"),
    [
        (streams.x264("bframes=0"), "aac"),
        (streams.x264("repeat-headers=1"), "libmp3lame"),
        (streams.x265("repeat-headers=1"), "ac3"),
        (streams.CODECS["vp8"], "libopus"),
        (streams.CODECS["vp9"], "pcm_s16le"),
    ],
    ids=lambda each: each if isinstance(each, str) else each[0],
)
def test_the_tracks_are_found_from_the_data(codec, audio):
    clean = record("clean.mkv", 24, codec, audio)
    broken = clean.read_bytes()[clusters(clean.read_bytes())[0] :]
    assert_same_pictures(clean, broken)
    assert_survivors_on_time(clean, broken, slack=0.03)


def test_a_file_without_its_first_byte_needs_no_guess(browser):
    found = mv.scan(saved(browser.read_bytes()[1:], "a.webm")).recovery
    assert (found.rebuilt, found.guessed) == (["the header"], [])


def test_a_healthy_clip_gives_the_tracks_if_it_fits(screen):
    clean = record("clean.mkv", 12, streams.x265(), "aac")
    broken = saved(clean.read_bytes()[clusters(clean.read_bytes())[0] :], "a.mkv")
    with pytest.raises(mv.MuseVideoError, match=r"HEVC.*--like"):
        mv.scan(broken)
    with pytest.raises(mv.MuseVideoError, match="does not fit"):
        mv.scan(broken, like=screen)
    assert_same_pictures(clean, broken, like=record("good.mkv", 3, streams.x265(), "aac", first=20))


def test_an_intact_file_is_refused_for_its_own_reason(screen):
    with pytest.raises(mv.MuseVideoError, match="has no video 3"):
        mv.scan(screen, input_options=mv.InputOptions(video=3))


def test_a_recording_that_was_never_closed_is_reported():
    data = bytearray(record("clean.mkv", 12).read_bytes())
    segment, info = data.index(b"\x18\x53\x80\x67") + 4, data.rindex(b"\x15\x49\xa9\x66", 0, 400)
    room = ebml.element(ebml.VOID, bytes(info - segment - 17))
    data[segment:info] = b"\x01" + b"\xff" * 7 + room
    found = mv.scan(saved(data[: data.rindex(b"\x1c\x53\xbb\x6b")], "a.mkv"))
    assert "never closed" in found.recovery.rebuilt[0]
    assert (len(found.frames), found.damaged_frames) == (12, 0)


@seeded
@given(st.lists(st.integers(0, 600), min_size=1, max_size=6), st.sampled_from(["xiph", "ebml"]))
def test_laced_frames_are_found(sizes, lacing):
    if lacing == "xiph":
        fields = [b"\xff" * (size // 255) + bytes([size % 255]) for size in sizes[:-1]]
    else:
        values = [sizes[0], *(b - a + 8191 for a, b in pairwise(sizes))][:-1]
        fields = [(0x4000 | value).to_bytes(2) for value in values]
    head = bytes([0x81, 0, 0, 2 if lacing == "xiph" else 6, len(sizes) - 1])
    data = FileBytes.of(
        ebml.element(ebml.SIMPLE_BLOCK, head + b"".join(fields) + bytes(sum(sizes)))
    )
    assert [len(each) for each in blocks.frames(data, blocks.block_at(data, 0))] == sizes


@settings(seeded, max_examples=60)
@given(
    st.lists(st.tuples(st.sampled_from(KINDS), st.floats(0, 1), st.integers(1, 3000)), max_size=4)
)
def test_any_damage_gives_pieces_of_the_file_or_a_plain_error(browser, edits):
    data = browser.read_bytes()
    for kind, place, size in edits:
        data = damaged(data, kind, int(place * len(data)), size)
    with suppress(mv.MuseVideoError):
        if mended := check(Case(FileBytes.of(data))):
            ranges = [each for each in mended.pieces + mended.unused if isinstance(each, range)]
            assert all(0 <= each.start <= each.stop <= len(data) for each in ranges)
