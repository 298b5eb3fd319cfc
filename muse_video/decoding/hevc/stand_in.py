"""Write a first slice that opens a picture and decodes none of it."""

from collections.abc import Iterable
from dataclasses import replace

from muse_video.decoding.bits import nal, u, ue
from muse_video.decoding.coded import Slice
from muse_video.decoding.hevc.headers import (
    BLA,
    CRA,
    IDR,
    IDR_N,
    INTRA,
    RASL_N,
    RASL_R,
    TRAIL_R,
    Header,
)

# Whatever the parameter sets ask of the rest of an intra slice's header, ones are a valid answer.
# As slice data they are not: the arithmetic decoder stops before the first block.
_REST = "1" * 64


def stand_in(header: Header) -> Slice:
    parameters = header.parameters
    bits = u(header.kind, 7) + u(0, 6) + u(header.layer + 1, 3)
    bits += "1" + "0" * (header.kind >= BLA) + ue(parameters.id) + "0" * parameters.extra_bits
    bits += ue(INTRA) + u(header.shown, parameters.output_flag)
    if header.kind not in (IDR, IDR_N):
        bits += u(header.count_low, header.sequence.count_bits) + header.reference_bits
    return Slice(nal(bits + _REST), 0)


def lost_reference(like: Header, count: int, kept: Iterable[int]) -> Header:
    """Return the header of a lost picture that leaves the pictures `kept` in the decoder."""
    sequence, deltas = like.sequence, sorted(other - count for other in kept)
    past, future = [-d for d in reversed(deltas) if d < 0], [d for d in deltas if d > 0]
    bits = "0" + "0" * bool(sequence.reference_sets) + ue(len(past)) + ue(len(future))
    for distances in (past, future):
        bits += "".join(
            ue(b - a - 1) + "1" for a, b in zip([0, *distances], distances, strict=False)
        )
    if sequence.long_term is not None:
        bits += ue(0) * (2 if sequence.long_term else 1)
    bits += "0" * sequence.temporal_vectors
    # The decoder skips leading pictures unless it has seen the keyframe that they lead.
    kind = CRA if like.kind in (RASL_N, RASL_R) else TRAIL_R
    return replace(like, kind=kind, layer=0, count_low=count, reference_bits=bits, shown=True)
