"""Show what the next picture would be, given a draft of a damaged one.

The real decoder cannot go there and come back, so another does. Each can do so once for a picture.
"""

from collections.abc import Iterable
from dataclasses import replace

from muse_video.codecs.access_unit import AccessUnit
from muse_video.codecs.codec import Codec
from muse_video.decoding.picture import DecodedPicture
from muse_video.decoding.shadow import ShadowDecoder, Step
from muse_video.inputs.video_track import VideoTrack


class Previewer:
    def __init__(self, codec: Codec, video: VideoTrack) -> None:
        self._codec, self._video = codec, video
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

    def rest(self) -> None:
        """Free the decoder's pictures. It catches up again when it is needed."""
        self._shadow, self._ahead = ShadowDecoder(self._codec, self._video), None
