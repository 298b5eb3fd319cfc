"""H.264 in RTP (RFC 6184), in the single NAL unit and non-interleaved modes."""

from muse_video.codecs.h264.slice_header import NAL_IDR, NAL_SLICE
from muse_video.codecs.nal_rtp import NalPayload
from muse_video.inputs.rtp.sdp import Description

_STAP_A, _FU_A = 24, 28
_USUAL_TYPES = {NAL_SLICE, *range(NAL_IDR, 16), 20}  # no data partitions
_INTERLEAVED_MODE = 2


class H264Payload(NalPayload):
    codec, encoding = "h264", "H264"
    header_size, aggregation, fragmentation = 1, _STAP_A, _FU_A
    type_shift, type_mask = 0, 0x1F
    decoded_types = range(1, _STAP_A)
    slice_types, random_access_types = (NAL_SLICE, NAL_IDR), (NAL_IDR,)
    sprop_names = ("sprop-parameter-sets",)

    @staticmethod
    def is_usual(header: bytes) -> bool:
        return header[0] & 0x9F in _USUAL_TYPES  # with the forbidden_zero_bit

    @classmethod
    def unsupported(cls, description: Description) -> str | None:
        is_interleaved = description.number("packetization-mode") == _INTERLEAVED_MODE
        return "the interleaved packetization mode" if is_interleaved else None
