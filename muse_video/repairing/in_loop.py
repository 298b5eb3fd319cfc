"""Judge each picture as it is decoded, and conceal its damage in the decoder's own memory."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from muse_video.codecs.access_unit import AccessUnit
from muse_video.codecs.codec import Codec
from muse_video.concealers.guard import Guarded
from muse_video.decoding.picture import DecodedPicture
from muse_video.decoding.shadow import Backlog, Previewer, Step
from muse_video.decoding.tracer import TracingDecoder
from muse_video.detection.inheritance import Inheritance
from muse_video.detection.locating import Locator
from muse_video.display import Display
from muse_video.frame import Neighbour, Planes
from muse_video.inputs.video_track import VideoTrack

_PREVIEWS = 2  # for each damaged picture
_REORDER_MARGIN = 3  # recent pictures that may be further away than the wanted neighbours


class InLoopConcealer:
    def __init__(
        self,
        codec: Codec,
        video: VideoTrack,
        concealer: Guarded,
        display: Display,
        start: DecodedPicture | None,
    ) -> None:
        """`start` tells the numbers of the first picture, if others have come before it."""
        self._codec, self._video, self._concealer, self._display = codec, video, concealer, display
        self._locator, self._inheritance = Locator(codec, video), Inheritance()
        self._backlog = Backlog()
        self._first_field: DecodedPicture | None = None  # until its frame is whole
        previews = _PREVIEWS if codec.counts_pictures else 0
        self._previewers = [Previewer(codec, video) for _ in range(previews)]
        self._tracer = TracingDecoder(codec, video) if concealer.traced else None
        reach = concealer.past + concealer.future
        self._recent: deque[DecodedPicture] = deque(maxlen=reach + _REORDER_MARGIN)
        self._first_index = start.frame.index if start else 0
        self._count = start.frame.coded_index if start else 0  # of the pictures so far
        self._origin = 0.0  # the position of the frame with the index 0
        self._skipped = 0  # units before the first that was decoded

    @property
    def started(self) -> bool:
        return bool(self._recent)

    def pass_over(self, picture: DecodedPicture) -> None:
        """Note a reference that is only decoded to keep the DPB right."""
        self._backlog.add(picture)

    def conceal_first_field(self, picture: DecodedPicture) -> None:
        """The second field is predicted from the first, so the first cannot wait."""
        self._first_field = self._located(self._numbered(picture), picture.unit.slices[0].field)
        self._conceal(self._first_field, lone_field=True)

    def conceal(
        self, picture: DecodedPicture, following: AccessUnit | None = None
    ) -> DecodedPicture:
        """Return the picture with its mask. `following` is the unit that is decoded next."""
        unit, first_field, self._first_field = picture.unit, self._first_field, None
        picture = self._numbered(picture).with_frame(inherited=self._inheritance.inherits(unit))
        picture = whole = self._located(picture, unit.slices[-1].field if first_field else None)
        if first_field and first_field.frame.cause and first_field.resembles(picture):
            whole = picture.with_damage(
                picture.damage | first_field.damage, first_field.frame.cause
            )
        self._inheritance.record(unit, damaged=bool(whole.frame.cause))
        if unit.intra:  # a second preview is rare, and revision is about to need the memory
            self._previewers[1:] = [
                Previewer(self._codec, self._video) for _ in self._previewers[1:]
            ]
        for previewer in self._previewers:
            previewer.learn_damage(whole)
        self._conceal(picture, following)
        whole = self._traced(whole)
        self._backlog.add(whole)
        self._recent.append(whole)
        self._count += 1
        return whole

    def conceal_over_last(self, unit: AccessUnit) -> DecodedPicture:
        """Rebuild a picture that the decoder knows nothing of, over the one it will use instead."""
        last = self._recent.pop()
        self._recent.append(last.detached())
        self._inheritance.record(last.unit, damaged=True)
        lost = replace(unit, missing=True, intra=False)
        everything = np.ones_like(last.damage)
        shown = last.frame.lost.shape
        return self.conceal(DecodedPicture.in_decoder(lost, last.buffer, shown, everything))

    def repeated(self, picture: DecodedPicture) -> DecodedPicture:
        """Number a picture for which the decoder took an earlier one's buffer."""
        picture = picture.with_frame(inherited=self._inheritance.inherits(picture.unit))
        self._inheritance.record(picture.unit, damaged=False)
        picture = self._numbered(picture)
        self._count += 1
        return picture

    def _traced(self, picture: DecodedPicture) -> DecodedPicture:
        if not self._tracer:
            return picture
        nearest = self._nearest(picture)[:1] if picture.frame.cause else []
        reference = nearest[0].frame if nearest else None
        return picture.with_frame(
            tracer=self._tracer.trace(picture, self._backlog, self._recent, reference)
        )

    def _position(self, unit: AccessUnit) -> float:
        if unit.position is not None:
            return unit.position
        pts = unit.timestamps.pts
        return unit.number if pts is None else float(pts * self._video.rate)

    def _numbered(self, picture: DecodedPicture) -> DecodedPicture:
        if not self._recent:
            self._origin = self._position(picture.unit) - self._first_index
            self._skipped = picture.unit.number - self._count
        counted = picture.unit.number - self._skipped  # since a lead-in leaves some out
        index = round(self._position(picture.unit) - self._origin)
        return picture.with_frame(
            index=index,
            time=index / float(self._video.rate),
            coded_index=counted if self._codec.counts_pictures else self._count,
            display=self._display,
        )

    def _located(self, picture: DecodedPicture, field: int | None = None) -> DecodedPicture:
        others = [other.buffer.planes[0] for other in self._nearest(picture)]
        return self._locator.locate(picture, others, field)

    def _conceal(
        self, picture: DecodedPicture, following: AccessUnit | None = None, lone_field: bool = False
    ) -> None:
        frame = picture.frame
        if not frame.cause:
            return
        if following and picture.unit.is_reference and not following.missing:
            unused = iter(self._previewers)
            frame = replace(frame, preview=partial(self._preview, picture, following, unused))
        neighbours = [
            Neighbour(other.frame, self._distance(picture, other))
            for other in self._nearest(picture)
        ]
        picture.write(self._concealer.fill(frame, neighbours, lone_field))

    def _distance(self, picture: DecodedPicture, other: DecodedPicture) -> float:
        return self._position(other.unit) - self._position(picture.unit)

    def _nearest(self, picture: DecodedPicture) -> list[DecodedPicture]:
        distances = {other: abs(self._distance(picture, other)) for other in self._recent}
        alike = [other for other in self._recent if distances[other] and other.resembles(picture)]
        return sorted(alike, key=distances.__getitem__)

    def _preview(
        self,
        picture: DecodedPicture,
        following: AccessUnit,
        unused: Iterator[Previewer],
        draft: Planes,
    ) -> Neighbour | None:
        if not (previewer := next(unused, None)):
            return None
        picture.write(draft)
        steps = (*self._backlog, Step(picture.unit, picture.damage))
        real = (*self._backlog.references, *self._recent, picture)
        ahead = previewer.decode(following, steps, real)
        if not ahead or not ahead.resembles(picture) or not self._distance(picture, ahead):
            return None
        ahead = self._located(self._numbered(ahead))
        return Neighbour(ahead.frame, self._distance(picture, ahead), concealed=False)
