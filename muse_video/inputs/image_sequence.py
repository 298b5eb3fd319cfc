"""A folder of numbered images, read as one clip."""

import logging
import re
from collections.abc import Container, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from muse_video.errors import MuseVideoError
from muse_video.findings import Finding
from muse_video.inputs.demuxer import Tracks
from muse_video.inputs.options import DEFAULT_RATE, InputOptions, parse_rate
from muse_video.packet import Packet, Timestamps
from muse_video.support.files import images_in

_log = logging.getLogger(__name__)
_SAME_FORMAT = {".jpeg": ".jpg", ".tiff": ".tif"}
_LAST_NUMBER = re.compile(r"(\d+)\D*$", re.ASCII)


class ImageDemuxer:
    """The container of its tracks is the first image."""

    def __init__(self, images: Sequence[Path], first: Tracks, options: InputOptions) -> None:
        rate = parse_rate(options.rate) if options.rate else DEFAULT_RATE
        video = replace(first.video, rate=rate, coded_rate=rate, time_base=1 / rate)
        self.tracks = Tracks(first.container, first.format, video, expected_frames=len(images))
        self.findings: list[Finding] = []
        self._images = images

    def packets(self, wanted: Container[int]) -> Iterator[Packet]:
        video = self.tracks.video
        for index, image in enumerate(self._images):
            timestamps = Timestamps(index / video.rate, index / video.rate, 1 / video.rate)
            # An empty packet would flush the decoder, where this one is rejected and rebuilt.
            yield Packet(video.index, image.read_bytes() or b"\0", timestamps, keyframe=True)


def numbered_images(folder: Path) -> list[Path]:
    """Return the frames of a clip, in order."""
    if not (images := images_in(folder)):
        raise MuseVideoError(f"{folder} holds no images")
    ends = {image.suffix.lower() for image in images}
    if len(formats := sorted({_SAME_FORMAT.get(end, end) for end in ends})) > 1:
        raise MuseVideoError(f"{folder} mixes {' and '.join(formats)} images; a clip has one kind")
    numbers = [_number(image) for image in images]
    steps = [later - earlier for earlier, later in pairwise(numbers)]
    for step, (earlier, later) in zip(steps, pairwise(images), strict=True):
        if step <= 0:
            raise MuseVideoError(
                f"{folder} is not one numbered series: {later.name} follows {earlier.name}"
            )
    if steps and max(steps) > min(steps):
        earlier, later = images[steps.index(max(steps)) :][:2]
        _log.warning(
            "%s: numbers are skipped, as from %s to %s; the images are taken as consecutive frames",
            folder.name,
            earlier.name,
            later.name,
        )
    return images


def _number(image: Path) -> int:
    if not (found := _LAST_NUMBER.search(image.stem)):
        raise MuseVideoError(f"{image} has no number in its name, so it is no frame of a clip")
    return int(found[1])
