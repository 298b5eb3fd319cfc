"""The slices that a guess is made from, and how they read under a candidate."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

from muse_video.codecs.bits import BadSyntax, Reader, pack, require
from muse_video.codecs.h264.dpb import PocCounter
from muse_video.codecs.h264.settings import Settings, parameter_sets
from muse_video.codecs.h264.slice_header import (
    NAL_IDR,
    NAL_SLICE,
    B,
    H264Parser,
    SliceHeader,
    read_poc_deltas,
)

MAX_QP = 51
_MAX_PICTURES = 320


class RawSlice(NamedTuple):
    """A slice, and the fields that come before any that depends on a parameter set."""

    data: bytes
    first_mb_in_slice: int
    slice_type: int
    pic_parameter_set_id: int
    next_bits: int  # sixteen, which start with frame_num

    @property
    def is_idr(self) -> bool:
        return self.data[0] & 31 == NAL_IDR

    @property
    def is_reference(self) -> bool:
        return self.data[0] >> 5 > 0


Picture = Sequence[RawSlice]  # a frame or a field


class Parsed(NamedTuple):
    """A slice header to its very end."""

    header: SliceHeader
    slice_qp_delta: int
    bits: str
    tail: tuple[int, int]  # where slice_qp_delta starts and ends

    @property
    def states_sizes(self) -> bool:
        """num_ref_idx_active_override_flag"""
        header, sps = self.header, self.header.sps
        if header.intra or not header.pps:
            return False
        bits = Reader(pack(self.bits))
        bits.u(header.offsets.pic_order_cnt_lsb + sps.log2_max_pic_order_cnt_lsb)
        read_poc_deltas(bits, sps, header.pps, header.field is not None)
        bits.u(header.slice_type == B)  # direct_spatial_mv_pred_flag
        return bits.flag()


def pictures_in(nal_units: Iterable[bytes]) -> list[Picture]:
    """Return them from the first IDR picture on."""
    pictures: list[list[RawSlice]] = []
    for unit in nal_units:
        if not (raw := _raw_slice(unit)):
            continue
        if raw.first_mb_in_slice and pictures:
            pictures[-1].append(raw)
        elif len(pictures) == _MAX_PICTURES:
            break
        elif not raw.first_mb_in_slice and (pictures or raw.is_idr):
            pictures.append([raw])
    return list(pictures)


def has_b_slices(pictures: Iterable[Picture]) -> bool:
    return any(each.slice_type == B for picture in pictures for each in picture)


def _raw_slice(unit: bytes) -> RawSlice | None:
    if unit[0] & 0x9F in (NAL_SLICE, NAL_IDR):
        bits = Reader(unit[1:32] + bytes(2), escaped=True)
        with suppress(BadSyntax):
            return RawSlice(unit, bits.ue(), bits.ue(9) % 5, bits.ue(254), bits.u(16))
    return None


class SliceReader:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._parser = settings, H264Parser()
        for unit in parameter_sets(settings):
            self._parser.read(unit)

    def read(self, raw: RawSlice) -> Parsed | None:
        """Return None if no encoder would have written that."""
        with suppress(BadSyntax):
            header = self._parser.read(raw.data)
            assert isinstance(header, SliceHeader)
            return self._read_tail(raw, header)
        return None

    def _read_tail(self, raw: RawSlice, header: SliceHeader) -> Parsed:
        is_cabac, bits = self._settings.entropy_coding_mode_flag, Reader(raw.data, escaped=True)
        bits.u(header.offsets.after_marking)
        if is_cabac and not header.intra:
            bits.ue(2)  # cabac_init_idc
        start, slice_qp_delta = bits.position, bits.se()
        tail = start, bits.position
        require(abs(slice_qp_delta) <= MAX_QP)
        # disable_deblocking_filter_idc, and the offsets of alpha and beta
        if self._settings.deblocking_filter_control_present_flag and bits.ue(2) != 1:
            require(abs(bits.se()) <= 6 and abs(bits.se()) <= 6)
        while is_cabac and bits.position % 8:
            require(bits.flag())  # cabac_alignment_one_bit
        return Parsed(header, slice_qp_delta, bits.since(0), tail)


def first_slices(settings: Settings, pictures: Iterable[Picture]) -> list[Parsed]:
    """Return that of each picture, up to the first that cannot be read."""
    reader, parsed = SliceReader(settings), []
    for picture in pictures:
        if not (each := reader.read(picture[0])):
            break
        parsed.append(each)
    return parsed


def largest_keyframe(settings: Settings, pictures: Sequence[Picture]) -> Sequence[Picture]:
    """Return the IDR frame with the most detail, or its two fields."""
    starts = (index for index, picture in enumerate(pictures) if picture[0].is_idr)
    start = max(starts, key=lambda index: sum(len(each.data) for each in pictures[index]))
    parsed = SliceReader(settings).read(pictures[start][0])
    return pictures[start : start + (2 if parsed and parsed.header.field is not None else 1)]


def picture_order(headers: Iterable[SliceHeader]) -> list[int]:
    """Return the POC of each picture."""
    counter, pocs = PocCounter(), []
    for header in headers:
        counts = counter.count(header)
        pocs.append(min(counter.reset(counts) if header.resets else counts))
    return pocs


def possible_init_qps(parsed: Sequence[Parsed]) -> range:
    """Return the values of pic_init_qp that leave every slice's QP in range."""
    deltas = [0, *(each.slice_qp_delta for each in parsed)]
    return range(-min(deltas), MAX_QP + 1 - max(deltas))
