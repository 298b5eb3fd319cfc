"""Parameter sets and slice headers (ITU-T H.264, clause 7.3)."""

from dataclasses import dataclass, field
from typing import NamedTuple

from muse_video.decoding.bits import Reader, require
from muse_video.media.source import MAX_PIXELS

NON_IDR, IDR, SEI, SPS, PPS, DELIMITER = 1, 5, 6, 7, 8, 9
P, B, INTRA, SP, SI = range(5)
_RECOVERY_POINT = 6
_HIGH_PROFILES = {44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244}
_HEADER_BYTES = 256


@dataclass(frozen=True)
class Sequence:
    unit: bytes
    id: int
    chroma_format: int
    frame_num_bits: int
    count_type: int
    count_bits: int
    count_deltas: bool
    gaps_allowed: bool
    columns: int
    rows: int
    frames_only: bool
    mbaff: bool
    crop: tuple[int, int]


class Parameters(NamedTuple):
    unit: bytes
    sequence_id: int
    bottom_count: bool
    references: tuple[int, int]
    weighted: dict[int, bool]  # by slice type
    redundant_count: bool


@dataclass(frozen=True)
class Header:
    """A slice header. Two compare equal if they belong to the same picture."""

    sequence: Sequence = field(compare=False)
    parameter_sets: tuple[bytes, ...] = field(compare=False)
    idr_id: int | None
    reference: bool
    frame_num: int
    count_low: int
    address: int = field(default=0, compare=False)
    intra: bool = field(default=True, compare=False)
    bipredictive: bool = field(default=False, compare=False)
    resets: bool = field(default=False, compare=False)  # memory management operation 5
    recovery_point: bool = field(default=False, compare=False)
    field: int | None = None

    @property
    def picture(self) -> "Header":
        return self


class Parser:
    def __init__(self) -> None:
        self._sequences: dict[int, Sequence] = {}
        self._parameters: dict[int, Parameters] = {}
        self._recovery_point = False

    def read(self, unit: bytes) -> Header | None:
        kind = unit[0] & 0x9F
        if kind in (NON_IDR, IDR):
            return self._read_slice(unit)
        require(kind in (SEI, SPS, PPS, DELIMITER))
        if kind == SPS:
            sequence = _read_sequence(unit)
            self._sequences[sequence.id] = sequence
        elif kind == PPS:
            self._read_parameters(unit)
        elif kind == SEI:
            self._recovery_point |= _has_recovery_point(unit)
        return None

    def _read_parameters(self, unit: bytes) -> None:
        bits = Reader.of_nal(unit[1:], _HEADER_BYTES)
        own_id, sequence_id = bits.ue(255), bits.ue(31)
        bits.flag()  # entropy_coding_mode_flag
        bottom_count = bits.flag()
        bits.ue(0)  # FFmpeg does not decode slice groups
        references = bits.ue(31) + 1, bits.ue(31) + 1
        weighted = dict.fromkeys((P, SP), bits.flag()) | {B: bits.u(2) == 1}
        bits.se(), bits.se(), bits.se(), bits.u(2)  # quantisers, deblocking, constrained intra
        self._parameters[own_id] = Parameters(
            unit, sequence_id, bottom_count, references, weighted, bits.flag()
        )

    def _read_slice(self, unit: bytes) -> Header:
        bits = Reader.of_nal(unit[1:], _HEADER_BYTES)
        reference, idr = unit[0] >> 5 > 0, unit[0] & 31 == IDR
        address, kind, parameters_id = bits.ue(), bits.ue(9) % 5, bits.ue(255)
        require(parameters_id in self._parameters)
        parameters = self._parameters[parameters_id]
        require(parameters.sequence_id in self._sequences)
        sequence = self._sequences[parameters.sequence_id]
        frame_num = bits.u(sequence.frame_num_bits)
        parity = bits.u(1) if not sequence.frames_only and bits.flag() else None
        halved = parity is not None or sequence.mbaff
        require(address < sequence.columns * sequence.rows >> halved)
        require(not idr or (reference and kind in (INTRA, SI)))
        idr_id = bits.ue(65535) if idr else None
        count_low = bits.u(sequence.count_bits)
        if sequence.count_deltas:
            bits.se()
        if (
            parameters.bottom_count
            and parity is None
            and (sequence.count_bits or sequence.count_deltas)
        ):
            bits.se()
        require(not parameters.redundant_count or bits.ue() == 0)
        _skip_prediction(bits, kind, parameters, sequence)
        recovery_point, self._recovery_point = self._recovery_point, False
        return Header(
            sequence=sequence,
            parameter_sets=(
                *(known.unit for known in self._sequences.values()),
                *(known.unit for known in self._parameters.values()),
            ),
            idr_id=idr_id,
            reference=reference,
            frame_num=frame_num,
            count_low=count_low,
            address=address,
            intra=kind in (INTRA, SI),
            bipredictive=kind == B,
            resets=reference and not idr and _read_marking(bits),
            recovery_point=recovery_point,
            field=parity,
        )


def _read_sequence(unit: bytes) -> Sequence:
    bits = Reader.of_nal(unit[1:], 4096)
    profile, _, own_id = bits.u(8), bits.u(16), bits.ue(31)
    chroma_format = 1
    if profile in _HIGH_PROFILES:
        chroma_format = bits.ue(3)
        require(chroma_format < 3 or not bits.flag())  # FFmpeg does not decode separate planes
        bits.ue(6), bits.ue(6), bits.flag()  # bit depths, lossless mode
        if bits.flag():
            for index in range(8 if chroma_format < 3 else 12):
                _skip_scaling_list(bits, 16 if index < 6 else 64)
    frame_num_bits, count_type = bits.ue(12) + 4, bits.ue(2)
    count_bits = bits.ue(12) + 4 if count_type == 0 else 0
    count_deltas = count_type == 1 and not bits.flag()
    if count_type == 1:
        bits.se(), bits.se()
        for _ in range(bits.ue(255)):
            bits.se()
    bits.ue(16)  # max_num_ref_frames
    gaps_allowed, columns, map_rows = bits.flag(), bits.ue() + 1, bits.ue() + 1
    frames_only = bits.flag()
    mbaff = not frames_only and bits.flag()
    rows = map_rows * (2 - frames_only)
    require(columns * rows * 256 <= MAX_PIXELS)
    bits.flag()  # direct_8x8_inference_flag
    left, _, top = (bits.ue(), bits.ue(), bits.ue()) if bits.flag() else (0, 0, 0)
    crop = top * (2 - frames_only) << (chroma_format == 1), left << (chroma_format in (1, 2))
    return Sequence(
        unit, own_id, chroma_format, frame_num_bits, count_type, count_bits, count_deltas,
        gaps_allowed, columns, rows, frames_only, mbaff, crop,
    )  # fmt: skip


def _skip_scaling_list(bits: Reader, size: int) -> None:
    scale = 8 if bits.flag() else 0
    for _ in range(size):
        scale = scale and (scale + bits.se()) % 256


def _skip_prediction(bits: Reader, kind: int, parameters: Parameters, sequence: Sequence) -> None:
    """Skip the reference lists and the weight table."""
    lists = {P: 1, SP: 1, B: 2}.get(kind, 0)
    if kind == B:
        bits.flag()  # direct_spatial_mv_pred_flag
    sizes = list(parameters.references[:lists])
    if lists and bits.flag():
        sizes = [bits.ue(31) + 1 for _ in sizes]
    for _ in sizes:
        if bits.flag():
            while bits.ue(3) != 3:
                bits.ue()
    if parameters.weighted.get(kind):
        values_per_weight = (2, 4) if sequence.chroma_format else (2,)
        for _ in values_per_weight:
            bits.ue(7)
        for values in values_per_weight * sum(sizes):
            for _ in range(values * bits.flag()):
                bits.se()


def _read_marking(bits: Reader) -> bool:
    """Tell whether the picture empties the reference store and restarts the counts."""
    resets = False
    if bits.flag():
        while operation := bits.ue(6):
            resets |= operation == 5
            for _ in range({3: 2, 5: 0}.get(operation, 1)):
                bits.ue()
    return resets


def _has_recovery_point(unit: bytes) -> bool:
    data, at = unit.replace(b"\0\0\3", b"\0\0"), 1
    while at + 2 < len(data) and data[at] != _RECOVERY_POINT:
        at += 1
        while at + 1 < len(data) and data[at] == 255:
            at += 256
        at += data[at] + 1
    return at + 2 < len(data)
