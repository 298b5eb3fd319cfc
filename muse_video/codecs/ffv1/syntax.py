"""The ConfigurationRecord of version 3, and each slice's header and footer."""

import zlib
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from muse_video.codecs.bits import require

_CONTEXT_SIZE = 32
_MOST_OVERREAD = 2  # bytes

_CUSTOM_STATE_TRANSITION = 2  # as a coder_type
_FOOTER = 8  # bytes of slice_size, error_status and slice_crc_parity
_MOST_SLICES, _MOST_TABLE_SETS, _MOST_CONTEXTS = 1024, 8, 32768
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def _initial_states() -> list[int]:
    return [128] * _CONTEXT_SIZE


@cache
def _default_state_transition() -> tuple[int, ...]:
    """Return the RFC's table, in which each 1 takes the odds of a 1 a twentieth towards certain."""
    table, odds, state = [0] * 256, 0.5, 128
    while state < 248:
        odds += (1 - odds) / 20
        table[state] = max(round(256 * odds), state + 1)
        state = table[state]
    for state in range(8, 249):
        rise = (256 - state + (9 if state < 96 else 10)) // 20  # it rounds the low halves down
        table[state] = table[state] or min(state + max(rise, 1), 248)
    return tuple(table)


class RangeDecoder:
    """It is here only to read headers. br, ur and sr are the RFC's descriptors."""

    def __init__(self, data: bytes, state_transition: Sequence[int]) -> None:
        self._data, self._one_state = data, state_transition
        self._low, self._range, self._position = int.from_bytes(data[:2]), 0xFF00, 2

    def br(self, states: list[int], index: int = 0) -> bool:
        state = states[index]
        require(0 < state < 256)
        share = self._range * state >> 8
        self._range -= share
        if bit := self._low >= self._range:
            self._low, self._range = self._low - self._range, share
        states[index] = self._one_state[state] if bit else 256 - self._one_state[256 - state]
        if self._range < 0x100:
            require(self._position < len(self._data) + _MOST_OVERREAD)
            byte = int.from_bytes(self._data[self._position : self._position + 1])
            self._low, self._range = self._low << 8 | byte, self._range << 8
            self._position += 1
        return bit

    def ur(self, states: list[int]) -> int:
        if self.br(states):
            return 0
        exponent, value = 0, 1
        while self.br(states, 1 + min(exponent, 9)):
            exponent += 1
            require(exponent < 32)
        for place in reversed(range(exponent)):
            value = 2 * value + self.br(states, 22 + min(place, 9))
        return value

    def sr(self, states: list[int]) -> int:
        value = self.ur(states)
        return -value if value and self.br(states, 11 + min(value.bit_length() - 1, 10)) else value


class Configuration(NamedTuple):
    state_transition: tuple[int, ...]
    num_h_slices: int
    num_v_slices: int
    ec: int  # 1 where slices have a CRC


def parse_configuration(record: bytes) -> Configuration:
    require(_crc_holds(record))
    transition = _default_state_transition()
    reader, states = RangeDecoder(record, transition), _initial_states()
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
    delta_states = [_initial_states() for _ in range(_CONTEXT_SIZE)]
    for context_count in [_context_count(reader) for _ in range(table_sets)]:
        if reader.br(states):  # states_coded
            for own in delta_states * context_count:
                reader.sr(own)  # initial_state_delta
    return Configuration(transition, across, down, reader.ur(states))


def is_keyframe(frame: bytes) -> bool:
    return RangeDecoder(frame, _default_state_transition()).br(_initial_states())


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
                reader.br(_initial_states())  # keyframe
            states = _initial_states()
            x, y, width, height = (reader.ur(states) for _ in range(4))  # the sizes less 1
            found.append((slice(y, y + height + 1), slice(x, x + width + 1)))
        end, count = start, count + 1
    return found


def _context_count(reader: RangeDecoder) -> int:
    """Read a QuantizationTableSet."""
    scale = 1
    for _ in range(5):
        states, covered, levels = _initial_states(), 0, 0
        while covered < 128:
            covered, levels = covered + reader.ur(states) + 1, levels + 1
        scale *= 2 * levels - 1
    require(scale <= _MOST_CONTEXTS)
    return (scale + 1) // 2


def _crc_holds(data: bytes) -> bool:
    # zlib has the same polynomial, but takes the low bit first and inverts its register.
    return zlib.crc32(data.translate(_MIRRORED), 0xFFFFFFFF) == 0xFFFFFFFF
