"""Sequence, GOP, picture and slice headers (clause 6.2), read and written."""

from typing import NamedTuple

from muse_video.codecs.access_unit import Slice
from muse_video.codecs.anchors import INTRA, B
from muse_video.codecs.bits import BadSyntax, MissingParameterSet, Reader, flag, pack, require, u
from muse_video.codecs.grouping import Role

# The values of start codes
PICTURE, LAST_SLICE, USER_DATA, SEQUENCE_HEADER = 0x00, 0xAF, 0xB2, 0xB3
EXTENSION, SEQUENCE_END, GOP = 0xB5, 0xB7, 0xB8
_SEQUENCE_EXTENSION, PICTURE_CODING_EXTENSION = 1, 8
FRAME = 3  # picture_structure; 1 is the top field and 2 the bottom
UNUSED_F_CODE = 15
_TOP_FIELD_FIRST, _REPEAT_FIRST_FIELD, _PROGRESSIVE_FRAME = 1 << 8, 1 << 2, 1
_FAILING_SLICE = b"\1\0\xff\xff"  # the first row, with the forbidden quantiser_scale_code 0


class SequenceHeader(NamedTuple):
    units: tuple[bytes, ...]  # with its extension, as they arrived
    mb_width: int
    mb_rows: int  # no slice lies below these
    progressive_sequence: bool = False

    @property
    def coded_rows(self) -> int:
        """Of macroblocks in a frame (6.3.3)."""
        height, fields = int.from_bytes(self.units[0][2:4]) & 0xFFF, 2 - self.progressive_sequence
        return fields * -(-height // (16 * fields))


class PictureHeader(NamedTuple):
    """With its picture coding extension."""

    sequence: SequenceHeader
    temporal_reference: int
    picture_coding_type: int
    f_code: tuple[int, ...] = (UNUSED_F_CODE,) * 4  # forward and backward, x and y
    intra_dc_precision: int = 0
    picture_structure: int = FRAME
    flags: int = 0  # from top_field_first to progressive_frame
    closed_gop: bool | None = None  # None unless a GOP header came just before
    serial: int = 0  # tells pictures with equal headers apart
    is_guessed: bool = False  # it was lost, and this one lets its slices decode

    @property
    def field(self) -> int | None:
        return None if self.picture_structure == FRAME else self.picture_structure - 1

    @property
    def interlaced(self) -> bool:
        return not self.flags & _PROGRESSIVE_FRAME

    @property
    def fields_shown(self) -> int:
        """How long the frame lasts, in field periods (6.3.10)."""
        if not self.flags & _REPEAT_FIRST_FIELD:
            return 2
        if not self.sequence.progressive_sequence:
            return 3
        return 6 if self.flags & _TOP_FIELD_FIRST else 4

    def units(self) -> tuple[bytes, bytes]:
        """Write the header and its extension."""
        header = u(PICTURE, 8)
        header += u(self.temporal_reference, 10)
        header += u(self.picture_coding_type, 3)
        header += u(0xFFFF, 16)  # vbv_delay
        for _ in range(self.picture_coding_type - 1):
            header += flag(0) + u(7, 3)  # full_pel_vector and f_code, which only MPEG-1 uses
        header += flag(0)  # extra_bit_picture
        extension = u(EXTENSION, 8)
        extension += u(PICTURE_CODING_EXTENSION, 4)
        extension += "".join(u(f_code, 4) for f_code in self.f_code)
        extension += u(self.intra_dc_precision, 2)
        extension += u(self.picture_structure, 2)
        extension += u(self.flags, 9)
        extension += flag(0)  # composite_display_flag
        return pack(header), pack(extension)


class SliceHeader(NamedTuple):
    picture_header: PictureHeader  # the last one seen, if the slice is orphaned
    address: int = 0
    orphaned: bool = False  # its picture's header was lost

    @property
    def picture(self) -> int:
        return self.picture_header.serial

    @property
    def intra(self) -> bool:
        return self.picture_header.picture_coding_type == INTRA and not self.orphaned

    @property
    def field(self) -> int | None:
        return self.picture_header.field


def stand_in(like: PictureHeader, picture_structure: int = FRAME) -> Slice:
    """Return an intra picture with this temporal_reference, whose one slice fails at once."""
    header = like._replace(
        picture_coding_type=INTRA,
        f_code=(UNUSED_F_CODE,) * 4,
        picture_structure=picture_structure,
    )
    # FFmpeg rejects a packet that is too short to hold a picture of skipped macroblocks.
    padding = b"\xff" * (like.sequence.mb_width * like.sequence.mb_rows // 32)
    return Slice(
        _FAILING_SLICE + padding,
        0,
        header.field,
        SliceHeader(header),
        stand_in=True,
        preceding=header.units(),
    )


class Mpeg2Parser:
    has_zero_byte = False

    def __init__(self) -> None:
        self._sequence: SequenceHeader | None = None
        self._opened: PictureHeader | None = None  # a header that waits for its extension
        self._picture: PictureHeader | None = None
        self._closed_gop: bool | None = None
        self._orphaned, self._serial = False, 0
        self._addresses = [-1, -1]  # of the last two slices

    def read(self, nal_unit: bytes) -> SliceHeader | Role:
        start_code, bits = nal_unit[0], Reader(nal_unit[1:12])
        if is_slice(start_code):
            return self._read_slice(start_code - 1, bits)
        if start_code == PICTURE:
            self._read_picture_header(bits)
            return Role.DELIMITER
        if start_code == SEQUENCE_HEADER:
            width, height = bits.u(12), bits.u(12)
            require(width and height)
            self._sequence = SequenceHeader((nal_unit,), -(-width // 16), height // 16 + 2)
        elif start_code == GOP:
            bits.u(25)  # time_code
            self._closed_gop = bits.flag()
        elif start_code == EXTENSION:
            self._read_extension(nal_unit, bits)
        else:
            require(start_code in (USER_DATA, SEQUENCE_END))
        return Role.SUFFIX if start_code == SEQUENCE_END else Role.PREFIX

    def starts_picture(self, nal_unit: bytes) -> bool:
        return nal_unit[0] == PICTURE

    def _read_picture_header(self, bits: Reader) -> None:
        temporal_reference, picture_coding_type = bits.u(10), bits.u(3)
        require(INTRA <= picture_coding_type <= B)
        if not self._sequence:
            raise MissingParameterSet
        self._serial += 1
        self._opened = PictureHeader(
            self._sequence,
            temporal_reference,
            picture_coding_type,
            closed_gop=self._closed_gop,
            serial=self._serial,
        )

    def _read_extension(self, nal_unit: bytes, bits: Reader) -> None:
        extension_start_code_identifier = bits.u(4)
        if extension_start_code_identifier == _SEQUENCE_EXTENSION and self._sequence:
            bits.u(8)  # profile_and_level_indication
            units = self._sequence.units[0], nal_unit
            self._sequence = self._sequence._replace(units=units, progressive_sequence=bits.flag())
        elif extension_start_code_identifier == PICTURE_CODING_EXTENSION:
            if not self._opened:
                raise BadSyntax
            picture = self._opened._replace(
                f_code=tuple(bits.u(4) for _ in range(4)),
                intra_dc_precision=bits.u(2),
                picture_structure=bits.u(2),
                flags=bits.u(9),
            )
            require(picture.picture_structure)
            self._picture, self._opened, self._closed_gop = picture, None, None
            self._addresses, self._orphaned = [-1, -1], False

    def _read_slice(self, row: int, bits: Reader) -> SliceHeader:
        if not self._picture:
            raise MissingParameterSet
        sequence = self._picture.sequence
        require(row < sequence.mb_rows)
        require(bits.u(5))  # quantiser_scale_code
        while bits.flag():  # extra_bit_slice
            bits.u(8)
        address = row * sequence.mb_width + min(_read_column(bits), sequence.mb_width - 1)
        before_last, last = self._addresses
        if before_last < address <= last and not self._opened:
            raise BadSyntax  # this or the last slice has a damaged start code
        if address <= last or self._opened:
            self._serial += 1
            self._picture = self._picture._replace(serial=self._serial)
            self._opened, self._orphaned, last = None, True, -1
        self._addresses = [last, address]
        return SliceHeader(self._picture, address, self._orphaned)


def is_slice(start_code: int) -> bool:
    return PICTURE < start_code <= LAST_SLICE


def _read_column(bits: Reader) -> int:
    """Decode the first macroblock_address_increment (table B-1), less one."""
    column = 0
    while True:
        zeros = 0
        while not bits.flag():
            zeros += 1
        if zeros == 7:  # an escape
            bits.u(3)
            column += 33
        elif zeros < 4:
            return column + (2 * zeros - bits.u(1) if zeros else 0)
        elif zeros == 4:
            return column + (8 - bits.u(1) if bits.flag() else 12 - bits.u(2))
        elif zeros == 5:
            if bits.flag():
                return column + 14 - bits.u(1)
            code = bits.u(3)
            return column + (22 - code if code >= 2 else 24 - 2 * code - bits.u(1))
        else:
            require(zeros == 6)
            return column + (32 - bits.u(3) if bits.flag() else 33)
