"""Read frames that were concealed elsewhere, in the layout of the clip that they came from."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path

import numpy as np

from muse_video.decoding.picture import DecodedPicture
from muse_video.errors import MuseVideoError
from muse_video.evaluation import metrics
from muse_video.frame import Frame, Planes, from_rgb, to_rgb
from muse_video.inputs.options import InputOptions
from muse_video.inputs.source import Source
from muse_video.repairing.reading import as_played
from muse_video.support import datasets, files
from muse_video.verdict import count

_VIDEOS = ".mp4", ".mov", ".mkv", ".webm", ".avi", ".y4m"
_ROUNDING_DB = 40  # two colour conversions agree better than this


def taken_from(
    path: Path, pictures: Iterator[DecodedPicture], options: InputOptions | None, masked: bool
) -> Iterator[DecodedPicture]:
    """Yield `pictures` with the samples of the frames at `path`, which are paired in order.

    With `masked`, the pictures are the original outside their masks.
    """
    pairs = zip_longest(pictures, _frames(path, options or InputOptions()))
    for index, (picture, result) in enumerate(pairs):
        if not (picture and result):
            total = index + 1 + sum(1 for _ in pairs)
            own, wanted = (total, index) if result else (index, total)
            raise MuseVideoError(f"{path} has {count(own, 'frame')}, but the clip has {wanted}")
        if _size(result) != _size(picture.frame):
            raise MuseVideoError(
                f"{path} is {_size(result)}, but the clip is {_size(picture.frame)}"
            )
        yield picture.with_frame(planes=tuple(_planes(result, picture.frame, masked)))


def _frames(path: Path, options: InputOptions) -> Iterator[Frame]:
    path = _lone_video(path) or path
    if len(folders := datasets.sequences_in(path)) > 1:
        raise MuseVideoError(f"{path} holds several folders of images, and none named as the clip")
    is_raw = path.suffix.lower() == ".yuv"
    with Source(folders[0], options if is_raw else InputOptions(sequence=True)) as source:
        yield from (picture.frame for picture in as_played(source))


def _lone_video(path: Path) -> Path | None:
    """Networks often leave `CLIP/out.mp4`. Images in or below the folder are more exact."""
    if not path.is_dir() or any(files.is_image(file) for file in path.rglob("*")):
        return None
    videos = [file for file in files.visible_in(path) if file.suffix.lower() in _VIDEOS]
    if len(videos) > 1:
        raise MuseVideoError(f"{path} holds several videos, and none named as the clip")
    return videos[0] if videos else None


def _size(frame: Frame) -> str:
    height, width = frame.display.orientation.upright(frame.lost).shape
    return f"{width}x{height}"


def _planes(result: Frame, like: Frame, masked: bool) -> Planes:
    layouts = {
        (f.pixel_format, f.display.full_range, f.display.orientation) for f in (result, like)
    }
    if len(layouts) == 1:
        return result.planes
    upright = result.display.orientation.upright(to_rgb(result))
    planes = _rounded(from_rgb(like.display.orientation.stored(upright), like), like)
    if masked and _differs_by_rounding(replace(like, planes=tuple(planes)), like):
        # No concealer is charged for converting what it did not change.
        return [np.where(like.lost_in(n), p, like.planes[n]) for n, p in enumerate(planes)]
    return planes


def _rounded(planes: Planes, like: Frame) -> Planes:
    whole = [np.rint(plane).clip(0, like.peak).astype(like.planes[0].dtype) for plane in planes]
    return [*whole, *like.planes[len(whole) :]]


def _differs_by_rounding(result: Frame, original: Frame) -> bool:
    """Compare what arrived with the original after a trip through RGB, which clips some colours."""
    through_rgb = replace(original, planes=tuple(from_rgb(to_rgb(original), original)))
    errors = np.square(metrics.components(result)[0] - metrics.components(through_rgb)[0])
    return (metrics.psnr([errors[~original.lost]]) or 0) > _ROUNDING_DB
