"""Decode a second time with noise on what was concealed, to see where the concealment shows."""

from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np

from muse_video.codecs.codec import Codec
from muse_video.decoding.picture import DecodedPicture
from muse_video.decoding.shadow import Backlog, ShadowDecoder
from muse_video.frame import Frame
from muse_video.inputs.video_track import VideoTrack
from muse_video.motion import tracing
from muse_video.motion.smoothing import resize


class TracingDecoder:
    """It runs only from a damaged reference until no reference holds a tracer."""

    def __init__(self, codec: Codec, video: VideoTrack) -> None:
        self._codec, self._video = codec, video
        self._shadow: ShadowDecoder | None = None
        self._traced: set[int] = set()  # the numbers of the references that hold one

    def trace(
        self,
        picture: DecodedPicture,
        backlog: Backlog,
        recent: Sequence[DecodedPicture],
        nearest: Frame | None,
    ) -> np.ndarray | None:
        """Return the tracer of a picture that has just been concealed, if it has any."""
        unit, frame = picture.unit, picture.frame
        in_use = {*unit.references, *unit.dpb, *(other.unit.number for other in recent)}
        if not (frame.cause or in_use & self._traced):
            self._shadow, self._traced = None, set()
        if not self._shadow:
            if not (frame.cause and unit.is_reference):
                return None
            self._shadow = ShadowDecoder(self._codec, self._video)
            self._shadow.catch_up(backlog, (*backlog.references, *recent))
        if not (unit.is_reference or frame.inherited or frame.cause):
            return None
        grid = tracing.grid_of(frame)
        planes = frame.planes
        if frame.cause:
            noise = resize(tracing.seed(grid, frame, nearest), planes[0].shape) * (frame.peak / 255)
            planes = ((planes[0] + noise).clip(0, frame.peak).astype(planes[0].dtype), *planes[1:])

        def conceal(twin: DecodedPicture) -> None:
            if frame.cause and twin.resembles(picture):
                replace(twin, damage=picture.damage).write(planes)

        if not (twin := self._shadow.decode(unit, conceal)) or not twin.resembles(picture):
            return None
        conceal(twin)
        self._shadow.conceal_vectors(replace(twin, damage=picture.damage))
        if not (frame.cause or frame.inherited) or not cv2.norm(
            twin.frame.planes[0], frame.planes[0], cv2.NORM_INF
        ):
            return None
        if unit.is_reference:
            self._traced.add(unit.number)
        difference = grid.downscale(twin.frame.planes[0]) - grid.downscale(frame.planes[0])
        return difference.astype(np.float16)
