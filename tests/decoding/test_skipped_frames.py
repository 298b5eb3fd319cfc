"""In a codec that counts no pictures, a skipped frame leaves the same hole as a lost one."""

import pytest

import muse_video as mv
from tests.streams import CODECS, scene, without_pictures, write

KINDS = [("vp8", "in.webm"), ("vp9", "in.webm"), ("mpeg4", "in.avi")]


def damaged(path):
    return [frame.index for frame in mv.scan(path).frames if frame.cause]


@pytest.mark.parametrize("hole", [(5,), (17, 18)])
@pytest.mark.parametrize(("codec", "name"), KINDS)
def test_a_skipped_frame_is_no_damage_but_a_lost_one_is(codec, name, hole):
    frames, times = scene(), [time for time in range(24) if time not in hole]
    report = mv.scan(write(name, [frames[time] for time in times], CODECS[codec], times=times))
    assert not any(frame.cause or frame.inherited for frame in report.frames)
    assert ([round(frame.time * 25) for frame in report.frames], report.gaps) == (times, [])
    assert set(hole) <= set(damaged(write(name, frames, CODECS[codec], without_pictures(*hole))))


def test_a_hole_in_a_still_scene_cannot_be_told_and_is_reported():
    times = [time for time in range(12) if time != 5]
    assert damaged(write("in.avi", scene(11, speed=0), CODECS["mpeg4"], times=times)) == [5]


def test_the_double_steps_of_a_lowered_frame_rate_hide_no_loss():
    frames = [planes for time, planes in enumerate(scene(14)) if time % 6 != 5]
    assert damaged(write("in.avi", frames, CODECS["mpeg4"], without_pictures(4))) == [4]


def test_jerky_motion_hides_no_loss():
    frames = [scene(9)[place] for place in (0, 0, 1, 1, 2, 2, 4, 4, 5, 5, 6, 6)]
    assert damaged(write("in.avi", frames, CODECS["mpeg4"], without_pictures(5))) == [5]
