"""The ConfigurationRecord of version 3, and each slice's header and footer."""

import zlib
from typing import NamedTuple

from muse_video.codecs.bits import require
from muse_video.codecs.ffv1.range_coder import (
    CONTEXT_SIZE,
    RangeDecoder,
    default_state_transition,
    initial_states,
)

_CUSTOM_STATE_TRANSITION = 2  # as a coder_type
_FOOTER = 8  # bytes of slice_size, error_status and slice_crc_parity
_MOST_SLICES, _MOST_TABLE_SETS, _MOST_CONTEXTS = 1024, 8, 32768
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


class Configuration(NamedTuple):
    state_transition: tuple[int, ...]
    num_h_slices: int
    num_v_slices: int
    ec: int  # 1 where slices have a CRC


def parse_configuration(record: bytes) -> Configuration:
    require(_crc_holds(record))
    transition = default_state_transition()
    reader, states = RangeDecoder(record, transition), initial_states()
    version, _micro_version, coder_type = (reader.ur(states) for _ in range(3))
    require(version == 3)
    if coder_type == _CUSTOM_STATE_TRANSITION:
        transition = (0, *(state + reader.sr(states) for state in transition[1:]))
    reader.ur(states)  # colorspace_type
    reader.ur(states)  # bits_per_raw_sample
    reader.br(states)  # chroma_planes
    reader.ur(states)  # log2_h_chroma_subsample
    reader.ur(states)  # log2_v_chroma_subsample
    reader.br(states)  # extra_plane
    across, down, table_sets = reader.ur(states) + 1, reader.ur(states) + 1, reader.ur(states)
    require(across * down <= _MOST_SLICES and table_sets <= _MOST_TABLE_SETS)
    delta_states = [initial_states() for _ in range(CONTEXT_SIZE)]
    for context_count in [_context_count(reader) for _ in range(table_sets)]:
        if reader.br(states):  # states_coded
            for own in delta_states * context_count:
                reader.sr(own)  # initial_state_delta
    return Configuration(transition, across, down, reader.ur(states))


def is_keyframe(frame: bytes) -> bool:
    return RangeDecoder(frame, default_state_transition()).br(initial_states())


def intact_slices(frame: bytes, configuration: Configuration) -> list[tuple[slice, slice]]:
    """Return the rows and columns of the slice raster that each slice with a right CRC covers."""
    found, end, count = [], len(frame), 0
    while end:
        require(end >= _FOOTER and count < _MOST_SLICES)
        start = end - _FOOTER - int.from_bytes(frame[end - _FOOTER : end - _FOOTER + 3])
        require(0 <= start < end - _FOOTER)
        if _crc_holds(frame[start:end]):
            reader = RangeDecoder(frame[start:end], configuration.state_transition)
            if not start:
                reader.br(initial_states())  # keyframe
            states = initial_states()
            x, y, width, height = (reader.ur(states) for _ in range(4))  # the sizes less 1
            found.append((slice(y, y + height + 1), slice(x, x + width + 1)))
        end, count = start, count + 1
    return found


def _context_count(reader: RangeDecoder) -> int:
    """Read a QuantizationTableSet."""
    scale = 1
    for _ in range(5):
        states, covered, levels = initial_states(), 0, 0
        while covered < 128:
            covered, levels = covered + reader.ur(states) + 1, levels + 1
        scale *= 2 * levels - 1
    require(scale <= _MOST_CONTEXTS)
    return (scale + 1) // 2


def _crc_holds(data: bytes) -> bool:
    # zlib has the same polynomial, but takes the low bit first and inverts its register.
    return zlib.crc32(data.translate(_MIRRORED), 0xFFFFFFFF) == 0xFFFFFFFF
