"""Splicing MPEG-2: new pictures under the stream's own sequence header, and a GOP closed."""

from collections.abc import Sequence

from muse_video.codecs.access_unit import AccessUnit, RandomAccess, Slice, nal_units_of
from muse_video.codecs.bits import flag, pack, u, unpack
from muse_video.codecs.mpeg2 import syntax
from muse_video.codecs.mpeg2.syntax import GOP, PICTURE, SEQUENCE_HEADER, is_slice
from muse_video.codecs.nal_units import join_nal_units, split_packet
from muse_video.codecs.splicing import Budget, Copier, Encoder, NalCopier, Scan, StartCodeSplicing

_SEQUENCE_DISPLAY_EXTENSION = 2
_PEAK_RATE = 1.25  # times the stream's
_GOP_LENGTH = 30
# Where fields are, in bits from the start code's value
_BIT_RATE, _VBV_BUFFER_SIZE, _LOAD_MATRICES = 40, 59, 70
_TEMPORAL_REFERENCE, _CLOSED_GOP = 8, 33
_TOP_FIELD_FIRST, _REPEAT_FIRST_FIELD = 32, 38
_NO_TIME_CODE = u(0, 12) + flag(1) + u(0, 12)  # with its marker_bit


class Mpeg2Splicing(StartCodeSplicing):
    """Any sequence header may differ from the sample entry's, so that stays as it is."""

    def copier(self, key: AccessUnit | None) -> Copier:
        if key and key.random_access != RandomAccess.IDR:
            return _ClosedGop(key, self)
        return NalCopier(key, self)

    def frame(self, nal_units: Sequence[bytes], parameter_sets: Sequence[bytes] = ()) -> bytes:
        has_own = any(unit[0] == SEQUENCE_HEADER for unit in nal_units)
        return join_nal_units(nal_units if has_own else (*parameter_sets, *nal_units))

    def encoder(self, like: AccessUnit, budget: Budget) -> Encoder:
        sequence = like.header.picture_header.sequence
        limit = 400 * _field(sequence.units[0], _BIT_RATE, 18)
        rate = round(_PEAK_RATE * budget.bit_rate)
        buffer = 16384 * _field(sequence.units[0], _VBV_BUFFER_SIZE, 10)
        rate = min(rate, limit) if limit > budget.bit_rate else rate
        options = {
            "b": rate,
            "maxrate": max(rate, min(limit, 2 * rate)),
            "bufsize": max(buffer, budget.largest_picture, rate // 10),
            "qmin": 2,
            "g": 1 if budget.is_intra_only else _GOP_LENGTH,
            "bf": 2 if self._video.reorder_depth and budget.reorders else 0,
            "mbd": "rd",
            "trellis": 1,
        }
        as_text = {name: str(value) for name, value in options.items()}
        return Encoder("mpeg2video", as_text, not sequence.progressive_sequence)

    def adopt(self, packet: bytes, original: AccessUnit, key: AccessUnit) -> bytes:
        units = split_packet(packet)
        start = next(n for n, unit in enumerate(units) if unit[0] == PICTURE)
        picture_header, coding_extension, *slices = units[start:]
        headers = [unit for unit in units[:start] if unit[0] == GOP]
        if units[0][0] == SEQUENCE_HEADER:
            headers[:0] = _sequence_headers(key)
        return self.frame(
            [*headers, picture_header, coding_extension, *_captions(original), *slices]
        )

    def scan(self, unit: AccessUnit) -> Scan | None:
        headers = (each.header.picture_header for each in unit.slices if not each.stand_in)
        if not (header := next(headers, None)) or header.is_guessed:
            return None
        flags = u(header.flags, 9)
        top_field_first = flags[0] if header.field is None else flag(unit.slices[0].field == 0)
        # With repeat_first_field, chroma_420_type and progressive_frame
        return Scan(top_field_first + flags[6:])

    def with_scan(self, adopted: bytes, scan: Scan) -> bytes:
        units = split_packet(adopted)
        at = next(n for n, unit in enumerate(units) if unit[0] == PICTURE) + 1
        units[at] = _with_bits(units[at], _TOP_FIELD_FIRST, scan.flags[0])
        units[at] = _with_bits(units[at], _REPEAT_FIRST_FIELD, scan.flags[1:])
        return self.frame(units)

    def without_earlier_picture(self, preceding: Sequence[bytes]) -> list[bytes]:
        last = max((n for n, unit in enumerate(preceding) if unit[0] == PICTURE), default=0)
        kept, is_of_picture = [], False
        for unit in preceding[:last]:
            if unit[0] in (SEQUENCE_HEADER, GOP, PICTURE):
                is_of_picture = unit[0] == PICTURE
            if not is_of_picture:
                kept.append(unit)
        return [*kept, *preceding[last:]]


class _ClosedGop(NalCopier):
    """Without its leading B pictures, an open GOP is closed, and counts from its I picture."""

    def __init__(self, key: AccessUnit, splicing: StartCodeSplicing) -> None:
        super().__init__(key, splicing)
        self._offset: int = key.header.picture_header.temporal_reference

    def rewritten(self, unit: AccessUnit) -> Sequence[Slice]:
        is_key = unit is self.key
        if not is_key and unit.header.picture_header.closed_gop is not None:
            self._offset = 0
        if not (is_key or self._offset):
            return unit.slices
        first, *others = (
            each._replace(preceding=tuple(map(self._renumbered, each.preceding)))
            for each in unit.slices
        )
        return [first._replace(preceding=_closed(first.preceding)) if is_key else first, *others]

    def _renumbered(self, unit: bytes) -> bytes:
        if unit[0] != PICTURE:
            return unit
        temporal_reference = _field(unit, _TEMPORAL_REFERENCE, 10) - self._offset
        return _with_bits(unit, _TEMPORAL_REFERENCE, u(temporal_reference, 10))


def _closed(headers: Sequence[bytes]) -> tuple[bytes, ...]:
    """Return what precedes an I picture's slices, with a GOP header that says it is closed."""
    closed_gop, broken_link = flag(1), flag(0)
    if any(unit[0] == GOP for unit in headers):
        return tuple(
            _with_bits(unit, _CLOSED_GOP, closed_gop + broken_link) if unit[0] == GOP else unit
            for unit in headers
        )
    at = max(n for n, unit in enumerate(headers) if unit[0] == PICTURE)
    return *headers[:at], pack(u(GOP, 8) + _NO_TIME_CODE + closed_gop + broken_link), *headers[at:]


def _sequence_headers(key: AccessUnit) -> list[bytes]:
    """Return the stream's own, which may not change, but with the default quantiser matrices."""
    header, *extension = key.parameter_sets
    bits = u(_field(header, 0, _LOAD_MATRICES), _LOAD_MATRICES) + flag(0) + flag(0)
    preceding = key.slices[0].preceding
    display = [unit for unit in preceding if _is_extension(unit, _SEQUENCE_DISPLAY_EXTENSION)]
    return [pack(bits), *extension, *display[-1:]]


def _captions(original: AccessUnit) -> list[bytes]:
    """Return the user data of a picture: its captions and its AFD."""
    found, in_picture = [], False
    for unit in nal_units_of(original.slices):
        if _is_extension(unit, syntax.PICTURE_CODING_EXTENSION) or is_slice(unit[0]):
            in_picture = not is_slice(unit[0])
        elif in_picture and unit[0] == syntax.USER_DATA:
            found.append(unit)
    return found


def _is_extension(unit: bytes, identifier: int) -> bool:
    return unit[0] == syntax.EXTENSION and len(unit) > 1 and unit[1] >> 4 == identifier


def _field(unit: bytes, start: int, count: int) -> int:
    return int(unpack(unit + bytes(9))[start : start + count], 2)


def _with_bits(unit: bytes, start: int, bits: str) -> bytes:
    old = unpack(unit)
    return pack(old[:start] + bits + old[start + len(bits) :])
