"""Parameter sets and the start of slice headers (ITU-T H.265, clause 7.3)."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from muse_video.decoding.bits import Reader, require
from muse_video.media.source import MAX_PIXELS

TRAIL_R, RADL_N, RASL_N, RASL_R, BLA, IDR, IDR_N, CRA = 1, 6, 8, 9, 16, 19, 20, 21
VPS, SPS, PPS, END_OF_SEQUENCE, PREFIX_SEI = 32, 33, 34, 36, 39
INTRA = 2
_RECOVERY_POINT = 6
_HEADER_BYTES = 128

References = dict[int, bool]  # order count relative to the picture: whether it predicts from it


@dataclass(frozen=True)
class Sequence:
    chroma_format: int
    width: int
    height: int
    crop: tuple[int, int]
    count_bits: int
    unit_size: int
    vector_size: int  # of the smallest block with a motion vector
    sao: bool
    reference_sets: list[References]
    long_term: int | None  # how many candidates are listed, or None where there are none at all
    temporal_vectors: bool

    @property
    def units(self) -> int:
        return -(-self.width // self.unit_size) * -(-self.height // self.unit_size)


class Parameters(NamedTuple):
    id: int
    sequence_id: int
    dependent_slices: bool
    output_flag: bool
    extra_bits: int


@dataclass(frozen=True)
class Header:
    sequence: Sequence
    parameters: Parameters
    parameter_sets: tuple[bytes, ...]
    kind: int
    layer: int  # temporal
    count_low: int
    references: References
    reference_bits: str  # the reference picture sets and the temporal vector flag, as coded
    vector_size: int | None  # set if it is certain, and later pictures predict from the vectors
    address: int = 0
    intra: bool = True
    shown: bool = True
    recovery_point: bool = False
    after_end: bool = False
    field: None = None

    @property
    def picture(self) -> tuple[int, int, str]:
        return self.kind, self.count_low, self.reference_bits


class Parser:
    def __init__(self) -> None:
        self._sequences: dict[int, Sequence] = {}
        self._parameters: dict[int, Parameters] = {}
        self._units: dict[tuple[int, int], bytes] = {}
        self._vector_sizes: set[int] = set()
        self._last: Header | None = None
        self._recovery_point = self._ended = False

    def read(self, unit: bytes) -> Header | None:
        bits = Reader.of_nal(unit, _HEADER_BYTES if unit[0] >> 1 < VPS else 4096)
        kind, spatial_layer, layer = bits.u(7), bits.u(6), bits.u(3) - 1
        require(spatial_layer == 0 and layer >= 0)
        if kind <= RASL_R or BLA <= kind <= CRA:
            self._last = self._read_slice(bits, kind, layer)
            self._recovery_point = self._ended = False
            return self._last
        require(VPS <= kind <= END_OF_SEQUENCE or kind == PREFIX_SEI)
        if kind == VPS:
            self._units[kind, bits.u(4)] = unit
        elif kind == SPS:
            own_id, sequence = _read_sequence(bits)
            self._sequences[own_id], self._units[kind, own_id] = sequence, unit
            self._vector_sizes.add(sequence.vector_size)
        elif kind == PPS:
            parameters = Parameters(bits.ue(63), bits.ue(15), bits.flag(), bits.flag(), bits.u(3))
            self._parameters[parameters.id], self._units[kind, parameters.id] = parameters, unit
        self._recovery_point |= kind == PREFIX_SEI and bits.u(8) == _RECOVERY_POINT
        self._ended |= kind == END_OF_SEQUENCE
        return None

    def _read_slice(self, bits: Reader, kind: int, layer: int) -> Header:
        first = bits.flag()
        bits.u(kind >= BLA)  # no_output_of_prior_pics_flag
        require((parameters_id := bits.ue()) in self._parameters)
        parameters = self._parameters[parameters_id]
        require(parameters.sequence_id in self._sequences)
        sequence = self._sequences[parameters.sequence_id]
        dependent = not first and parameters.dependent_slices and bits.flag()
        address = 0 if first else bits.u((sequence.units - 1).bit_length())
        require(first or 0 < address < sequence.units)
        if dependent:
            require(self._last and self._last.address < address)
            assert self._last
            return replace(self._last, address=address)
        bits.u(parameters.extra_bits)
        intra = bits.ue(2) == INTRA
        require(intra or kind < BLA)
        shown = not parameters.output_flag or bits.flag()
        idr = kind in (IDR, IDR_N)
        count_low = 0 if idr else bits.u(sequence.count_bits)
        start = bits.position
        references = {} if idr else _read_references(bits, sequence)
        # A decoder that rejected a damaged parameter set may still go by an earlier one.
        certain = len(self._vector_sizes) == 1
        return Header(
            sequence=sequence,
            parameters=parameters,
            parameter_sets=tuple(unit for _, unit in sorted(self._units.items())),
            kind=kind,
            layer=layer,
            count_low=count_low,
            references=references,
            reference_bits=bits.since(start),
            vector_size=sequence.vector_size if certain and sequence.temporal_vectors else None,
            address=address,
            intra=intra,
            shown=shown,
            recovery_point=self._recovery_point,
            after_end=self._ended,
        )


def _read_sequence(bits: Reader) -> tuple[int, Sequence]:
    _, sub_layers, _ = bits.u(4), bits.u(3), bits.flag()
    bits.u(96)  # the general profile, tier and level
    present = [(bits.flag(), bits.flag()) for _ in range(sub_layers)]
    bits.u(2 * (8 - sub_layers) if sub_layers else 0)
    bits.u(sum(88 * profile + 8 * level for profile, level in present))
    own_id, chroma_format = bits.ue(15), bits.ue(3)
    require(chroma_format < 3 or not bits.flag())  # FFmpeg does not decode separate planes
    width, height = bits.ue(), bits.ue()
    require(0 < width * height <= MAX_PIXELS)
    left, _, top, _ = [bits.ue() for _ in range(4)] if bits.flag() else [0] * 4
    bits.ue(8), bits.ue(8)  # bit depths
    count_bits = bits.ue(12) + 4
    for _ in range(3 * (sub_layers + 1 if bits.flag() else 1)):
        bits.ue()
    smallest = 8 << bits.ue(3)
    unit_size = smallest << bits.ue(3)
    require(16 <= unit_size <= 64)
    bits.ue(), bits.ue(), bits.ue(), bits.ue()  # transform sizes and depths
    if bits.flag() and bits.flag():
        _skip_scaling_lists(bits)
    _, sao = bits.flag(), bits.flag()
    if bits.flag():  # PCM
        bits.u(8), bits.ue(), bits.ue(), bits.flag()
    sets: list[References] = []
    for _ in range(bits.ue(64)):
        sets.append(_read_set(bits, sets, in_slice=False))
    long_term = bits.ue(32) if bits.flag() else None
    bits.u((long_term or 0) * (count_bits + 1))
    crop = top << (chroma_format == 1), left << (chroma_format in (1, 2))
    return own_id, Sequence(
        chroma_format,
        width,
        height,
        crop,
        count_bits,
        unit_size,
        smallest // 2,
        sao,
        sets,
        long_term,
        bits.flag(),
    )


def _skip_scaling_lists(bits: Reader) -> None:
    for size, lists in enumerate((6, 6, 6, 2)):
        for _ in range(lists):
            for _ in range((min(64, 16 << 2 * size) + (size > 1)) if bits.flag() else 1):
                bits.ue()


def _read_references(bits: Reader, sequence: Sequence) -> References:
    sets = sequence.reference_sets
    if bits.flag():
        require((index := bits.u((len(sets) - 1).bit_length())) < len(sets))
        references = sets[index]
    else:
        references = _read_set(bits, sets, in_slice=True)
    if sequence.long_term is not None:
        listed = bits.ue(32) if sequence.long_term else 0
        for index in range(listed + bits.ue(32)):
            bits.u(
                (sequence.long_term - 1).bit_length() if index < listed else sequence.count_bits + 1
            )
            if bits.flag():
                bits.ue()
    bits.u(sequence.temporal_vectors)
    return references


def _read_set(bits: Reader, earlier: list[References], in_slice: bool) -> References:
    """Read a short-term reference picture set: past pictures, then future ones, nearest first."""
    references: References = {}
    if earlier and bits.flag():
        base = earlier[-1 - (bits.ue(len(earlier) - 1) if in_slice else 0)]
        shift = (-1 if bits.flag() else 1) * (bits.ue(32767) + 1)
        for delta in (*base, 0):
            if ((used := bits.flag()) or bits.flag()) and delta + shift:
                references[delta + shift] = used
    else:
        for sign, count in ((-1, bits.ue(16)), (1, bits.ue(16))):
            delta = 0
            for _ in range(count):
                delta += sign * (bits.ue(32767) + 1)
                references[delta] = bits.flag()
    return dict(sorted(references.items(), key=lambda item: (item[0] > 0, abs(item[0]))))
