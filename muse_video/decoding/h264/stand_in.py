"""Write a flat intra picture that takes a lost one's place in the decoder's reference store."""

from muse_video.decoding.bits import nal, se, u, ue
from muse_video.decoding.coded import Slice
from muse_video.decoding.h264.headers import IDR, INTRA, NON_IDR, PPS, Header, Sequence

_PARAMETERS_ID = 255  # the last one, which encoders leave free


def stand_in(header: Header) -> Slice:
    """Return one slice that covers the frame or field with this header's numbering.

    It is intra so that later B pictures do not take its vectors for real motion.
    """
    sequence, idr = header.sequence, header.idr_id is not None
    bits = "0" + u(header.reference, 2) + u(IDR if idr else NON_IDR, 5)
    bits += ue(0) + ue(INTRA) + ue(_PARAMETERS_ID) + u(header.frame_num, sequence.frame_num_bits)
    if not sequence.frames_only:
        bits += "0" if header.field is None else f"1{header.field}"
    if header.idr_id is not None:
        bits += ue(header.idr_id)
    bits += u(header.count_low, sequence.count_bits) + se(0) * sequence.count_deltas
    if header.reference:
        bits += "00" if idr else "0"  # sliding-window marking
    bits += se(0) + ue(1)  # slice_qp_delta, deblocking off
    unit = nal(bits + _macroblocks(sequence, header.field))
    return Slice(unit, 0, header.field, headers=(_parameters(sequence),))


def _parameters(sequence: Sequence) -> bytes:
    """Return a picture parameter set for CAVLC, whichever entropy coder the stream uses."""
    bits = "011" + u(PPS, 5) + ue(_PARAMETERS_ID) + ue(sequence.id)
    return nal(bits + "00" + ue(0) * 3 + "000" + se(0) * 3 + "100")


def _macroblocks(sequence: Sequence, field: int | None) -> str:
    chroma_mode = ue(0) if sequence.chroma_format in (1, 2) else ""
    no_coefficients = "111" if sequence.chroma_format == 3 else "1"
    flat = ue(3) + chroma_mode + se(0) + no_coefficients  # Intra 16x16 with DC prediction
    count = sequence.columns * sequence.rows
    if field is not None:
        return flat * (count // 2)
    return ("0" + 2 * flat) * (count // 2) if sequence.mbaff else flat * count
