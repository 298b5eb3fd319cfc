"""Find the SPS and the PPS of H.264 from its slices."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from muse_video.codecs.h264.settings import Settings, parameter_sets, write_avcc
from muse_video.codecs.h264.x264_sei import X264Options
from muse_video.recovery.guessing.h264.search import parsing_settings
from muse_video.recovery.guessing.h264.slices import has_b_slices, pictures_in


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
    """
    if not (pictures := pictures_in(samples)):
        return None
    x264 = X264Options(unit for sample in samples for unit in sample if unit)
    ids = sorted({each.pic_parameter_set_id for picture in pictures for each in picture})
    base = Settings(pic_parameter_set_ids=tuple(ids), **x264.settings)
    if not (fit := parsing_settings(base, pictures, size)):
        return None
    settings = fit.settings
    width, height = settings.coded_size
    size = size or (width, {1088: 1080, 368: 360}.get(height, height))
    settings = settings._replace(crop=(width - size[0], height - size[1]))
    sps, *pps = parameter_sets(settings, has_b_slices(pictures))
    return GuessedSets(sps, pps[0], write_avcc([sps], pps), size, x264.rate, [])
