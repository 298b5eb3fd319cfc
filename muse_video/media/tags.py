"""How a video is to be displayed: colour, orientation and HDR metadata."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import av
from av.sidedata.sidedata import Type

from muse_video.media.source import Source, read_packets

COLOUR_TAGS = ("colorspace", "color_range", "color_primaries", "color_trc")
_KINDS = Type.DISPLAYMATRIX, Type.MASTERING_DISPLAY_METADATA, Type.CONTENT_LIGHT_LEVEL
_SEARCHED_PACKETS = 300


@dataclass(frozen=True)
class Tags:
    colour: dict[str, int]
    display_matrix: tuple[int, ...] | None = None
    mastering_display: str | None = None  # both in the notation of x264 and x265
    light_level: str | None = None


def read_tags(source: Source) -> Tags:
    """Decode one frame as a player would, which merges the container's tags with the codec's."""
    with source.open() as container:
        stream = container.streams[source.index]
        declared = {name: getattr(stream.codec_context, name) for name in COLOUR_TAGS}
        packets = islice(read_packets(container, [stream]), _SEARCHED_PACKETS)
        frame = None if source.is_still else next(_decoded(stream, packets), None)
    if frame is None:
        return Tags(declared)
    side = _side_data(frame)
    matrix, mastering = side.get(Type.DISPLAYMATRIX), side.get(Type.MASTERING_DISPLAY_METADATA)
    light = side.get(Type.CONTENT_LIGHT_LEVEL)
    return Tags(
        declared,
        struct.unpack_from("9i", matrix) if matrix else None,
        _mastering_display(mastering) if mastering else None,
        "{},{}".format(*struct.unpack_from("2I", light)) if light else None,
    )


def _decoded(stream: av.stream.Stream, packets: Iterator[av.Packet]) -> Iterator[av.VideoFrame]:
    for packet in packets:
        try:
            yield from stream.codec_context.decode(packet)  # type: ignore[attr-defined]
        except av.FFmpegError:
            continue
    try:
        yield from stream.codec_context.decode(None)  # type: ignore[attr-defined]
    except av.FFmpegError:
        return


def _side_data(frame: av.VideoFrame) -> dict[Type, bytes]:
    try:
        return {kind: bytes(data) for kind in _KINDS if (data := frame.side_data.get(kind))}
    except ValueError:  # a kind that this PyAV has no name for
        return {}


def _mastering_display(data: bytes) -> str | None:
    *ratios, has_primaries, has_luminance = struct.unpack_from("22i", data)
    if not (has_primaries and has_luminance and all(ratios[1::2])):
        return None
    values = [top / bottom for top, bottom in zip(ratios[::2], ratios[1::2], strict=True)]
    red, green, blue, white = (
        f"({round(values[n] * 50000)},{round(values[n + 1] * 50000)})" for n in (0, 2, 4, 6)
    )
    return f"G{green}B{blue}R{red}WP{white}L({round(values[9] * 1e4)},{round(values[8] * 1e4)})"
