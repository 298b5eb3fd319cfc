"""`auto` over runs of frames: interlacing, holes in keyframes, outages and cuts."""

import av
import cv2
import numpy as np
import pytest

import muse_video as mv
from muse_video.concealers.methods.auto.revision.bridge import outage_length
from tests.streams import (
    CODECS,
    HEIGHT,
    WIDTH,
    mpeg2,
    psnr,
    read,
    scene,
    without_pictures,
    without_slices,
    write,
    x264,
    x265,
)

FORWARD = "auto:lookahead=0"
PROGRESSIVE = {"h264": x264("bframes=0:slices=4"), "mpeg2": mpeg2(bf="0")}
INTERLACED = {"h264": x264("bframes=0:slices=4:tff=1"), "mpeg2": mpeg2(bf="0", flags="+ildct+ilme")}


def scores(frames, codec, edit, span, *specs):
    """Return each concealer's PSNR over a span of frames, against the intact stream."""
    truth, path = read(write("clean.ts", frames, codec)), write("a.ts", frames, codec, edit)
    return [psnr(list(mv.frames(path, spec))[span], truth[span]) for spec in specs]


def woven(count):
    """Return frames whose fields show two moments."""
    moments = scene(2 * count)
    for first, second in zip(moments[::2], moments[1::2], strict=True):
        for plane, later in zip(first, second, strict=True):
            plane[1::2] = later[1::2]
    return moments[::2]


def loss(name, kind):
    rows = [1] if name == "h264" else [2, 3]
    return without_pictures(5) if kind == "picture" else without_slices(name, {5: rows})


@pytest.mark.parametrize(
    ("name", "kind", "floor"),
    [
        ("h264", "slice", 45),
        ("h264", "picture", 35),
        ("mpeg2", "slice", 47),
        ("mpeg2", "picture", 35),
    ],
)
def test_interlaced_motion_is_followed(name, kind, floor):
    (ours,) = scores(woven(14), INTERLACED[name], loss(name, kind), np.s_[5:12], "auto")
    assert ours > floor


def test_vertical_motion_does_not_mix_the_fields():
    frames = scene(8)
    for luma, _, _ in frames:
        luma[0::2], luma[1::2] = luma[0::2] // 2 + 16, luma[1::2] // 2 + 116
    (ours,) = scores(frames, INTERLACED["h264"], without_pictures(5), np.s_[5:6], FORWARD)
    assert ours > 30


@pytest.mark.parametrize("name", INTERLACED)
def test_film_in_an_interlaced_stream_is_concealed_as_well_as_in_a_progressive_one(name):
    (interlaced,), (progressive,) = (
        scores(scene(8), codecs[name], without_pictures(5), np.s_[5:], FORWARD)
        for codecs in (INTERLACED, PROGRESSIVE)
    )
    assert interlaced > progressive - 1


@pytest.mark.parametrize(
    ("speed", "lost", "floor"),
    [
        (0, {}, 42),
        (2, {}, 35.5),
        (2, {12: [6]}, 35.5),
        (0, {12: [3, 4]}, 35.5),
    ],
    ids=["still", "moving", "next damaged elsewhere", "next has the same hole"],
)
def test_a_hole_in_the_first_keyframe_is_filled_from_a_later_one(speed, lost, floor):
    """Without a later keyframe, these have 27 dB."""
    frames, edit = (
        scene(26 if lost else 14, speed=speed),
        without_slices("h264", {0: [3, 4]} | lost),
    )
    path = write("a.ts", frames, x264("bframes=0:slices=8"), edit)
    assert psnr(list(mv.frames(path))[:12], frames[:12]) > floor


def test_a_hole_in_the_keyframe_of_a_new_scene_is_filled_from_the_next():
    frames = scene(12, seed=10) + scene(14, speed=0)
    edit = without_slices("h264", {12: [2, 3, 4, 5]})
    (ours,) = scores(frames, x264("bframes=0:slices=8"), edit, np.s_[12:24], "auto")
    assert ours > 36


def test_a_hole_without_a_reference_gets_no_stripes_from_its_fields():
    frames = scene(2)
    for luma, _, _ in frames:
        luma[0::2], luma[1::2] = luma[0::2] // 2 + 40, luma[1::2] // 2 + 80
    first, _ = mv.frames(
        write("a.ts", frames, INTERLACED["h264"], without_slices("h264", {0: [1]}))
    )
    hole = first.planes[0][first.lost.all(axis=1)].astype(float)
    assert abs(hole[0::2].mean() - hole[1::2].mean()) < 2


def detail(planes):
    return np.square(cv2.Laplacian(planes[0], cv2.CV_32F)).mean()


@pytest.mark.parametrize("first", [4, 7])
def test_an_outage_up_to_a_keyframe_stays_sharp(first):
    truth = read(write("clean.ts", scene(14)))
    repaired = mv.frames(write("a.ts", scene(14), edit=without_pictures(*range(first, 12))))
    shares = [
        detail(ours.planes) / detail(true) for ours, true in zip(repaired, truth, strict=True)
    ]
    assert min(shares) > 0.65


@pytest.mark.parametrize(
    ("shares", "length"),
    [
        ([1, 1, 1, 0.9, 0], 3),
        ([1, 1, 0.4] * 4 + [0, 0], 11),
        ([1, 0] * 8, 1),
        ([0.6] * 16, 0),
    ],
    ids=["missing", "scraps", "every other", "much arrived"],
)
def test_a_bridge_replaces_missing_frames_and_long_runs_of_scraps(shares, length):
    assert outage_length(np.array(shares)) == length


def test_a_jolt_within_an_outage_is_corrected_from_the_keyframe():
    slow = scene(20, speed=1)
    frames = slow[:6] + slow[11:19]
    (ours,) = scores(frames, x264(), without_pictures(*range(3, 9)), np.s_[9:12], "auto")
    assert ours > 24


def test_a_fast_pan_is_followed_through_an_outage():
    lost = without_pictures(*range(4, 12))
    (ours,) = scores(scene(14, speed=4), x264(), lost, np.s_[4:12], "auto")
    assert ours > 27


def pan(positions):
    frames = scene(max(positions) + 1, speed=1)
    return [frames[position] for position in positions]


@pytest.mark.parametrize("name", PROGRESSIVE)
def test_a_steady_pan_goes_on_through_an_outage(name):
    lost = without_pictures(*range(4, 10))
    (ours,) = scores(pan(range(12)), PROGRESSIVE[name], lost, np.s_[4:], FORWARD)
    assert ours > 32


def changes(frames, first):
    """Lose every frame from `first` on, and return those that differ from the frame before."""
    lost = range(first, len(frames))
    mask = np.zeros((len(frames), HEIGHT, WIDTH), bool)
    mask[lost] = True
    ours = [frame.planes[0] for frame in mv.frames(write("a.ts", frames), FORWARD, mask=mask)]
    return [index for index in lost if not np.array_equal(ours[index], ours[index - 1])]


def test_a_long_outage_holds_the_picture_after_sixteen_frames_of_motion():
    moving = changes(pan(range(34)), 4)
    assert moving == list(range(4, moving[-1] + 1))
    assert 19 <= moving[-1] <= 23


def test_an_outage_holds_the_picture_if_too_few_arrived_to_judge_the_motion():
    assert changes(pan(range(8)), 2) == [2]


def test_a_steady_pan_outweighs_vectors_that_hevc_predicts_from_lost_ones():
    (ours,) = scores(scene(14), x265(), without_pictures(5, 6, 7, 8), np.s_[8:9], FORWARD)
    assert ours > 25


def test_a_steady_pan_goes_on_through_masked_frames():
    frames, mask = pan(range(12)), np.zeros((12, HEIGHT, WIDTH), bool)
    mask[4:10] = True
    ours = list(mv.frames(write("a.ts", frames), FORWARD, mask=mask))
    assert psnr(ours[4:10], frames[4:10]) > 28


@pytest.mark.filterwarnings("error")
def test_a_repeated_timestamp_before_an_outage_gives_no_speed():
    frames, times = scene(14), [0, 1, 2, 3, 3, *range(5, 14)]
    with av.open(write("a.mkv", frames, CODECS["mpeg4"])) as sent, av.open("b.mkv", "w") as output:
        stream = output.add_stream_from_template(sent.streams.video[0])
        for time, packet in zip(times, sent.demux(video=0), strict=False):
            packet.pts, packet.dts, packet.stream = 40 * time, 40 * time, stream
            if time not in (6, 7, 8):
                output.mux(packet)
    assert psnr(list(mv.frames("b.mkv", FORWARD))[7:9], frames[7:9]) > 19


def test_unsteady_motion_is_not_continued_through_an_outage():
    frames, lost = pan([4, 6, 3, 6, 5, 6, 7, 6, 5, 6, 6, 6]), without_pictures(*range(4, 10))
    (ours,) = scores(frames, x264(), lost, np.s_[4:], FORWARD)
    assert ours > 31


def test_b_pictures_between_two_lost_anchors_are_bridged_too():
    lost = without_pictures(4, 5, 6, 7)  # frames 6, 4, 5 and 9
    (ours,) = scores(pan(range(15)), CODECS["h264"], lost, np.s_[7:9], "auto")
    assert ours > 37


@pytest.mark.parametrize("lost", [[5], [5, 6], range(4, 10)], ids=["picture", "two", "outage"])
def test_a_still_scene_stays_still(lost):
    random = np.random.default_rng(0)
    frames = [
        (random.normal(luma, 2).clip(0, 255).astype(np.uint8), u, v)
        for luma, u, v in scene(14, speed=0)
    ]
    ours, copied = scores(frames, x264(), without_pictures(*lost), np.s_[4:12], "auto", "copy")
    assert ours > copied - 0.5


@pytest.mark.parametrize("lost", [[1], [0, 1, 2, 3]], ids=["slice", "picture"])
@pytest.mark.parametrize("bars", [0, 32], ids=["full frame", "letterbox"])
def test_a_cut_at_the_next_keyframe_does_no_harm(bars, lost):
    frames = scene(12) + scene(2, seed=10)
    for luma, _, _ in frames:
        luma[:bars] = luma[len(luma) - bars :] = 16
    edit = without_slices("h264", {4: lost})
    revised, forward = scores(frames, PROGRESSIVE["h264"], edit, np.s_[:12], "auto", FORWARD)
    assert revised > forward - 0.5


def test_a_still_picture_does_not_take_the_jolt_that_follows_it():
    moving = scene(7, speed=4)
    frames = [moving[0]] * 5 + moving
    ours, still = scores(
        frames, PROGRESSIVE["h264"], without_pictures(5), np.s_[5:], FORWARD, "copy"
    )
    assert ours > min(still, 45) - 0.5


@pytest.mark.parametrize(
    ("name", "stop", "floor"),
    [("h264", 6, 45), ("mpeg2", 6, 34), ("mpeg2", 8, 27), ("hevc", 7, 27)],
)
def test_b_pictures_show_that_motion_stopped_before_a_lost_anchor(name, stop, floor):
    moving = scene(12)
    frames = [moving[min(index, stop)] for index in range(12)]
    (ours,) = scores(frames, CODECS[name], without_pictures(7), np.s_[7:], FORWARD)  # frame 9
    assert ours > floor
