"""A frame with what the containers need to know about it, and NumPy views of FFmpeg's frames."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import cast

import av
import numpy as np

from muse_video.frame import Frame, Planes, nothing_lost
from muse_video.media.fields import reformatted

MISSING = "missing picture"


@dataclass(eq=False)
class Picture:
    frame: Frame
    decoded: av.VideoFrame  # supplies the tags and side data, and the samples unless `changed`
    pts: Fraction | None = None  # seconds on the file's clock
    position: float | None = None  # in frames, by the codec's own count
    sequence: int = 0  # positions compare only within one of these
    interlaced: bool = False
    changed: bool = False
    pending: bool = False  # the lost samples are still to be concealed
    near_gap: bool = False  # the transport lost data next to this picture
    drained: bool = False  # the decoder gave it up only at the end of the file
    seconds: float = 0.0  # spent on concealing it
    time: Fraction = Fraction(0)
    duration: Fraction = Fraction(0)


def to_planar(decoded: av.VideoFrame) -> av.VideoFrame:
    """Return the frame in a layout with one little-endian plane a component, losing nothing."""
    layout = decoded.format
    components = layout.components
    separate = len({component.plane for component in components}) == len(components)
    unusual = layout.is_big_endian or layout.has_palette or layout.is_bayer
    bits = max(component.bits for component in components)
    if separate and not unusual and 8 <= bits <= 16 and "f16" not in layout.name:
        return decoded
    depth = "" if bits <= 8 else "16le"
    if layout.is_rgb or layout.has_palette or len(components) == 2:
        alpha = layout.has_palette or any(component.is_alpha for component in components)
        return reformatted(decoded, format=f"gbr{'a' * alpha}p{depth}")
    if len(components) == 1:
        return reformatted(decoded, format=f"gray{depth}")
    chroma = {(16, 16): "444", (8, 16): "422"}.get(
        (layout.chroma_width(16), layout.chroma_height(16)), "420"
    )
    return reformatted(decoded, format=f"yuv{chroma}p{depth}")


def sample_type(layout: av.VideoFormat) -> np.dtype:
    return np.dtype(np.uint8 if layout.components[0].bits <= 8 else np.uint16)


def peak(layout: av.VideoFormat) -> int:
    return (1 << layout.components[0].bits) - 1


def plane_views(decoded: av.VideoFrame) -> tuple[np.ndarray, ...]:
    """Return views of a planar frame's samples."""
    dtype = sample_type(decoded.format)
    views = []
    for plane in decoded.planes:
        rows = np.frombuffer(cast(bytes, plane), dtype).reshape(plane.height, -1)[:, : plane.width]
        views.append(rows if plane.line_size > 0 else rows[::-1])
    return tuple(views)


def intact_frame(decoded: av.VideoFrame) -> Frame:
    """Return a read-only frame over a planar FFmpeg frame, which may be a decoder's reference."""
    planes = plane_views(decoded)
    for plane in planes:
        plane.flags.writeable = False
    layout = decoded.format
    return Frame(planes, nothing_lost(planes[0].shape), peak(layout), pixel_format=layout.name)


def write_planes(planes: Planes, target: av.VideoFrame) -> av.VideoFrame:
    for view, plane in zip(plane_views(target), planes, strict=True):
        view[...] = plane
    return target


def to_video_frame(picture: Picture) -> av.VideoFrame:
    decoded = picture.decoded
    copy = av.VideoFrame(decoded.width, decoded.height, decoded.format.name)
    copy.colorspace, copy.color_range = decoded.colorspace, decoded.color_range
    return write_planes(picture.frame.planes, copy)


def to_rgb(picture: Picture) -> np.ndarray:
    """Return the picture as 8-bit RGB, for looking at."""
    return to_video_frame(picture).to_ndarray(format="rgb24")


def converted(picture: Picture, layout: str, shape: tuple[int, ...]) -> Picture:
    """Return the picture in another pixel format and size. Its mask stays as it is."""
    decoded = to_planar(to_video_frame(picture).reformat(shape[1], shape[0], layout))
    new = intact_frame(decoded)
    frame = replace(picture.frame, planes=new.planes, peak=new.peak, pixel_format=new.pixel_format)
    return replace(picture, frame=frame, decoded=decoded)
