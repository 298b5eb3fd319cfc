"""Read and write a stream's side data, such as its rotation, which PyAV does not expose.

This goes through AVCodecParameters, whose layout is public.
"""

import ctypes
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction
from typing import NamedTuple, cast

import av
from av.packet import PktSideDataT, packet_sidedata_type_from_literal
from av.sidedata.sidedata import Type

from muse_video.decoding.colour import Colour
from muse_video.support.libav import UnknownLayout, context_address, frame_address, function

_POINTER, _INT, _SIZE = ctypes.c_void_p, ctypes.c_int, ctypes.c_size_t
_FRAME_BYTES = 320  # of an AVFrame, which is longer
VIEW_ID = Type(29)  # on the frames of multi-view video; PyAV 18 has no name for it


class _SideData(ctypes.Structure):
    _fields_ = (("data", _POINTER), ("size", _SIZE), ("type", _INT))


class _FrameSideData(ctypes.Structure):
    """The leading fields."""

    _fields_ = (("type", _INT), ("data", _POINTER), ("size", _SIZE))


class _Parameters(ctypes.Structure):
    """The leading fields."""

    _fields_ = (
        ("codec_type", _INT),
        ("codec_id", _INT),
        ("codec_tag", ctypes.c_uint32),
        ("extradata", _POINTER),
        ("extradata_size", _INT),
        ("coded_side_data", ctypes.POINTER(_SideData)),
        ("nb_coded_side_data", _INT),
    )


def frame_side_data(frame: av.VideoFrame) -> dict[Type, bytes]:
    """PyAV's own reader frees an item's metadata twice, and a PNG's ICC profile has some."""
    found = {}
    with suppress(UnknownLayout):
        get = function("avutil", "av_frame_get_side_data", _POINTER, _POINTER, _INT)
        address = frame_address(frame)
        for kind in (*Type, VIEW_ID):
            if pointer := get(address, kind.value):
                item = _FrameSideData.from_address(pointer)
                found[kind] = ctypes.string_at(item.data, item.size)
    return found


class FrameTags(NamedTuple):
    """All that an output takes from a frame, but for its samples."""

    size: tuple[int, int]
    layout: str
    colour: Colour
    chroma_location: int
    side_data: dict[int, bytes]

    @classmethod
    def of(cls, frame: av.VideoFrame) -> "FrameTags":
        colour = Colour(*(getattr(frame, name) for name in Colour._fields))
        side_data = {cast(int, kind.value): data for kind, data in frame_side_data(frame).items()}
        return cls(
            (frame.width, frame.height),
            frame.format.name,
            colour,
            _chroma_location(frame).value,
            side_data,
        )

    def new_frame(self) -> av.VideoFrame:
        frame = av.VideoFrame(*self.size, self.layout)
        self.colour.tag(frame)
        _chroma_location(frame).value = self.chroma_location
        for kind, data in self.side_data.items():
            new = function("avutil", "av_frame_new_side_data", _POINTER, _POINTER, _INT, _SIZE)
            if not (item := new(frame_address(frame), kind, len(data))):
                raise MemoryError
            ctypes.memmove(_FrameSideData.from_address(item).data, data, len(data))
        return frame


def _chroma_location(frame: av.VideoFrame) -> ctypes.c_int:
    """PyAV does not expose it. In an AVFrame it follows the other four colour tags."""
    probe = av.VideoFrame(2, 2)
    Colour(color_range=1, color_primaries=9, color_trc=16, colorspace=10).tag(probe)
    with suppress(UnknownLayout, ValueError):
        fields = ctypes.string_at(frame_address(probe), _FRAME_BYTES)
        offset = fields.index(tags := struct.pack("4i", 1, 9, 16, 10)) + len(tags)
        return _INT.from_address(frame_address(frame) + offset)
    return _INT()


def without_side_data(frame: av.VideoFrame, kind: Type) -> av.VideoFrame:
    """Return a second frame of the same data. Only a filter can take side data off."""
    graph = av.filter.Graph()
    entry = graph.add_buffer(None, frame.width, frame.height, frame.format, None, Fraction(1))
    delete = graph.add("sidedata", f"mode=delete:type={kind.value}")
    graph.link_nodes(entry, delete, graph.add("buffersink")).configure()
    graph.vpush(frame)
    return graph.vpull()


def read_side_data(context: av.CodecContext, kind: PktSideDataT) -> bytes | None:
    wanted = packet_sidedata_type_from_literal(kind)
    with suppress(UnknownLayout), _parameters_of(context) as parameters:
        for item in parameters.coded_side_data[: parameters.nb_coded_side_data]:
            if item.type == wanted:
                return ctypes.string_at(item.data, item.size)
    return None


def write_side_data(context: av.CodecContext, kind: PktSideDataT, data: bytes) -> None:
    """Add to an encoder that is not open yet. Its muxer gets the side data from there."""
    arguments = _POINTER, _POINTER, _INT, _SIZE, _INT
    new = function("avcodec", "av_packet_side_data_new", _POINTER, *arguments)
    with _parameters_of(context) as parameters:
        items = ctypes.byref(parameters, _Parameters.coded_side_data.offset)
        count = ctypes.byref(parameters, _Parameters.nb_coded_side_data.offset)
        if not (item := new(items, count, packet_sidedata_type_from_literal(kind), len(data), 0)):
            raise MemoryError
        ctypes.memmove(_SideData.from_address(item).data, data, len(data))
        _apply(parameters, context)


def remove_side_data(context: av.CodecContext, kind: PktSideDataT) -> None:
    remove = function("avcodec", "av_packet_side_data_remove", None, _POINTER, _POINTER, _INT)
    with _parameters_of(context) as parameters:
        count = ctypes.byref(parameters, _Parameters.nb_coded_side_data.offset)
        remove(parameters.coded_side_data, count, packet_sidedata_type_from_literal(kind))
        _apply(parameters, context)


def _apply(parameters: _Parameters, context: av.CodecContext) -> None:
    to_context = function("avcodec", "avcodec_parameters_to_context", _INT, _POINTER, _POINTER)
    if to_context(context_address(context), ctypes.byref(parameters)) < 0:
        raise MemoryError


@contextmanager
def _parameters_of(context: av.CodecContext) -> Iterator[_Parameters]:
    from_context = function("avcodec", "avcodec_parameters_from_context", _INT, _POINTER, _POINTER)
    owned = _POINTER(function("avcodec", "avcodec_parameters_alloc", _POINTER)())
    try:
        if not owned.value or from_context(owned, context_address(context)) < 0:
            raise MemoryError
        yield _Parameters.from_address(owned.value)
    finally:
        function("avcodec", "avcodec_parameters_free", None, _POINTER)(ctypes.byref(owned))
