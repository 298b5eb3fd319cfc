"""Tell which samples an image, or each picture of a video, marks as lost."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from muse_video.decoding.picture import DecodedPicture
from muse_video.errors import MuseVideoError
from muse_video.inputs.source import Source
from muse_video.repairing.reading import as_played


def first_mask(path: Path) -> np.ndarray:
    if (mask := next(masks_in(path), None)) is None:
        raise MuseVideoError(f"{path} holds no picture that can be decoded")
    return mask


def masks_in(path: Path) -> Iterator[np.ndarray]:
    with Source(path) as source:
        for picture in as_played(source):
            yield _mask_of(picture, source.probed_decoder.codec.lossy)


def _mask_of(picture: DecodedPicture, lossy: bool) -> np.ndarray:
    planes = picture.frame.planes
    if lossy:  # compression leaves faint noise around the shapes
        return np.asarray(picture.to_rgb().max(axis=2) > 63)
    if picture.output.format.is_rgb or len(planes) == 1:
        coloured = np.asarray(np.any(planes[:3], axis=0))
    else:
        coloured = picture.to_rgb().max(axis=2) > 0
    if len(planes) < 4 or (visible := planes[3] != 0).all():
        return coloured
    # Shapes on a clear ground may have any colour. On a black ground, stray clear pixels are none.
    has_black_ground = (visible & ~coloured).mean() > 0.5 and (visible & coloured).any()
    return np.asarray(visible & coloured if has_black_ground else visible)
