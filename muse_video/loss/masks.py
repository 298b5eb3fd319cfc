"""Read masks in every supported form, and write them as a folder of images."""

import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import repeat
from pathlib import Path

import cv2
import numpy as np

from muse_video.decoding.picture import DecodedPicture
from muse_video.errors import MuseVideoError
from muse_video.frame import Frame, block_grid, expand_blocks, nothing_lost
from muse_video.inputs.source import Source
from muse_video.loss.npy import ArrayMasks, mask_shape
from muse_video.loss.text import Positions
from muse_video.repairing.reading import as_played
from muse_video.support import files
from muse_video.verdict import count

Mask = str | Path | np.ndarray

_log = logging.getLogger(__name__)
_WRITTEN = re.compile(r"\d{6,}\.png")


@dataclass(frozen=True, eq=False)
class GivenMask:
    """A user's mask: a file, a folder or an array. If `inverted`, it marks what arrived."""

    source: Path | np.ndarray
    inverted: bool = False

    @classmethod
    def of(cls, mask: Mask | None, inverted: bool = False) -> "GivenMask | None":
        if mask is None or (isinstance(mask, str) and not mask):
            if inverted:
                raise MuseVideoError("there is no mask to invert; give one with --mask")
            return None
        return cls(Path(mask) if isinstance(mask, str | Path) else np.asarray(mask), inverted)

    @property
    def paths(self) -> list[Path]:
        return [self.source] if isinstance(self.source, Path) else []


class MaskReader:
    """Called with a clip's pictures, it pairs each with its mask."""

    def __init__(self, given: GivenMask) -> None:
        self._name = str(given.source) if given.paths else "the mask array"
        self._inverted = given.inverted
        self._positions: Positions | None = None
        self._masks: Iterable[np.ndarray] = ()
        self._for_all_frames = False
        self._shares: list[float] = []
        if isinstance(given.source, Path):
            self._open(given.source)
        else:
            self._take(given.source)

    @property
    def realised(self) -> str:
        """What the masks have covered so far."""
        return f"the mask covers {100 * self._share:.3g}%"

    def __call__(
        self, pictures: Iterable[DecodedPicture]
    ) -> Iterator[tuple[DecodedPicture, np.ndarray]]:
        masks, pictures, frames = iter(self._masks), iter(pictures), 0
        if self._for_all_frames:
            masks = repeat(next(masks))
        for frames, picture in enumerate(pictures, 1):
            shape = picture.frame.lost.shape
            mask = (
                self._positions.blocks(frames - 1, shape) if self._positions else next(masks, None)
            )
            if mask is None:
                raise self._miscount(frames - 1, frames + sum(1 for _ in pictures))
            mask = self._fitted(mask, picture.frame) ^ self._inverted
            self._shares.append(np.count_nonzero(mask) / mask.size)
            if self._for_all_frames and frames == 1:
                self._check_share()
            yield picture, mask
        if self._positions and self._positions.frames > frames:
            raise MuseVideoError(
                f"{self._name} names frame {self._positions.frames - 1}, "
                f"but the clip has {count(frames, 'frame')}, counted from 0"
            )
        if not self._for_all_frames:
            if spare := sum(1 for _ in masks):
                raise self._miscount(frames + spare, frames)
            self._check_share()

    def _open(self, path: Path) -> None:
        if not path.exists():
            raise MuseVideoError(f"{path}: no such file")
        if path.is_dir():
            if not (images := files.images_in(path)):
                raise MuseVideoError(f"{path} holds no mask images")
            self._masks = map(_first_mask, images)
        elif path.suffix.lower() in (".csv", ".tsv", ".txt"):
            self._positions = Positions(path)
        elif path.suffix.lower() in (".npy", ".npz"):
            self._masks = arrays = ArrayMasks(path)
            self._for_all_frames = arrays.for_all_frames
        else:
            with Source(path) as source:
                self._for_all_frames = source.is_still
            self._masks = [_first_mask(path)] if self._for_all_frames else _masks_in(path)

    def _take(self, array: np.ndarray) -> None:
        if array.dtype.kind not in "buif":
            raise MuseVideoError(f"{self._name} holds {array.dtype} values, not numbers")
        shape = mask_shape(self._name, array.shape)
        self._for_all_frames = len(shape) == 2
        self._masks = (mask != 0 for mask in array.reshape(-1, *shape[-2:]))

    @property
    def _share(self) -> float:
        return sum(self._shares) / max(len(self._shares), 1)

    def _check_share(self) -> None:
        if self._share <= 0.5:
            return
        advice = "leave out" if self._inverted else "if it marks what arrived, add"
        _log.warning(
            "%s marks %.0f%% of the picture as lost; %s --invert-mask (invert_mask=True in Python)",
            self._name,
            100 * self._share,
            advice,
        )

    def _fitted(self, mask: np.ndarray, frame: Frame) -> np.ndarray:
        shape, orientation = frame.lost.shape, frame.display.orientation
        if mask.shape == shape:
            return mask
        if mask.shape == (grid := block_grid(shape)):
            return expand_blocks(mask, shape)
        if orientation.transposed and mask.shape == shape[::-1]:  # drawn on the video as shown
            return np.ascontiguousarray(orientation.stored(mask))
        raise MuseVideoError(
            f"{self._name}: the mask is {mask.shape[1]}x{mask.shape[0]}, but the picture is "
            f"{shape[1]}x{shape[0]} ({grid[1]}x{grid[0]} macroblocks)"
        )

    def _miscount(self, masks: int, frames: int) -> MuseVideoError:
        return MuseVideoError(
            f"{self._name} holds {count(masks, 'mask')}, but the clip has {count(frames, 'frame')}"
        )


def _first_mask(path: Path) -> np.ndarray:
    if (mask := next(_masks_in(path), None)) is None:
        raise MuseVideoError(f"{path} holds no picture that can be decoded")
    return mask


def _masks_in(path: Path) -> Iterator[np.ndarray]:
    with Source(path) as source:
        for picture in as_played(source):
            yield _mask_of(picture, source.probed_decoder.codec.lossy)


def _mask_of(picture: DecodedPicture, lossy: bool) -> np.ndarray:
    """Return which samples an image, or a picture of a video, marks as lost."""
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


class MaskFolder:
    """Writes one image a frame, white where samples were lost."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._shape = folder, (0, 0)

    def add(self, frame: Frame) -> None:
        lost = frame.lost if frame.lost.size else nothing_lost(self._shape)  # it was not decoded
        self._shape = lost.shape
        _, image = cv2.imencode(".png", lost * np.uint8(255), [cv2.IMWRITE_PNG_BILEVEL, 1])
        (self._folder / f"{frame.index:06d}.png").write_bytes(image.tobytes())


@contextmanager
def mask_folder(path: Path, overwrite: bool, inputs: Iterable[Path] = ()) -> Iterator[MaskFolder]:
    """Fill a folder that appears under `path` once it is complete."""
    path = path.resolve()
    held = list(path.iterdir()) if path.is_dir() else []
    if path.is_file() or not all(_WRITTEN.fullmatch(p.name) and p.is_file() for p in held):
        raise MuseVideoError(f"{path} holds other things than masks; choose a new or empty folder")
    if any(path in (p.resolve(), p.resolve().parent) for p in inputs):
        raise MuseVideoError(
            f"{path} holds an input or output; choose another folder for the masks"
        )
    if held and not overwrite:
        raise MuseVideoError(
            f"{path} holds masks; overwrite them with -y (overwrite=True in Python)"
        )
    with files.staged(path) as partial:
        partial.mkdir(parents=True)
        yield MaskFolder(partial)
