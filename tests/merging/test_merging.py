"""`--merge`, from the files to the repaired output."""

from itertools import product
from pathlib import Path

import av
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
    without,
)

HEAD, WHOLE = [0], np.s_[:]


def noise(length):
    return np.random.default_rng(length).bytes(length)


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recordings")
    return {n: record(folder / f"{n}.ts", codec=streams.CODECS[n]) for n in streams.PARSED}


@pytest.fixture
def clean(recordings):
    return recordings["h264"]


@pytest.mark.parametrize("containers", ["ts ts", "ts mkv", "mkv ts", "mp4 mkv"])
@pytest.mark.parametrize("codec", streams.PARSED)
def test_independent_losses_leave_none(recordings, codec, containers):
    """A remux leaves no mark of the gaps. Pictures 13 and 21 are hit in both copies."""
    clean = recordings[codec]
    lost = {4: [2], 13: [1], 20: WHOLE, 21: HEAD, 30: [-1]}, {8: WHOLE, 13: [3], 21: [2], 33: HEAD}
    copies = []
    for name, own, suffix in zip("ab", lost, containers.split(), strict=True):
        path = without(clean, f"{name}.ts", own)
        copies.append(path if suffix == "ts" else remuxed(path, f"{name}.{suffix}"))
    report = merged(*copies)
    assert_exact(report, clean)
    assert (report.merged[0].taken, report.merged[0].joined) == (3, 2)


def test_the_report_and_the_summary_say_what_came_from_where(run, clean):
    without(clean, "a.ts", {12: [1], 24: [1], 36: [1]})
    without(clean, "b.ts", {12: [3], 36: [1]}), without(clean, "c.ts", {12: [1]})
    result = run("repair", "a.ts", "--merge", "b.ts", "--merge", "c.ts", "--report", "r.json")
    assert "1 picture and parts of 1 picture from b.ts, 1 picture from c.ts" in result.err
    report = mv.Report.load("r.json")
    assert_exact(report, clean)
    first, second = (each for each in report.merged if each.kind == "video")
    assert (first.file, first.stretches) == ("b.ts", [[0.48, 0.96]])
    assert (second.file, second.stretches) == ("c.ts", [[1.44, 1.44]])
    assert run("scan", "a.ts", "--merge", "b.ts", "--merge", "c.ts").status == 1
    assert run("scan", clean, "--merge", "a.ts").status == 0


def test_losses_that_abut_are_joined(clean):
    assert_exact(
        merged(without(clean, "a.ts", {12: [2]}), without(clean, "b.ts", {12: [3]})), clean
    )


@pytest.mark.parametrize("suffix", [".ts", ".mkv"])
def test_what_all_copies_lack_is_concealed_from_there_on(clean, suffix):
    own, other = without(clean, "a.ts", {12: [2, -3]}), without(clean, "b.ts", {12: [-3]})
    own = own if suffix == ".ts" else remuxed(own, "a.mkv")
    report, best = merged(own, other), mv.scan(other)
    assert [frame.index for frame in report.frames if frame.cause] == [12]
    assert report.frames[12].lost == best.frames[12].lost < mv.scan(own).frames[12].lost


@pytest.mark.parametrize("audio", ["mp2", "aac", "ac3"])
@pytest.mark.parametrize("containers", ["ts mkv", "mkv ts"])
def test_an_outage_is_filled_with_pictures_and_sound(audio, containers):
    packets, pictures = rows_of(clean := record("clean.ts", audio=audio))
    np.delete(packets, np.s_[pictures[10][2] : pictures[36][2]], axis=0).tofile("a.ts")
    own, other, right = "a.ts", remuxed(clean, "clean.mkv"), clean
    if containers == "mkv ts":
        own, other, right = remuxed(own, "a.mkv"), clean, other
    report = merged(own, other)
    assert_exact(report, clean)
    assert [frame[-100:] for frame in coded(report.output, "audio")] == [
        frame[-100:] for frame in coded(right, "audio")
    ]


@pytest.mark.parametrize(("own", "other"), [((12, 36), (0, 48)), ((0, 48), (12, 36))])
def test_the_output_spans_the_input(clean, own, other):
    def part(name, span):
        return remuxed(clean, name, lambda kind, n: kind == "video" and span[0] <= n < span[1])

    whole = part("whole.ts", own)
    assert_exact(merged(without(whole, "a.ts", {16: [1]}), part("b.mkv", other)), whole)


@pytest.mark.parametrize(
    ("codec", "filler"), [*product(["h264", "hevc", "vp9"], [bytes, noise]), ("mpeg4", bytes)]
)
def test_two_reads_of_a_card(codec, filler):
    clean = record("clean.mp4", 26, streams.CODECS[codec], "aac")
    own = [
        ("video", 3, 0, 300),
        ("video", 12, 100, 64),
        ("video", 20, 200, 99),
        ("audio", 9, 8, 64),
    ]
    other = [("video", 7, 0, 300), ("video", 12, 400, 64), ("audio", 20, 8, 64)]
    report = merged(
        overwritten(clean, "a.mp4", own, filler), overwritten(clean, "b.mp4", other, filler)
    )
    assert not (report.damaged_frames or report.sound_gaps)
    assert coded(report.output, "audio") == coded(clean, "audio")
    frames = mv.frames("a.mp4", merge="b.mp4")
    np.testing.assert_equal([list(frame.planes) for frame in frames], streams.read(clean))


def test_zeroed_lengths_in_both_reads_hide_no_slice():
    clean = record("clean.mp4", 6, streams.x264("bframes=0:slices=4"), "aac")
    sample, starts = coded(clean)[2], [0]
    while starts[-1] < len(sample):
        starts.append(starts[-1] + 4 + int.from_bytes(sample[starts[-1] :][:4]))
    own, other = (overwritten(clean, f"{n}.mp4", [("video", 2, starts[n] - 9, 20)]) for n in (1, 2))
    assert_exact(merged(own, other), clean)


@pytest.mark.parametrize("codec", streams.PARSED)
def test_an_intact_input_takes_nothing_from_a_damaged_copy(recordings, codec):
    def spoil(kind, number, data):
        middle = len(data) // 2
        changes = data[middle:][:60], noise(60), b""
        return data[:middle] + changes[number % 3] + data[middle + 60 * (number % 2) :]

    report = merged(recordings[codec], remuxed(recordings[codec], "b.mkv", edit=spoil))
    assert not report.is_damaged
    assert report.copied_frames == 48
    assert coded(report.output, "audio") == coded(recordings[codec], "audio")


def test_a_flipped_bit_that_still_decodes_is_told_by_the_picture():
    flat = [
        [np.full_like(plane, 100 + n) for plane in planes] for n, planes in enumerate(grainy(8))
    ]
    clean = streams.write("clean.mkv", flat, streams.mpeg2(g="1", bf="0"))

    def flip(kind, number, data):
        at = data.index(b"\0\0\1\2") + 5  # the first DC coefficient of the second slice
        return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :] if number == 7 else data

    flipped = remuxed(clean, "a.mkv", edit=flip)
    assert not mv.scan(flipped).is_damaged
    assert streams.psnr(streams.read(flipped), streams.read(clean)) < 90
    assert_exact(merged(flipped, clean), clean)
    assert_exact(merged(clean, flipped), clean)


def test_other_content_in_a_copy_stays_out(clean):
    frames = grainy(48)
    frames[12:36] = grainy(24, seed=5)
    settings = streams.x264("bframes=0:qp=24")
    own = without(record("own.ts", codec=settings), "a.ts", {20: [1], 40: [1]})
    report = merged(own, record("b.ts", codec=settings, frames=frames))
    assert [frame.index for frame in report.frames if frame.cause] == [20]


@pytest.mark.parametrize("other", ["another", "codec", "absent", "text"])
def test_a_file_that_is_no_copy_is_refused(run, recordings, clean, other):
    Path("notes.ts").write_text("not video")
    path, words = {
        "another": (record("b.ts", seed=1), "b.ts is not a copy"),
        "codec": (recordings["hevc"], "it has no h264 video"),
        "absent": ("absent.ts", "no such file"),
        "text": ("notes.ts", "notes.ts"),
    }[other]
    run("repair", clean, "--merge", path, "-o", "out.ts").refused(words)
    assert not [*Path().glob("*out*"), *Path().glob(".muse*")]


def test_a_copy_is_never_the_output(run, clean):
    copy = without(clean, "b.ts", {})
    run("repair", clean, "--merge", copy, "-o", copy, "-y").refused("is an input")
    run("repair", clean, copy, "--merge", copy).refused("only input")


def test_motion_jpeg_is_merged_frame_by_frame():
    def capture(name, first, lost):
        def cut(number, data):
            at = lost.get(number + first)
            return data[:at] + data[at + 80 :] if at else data

        return streams.write(name, grainy(16)[first:], streams.CODECS["mjpeg"], cut)

    own, other = capture("a.avi", 0, {7: 900, 11: 900}), capture("b.avi", 3, {9: 900, 11: 2000})
    report = merged(own, other)
    assert coded(report.output) == coded(capture("clean.avi", 0, {}))
    assert (report.merged[0].taken, report.merged[0].joined) == (1, 1)


def test_dv_is_merged_block_by_block_and_gets_its_dropped_frames_back():
    sizes = (720, 576), (360, 288), (360, 288)
    frames = [list(map(cv2.resize, planes, sizes)) for planes in grainy(7)]
    clean = np.fromfile(streams.write("clean.dv", frames, ("dvvideo", {})), np.uint8)

    def capture(name, errors, kept):
        blocks = clean.reshape(7, -1, 80).copy()
        video = np.flatnonzero(blocks[0, :, 0] >> 5 == 4)
        for frame, (first, sta) in errors.items():
            blocks[frame, video[first::9], 3] |= sta << 4
            blocks[frame, video[first::9], 4:] = 0x55
        blocks[kept].tofile(name)
        return name

    own = capture("a.dv", {2: (0, 0b1111), 5: (0, 0b1010)}, [0, 1, 2, 3, 5, 6])
    report = merged(own, capture("b.dv", {2: (1, 0b1111), 3: (0, 0b1111)}, [1, 2, 3, 4, 5, 6]))
    assert coded(report.output) == coded("clean.dv")
    assert [frame.time for frame in report.frames] == [n / 25 for n in range(7)]


@pytest.mark.parametrize("filler", [bytes, noise])
def test_pcm_is_taken_where_it_is_zeros_or_noise(filler):
    clean = record("clean.mov", 12, audio="pcm_s16le")
    own, other = (overwritten(clean, f"{n}.mov", [("audio", n, 64, 512)], filler) for n in (3, 6))
    assert b"".join(coded(merged(own, other).output, "audio")) == b"".join(coded(clean, "audio"))


def test_raw_streams_are_merged_without_timestamps():
    def raw(name, *lost):
        return streams.write(name, grainy(24), edit=streams.without_pictures(*lost))

    assert_exact(merged(raw("a.h264", 5, 6), raw("b.h264", 15)), raw("clean.h264"))


def test_sound_is_put_back_where_a_remux_shows_the_hole_late():
    """FFmpeg times the frames after a loss as if there were none, up to the next PES header."""
    clean = remuxed(record("clean.ts", audio="ac3"), "clean.mkv")
    with av.open(str(clean)) as source, av.open("a.mkv", "w") as output:
        made = [output.add_stream_from_template(each) for each in source.streams]
        for packet in source.demux():
            is_sound, pts = packet.stream.type == "audio", packet.pts
            if packet.size and not (is_sound and 500 < pts < 660):
                if is_sound and 660 <= pts < 760:
                    packet.pts = packet.dts = pts - 160
                packet.stream = made[packet.stream.index]
                output.mux(packet)
    assert_exact(report := merged("a.mkv", clean), clean)
    assert coded(report.output, "audio") == coded(clean, "audio")
