"""See, and write to, every picture that an FFmpeg decoder allocates. The only use of ctypes.

PyAV does not expose FFmpeg's `get_buffer2` callback, so this finds the codec context inside the
PyAV object and the callback's slot inside the context. Both are verified before it writes.
"""

import ctypes
import sys
import weakref
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np

from muse_video.frame import MACROBLOCK
from muse_video.media.picture import peak, sample_type

_WORD = ctypes.sizeof(ctypes.c_void_p)
_SEARCHED_WORDS = 64  # the slot lies well within this much of AVCodecContext, which is longer
_PRIVATE_WORD = 4  # where AVCodecContext points to the codec's own state
_HEVC_WORDS = 1024  # the stored pictures lie within this much of that state, which is longer
_HEVC_LAYOUTS = 62, 63  # the versions of libavcodec whose private structures are known
_VECTORS = np.dtype(
    [("vectors", "i2", (2, 2)), ("references", "i1", 2), ("lists", "i1")], align=True
)
_REFERENCE_LIST = np.dtype([("frames", "u8", 16), ("counts", "i4", 16), ("rest", "i4", 18)])
_GetBuffer = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int)


class TapUnavailable(Exception):
    """This build of PyAV is not laid out as expected."""


class Buffer(NamedTuple):
    """A decoder's picture at its uncropped size. The arrays keep it alive."""

    planes: tuple[np.ndarray, ...]
    peak: int
    pixel_format: str
    frame: int  # the address of the decoder's AVFrame


class Motion(NamedTuple):
    """What an HEVC decoder keeps of a picture's motion. It is valid until the next packet."""

    blocks: np.ndarray  # the `_VECTORS` that later pictures read: one for each 16x16 block
    reference_lists: np.ndarray  # for each coding unit, the address of its slice's
    order: int  # the picture order count
    reference_counts: np.ndarray  # those in the last slice's two lists


class _HEVCFrame(ctypes.Structure):
    """The leading fields of a structure that is private to FFmpeg."""

    _fields_ = (
        ("frame", ctypes.c_void_p),
        ("unused", ctypes.c_void_p * 3),
        ("vectors", ctypes.c_void_p),
        ("current_lists", ctypes.c_void_p),
        ("reference_lists", ctypes.c_void_p),
        ("units", ctypes.c_int),
        ("order", ctypes.c_int),
    )


class _AVFrame(ctypes.Structure):
    """The leading fields, which have not moved in FFmpeg 8 and 9."""

    _fields_ = (
        ("data", ctypes.c_void_p * 8),
        ("linesize", ctypes.c_int * 8),
        ("extended_data", ctypes.c_void_p),
        ("width", ctypes.c_int),
        ("height", ctypes.c_int),
        ("nb_samples", ctypes.c_int),
        ("format", ctypes.c_int),
    )


@cache
def _ffmpeg() -> tuple[ctypes.CDLL, ctypes.CDLL]:
    """Return the libavcodec and libavutil that PyAV has loaded."""
    if sys.platform == "win32":
        folder = Path(av.__file__).parent.with_name("av.libs")
        codec, util = (
            ctypes.CDLL(str(min(folder.glob(f"{n}-*.dll")))) for n in ("avcodec", "avutil")
        )
    else:
        codec = util = ctypes.CDLL(av.codec.context.__file__)
    codec.avcodec_get_class.restype = ctypes.c_void_p
    util.av_frame_clone.restype, util.av_frame_clone.argtypes = ctypes.c_void_p, [ctypes.c_void_p]
    util.av_get_pix_fmt_name.restype = ctypes.c_char_p
    return codec, util


class Tap:
    """Calls `allocated` with each new picture, before the decoder writes to it.

    The tap must live as long as the context decodes, and the context must use one thread.
    """

    def __init__(self, context: av.CodecContext, allocated: Callable[[Buffer], None]) -> None:
        try:
            codec, _ = _ffmpeg()
            default = ctypes.cast(codec.avcodec_default_get_buffer2, ctypes.c_void_p).value or 0
        except (OSError, AttributeError, ValueError) as error:
            raise TapUnavailable(str(error)) from error
        self._context = _address_of(context)
        slot = _find_slot(self._context, codec.avcodec_get_class(), default)
        allocate = _GetBuffer(default)
        errors: list[BaseException] = []

        def get_buffer(address: int, frame: int, flags: int) -> int:
            status = allocate(address, frame, flags)
            try:
                if status >= 0:
                    allocated(_view(frame))
            except BaseException as error:  # nothing may unwind through FFmpeg
                errors.append(error)
            return status

        self._errors, self._callback = errors, _GetBuffer(get_buffer)
        slot.value = ctypes.cast(self._callback, ctypes.c_void_p).value

    def check(self) -> None:
        """Raise what the callback could not."""
        if self._errors:
            raise self._errors.pop()

    def hevc_motion(self, buffer: Buffer, units: int, vector_size: int) -> Motion | None:
        """Return the motion of a stored picture, or None if it is not where it should be.

        The picture must have so many coding `units`, and a vector every `vector_size` samples.
        """
        if av.library_versions["libavcodec"][0] not in _HEVC_LAYOUTS or _WORD != 8:
            return None
        state = _array(self._context, np.dtype(np.uintp), _SEARCHED_WORDS)[_PRIVATE_WORD].item()
        words = _array(state, np.dtype(np.uintp), _HEVC_WORDS)
        for word in np.flatnonzero(words == buffer.frame).tolist():
            picture = _HEVCFrame.from_address(state + _WORD * word)
            if picture.units == units and picture.vectors and picture.reference_lists:
                rows, columns = (side // vector_size for side in buffer.planes[0].shape)
                every = _array(picture.vectors, _VECTORS, rows * columns).reshape(rows, columns)
                step = MACROBLOCK // vector_size
                lists = _array(picture.reference_lists, np.dtype(np.uintp), units)
                counts = _array(lists[-1].item(), _REFERENCE_LIST, 2)["counts"]
                return Motion(every[::step, ::step], lists, picture.order, counts)
        return None


def _array(address: int, dtype: np.dtype, count: int) -> np.ndarray:
    memory = (ctypes.c_char * (count * dtype.itemsize)).from_address(address)
    return np.frombuffer(memoryview(memory), dtype)


def _address_of(context: av.CodecContext) -> int:
    # After Python's object header come Cython's method table and then the AVCodecContext pointer.
    address = ctypes.c_void_p.from_address(id(context) + object.__basicsize__ + _WORD).value
    if not address or address % _WORD or address < 1 << 16:
        raise TapUnavailable("no codec context where one is expected")
    return address


def _find_slot(address: int, av_class: int, default: int) -> ctypes.c_void_p:
    words = list((ctypes.c_void_p * _SEARCHED_WORDS).from_address(address))
    if words[0] != av_class or words.count(default) != 1:
        raise TapUnavailable("the codec context has an unknown layout")
    return ctypes.c_void_p.from_address(address + _WORD * words.index(default))


class _Reference:
    """One counted reference to a picture's memory."""

    def __init__(self, frame: int) -> None:
        _, util = _ffmpeg()
        clone = ctypes.c_void_p(util.av_frame_clone(frame))
        if not clone:
            raise MemoryError
        weakref.finalize(self, util.av_frame_free, ctypes.pointer(clone)).atexit = False


class _Plane:
    """Lends memory to NumPy, which then holds the reference for as long as any view exists."""

    def __init__(self, reference: _Reference, interface: dict[str, object]) -> None:
        self._reference, self.__array_interface__ = reference, interface


@cache
def _layout(code: int, width: int, height: int) -> tuple[str, int, np.dtype, list[tuple[int, int]]]:
    layout = av.VideoFormat(_ffmpeg()[1].av_get_pix_fmt_name(code).decode(), width, height)
    by_plane = {c.plane: (c.height, c.width) for c in layout.components}
    return layout.name, peak(layout), sample_type(layout), [by_plane[p] for p in sorted(by_plane)]


def _view(address: int) -> Buffer:
    frame, reference = _AVFrame.from_address(address), _Reference(address)
    name, largest, dtype, shapes = _layout(frame.format, frame.width, frame.height)
    planes = []
    for shape, data, stride in zip(shapes, frame.data, frame.linesize, strict=False):
        interface = {
            "version": 3,
            "shape": shape,
            "typestr": dtype.str,
            "data": (data, False),
            "strides": (stride, dtype.itemsize),
        }
        planes.append(np.asarray(_Plane(reference, interface)))
    return Buffer(tuple(planes), largest, name, address)
