"""Tell apart tracks of sound that are coded alike, as a screen recorder writes several."""

import numpy as np

from muse_video.recovery.case import Case
from muse_video.recovery.mp4.description import Description

_MOST_TRACKS = 8
_SIGNATURE = slice(3, 7), b"Lavc"  # FFmpeg's AAC encoder signs its first frame
_USUAL = 0.9  # as a share of the runs; damage breaks the others


def by_track(
    case: Case, description: Description, pictures: np.ndarray, found: np.ndarray
) -> list[np.ndarray]:
    """Deal out the frames that were found. Those with the same time lie in the tracks' order."""
    place, name = _SIGNATURE
    firsts = found["offset"][:_MOST_TRACKS].tolist()
    signed = sum(case.data[at : at + place.stop][place] == name for at in firsts)
    count = signed or description.sound_tracks
    if count < 2 or not len(found):
        return [found]
    before = pictures["offset"].searchsorted(found["offset"])
    _, starts, lengths = np.unique(before, return_index=True, return_counts=True)
    if np.mean(lengths % count == 0) < _USUAL:
        return [found]
    turns = (np.arange(len(found)) - np.repeat(starts, lengths)) % count
    return [found[turns == turn] for turn in range(count)]
