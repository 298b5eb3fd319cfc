"""Frames and their masks. NumPy only."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any

import numpy as np

from muse_video.display import Display

MACROBLOCK = 16
MAX_PIXELS = 8192 * 8192  # in a picture or a mask

Planes = Sequence[np.ndarray]


def no_preview(draft: Planes) -> None:
    return None


@dataclass(frozen=True, eq=False)
class Frame:
    """One picture, in its native planes and bit depth.

    Attributes:
        planes: 2-D arrays. Luma (or green, or grey) comes first; chroma may be smaller.
        lost: Boolean, the size of the first plane. True where samples did not arrive.
        peak: The largest sample value: 255 for 8 bits, 1023 for 10.
        index: The position in display order, from 0.
        time: Seconds from the first frame. Inside the decoding loop, both are estimates.
        pixel_format: FFmpeg's name for the layout, such as "yuv420p". Empty for plain arrays.
        cause: Why samples are lost, or None.
        inherited: Whether the frame may be predicted from one that was concealed.
        keyframe: Whether the frame was coded without reference to others.
        reference: Whether other frames may be predicted from it.
        coded_index: The position in decoding order; -1 for a frame that was never decoded.
        preview: Given a draft of this frame's planes, returns the next picture in decoding
            order as it decodes from that draft, or None. Only the first two calls decode.
        interlaced: Whether its lines alternate between two fields.
        tracer: In `revise`, for a concealer that sets `traced`: how the luma, downscaled, changes
            when noise is added to everything that was concealed. None where it does not.
        display: The colour matrix, range and orientation that `rgb` goes by.
    """

    planes: tuple[np.ndarray, ...]
    lost: np.ndarray
    peak: float = 255
    index: int = 0
    time: float = 0.0
    pixel_format: str = ""
    cause: str | None = None
    inherited: bool = False
    keyframe: bool = False
    reference: bool = False
    coded_index: int = -1
    preview: Callable[[Planes], Neighbour | None] = field(default=no_preview, repr=False)
    interlaced: bool = False
    tracer: np.ndarray | None = field(default=None, repr=False)
    display: Display = field(default=Display(), repr=False)

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the mask compressed, and nothing of the decoder."""
        mask = self.lost.shape, zlib.compress(np.packbits(self.lost).tobytes(), 1)
        return vars(self) | {"lost": mask, "preview": no_preview}

    def __setstate__(self, state: dict[str, Any]) -> None:
        shape, packed = state["lost"]
        bits = np.unpackbits(np.frombuffer(zlib.decompress(packed), np.uint8), count=prod(shape))
        vars(self).update(state, lost=bits.view(bool).reshape(shape))

    def rgb(self) -> np.ndarray:
        """Return the picture as (height, width, 3) uint8, upright, by its matrix and range."""
        image = np.rint(to_rgb(self) * 255).astype(np.uint8)
        return np.ascontiguousarray(self.display.orientation.upright(image))

    def lost_in(self, plane: int) -> np.ndarray:
        """Return the mask at the size of a plane. A chroma sample is lost if any of its luma is."""
        shape = self.planes[plane].shape
        if not self.interlaced or len(self.lost) != 2 * shape[0] or shape[0] % 2:
            return shrink_mask(self.lost, shape)
        lost = np.empty(shape, bool)  # chroma lines alternate between the fields too
        for parity in (0, 1):
            lost[parity::2] = shrink_mask(self.lost[parity::2], lost[parity::2].shape)
        return lost

    def copy(self) -> Frame:
        """Return a frame that shares no memory with this one."""
        empty = not any(self.lost.strides) and not self.lost[0, 0]  # zeros cost nothing until used
        lost = np.zeros(self.lost.shape, bool) if empty else self.lost.copy()
        return replace(self, planes=tuple(plane.copy() for plane in self.planes), lost=lost)


@dataclass(frozen=True, eq=False)
class Neighbour:
    """Another picture, `distance` frames away: negative in the past, positive in the future.

    `concealed` tells whether its own lost samples have been filled yet.
    """

    frame: Frame
    distance: float
    concealed: bool = True


def to_rgb(frame: Frame) -> np.ndarray:
    """Return RGB from 0 to 1, as stored. Chroma is repeated, so that `from_rgb` undoes it."""
    if order := _rgb_planes(frame):
        return (np.dstack([frame.planes[n] for n in order]) / np.float32(frame.peak)).clip(0, 1)
    matrix, offsets = frame.display.from_rgb(frame.peak)
    samples = np.zeros((*frame.lost.shape, 3), np.float32)
    for index, plane in enumerate(frame.planes[: colour_planes(frame)]):
        samples[..., index] = enlarge(plane, frame.lost.shape) - offsets[index]
    return (samples @ np.linalg.inv(matrix).T).clip(0, 1)


def from_rgb(rgb: np.ndarray, like: Frame) -> list[np.ndarray]:
    """Return RGB from 0 to 1 as a frame's planes without alpha, neither rounded nor clipped."""
    if order := _rgb_planes(like):
        return [rgb[..., order.index(n)] * np.float32(like.peak) for n in range(3)]
    matrix, offsets = like.display.from_rgb(like.peak)
    samples = rgb @ matrix.T + offsets
    planes = like.planes[: colour_planes(like)]
    return [_averaged(samples[..., n], plane.shape) for n, plane in enumerate(planes)]


def colour_planes(frame: Frame) -> int:
    """Return how many of the planes are not alpha."""
    return 3 if len(frame.planes) >= 3 else 1


def _rgb_planes(frame: Frame) -> tuple[int, int, int] | None:
    """Return which planes are red, green and blue. The channels of a plain array are."""
    if frame.pixel_format.startswith("gbr"):
        return 2, 0, 1
    is_colour_array = not frame.pixel_format and colour_planes(frame) == 3
    return (0, 1, 2) if is_colour_array and frame.planes[1].shape == frame.lost.shape else None


def enlarge(plane: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return a subsampled plane at the size of luma."""
    rows, columns = subsampling(shape, plane.shape)
    return plane.repeat(rows, axis=0).repeat(columns, axis=1)[: shape[0], : shape[1]]


def _averaged(samples: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    rows, columns = subsampling(samples.shape, shape)
    margins = (0, -samples.shape[0] % rows), (0, -samples.shape[1] % columns)
    return np.pad(samples, margins, "edge").reshape(shape[0], rows, -1, columns).mean(axis=(1, 3))


def nothing_lost(shape: tuple[int, ...]) -> np.ndarray:
    """Return a read-only empty mask that takes no memory."""
    return np.broadcast_to(False, shape)


def subsampling(full: tuple[int, ...], plane: tuple[int, ...]) -> tuple[int, int]:
    """Return how many luma rows and columns one sample of a plane covers."""
    rows, columns = (
        1 << ((n - 1) // part).bit_length() for n, part in zip(full, plane, strict=True)
    )
    return rows, columns


def shrink_mask(lost: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return a luma mask at the size of a subsampled plane."""
    if lost.shape == shape:
        return lost
    rows, columns = subsampling(lost.shape, shape)
    lines = lost[::rows].copy()
    for part in (lost[y::rows] for y in range(1, rows)):
        lines[: len(part)] |= part
    small = lines[:, ::columns].copy()
    for part in (lines[:, x::columns] for x in range(1, columns)):
        small[:, : part.shape[1]] |= part
    return small


def block_grid(shape: tuple[int, ...], block: int = MACROBLOCK) -> tuple[int, int]:
    """Return the rows and columns of blocks that cover a picture."""
    return -(-shape[0] // block), -(-shape[1] // block)


def expand_blocks(
    blocks: np.ndarray, shape: tuple[int, ...], block: int = MACROBLOCK
) -> np.ndarray:
    """Return one value a block as one value a sample."""
    return blocks.repeat(block, axis=0)[: shape[0]].repeat(block, axis=1)[:, : shape[1]].copy()


def blocks_of(lost: np.ndarray) -> np.ndarray:
    """Return which macroblocks hold a lost sample."""
    rows, columns = (np.arange(0, size, MACROBLOCK) for size in lost.shape)
    return np.logical_or.reduceat(np.logical_or.reduceat(lost, rows, axis=0), columns, axis=1)
