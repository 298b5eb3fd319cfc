"""Which calls an instance of a concealer gets."""

import threading
import time

import numpy as np
import pytest

import muse_video as mv
from muse_video.codecs.splicing import CannotSplice
from muse_video.repairing.splice.join_check import JoinCheck
from tests.streams import read, scene, without_pictures, write, x264

LOST = [10, 34, 58]


class Watcher(mv.Concealer):
    past, lookahead = 1, 50

    def __init__(self):
        self.seen, self.busy, self.overlaps = [], threading.Lock(), 0

    def _work(self):
        if not self.busy.acquire(blocking=False):
            self.overlaps += 1
            return
        time.sleep(0.02)
        self.busy.release()

    def conceal(self, frame, neighbours):
        self.seen.append(frame.index)
        self._work()
        return neighbours[0].frame.planes

    def revise(self, frames):
        for frame in frames:
            self._work()
            yield frame.planes


@pytest.fixture
def instances():
    made = []

    class Registered(Watcher):
        name = "watcher"

        def __init__(self):
            super().__init__()
            made.append(self)

    return made


def recording(lost=LOST):
    return write("in.ts", scene(72, size=(96, 64)), x264(), without_pictures(*lost))


def test_each_damaged_segment_has_an_instance_of_its_own(instances):
    list(mv.frames(recording(), "watcher"))
    assert [instance.seen for instance in instances] == [[index] for index in LOST]


@pytest.mark.parametrize("jobs", [1, 2])
def test_an_instance_that_the_caller_passes_gets_every_damaged_frame(jobs):
    report = mv.repair(recording(), "out.ts", watcher := Watcher(), jobs=jobs)
    assert watcher.seen == LOST
    assert report.concealer == "Watcher"
    assert report.copied_frames > 50


def test_an_instance_gets_one_call_at_a_time():
    list(mv.frames(recording([3, *range(15, 22), *range(27, 34)]), watcher := Watcher()))
    assert (len(watcher.seen), watcher.overlaps) == (15, 0)


def test_an_instance_conceals_an_array_but_takes_no_options():
    class White(mv.Concealer):
        def conceal(self, frame, neighbours):
            return [np.full_like(plane, 255) for plane in frame.planes]

    image, lost = np.zeros((4, 4), np.uint8), np.eye(4)
    assert (mv.conceal(image, lost, White()) == 255 * lost).all()
    with pytest.raises(mv.MuseVideoError, match="has its options already"):
        mv.conceal(image, lost, White(), strength=2)


def test_a_splice_that_fails_its_check_starts_again_with_new_instances(instances, monkeypatch):
    def fail(*_):
        raise CannotSplice("the join at 1 s did not decode")

    monkeypatch.setattr(JoinCheck, "finish", fail)
    report = mv.repair(recording(), "out.ts", "watcher")

    assert (report.copied_frames, report.not_copied) == (0, "the join at 1 s did not decode")
    assert len(read("out.ts")) == len(report.frames) == 72
    assert [instance.seen for instance in instances] == [[index] for index in (LOST[0], *LOST)]
