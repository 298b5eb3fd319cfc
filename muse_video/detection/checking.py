"""Decode pictures only to learn whether any is damaged."""

from collections.abc import Sequence

from muse_video.codecs.access_unit import AccessUnit
from muse_video.codecs.known import codec_named
from muse_video.decoding.decoder import TappedDecoder
from muse_video.detection.locating import Locator
from muse_video.inputs.video_track import VideoTrack


def first_damaged(units: Sequence[AccessUnit], video: VideoTrack) -> int | None:
    """Return its index among units that start with a keyframe."""
    codec = codec_named(video.codec)
    decoder, locator = TappedDecoder(codec, video), Locator(codec, video)
    for index, unit in enumerate(units):
        if unit.decodable_from < units[0].number:
            decoder.pass_over(unit)
            continue
        for number, slices in enumerate(unit.fields):
            picture, _, failed = decoder.decode(unit, slices, second_field=number > 0)
            if failed or not picture or locator.locate(picture, [], slices[0].field).frame.cause:
                return index
    return None
