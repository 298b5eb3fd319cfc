"""Reach the FFmpeg libraries that PyAV has loaded, for what PyAV does not expose."""

import ctypes
import sys
from functools import cache
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np

WORD = ctypes.sizeof(ctypes.c_void_p)
_malloc_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


class UnknownLayout(Exception):
    """This build of PyAV or FFmpeg is not laid out as expected."""


class Libraries(NamedTuple):
    avcodec: ctypes.CDLL
    avutil: ctypes.CDLL


@cache
def _libraries() -> Libraries:
    if sys.platform != "win32":
        return Libraries(*[ctypes.CDLL(av.codec.context.__file__)] * 2)
    folder = Path(av.__file__).parent.with_name("av.libs")
    paths = (min(folder.glob(f"{name}-*.dll")) for name in Libraries._fields)
    return Libraries(*(ctypes.CDLL(str(path)) for path in paths))


@cache
def function(
    library: str, name: str, result: type | None, *arguments: type
) -> "ctypes._FuncPointer":
    """Return an exported function of "avcodec" or "avutil", with these C types."""
    try:
        return ctypes.CFUNCTYPE(result, *arguments)((name, getattr(_libraries(), library)))
    except (OSError, AttributeError, ValueError) as error:
        raise UnknownLayout(str(error)) from error


def context_address(context: av.CodecContext) -> int:
    """Return the address of a PyAV object's AVCodecContext, once it has proved to be one."""
    # After Python's object header come Cython's method table and then the pointer.
    address = word_at(id(context) + object.__basicsize__ + WORD)
    if address % WORD or address < 1 << 16:
        raise UnknownLayout("no codec context where one is expected")
    if word_at(address) != function("avcodec", "avcodec_get_class", ctypes.c_void_p)():
        raise UnknownLayout("the codec context has an unknown layout")
    return address


def frame_address(frame: av.VideoFrame) -> int:
    """Return the address of a PyAV object's AVFrame, once it has proved to be one."""
    address = word_at(id(frame) + object.__basicsize__ + WORD)
    if address % WORD or address < 1 << 16 or word_at(address) != frame.planes[0].buffer_ptr:
        raise UnknownLayout("no frame where one is expected")
    return address


def trim_heap() -> None:
    """Give freed memory back to the system, which glibc does not do for a fragmented heap."""
    if _malloc_trim:
        _malloc_trim(0)


def word_at(address: int) -> int:
    return ctypes.c_size_t.from_address(address).value


def array_at(address: int, dtype: np.dtype, count: int) -> np.ndarray:
    """Return a view of FFmpeg's memory. It does not keep that memory alive."""
    memory = (ctypes.c_char * (count * dtype.itemsize)).from_address(address)
    return np.frombuffer(memoryview(memory), dtype)
