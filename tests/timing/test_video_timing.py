"""The cadence, the scheduler and the timeline, without any video."""

from fractions import Fraction
from types import SimpleNamespace

import pytest

from muse_video.codecs.access_unit import MISSING, AccessUnit
from muse_video.decoding.picture import DecodedPicture
from muse_video.findings import ENDS_EARLY, UNREADABLE, Loss
from muse_video.inputs.latency import Latency
from muse_video.packet import Timestamps
from muse_video.repairing.scheduler import Scheduler
from muse_video.report import Gap
from muse_video.timing.cadence import Cadence
from muse_video.timing.timeline import Timeline

PERIOD = Fraction(1, 25)
STEADY = Cadence(0.04, (0.04,) * 10)
AHEAD = [1 + 0.04 * n for n in range(8)]


def test_the_period_is_the_usual_interval_and_the_nominal_one_if_that_is_near():
    assert Cadence(0.04, (0.041, 0.039, 0.2, 0.041)).exact_period == PERIOD
    assert Cadence(0.04, (0.1, 0.1, 0.04)).exact_period == Fraction(1, 10)
    assert STEADY.after(0.12, missing=2).is_steady()
    assert not STEADY.after(0.12).is_steady()


@pytest.mark.parametrize(
    ("cadence", "interval", "proven", "missing"),
    [
        (STEADY, 0.12, False, 2),
        (STEADY, 0.1, True, 0),  # off the grid
        (STEADY, 2, False, 0),  # a pause
        (STEADY, 2, True, 49),
        (STEADY, 60, True, 0),  # too long to fill
        (STEADY.after(0.07), 0.12, False, 0),  # a variable rate
        (Cadence(0.04), 0.12, False, 0),  # a first picture that is held
    ],
)
def test_what_counts_as_missing_pictures(cadence, interval, proven, missing):
    assert cadence.missing(interval, AHEAD, proven) == missing


def pictures(stamps, after_gap=()):
    """`stamps` are in frames, from an hour into the clock."""
    for number, stamp in enumerate(stamps):
        times = Timestamps(3600 + stamp * PERIOD)
        unit = AccessUnit(timestamps=times, number=number, after_gap=stamp in after_gap)
        yield DecodedPicture.from_headers(unit, number)


def scheduled(given, start=None):
    video = SimpleNamespace(
        rate=1 / PERIOD, clock_may_jump=True, reorder_depth=0, latency=Latency()
    )
    return list(Scheduler(video).arrange(given, start))


def timeline_of(stamps, after_gap=()):
    timeline = Timeline()
    for picture in scheduled(pictures(stamps, after_gap)):
        timeline.add(picture.slot, picture.frame.cause == MISSING)
    return timeline


@pytest.mark.parametrize(
    "stamps",
    [
        [*range(10), *range(12, 24)],
        [*range(10), 500, *range(11, 24)],
        [*range(12), *range(-5000, -4988)],
        [300, *range(1, 24)],
    ],
    ids=["a hole", "a wrong timestamp", "a jump of the clock", "a wrong first timestamp"],
)
def test_times_run_steadily_from_zero(stamps):
    found = scheduled(pictures(stamps))
    assert [(p.frame.index, p.time, p.duration) for p in found] == [
        (n, n * PERIOD, PERIOD) for n in range(24)
    ]
    assert sum(p.frame.cause == MISSING for p in found) == 24 - len(stamps)


@pytest.mark.parametrize("repeats_start", [False, True])
def test_scheduling_goes_on_from_any_picture(repeats_start):
    given = list(pictures([*range(10), *range(-900, -890), *range(-888, -870)]))
    whole = scheduled(given)
    rest = scheduled(given[15 + (not repeats_start) :], start=whole[15])
    assert [p.slot for p in rest] == [p.slot for p in whole[15 + (not repeats_start) :]]


def test_other_tracks_follow_a_jump_of_the_clock():
    timeline = timeline_of([*range(25), *range(-5000, -4975)])
    assert timeline.end == 2
    assert timeline.place(Fraction(3600) + 10 * PERIOD, near=Fraction(0)) == 10 * PERIOD
    assert timeline.place(3600 - 4990 * PERIOD, near=Fraction(1)) == 35 * PERIOD


def test_a_long_hole_is_a_pause_unless_something_shows_a_loss():
    stamps = [*range(25), *range(75, 100)]
    paused, lost = timeline_of(stamps), timeline_of(stamps, after_gap=[75])

    assert paused.gaps([]) == [Gap(1, 3, 50, "pause")]
    assert paused.pauses(1.1, 3.1)
    assert not paused.pauses(0.2, 0.3)
    assert lost.gaps([]) == []  # its pictures are rebuilt
    assert not lost.pauses(1.1, 3.1)


def test_losses_are_joined_and_placed_unless_they_were_rebuilt():
    timeline = timeline_of([*range(10), *range(11, 25)])
    losses = [Loss(UNREADABLE, 3600 + n * PERIOD, 1) for n in (10, 20, 21)]
    assert timeline.gaps([*losses, Loss(ENDS_EARLY, None, 5)]) == [
        Gap(0.8, 0.88, 2, UNREADABLE),
        Gap(1, 1.2, 5, ENDS_EARLY),
    ]
