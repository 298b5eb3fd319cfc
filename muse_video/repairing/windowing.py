"""Give a clip concealer the pictures in overlapping windows."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import starmap

import cv2
import numpy as np

from muse_video.concealers.guard import Guarded, blanked
from muse_video.decoding.picture import DecodedPicture
from muse_video.frame import Frame
from muse_video.repairing.pending import Masks, marked
from muse_video.support.iterators import with_upcoming

_TRACE = 0.5  # the weakest tracer that counts, on a scale of 255
_CLOSING = np.ones((5, 5), np.uint8)  # covers the places where the tracer's noise crosses zero


def in_windows(
    pictures: Iterable[DecodedPicture], concealer: Guarded, masks: Masks | None
) -> Iterator[DecodedPicture]:
    """Each picture is taken from the window in which it is furthest from the ends."""
    assert concealer.windows
    windows = concealer.windows
    pictures = starmap(_hiding, masks(pictures)) if masks else pictures
    length, before = windows.length, windows.overlap // 2
    after = windows.overlap - before
    shown: deque[Frame] = deque(maxlen=length)  # as they were before the concealer
    waiting: list[DecodedPicture] = []
    for picture, upcoming in with_upcoming(pictures, 1):
        waiting.append(picture)
        is_last = not upcoming or not upcoming[0].resembles(picture)
        if not is_last and (length is None or len(waiting) + min(len(shown), before) < length):
            continue
        frames = [_with_inherited(each.frame) for each in waiting]
        # The last window reaches further back, since a network may need them all of one length.
        window = [*shown, *frames][-length if length else 0 :]
        start, count = len(window) - len(frames), len(frames) - (0 if is_last else after)
        filled = concealer.fill_clip(window, range(start, start + count))
        for each, frame, planes in zip(waiting, frames, filled, strict=False):
            yield each.with_frame(planes=tuple(planes)) if frame.lost.any() else each
        shown.extend(frames[:count])
        del waiting[:count]
        if is_last:
            shown.clear()


def _hiding(picture: DecodedPicture, lost: np.ndarray) -> DecodedPicture:
    if not lost.any():
        return picture
    planes = blanked(replace(picture.frame, lost=lost)).planes
    return marked(picture.with_frame(planes=planes), lost)


def _with_inherited(frame: Frame) -> Frame:
    """Also mask the samples that were predicted from concealed ones."""
    if not frame.inherited or frame.tracer is None:
        return frame
    traced = cv2.dilate((np.abs(frame.tracer) >= _TRACE).view(np.uint8), _CLOSING)
    enlarged = cv2.resize(traced, frame.lost.shape[::-1], interpolation=cv2.INTER_NEAREST)
    return replace(frame, lost=frame.lost | enlarged.view(bool))
