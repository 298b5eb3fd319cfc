"""The pacer on its own: frames of 20 ms, and a video that runs on for ten seconds."""

from fractions import Fraction

import pytest

from muse_video.audio.coded import LOST, MISSING, CodedFrame, Hole
from muse_video.audio.pacing import Pacer
from muse_video.packet import Packet
from muse_video.timing import timeline as slots
from muse_video.timing.timeline import Timeline

FRAME = 0.02


def video(hole=None):
    timeline = Timeline()
    timeline.add(slots.Slot(250, Fraction(10), offset=Fraction(-100), hole=hole))
    return timeline


def paced(stamps, gaps=(), timeline=None, excused=False):
    """`stamps` and the results are in frames. Return the times, and each hole."""
    pacer, items = Pacer(lambda _: excused, longest_wait=2), []
    for stamp in stamps:
        pts = None if stamp is None else 100 + stamp * FRAME
        lost = 0.0 if stamp in gaps else None
        pacer.upcoming.append(CodedFrame(Packet(1, b"x"), FRAME, pts, lost=lost))
    while pacer.upcoming:
        items += pacer.advance(None, timeline or video())
    holes = [item for item in items if isinstance(item, Hole)]
    times = [round(item.time / FRAME, 3) for item in items if item not in holes]
    return times, [(round(h.time / FRAME, 3), round(h.duration / FRAME, 3), h.cause) for h in holes]


@pytest.mark.parametrize(
    "stamps",
    [
        range(20),
        [0, None, None, 3, None, None, *range(6, 20)],
        [*range(10), 4000, *range(11, 20)],
        [*range(10), *range(-900, -890)],
    ],
    ids=["steady", "few timestamps", "a wrong one", "a jump of the sound's clock"],
)
def test_frames_follow_each_other(stamps):
    assert paced(stamps) == (list(range(20)), [])


@pytest.mark.parametrize(("gaps", "cause"), [((), MISSING), ([13], LOST)])
def test_a_step_of_whole_frames_is_a_hole(gaps, cause):
    stamps = [*range(10), *range(13, 23)]
    assert paced(stamps, gaps) == (stamps, [(10, 3, cause)])


def test_a_hole_is_no_loss_if_the_video_pauses_too_or_the_codec_excuses_it():
    stamps = [*range(10), *range(60, 70)]
    pause = slots.Hole(Fraction(1, 5), Fraction(1), Fraction(1, 25), is_lost=False)
    assert paced(stamps)[1] == [(10, 50, MISSING)]
    assert paced(stamps, timeline=video(pause)) == paced(stamps, excused=True) == (stamps, [])


def test_a_frame_waits_until_the_video_has_reached_it():
    pacer = Pacer(lambda _: False, longest_wait=2)
    pacer.upcoming += (CodedFrame(Packet(1, b"x"), FRAME, 101 + n * FRAME) for n in range(3))
    assert pacer.advance(0.9, video()) == []
    assert [frame.time for frame in pacer.advance(1.0, video())] == [pytest.approx(1)]
