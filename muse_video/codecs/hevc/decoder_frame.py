"""Find a stored picture's motion vectors, in a structure that is private to FFmpeg.

Every bound comes from FFmpeg's own state: the size of the pool that it took a table from. Nothing
here trusts the parameter sets as this package reads them, since the two readers may disagree.
"""

import ctypes
from functools import cache
from typing import NamedTuple

import av
import numpy as np

from muse_video.frame import MACROBLOCK
from muse_video.support.libav import WORD, UnknownLayout, array_at, function, word_at

KNOWN_VERSIONS = 62, 63  # of libavcodec
_PRIV_DATA_WORD = 4  # in AVCodecContext
_SEARCHED_WORDS = 1024  # the DPB lies within this much of HEVCContext, which is longer
_MV_FIELD = np.dtype([("mv", "i2", (2, 2)), ("ref_idx", "i1", 2), ("pred_flag", "i1")], align=True)
_REF_PIC_LIST = np.dtype([("ref", "u8", 16), ("list", "i4", 16), ("rest", "i4", 18)])


class StoredMotion(NamedTuple):
    """Views of the decoder's memory, which are valid until the next packet."""

    blocks: np.ndarray  # the MvField that later pictures read, for each 16x16 block
    rpl_tab: np.ndarray  # for each CTU, the address of its slice's reference lists
    poc: int
    reference_pocs: np.ndarray  # those in the last slice's two lists


class _HEVCFrame(ctypes.Structure):
    """The leading fields."""

    _fields_ = (
        ("f", ctypes.c_void_p),
        ("unused", ctypes.c_void_p * 3),
        ("tab_mvf", ctypes.c_void_p),
        ("refPicList", ctypes.c_void_p),
        ("rpl_tab", ctypes.c_void_p),
        ("ctb_count", ctypes.c_int),
        ("poc", ctypes.c_int),
    )


def stored_motion(context: int, frame: int, shape: tuple[int, ...]) -> StoredMotion | None:
    """Return the motion of the AVFrame at the address `frame`, if the DPB holds it at this size."""
    if av.library_versions["libavcodec"][0] not in KNOWN_VERSIONS or WORD != 8:
        return None
    if not (picture := _find(context, frame, shape)):
        return None
    try:
        table_bytes, rpl_bytes = _pooled_size(picture.tab_mvf), _pooled_size(picture.rpl_tab)
    except UnknownLayout:
        return None
    for pu_size in (4, 8, 16):
        rows, columns = (side // pu_size for side in shape)
        if rows * columns * _MV_FIELD.itemsize == table_bytes:
            break
    else:
        return None
    if not 0 < picture.ctb_count * WORD <= rpl_bytes:
        return None
    table = array_at(picture.tab_mvf, _MV_FIELD, rows * columns).reshape(rows, columns)
    rpl_tab = array_at(picture.rpl_tab, np.dtype(np.uintp), picture.ctb_count)
    reference_pocs = array_at(rpl_tab[-1].item(), _REF_PIC_LIST, 2)["list"]
    step = MACROBLOCK // pu_size
    return StoredMotion(table[::step, ::step], rpl_tab, picture.poc, reference_pocs)


def _find(context: int, frame: int, shape: tuple[int, ...]) -> _HEVCFrame | None:
    state = word_at(context + _PRIV_DATA_WORD * WORD)
    words = array_at(state, np.dtype(np.uintp), _SEARCHED_WORDS)
    ctb_counts = {-(-shape[0] // size) * -(-shape[1] // size) for size in (16, 32, 64)}
    for word in np.flatnonzero(words == frame).tolist():
        picture = _HEVCFrame.from_address(state + WORD * word)
        if picture.ctb_count in ctb_counts and picture.tab_mvf and picture.rpl_tab:
            return picture
    return None


def _pooled_size(address: int) -> int:
    """Return the size of an object from an AVRefStructPool, which is the pool's first field."""
    return word_at(word_at(address - _distance_to_pool()))


@cache
def _distance_to_pool() -> int:
    """Learn, on a pool of our own, how far before an object its pool's address is kept."""
    pointer, size = ctypes.c_void_p, 12345
    allocate = function(
        "avutil", "av_refstruct_pool_alloc", pointer, ctypes.c_size_t, ctypes.c_uint
    )
    pool = pointer(allocate(size, 0))
    entry = pointer(function("avutil", "av_refstruct_pool_get", pointer, pointer)(pool))
    if not (pool.value and entry.value):
        raise MemoryError
    distances = range(WORD, 9 * WORD, WORD)
    found = next((d for d in distances if word_at(entry.value - d) == pool.value), None)
    has_size = word_at(pool.value) == size
    for owned in (entry, pool):
        function("avutil", "av_refstruct_unref", None, pointer)(ctypes.byref(owned))
    if not (found and has_size):
        raise UnknownLayout("an AVRefStructPool has an unknown layout")
    return found
