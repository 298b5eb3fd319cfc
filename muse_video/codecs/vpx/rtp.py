"""VP8 in RTP (RFC 7741)."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from muse_video.inputs.rtp.packet import RtpPacket
from muse_video.inputs.rtp.payload_format import VideoPayload, mostly
from muse_video.inputs.rtp.sdp import Description
from muse_video.packet import Packet, Timestamps

_X, _RESERVED, _S, _PID = 0x80, 0x48, 0x10, 0x07  # the first byte of the payload descriptor
_I, _L, _T_OR_K = 0x80, 0x40, 0x30  # its extension
_M = 0x80  # the PictureID has 15 bits
_START_CODE = b"\x9d\x01\x2a"  # of a key frame, after the frame tag
_MAX_FRAME_BYTES = 1 << 24


class Vp8Payload(VideoPayload):
    """Gives whole frames, and of one that lacks a packet, the bytes before that."""

    codec, encoding, framed = "vp8", "VP8", True

    def __init__(self, track: int, description: Description | None) -> None:
        super().__init__(track, description)
        self._data = bytearray()
        self._timestamps = Timestamps()
        self._after_gap = False

    @property
    def is_within_unit(self) -> bool:
        return bool(self._data)

    @classmethod
    def is_valid(cls, packet: RtpPacket) -> bool:
        payload = packet.payload
        has_tag = not _starts_frame(payload) or _has_frame_tag(_frame_bytes(payload))
        return has_tag and not payload[0] & _RESERVED

    @classmethod
    def adjoin(cls, first: RtpPacket, second: RtpPacket) -> bool:
        has_ended = second.timestamp != first.timestamp or first.marker
        return _starts_frame(second.payload) == has_ended

    @classmethod
    def recognises(cls, packets: Sequence[RtpPacket]) -> bool:
        frames = [_frame_bytes(p.payload) for p in packets if _starts_frame(p.payload)]
        starts_fit = [
            cls.adjoin(first, second)
            for first, second in pairwise(packets)
            if second.sequence_number == first.sequence_number + 1
        ]
        return (
            mostly([not packet.payload[0] & _RESERVED for packet in packets])
            and mostly([_has_frame_tag(frame) for frame in frames])
            and mostly(starts_fit or [True])
        )

    @classmethod
    def payloads(cls, picture: Sequence[bytes], size: int) -> Iterator[bytes]:
        frame = b"".join(picture)
        for at in range(0, len(frame), size - 1):
            yield bytes([0 if at else _S]) + frame[at : at + size - 1]

    def read(self, packet: RtpPacket, timestamps: Timestamps, after_gap: bool) -> Iterator[Packet]:
        starts = _starts_frame(packet.payload)
        is_cut = after_gap or len(self._data) > _MAX_FRAME_BYTES
        if is_cut or starts:
            yield from self._finish(truncated=is_cut)
        self._after_gap |= is_cut
        if starts:
            self._timestamps = timestamps
        if starts or self._data:
            self._data += _frame_bytes(packet.payload)
        if packet.marker:
            yield from self._finish(packet.truncated)

    def flush(self) -> Iterator[Packet]:
        return self._finish(truncated=True)

    def _finish(self, truncated: bool) -> Iterator[Packet]:
        data, self._data = bytes(self._data), bytearray()
        if data:
            after_gap, self._after_gap = self._after_gap, False
            is_key = not data[0] & 1
            yield Packet(self.track, data, self._timestamps, after_gap, is_key, truncated=truncated)


def _starts_frame(payload: bytes) -> bool:
    return payload[0] & (_S | _PID) == _S


def _frame_bytes(payload: bytes) -> bytes:
    """Return what follows the payload descriptor."""
    first, extension, picture_id = payload[:3].ljust(3, b"\0")
    if not first & _X:
        return payload[1:]
    size = 2 + bool(extension & _L) + bool(extension & _T_OR_K)
    if extension & _I:
        size += 2 if picture_id & _M else 1
    return payload[size:]


def _has_frame_tag(frame: bytes) -> bool:
    if len(frame) < 3:
        return False
    is_interframe, version = frame[0] & 1, frame[0] >> 1 & 7
    return version <= 3 and bool(is_interframe or frame[3:6] == _START_CODE)
