"""A second decoder that looks one picture ahead.

The picture after a loss shows how the lost area went on moving. The real decoder cannot go there
and come back, so this one does. It only catches up when it is asked.
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import replace

from muse_video.decoding.coded import CodedPicture
from muse_video.decoding.tap import Buffer
from muse_video.decoding.tapped import Decoded, TappedDecoder, new_context
from muse_video.frame import Planes

_MAX_BACKLOG = 600
_KEPT_PICTURES = 6
_WHOLE_PICTURES = 2
_HEADER_BYTES = 128


class Scout:
    def __init__(self, codec: str) -> None:
        self._codec = codec
        self._decoder: TappedDecoder | None = None
        self._backlog: deque[CodedPicture] = deque()
        self._pictures: dict[CodedPicture, Planes] = {}
        self._ahead: CodedPicture | None = None
        self._last: tuple[CodedPicture, Buffer] | None = None

    def follow(self, coded: CodedPicture) -> None:
        """Note a picture that the real decoder has decoded."""
        if coded is self._ahead or not coded.reference:
            return
        self._backlog.append(coded)
        # Start from the keyframe before the last: an open group predicts from across a keyframe.
        keyframes = (
            [n for n, waiting in enumerate(self._backlog) if waiting.intra] if coded.intra else []
        )
        needless = keyframes[-2] if len(keyframes) > 1 else len(self._backlog) - _MAX_BACKLOG
        for _ in range(needless):
            self._backlog.popleft()
            self._decoder = None

    def look(
        self, coded: CodedPicture, references: Mapping[CodedPicture, Planes]
    ) -> Decoded | None:
        """Decode the next picture from `references`, as the real decoder will hold them."""
        while self._backlog:
            earlier = self._backlog.popleft()
            # An old picture need only take its place, but HEVC predicts vectors from all before.
            old = len(self._backlog) >= _WHOLE_PICTURES and self._codec != "hevc"
            self._decode(earlier, headers_only=old)
        for known, planes in references.items():
            for own, plane in zip(self._pictures.get(known, ()), planes, strict=False):
                if own.shape == plane.shape:
                    own[...] = plane
        self._ahead = coded
        return self._decode(coded)

    def _decode(self, coded: CodedPicture, headers_only: bool = False) -> Decoded | None:
        if self._decoder and self._last:  # only now has that picture's damage been judged
            self._decoder.guess_lost_motion(*self._last)
        slices = [s._replace(data=s.data[:_HEADER_BYTES]) for s in coded.slices]
        sent = replace(coded, slices=slices) if headers_only else coded
        first = self._decoder is None
        self._decoder = self._decoder or TappedDecoder(new_context(self._codec))
        decoded = None
        for packet in sent.packets(first):
            decoded = self._decoder.decode(packet, second_field=decoded is not None).picture
        self._last = (coded, decoded.buffer) if decoded else None
        if decoded:
            self._pictures[coded] = decoded.buffer.planes
            if len(self._pictures) > _KEPT_PICTURES:
                del self._pictures[next(iter(self._pictures))]
        return decoded
