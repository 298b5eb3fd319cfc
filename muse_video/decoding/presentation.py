"""Find how an input's pictures are to be shown, and turn images upright."""

import struct
from dataclasses import replace
from typing import NamedTuple

import av
import numpy as np
from av.sidedata.sidedata import Type

from muse_video.decoding.colour import FULL, input_colour
from muse_video.decoding.picture import DecodedPicture
from muse_video.decoding.planes import buffer_of, write_planes
from muse_video.decoding.side_data import frame_side_data, read_side_data, without_side_data
from muse_video.display import Display, Orientation
from muse_video.frame import subsampling
from muse_video.inputs.source import Source


class Presentation(NamedTuple):
    """`display` and `colour` are what is known before any picture is decoded."""

    display: Display = Display()
    colour: dict[str, int] | None = None
    pixel_format: str | None = None  # that was asked for
    holds_images: bool = False

    @classmethod
    def of(cls, source: Source) -> "Presentation":
        colour = source.video.colour
        matrix = read_side_data(source.probed_decoder, "display_matrix")
        orientation = Orientation() if source.holds_images else _orientation(matrix)
        display = Display(colour["colorspace"], colour["color_range"] == FULL, orientation)
        return cls(display, colour, source.options.pixel_format, source.holds_images)

    def apply(self, picture: DecodedPicture) -> DecodedPicture:
        """An image is turned upright, since few formats could keep its tag."""
        if self.holds_images:
            picture = _upright(picture)
        if self.pixel_format:
            picture = picture.converted(self.pixel_format, picture.frame.lost.shape)
        colour = input_colour(picture.output, {} if self.pixel_format else self.colour or {})
        display = Display(colour.colorspace, colour.color_range == FULL, self.display.orientation)
        return picture.with_frame(display=display)


def _orientation(display_matrix: bytes | None) -> Orientation:
    """Return the nearest quarter turn. The matrix takes (x, y) to (ax + cy, bx + dy)."""
    if not display_matrix:
        return Orientation()
    a, b, _, c, d = struct.unpack_from("5i", display_matrix)
    if abs(b) > abs(a):
        return Orientation(transposed=True, upside_down=b < 0, mirrored=c < 0)
    return Orientation(upside_down=d < 0, mirrored=a < 0)


def _upright(picture: DecodedPicture) -> DecodedPicture:
    orientation = _orientation(frame_side_data(picture.output).get(Type.DISPLAYMATRIX))
    if orientation == Orientation():
        return picture
    frame, layout = picture.frame, picture.output.format.name
    planes = frame.planes
    if not all(_turns_whole(plane, frame.lost.shape) for plane in planes):
        layout = layout.replace(layout.partition("p")[0][-3:], "444")
        planes = buffer_of(picture.to_video_frame().reformat(format=layout)).planes
    lost = orientation.upright(frame.lost)
    target = _blank_like(picture.output, lost.shape, layout)
    buffer = buffer_of(write_planes([orientation.upright(plane) for plane in planes], target))
    return replace(picture, buffer=buffer).with_frame(
        planes=buffer.planes, lost=np.ascontiguousarray(lost), pixel_format=layout
    )


def _turns_whole(plane: np.ndarray, shape: tuple[int, ...]) -> bool:
    """Tell whether each sample of a plane would still cover the same luma."""
    down, across = subsampling(shape, plane.shape)
    return down == across and shape[0] % down == shape[1] % across == 0


def _blank_like(frame: av.VideoFrame, shape: tuple[int, ...], layout: str) -> av.VideoFrame:
    """Return a frame to write into, with the other side data. Only scaling carries that over."""
    untagged = without_side_data(frame, Type.DISPLAYMATRIX)
    target = untagged.reformat(shape[1], shape[0], layout, interpolation="POINT")
    target.make_writable()
    return target
