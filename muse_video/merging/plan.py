"""Read the input and each copy once, to learn which of their samples are the same."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from muse_video.audio.waveform import Coding
from muse_video.errors import MuseVideoError
from muse_video.inputs.options import InputOptions
from muse_video.inputs.source import Source
from muse_video.merging.alignment import Alignment
from muse_video.merging.index import Index
from muse_video.merging.reading import indexes_of, sounds_of

Opener = Callable[[Path, InputOptions], Source]

_ALIKE = 0.3  # the least likeness of a copy; unrelated recordings have none


class Pairing(NamedTuple):
    other: int  # the index of the copy's stream
    alignment: Alignment


class Plan(NamedTuple):
    """`pairings` go by the indexes of the input's streams."""

    path: Path
    options: InputOptions
    pairings: dict[int, Pairing]


def plan_for(source: Source, path: Path, open_source: Opener) -> Plan:
    """Read `source` to its end. Raise MuseVideoError if the file at `path` is no copy of it."""
    video, period = source.video, float(1 / source.video.rate)
    own: dict[int, Index] = {}
    reason = f"it has no {video.codec} video"
    helpers = tuple(each for each in (source.path, *source.options.merge) if Path(each) != path)
    usual = InputOptions(like=source.options.like, merge=helpers)
    for options in _videos_of(path, usual, open_source):
        with open_source(path, options) as copy:
            if copy.video.codec != video.codec:
                continue
            own, other = own or indexes_of(source), indexes_of(copy)
            pictures = Alignment(own[video.index], other[copy.video.index], period)
            if pictures.likeness < _ALIKE:
                reason = "they have no stretch of coded pictures in common"
                continue
            pairings = {video.index: Pairing(copy.video.index, pictures)}
            sounds = sounds_of(copy)
            for track, coding in sounds_of(source).items():
                found = _likest(own[track], coding, other, sounds, pictures.offset, period)
                if found:
                    pairings[track] = found
                    del sounds[found.other]
            return Plan(path, options, pairings)
    raise MuseVideoError(f"{path} is not a copy of {source.path}: {reason}")


def _videos_of(path: Path, options: InputOptions, open_source: Opener) -> Iterator[InputOptions]:
    """Yield the options for its usual video, and then for each other, as in a multiplex."""
    yield options
    with open_source(path, options) as copy:
        usual, count = copy.video.index, len(copy.tracks.container.streams.video)
    for number in range(count):
        with suppress(MuseVideoError), open_source(path, replace(options, video=number)) as copy:
            if copy.video.index != usual:
                yield copy.options


def _likest(
    own: Index,
    coding: Coding,
    others: dict[int, Index],
    sounds: dict[int, Coding],
    offset: float,
    period: float,
) -> Pairing | None:
    tracks = (track for track, each in sounds.items() if _family(each) == _family(coding))
    found = (Pairing(track, Alignment(own, others[track], period, offset)) for track in tracks)
    best = max(found, key=lambda pairing: pairing.alignment.likeness, default=None)
    return best if best and best.alignment.likeness >= _ALIKE else None


def _family(coding: Coding) -> str:
    """MP4 has one name for all layers of MPEG audio."""
    return "mp3" if coding.codec in ("mp1", "mp2") else coding.codec
