"""NumPy views of FFmpeg's frames, and changes of their layout and field flags."""

from fractions import Fraction
from typing import Any, NamedTuple, cast

import av
import numpy as np

from muse_video.frame import Planes


class Buffer(NamedTuple):
    """The planes of a picture in FFmpeg's memory. The arrays keep that alive."""

    planes: tuple[np.ndarray, ...]
    peak: int
    pixel_format: str
    address: int = 0  # of the AVFrame, while it is in the decoder
    has_type: bool = False  # the decoder had set a picture type when it asked for the buffer
    output: av.VideoFrame | None = None  # once the decoder has given it for display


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


def buffer_of(planar: av.VideoFrame) -> Buffer:
    """Return read-only views of a frame, which may still be a decoder's reference."""
    planes = plane_views(planar)
    for plane in planes:
        plane.flags.writeable = False
    return Buffer(planes, peak(planar.format), planar.format.name, output=planar)


def write_planes(planes: Planes, target: av.VideoFrame) -> av.VideoFrame:
    for view, plane in zip(plane_views(target), planes, strict=True):
        view[...] = plane
    return target


class FieldSetter:
    """Makes a second frame of the same data, marked "tff", "bff" or "prog"."""

    def __init__(self, order: str) -> None:
        self._order = order
        self._graphs: dict[tuple[int, int, str], av.filter.Graph] = {}

    def __call__(self, frame: av.VideoFrame) -> av.VideoFrame:
        kind = frame.width, frame.height, frame.format.name
        if kind not in self._graphs:
            graph = av.filter.Graph()
            entry = graph.add_buffer(
                None, frame.width, frame.height, frame.format, None, Fraction(1)
            )
            graph.link_nodes(entry, graph.add("setfield", self._order), graph.add("buffersink"))
            graph.configure()
            self._graphs = {kind: graph}
        self._graphs[kind].vpush(frame)
        return self._graphs[kind].vpull()


def reformatted(frame: av.VideoFrame, **options: Any) -> av.VideoFrame:
    """Convert a frame as if it were progressive, since PyAV 19 refuses an interlaced one."""
    progressive = FieldSetter("prog")(frame) if frame.interlaced_frame else frame
    return progressive.reformat(**options)
