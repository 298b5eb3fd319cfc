"""Decode a stretch of pictures again, with the same concealment, so that none need be held."""

from collections import OrderedDict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import av

from muse_video.codecs.access_unit import AccessUnit
from muse_video.codecs.codec import Codec
from muse_video.decoding.decoder import for_late_start
from muse_video.decoding.picture import DecodedPicture
from muse_video.decoding.shadow import ShadowDecoder, Step, copy_samples
from muse_video.inputs.video_track import VideoTrack

_MAX_UNITS, _MAX_DAMAGED = 360, 16
_CACHED = 3  # frames, since several stages ask for each


class Replay:
    """One thread adds what the real decoder does, and one asks for frames."""

    def __init__(
        self,
        codec: Codec,
        video: VideoTrack,
        backlog: Iterable[Step],
        seeds: Sequence[DecodedPicture],
    ) -> None:
        """`backlog` leads up to the first picture. `seeds` have the samples of its references."""
        self._codec, self._video = codec, for_late_start(video)
        self._backlog, self._seeds, self._steps = list(backlog), seeds, list[Step]()
        self._damaged: dict[int, DecodedPicture] = {}  # whose samples no decode gives
        self._outputs: Iterator[av.VideoFrame] = iter(())
        self._cache: OrderedDict[int | None, av.VideoFrame] = OrderedDict()
        self._passed: set[int | None] = set()

    def has_room_for(self, picture: DecodedPicture) -> bool:
        """A new replay starts at each keyframe, so that the old one can be let go."""
        is_full = len(self._steps) >= _MAX_UNITS or len(self._damaged) >= _MAX_DAMAGED
        return not (is_full or picture.unit.intra)

    def add(self, picture: DecodedPicture) -> bool:
        """Note what the real decoder did, and tell whether a second decode gives the same."""
        unit = picture.unit
        is_unique = bool(picture.frame.cause) or self._reads_lost_vectors(unit)
        if is_unique and unit.is_reference:
            self._damaged[unit.number] = picture
        self._steps.append(Step(unit, picture.damage))
        return not is_unique

    def _reads_lost_vectors(self, unit: AccessUnit) -> bool:
        """Direct prediction reads a later reference's vectors: stale memory, in its lost blocks."""
        position = unit.position or 0
        return self._codec.reads_stale_vectors and any(
            other.frame.cause and not other.unit.missing and (other.unit.position or 0) > position
            for other in (*self._seeds, *self._damaged.values())
            if other.unit.number in unit.references
        )

    def output_of(self, number: int) -> av.VideoFrame | None:
        """Return a unit's frame, if it comes again. This is fast in display order."""
        if number in self._cache or (number not in self._passed and self._advance_to(number)):
            return self._cache[number]
        shadow = ShadowDecoder(self._codec, self._video)
        shadow.catch_up(self._backlog, self._seeds)
        self._outputs, self._passed = _outputs(shadow, self._steps, self._damaged), set()
        return self._cache[number] if self._advance_to(number) else None

    def rest(self) -> None:
        """Let go of the decoder, until it is needed again."""
        self._outputs = iter(())
        self._cache.clear()

    def _advance_to(self, number: int) -> bool:
        for output in self._outputs:
            self._passed.add(output.pts)
            self._cache[output.pts] = output
            while len(self._cache) > _CACHED:
                self._cache.popitem(last=False)
            if output.pts == number:
                return True
        return False


def _outputs(
    shadow: ShadowDecoder, steps: Iterable[Step], damaged: Mapping[int, DecodedPicture]
) -> Iterator[av.VideoFrame]:
    for unit, damage in steps:
        conceal = partial(copy_samples, damaged.get(unit.number))
        if twin := shadow.decode(unit, conceal):
            conceal(twin)
            shadow.conceal_vectors(replace(twin, damage=damage))
        yield from shadow.outputs
    yield from shadow.drain()
