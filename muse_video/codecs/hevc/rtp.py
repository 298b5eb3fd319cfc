"""HEVC in RTP (RFC 7798), without decoding order numbers."""

from muse_video.codecs.hevc.slice_header import BLA_W_LP, CRA, is_slice
from muse_video.codecs.nal_rtp import NalPayload, Piece
from muse_video.inputs.rtp.packet import RtpPacket
from muse_video.inputs.rtp.sdp import Description

_AP, _FU, _PACI = 48, 49, 50
_OTHER_TYPES = range(32, 41)  # from the VPS to SEI


class HevcPayload(NalPayload):
    codec, encoding = "hevc", "H265"
    header_size, aggregation, fragmentation = 2, _AP, _FU
    type_shift, type_mask = 1, 0x3F
    decoded_types = range(_AP)
    slice_types = frozenset(filter(is_slice, decoded_types))
    random_access_types = range(BLA_W_LP, CRA + 1)
    sprop_names = "sprop-vps", "sprop-sps", "sprop-pps", "sprop-sei"

    @staticmethod
    def is_usual(header: bytes) -> bool:
        forbidden_zero_bit, nal_unit_type = header[0] >> 7, header[0] >> 1 & 0x3F
        nuh_layer_id, nuh_temporal_id_plus1 = int.from_bytes(header) >> 3 & 0x3F, header[1] & 7
        is_known = is_slice(nal_unit_type) or nal_unit_type in _OTHER_TYPES
        return is_known and nuh_temporal_id_plus1 > 0 and not (forbidden_zero_bit or nuh_layer_id)

    @classmethod
    def pieces(cls, packet: RtpPacket) -> list[Piece]:
        payload = packet.payload
        if len(payload) >= 4 and cls.type_of(payload) == _PACI:
            # A and cType restore the header of what it carries, which follows the PHES.
            header = bytes([payload[2] & 0xFE | payload[0] & 1, payload[1]])
            phs_size = int.from_bytes(payload[2:4]) >> 4 & 0x1F
            packet = packet._replace(payload=header + payload[4 + phs_size :])
        return super().pieces(packet)

    @classmethod
    def unsupported(cls, description: Description) -> str | None:
        return "decoding order numbers" if description.number("sprop-max-don-diff") else None
