"""FFV1. Its contexts adapt from frame to frame, so a damaged slice is lost until a keyframe."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from muse_video.codecs.access_unit import AccessUnit
from muse_video.codecs.bits import BadSyntax
from muse_video.codecs.codec import CORRUPT_DATA, Codec, Decode, Inspection
from muse_video.codecs.ffv1 import syntax
from muse_video.codecs.ffv1.frame_ends import inspect_frame_ends
from muse_video.inputs.video_track import VideoTrack


class Ffv1(Codec):
    inspected = True

    def unchecked(self, video: VideoTrack) -> str | None:
        if video.extradata and not _with_crcs(video):
            return f"its {self.name} slices have no CRCs that can be checked"
        return None

    def inspect(
        self, units: Iterable[AccessUnit], video: VideoTrack, new_decoder: Callable[[], Decode]
    ) -> Iterator[Inspection]:
        if not video.extradata:  # version 0 or 1
            return inspect_frame_ends(units, new_decoder)
        if configuration := _with_crcs(video):
            return _inspect_slices(units, configuration, video.size)
        return super().inspect(units, video, new_decoder)


def _with_crcs(video: VideoTrack) -> syntax.Configuration | None:
    with suppress(BadSyntax):
        configuration = syntax.parse_configuration(video.extradata)
        return configuration if configuration.ec == 1 else None
    return None


def _inspect_slices(
    units: Iterable[AccessUnit], configuration: syntax.Configuration, size: tuple[int, int]
) -> Iterator[Inspection]:
    raster = configuration.num_v_slices, configuration.num_h_slices
    heights = np.diff(np.arange(raster[0] + 1) * size[1] // raster[0])
    widths = np.diff(np.arange(raster[1] + 1) * size[0] // raster[1])
    lost = np.zeros(raster, bool)
    for unit in units:
        damaged, keyframe = np.ones(raster, bool), False
        with suppress(BadSyntax):  # then the decoder cannot find the slices either
            for cells in syntax.intact_slices(unit.data, configuration):
                damaged[cells] = False
            keyframe = syntax.is_keyframe(unit.data)
        if damaged[0, 0] and keyframe != unit.intra:  # the first slice says it for all
            damaged[...] = True
        lost = damaged if keyframe else lost | damaged
        if lost.all():
            yield Inspection(replace(unit, missing=True), CORRUPT_DATA)
        elif lost.any():
            yield Inspection(unit, CORRUPT_DATA, lost.repeat(heights, 0).repeat(widths, 1))
        else:
            yield Inspection(unit)
