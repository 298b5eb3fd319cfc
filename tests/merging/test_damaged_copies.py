"""Copies whose containers are broken, or that hold what the input must not take."""

from pathlib import Path

import cv2
import numpy as np
import pytest

import muse_video as mv
from tests import streams
from tests.merging.copies import (
    assert_exact,
    coded,
    grainy,
    merged,
    overwritten,
    record,
    remuxed,
    rows_of,
)


def edited(path, name, at, new, replaced=None):
    """Each copy gets a folder, where no healthy clip lies beside it."""
    data, target = bytearray(Path(path).read_bytes()), Path(name, f"{name}{Path(path).suffix}")
    data[at : at + (len(new) if replaced is None else replaced)] = new
    target.parent.mkdir()
    target.write_bytes(data)
    return target


@pytest.fixture(scope="module")
def card(tmp_path_factory):
    return record(tmp_path_factory.mktemp("card") / "clean.mp4", 26, streams.CODECS["hevc"], "aac")


@pytest.mark.parametrize(
    ("box", "new"), [(b"moov", bytes(900)), (b"stsz", b"\xff" * 200), (b"stco", b"stco" * 20)]
)
def test_an_index_is_taken_from_the_other_read(card, box, new):
    own = edited(card, "a", card.read_bytes().rindex(box), new)
    other = overwritten(card, "b.mp4", [("video", 7, 0, 300)])
    report = mv.repair(own, merge=other)
    assert_exact(report, card)
    assert (report.recovery.rebuilt, report.recovery.like) == (["the index"], "b.mp4")
    assert coded(report.output, "audio") == coded(card, "audio")
    assert_exact(merged(other, own), card)


def test_an_index_is_joined_from_two_reads(card):
    moov = card.read_bytes().rindex(b"moov")
    own, other = (edited(card, name, moov + at, bytes(300)) for name, at in [("a", 99), ("b", 600)])
    assert_exact(merged(own, other), card)


def test_a_copy_is_the_healthy_clip_for_a_read_that_stops_short(card):
    own = edited(card, "a", card.read_bytes().rindex(b"moov") - 4, b"", replaced=10**6)
    assert_exact(merged(own, card), card)


def test_mpeg_audio_is_taken_from_an_mp4_which_names_it_otherwise():
    clean = remuxed(record("clean.ts", 24), "clean.mp4")
    own = remuxed("clean.ts", "a.mkv", lambda kind, number: (kind, number) != ("audio", 9))
    assert coded(merged(own, clean).output, "audio") == coded(clean, "audio")


@pytest.mark.parametrize("other", ["clean.mkv", "clean.ts"])
def test_a_frame_of_sound_made_of_two_is_replaced_by_both(other):
    frames = coded(clean := remuxed(record("clean.ts", 24), "clean.mkv"), "audio")

    def glued(kind, number, data):
        return data[:40] + frames[10][-152:] if (kind, number) == ("audio", 9) else data

    own = remuxed(clean, "a.mkv", lambda kind, number: (kind, number) != ("audio", 10), glued)
    assert coded(merged(own, other).output, "audio") == frames


def test_copies_that_end_and_start_during_an_outage_fill_it_together():
    packets, pictures = rows_of(clean := record("clean.ts"))
    np.delete(packets, np.s_[pictures[12][0] : pictures[36][0]], axis=0).tofile("a.ts")
    packets[: pictures[24][0]].tofile("b.ts")
    remuxed(clean, "c.mkv", lambda kind, number: number >= 24)
    for copy in "b.ts", "c.mkv":
        assert mv.scan("a.ts", merge=copy).merged[0].taken == 12
    np.testing.assert_equal(
        streams.read(merged("a.ts", "b.ts", "c.mkv").output), streams.read(clean)
    )


@pytest.mark.parametrize("shift", [-60, 512])
def test_an_intact_input_takes_nothing_from_a_copy_whose_data_has_moved(shift):
    clean = record("clean.mp4", 26, streams.CODECS["mpeg2"], "aac")
    data = clean.read_bytes()
    start, moov = data.index(coded(clean)[2]), data.rindex(b"moov") - 4
    other = edited(clean, "b", start, np.roll(bytearray(data[start:moov]), shift).tobytes())
    report = merged(clean, other)
    assert not report.is_damaged
    assert coded(report.output) == coded(clean)


@pytest.mark.parametrize("byte", [b"\0", b"\xff"])
def test_blank_pcm_is_taken_exactly(byte):
    clean = record("clean.mov", 12, audio="pcm_s16le")
    own = overwritten(clean, "a.mov", [("audio", 3, 64, 1024)], lambda length: byte * length)
    assert b"".join(coded(merged(own, clean).output, "audio")) == b"".join(coded(clean, "audio"))


def test_a_zero_byte_of_pcm_stays_if_a_copy_has_a_bit_flipped_in_it():
    clean = record("clean.mov", 12, audio="pcm_s16le")
    place = "audio", 3, coded(clean, "audio")[3].index(0), 1
    assert not merged(clean, overwritten(clean, "b.mov", [place], lambda _: b"\4")).is_damaged


def test_a_sector_of_dv_is_taken_with_the_blocks_at_its_edges():
    sizes = (720, 576), (360, 288), (360, 288)
    frames = [list(map(cv2.resize, planes, sizes)) for planes in grainy(3)]
    clean = streams.write("clean.dv", frames, ("dvvideo", {}))
    assert coded(merged(edited(clean, "a", 301 * 512, bytes(1024)), clean).output) == coded(clean)
