"""Further decoders, which start where the real one stands and then go their own way."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from muse_video.codecs.access_unit import AccessUnit, RandomAccess
from muse_video.codecs.codec import Codec
from muse_video.decoding.decoder import TappedDecoder
from muse_video.decoding.picture import NO_BLOCKS, DecodedPicture
from muse_video.inputs.video_track import VideoTrack

_MAX_BACKLOG = 600
_KEPT_PICTURES = 8
_ANCHORS = 2  # the references of a codec without a DPB


class Step(NamedTuple):
    """What the real decoder did with one unit."""

    unit: AccessUnit
    damage: np.ndarray = NO_BLOCKS  # the block mask


class Backlog:
    """The units that bring a new decoder to where the real one is.

    Attributes:
        references: The pictures in the real DPB. Concealment has changed them, or their references.
    """

    def __init__(self) -> None:
        self._steps: deque[Step] = deque()
        self.references: list[DecodedPicture] = []

    def __iter__(self) -> Iterator[Step]:
        return iter(self._steps)

    def add(self, picture: DecodedPicture) -> None:
        if not picture.unit.is_reference:
            return
        self._steps.append(Step(picture.unit, picture.damage))
        held = [*self.references, picture]
        in_dpb = [other for other in held if other.unit.number in picture.unit.dpb]
        self.references = in_dpb or held[-_ANCHORS:]
        needless = len(self._steps) - _MAX_BACKLOG
        if picture.unit.intra:
            # Start from the keyframe before the last: an open GOP predicts from across a keyframe.
            keyframes = [n for n, step in enumerate(self._steps) if step.unit.intra]
            needless = keyframes[-2] if len(keyframes) > 1 else needless
        if picture.unit.random_access == RandomAccess.IDR:
            needless = len(self._steps) - 1
        for _ in range(needless):
            self._steps.popleft()


class ShadowDecoder:
    def __init__(self, codec: Codec, video: VideoTrack) -> None:
        self._codec, self._video = codec, video
        self._decoder: TappedDecoder | None = None
        self._pictures: deque[DecodedPicture] = deque(maxlen=_KEPT_PICTURES)
        self._number = -1  # of the last unit that it decoded

    def catch_up(self, steps: Iterable[Step], real: Iterable[DecodedPicture]) -> None:
        """Decode the steps that it has not seen, and take the samples of the `real` pictures."""
        steps, samples = list(steps), {picture.unit.number: picture for picture in real}
        if steps and steps[0].unit.number > self._number:  # it may have missed some
            self._decoder = None
        for unit, damage in steps:
            if unit.number > self._number and (picture := self.decode(unit)):
                self.conceal_vectors(replace(picture, damage=damage))
                _copy_samples(samples.get(unit.number), picture)
        for picture in self._pictures:
            _copy_samples(samples.get(picture.unit.number), picture)

    def decode(
        self, unit: AccessUnit, between_fields: Callable[[DecodedPicture], None] | None = None
    ) -> DecodedPicture | None:
        decoder = self._decoder = self._decoder or TappedDecoder(self._codec, self._video)
        self._number = max(unit.number, self._number)
        if unit.missing and not self._codec.counts_pictures:  # it takes the last one's buffer
            return replace(self._pictures[-1], unit=unit) if self._pictures else None
        if picture := decoder.decode(unit, between_fields).picture:
            self._pictures.append(picture)
        return picture

    def conceal_vectors(self, picture: DecodedPicture) -> None:
        if self._decoder:
            self._decoder.conceal_vectors(picture)


class Previewer:
    """Shows what the next picture would be, given a draft of a damaged one.

    The real decoder cannot go there and come back. Each of these can do so once for a picture.
    """

    def __init__(self, codec: Codec, video: VideoTrack) -> None:
        self._shadow = ShadowDecoder(codec, video)
        self._ahead: DecodedPicture | None = None  # what it decoded, until the damage is known

    def decode(
        self, unit: AccessUnit, steps: Iterable[Step], real: Iterable[DecodedPicture]
    ) -> DecodedPicture | None:
        """Decode the unit that follows `steps`, from the samples of the `real` pictures."""
        self._shadow.catch_up(steps, real)
        self._ahead = self._shadow.decode(unit)
        return self._ahead

    def learn_damage(self, picture: DecodedPicture) -> None:
        """Conceal the vectors of a picture that was previewed, as the real decoder has."""
        if self._ahead and self._ahead.unit.number == picture.unit.number:
            self._shadow.conceal_vectors(replace(self._ahead, damage=picture.damage))


def _copy_samples(real: DecodedPicture | None, twin: DecodedPicture) -> None:
    if real and twin.resembles(real):
        for target, plane in zip(twin.buffer.planes, real.buffer.planes, strict=True):
            target[...] = plane
