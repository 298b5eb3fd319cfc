"""Conceal, in display order, what no later picture is predicted from."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from muse_video.concealers.guard import Guarded
from muse_video.decoding.picture import DecodedPicture
from muse_video.frame import Neighbour
from muse_video.inputs.latency import NEIGHBOURS, Latency

MARKED = "marked as lost"

Masks = Callable[[Iterable[DecodedPicture]], Iterator[tuple[DecodedPicture, np.ndarray]]]


def marked(picture: DecodedPicture, lost: np.ndarray) -> DecodedPicture:
    """Return a picture that has also lost what a mask marks."""
    frame = picture.frame
    if not lost.any():
        return picture
    spreads = frame.reference and bool(frame.cause)  # marked loss does not
    cause = frame.cause or MARKED
    picture = picture.with_frame(lost=frame.lost | lost, cause=cause, reference=spreads)
    return replace(picture, pending=True)


def with_pending_concealed(
    pictures: Iterable[DecodedPicture], concealer: Guarded, latency: Latency
) -> Iterator[DecodedPicture]:
    past: deque[DecodedPicture] = deque(maxlen=concealer.past)
    for picture, upcoming in latency.look_ahead(pictures, concealer.future, NEIGHBOURS, _waits):
        if picture.pending:
            neighbours = [
                Neighbour(other.frame, other.frame.index - picture.frame.index, not other.pending)
                for other in (*past, *upcoming)
                if other.resembles(picture) and not (other.pending and other.frame.lost.all())
            ]
            planes = concealer.fill(picture.frame, neighbours)
            picture = replace(picture.with_frame(planes=tuple(planes)), pending=False)
        past.append(picture)
        yield picture


def _waits(picture: DecodedPicture) -> float:
    """Return since when. Only a picture that is still to be concealed waits for later ones."""
    return picture.unit.arrival if picture.pending else 0.0
