"""A movie as its moov box describes it: tracks, and where and when their samples are."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

Part = tuple[bytes, bytes]  # a box's type and content

VIDEO, SOUND = b"vide", b"soun"  # handler_type
EMPTY = -1  # as an edit's media_time
# Times are in the track's timescale. A sample of PCM is a block of many frames.
SAMPLE = np.dtype(
    [
        ("offset", "i8"),
        ("size", "i8"),
        ("dts", "i8"),
        ("pts", "i8"),
        ("duration", "i8"),
        ("entry", "i4"),  # sample_description_index, from 0
        ("is_sync", "?"),
        ("is_lost", "?"),  # the file does not hold it
        ("after_gap", "?"),  # samples that are not listed were lost before it
    ]
)


class Edit(NamedTuple):
    duration: int  # in the movie's timescale; 0 reaches to the track's end
    media_time: int


class SampleDefaults(NamedTuple):
    """What the samples of a fragment have unless it says otherwise (clause 8.8.3)."""

    description_index: int = 1
    duration: int = 0
    size: int = 0
    flags: int = 0


def new_samples(count: int = 0) -> np.ndarray:
    return np.zeros(count, SAMPLE)


def ends_of(samples: np.ndarray) -> np.ndarray:
    ends: np.ndarray = samples["offset"] + samples["size"]
    return ends


@dataclass(eq=False)
class Track:
    """One track. `kept` holds the boxes that are passed on unread, by the type of their parent."""

    id: int
    handler: bytes
    timescale: int
    entries: list[Part]
    samples: np.ndarray = field(default_factory=new_samples)
    edits: list[Edit] = field(default_factory=list)
    placement: bytes = b""  # the end of tkhd: the matrix, width and height
    is_enabled: bool = True
    language: bytes = b"\x55\xc4"  # "und"
    kept: dict[bytes, list[Part]] = field(default_factory=dict)

    def lift_end(self) -> None:
        """Let the edit list show all that follows its start."""
        first = next((n for n, edit in enumerate(self.edits) if edit.media_time != EMPTY), None)
        media_time = 0 if first is None else self.edits[first].media_time
        self.edits = [*self.edits[:first], Edit(0, media_time)]


@dataclass(eq=False)
class Movie:
    """`defaults` are by track_ID, and only a fragmented movie has any."""

    tracks: list[Track]
    timescale: int = 1000
    brands: bytes = b"isom\0\0\2\0isom"  # the content of ftyp
    created: int = 0  # seconds since 1904
    kept: list[Part] = field(default_factory=list)
    defaults: dict[int, SampleDefaults] = field(default_factory=dict)
    is_broken: bool = False  # its boxes or tables contradict each other

    @property
    def sound(self) -> Track | None:
        return next((track for track in self.tracks if track.handler == SOUND), None)
