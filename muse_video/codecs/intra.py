"""Codecs whose frames stand alone, and have an index of parts that are decoded apart."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from muse_video.codecs.access_unit import AccessUnit
from muse_video.codecs.codec import CORRUPT_DATA, Codec, Decode, Inspection
from muse_video.codecs.splicing import Budget, CannotSplice, Encoder, Splicing
from muse_video.inputs.video_track import VideoTrack
from muse_video.support.iterators import with_upcoming

_LOOK_AHEAD = 4  # frames, for an intact one at the start


class IndexedCodec(Codec):
    """A damaged frame is put in a shape in which the decoder leaves out just the bad parts."""

    inspected = True
    decoder_locates = True

    def is_well_formed(self, frame: bytes) -> bool:
        """Tell whether its headers and its index agree with each other."""
        raise NotImplementedError

    def mended(self, frame: bytes, model: bytes) -> bytes | None:
        """Return None if nothing is left. `model` is well formed, and has the headers it lacks."""
        raise NotImplementedError

    def inspect(
        self, units: Iterable[AccessUnit], video: VideoTrack, new_decoder: Callable[[], Decode]
    ) -> Iterator[Inspection]:
        model, follows_good = None, True
        judged = ((unit, self.is_well_formed(unit.data)) for unit in units)
        for (unit, is_well_formed), upcoming in with_upcoming(judged, _LOOK_AHEAD):
            if is_well_formed:
                model = unit.data
            model = model or next((later.data for later, is_good in upcoming if is_good), None)
            is_alone = follows_good and (not upcoming or upcoming[0][1])
            follows_good = is_well_formed
            if is_well_formed or not model:  # it may be a variant that only the decoder knows
                yield Inspection(unit)
            elif not (data := self.mended(unit.data, model)):
                yield Inspection(replace(unit, missing=True), CORRUPT_DATA)
            elif data != unit.data or is_alone:
                yield Inspection(replace(unit, data=data), CORRUPT_DATA)
            else:  # a harmless fault in frame after frame is their encoder's habit
                yield Inspection(unit)


class IndexedSplicing(Splicing):
    """Any frame can be copied, and a new one is encoded in the stream's profile."""

    def __init__(self, codec: IndexedCodec, video: VideoTrack) -> None:
        super().__init__(video)
        self._codec = codec

    def encoder(self, like: AccessUnit, budget: Budget) -> Encoder:
        if not (encoder := self._codec.encoder_like(like, self._video)):
            raise CannotSplice(f"no encoder has the profile of this {self._codec.name} stream")
        return encoder
