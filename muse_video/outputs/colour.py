"""Choose what an output's sample values are to mean."""

import logging

import av

from muse_video.decoding.colour import FULL, LIMITED, RGB, Colour, is_grey
from muse_video.outputs.encoder_profiles import CODES_RANGE, FULL_RANGE_ONLY, LIMITED_RANGE_ONLY
from muse_video.outputs.formats import Format

_log = logging.getLogger(__name__)
_BT601 = 6  # a code point of H.273


def output_colour(own: Colour, encoder: str, layout: av.VideoFormat, form: Format) -> Colour:
    """Keep the input's range wherever a player would learn of it."""
    if layout.is_rgb:
        return own._replace(colorspace=RGB, color_range=FULL)
    colour = own._replace(colorspace=_BT601) if own.colorspace == RGB else own
    if encoder in FULL_RANGE_ONLY:
        return colour._replace(color_range=FULL)
    if own.color_range != FULL or encoder in CODES_RANGE or is_grey(layout):
        return colour
    if encoder in LIMITED_RANGE_ONLY:
        _log.warning("%s cannot hold full range, so the levels are scaled to limited", encoder)
        return colour._replace(color_range=LIMITED)
    if not form.tags_range:
        _log.warning("the full range tag is left out; .mkv can hold it")
    return colour
