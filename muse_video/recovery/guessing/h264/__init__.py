"""Find the SPS and the PPS of H.264 from its slices."""

from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction
from math import inf
from typing import NamedTuple

from muse_video.codecs.bits import BadSyntax, Reader
from muse_video.codecs.h264.parameter_sets import read_pps
from muse_video.codecs.h264.settings import Settings, parameter_sets, write_avcc
from muse_video.codecs.h264.slice_header import NAL_PPS, NAL_SEI
from muse_video.codecs.h264.x264_sei import X264Options
from muse_video.errors import MuseVideoError
from muse_video.inputs.options import is_within_limits
from muse_video.recovery.guessing.h264.cropping import is_in_doubt, shown_size
from muse_video.recovery.guessing.h264.headers import without_breaks
from muse_video.recovery.guessing.h264.judging import judged
from muse_video.recovery.guessing.h264.search import parsing_settings
from muse_video.recovery.guessing.h264.slices import (
    Picture,
    first_slices,
    has_b_slices,
    largest_keyframe,
    pictures_in,
)
from muse_video.recovery.guessing.h264.trial import Budget, decoded_planes
from muse_video.support.libav import UnknownLayout

_BUFFERING_PERIOD = 0  # payloadType
_SPARE_REFERENCES = 3


class GuessedSets(NamedTuple):
    sps: bytes
    pps: bytes  # the first; `avcc` has one for each id that the slices name
    avcc: bytes
    size: tuple[int, int]  # width and height
    rate: Fraction | None
    unsure: list[str]  # what the data did not settle, in words for the user


def guess_parameter_sets(
    samples: Sequence[Sequence[bytes]], size: tuple[int, int] | None = None
) -> GuessedSets | None:
    """Return sets under which the samples decode, or None if none are found in that `size`.

    `samples` are the NAL units of consecutive samples in decoding order, from an IDR picture.
    Some fields show only where a GOP meets the next keyframe, so give three keyframes if possible.
    """
    units = [unit for sample in samples for unit in sample if unit]
    pictures: Sequence[Picture] = pictures_in(units)
    if not pictures or (size and not is_within_limits(*size)):
        return None
    x264, pictures = X264Options(units), without_breaks(pictures)
    ids = tuple(sorted({each.pic_parameter_set_id for picture in pictures for each in picture}))
    base = Settings(_sps_id(units), pic_parameter_set_ids=ids, **x264.settings)
    try:
        if not (found := parsing_settings(base, pictures, size)):
            return None
        settings, unsure = judged(found.settings, found.pictures, x264.settings)
        unsure += [] if found.is_complete else ["why some pictures do not decode"]
        if not size:
            size = _shown_size(settings, found.pictures)
            unsure += ["the cropping"] if is_in_doubt(settings.coded_size) else []
    except UnknownLayout:
        raise MuseVideoError("this build of PyAV cannot be used to find lost headers") from None
    settings = _with_spare_references(settings.cropped_to(size), pictures)
    sps, *pps = parameter_sets(settings, has_b_slices(pictures))
    return GuessedSets(
        sps, pps[0], write_avcc(settings, sps, pps), settings.size, x264.rate, unsure
    )


def _sps_id(units: Sequence[bytes]) -> int:
    """A PPS among the samples names it, and so does a buffering period SEI."""
    for unit in units:
        with suppress(BadSyntax):
            if unit[0] & 31 == NAL_PPS:
                return read_pps(Reader(unit[1:], escaped=True)).seq_parameter_set_id
            if unit[:2] == bytes([NAL_SEI, _BUFFERING_PERIOD]):
                return Reader(unit[3:], escaped=True).ue(31)
    return 0


def _shown_size(settings: Settings, pictures: Sequence[Picture]) -> tuple[int, int]:
    keyframe = largest_keyframe(settings, pictures)
    frames = list(decoded_planes(settings, keyframe, Budget(inf), "default"))
    return shown_size(frames[-1][0]) if frames else settings.coded_size


def _with_spare_references(settings: Settings, pictures: Sequence[Picture]) -> Settings:
    """Later pictures may reach further back, and a longer window does P pictures no harm."""
    headers = (each.header for each in first_slices(settings, pictures))
    if has_b_slices(pictures) or any(header.mmcos is not None for header in headers):
        return settings
    return settings._replace(max_num_ref_frames=max(settings.max_num_ref_frames, _SPARE_REFERENCES))
