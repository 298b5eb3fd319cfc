"""What the payload formats of H.264 and HEVC share: single, aggregated and fragmented NAL units."""

import base64
import re
from abc import abstractmethod
from collections.abc import Container, Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import ClassVar, NamedTuple

from muse_video.codecs.bits import START_CODE
from muse_video.inputs.rtp.packet import RtpPacket
from muse_video.inputs.rtp.payload_format import VideoPayload, mostly
from muse_video.inputs.rtp.sdp import Description
from muse_video.packet import Packet, Timestamps

_PREFIX = b"\0" + START_CODE
_START_BIT, _END_BIT = 0x80, 0x40  # of the FU header
_NEVER_IN_UNIT = re.compile(rb"\0\0[\0-\2]")  # emulation prevention rules it out


class Piece(NamedTuple):
    """A NAL unit or a fragment of one."""

    header: bytes  # the unit's
    data: bytes  # what follows that
    starts: bool = True
    ends: bool = True


class NalPayload(VideoPayload):
    """Gives an Annex B byte stream, in which a gap lies at the byte where packets are missing.

    Attributes:
        header_size: Of a NAL unit, and of a payload.
        type_shift, type_mask: Where nal_unit_type is in the first byte of that header.
        aggregation, fragmentation: The types of those payloads.
        decoded_types: Those of NAL units that may reach a decoder. Others are ignored.
        sprop_names: The parameters of SDP that hold parameter sets, in the decoder's order.
    """

    framed = False
    header_size: ClassVar[int]
    type_shift: ClassVar[int]
    type_mask: ClassVar[int]
    aggregation: ClassVar[int]
    fragmentation: ClassVar[int]
    decoded_types: ClassVar[range]
    slice_types: ClassVar[Container[int]]
    random_access_types: ClassVar[Container[int]]
    sprop_names: ClassVar[tuple[str, ...]]

    def __init__(self, track: int, description: Description | None) -> None:
        super().__init__(track, description)
        self._out_of_band = b"".join(_PREFIX + unit for unit in self._parameter_sets())
        self._timestamp: int | None = None  # of the last NAL unit
        self._is_within_unit = self._after_gap = False

    @property
    def is_within_unit(self) -> bool:
        return self._is_within_unit

    @classmethod
    def type_of(cls, header: bytes) -> int:
        return header[0] >> cls.type_shift & cls.type_mask

    @classmethod
    def with_type(cls, header: bytes, fu_header: int) -> bytes:
        """Return the header with the type that is in the low bits of `fu_header`."""
        others = header[0] & ~(cls.type_mask << cls.type_shift)
        return bytes([others | (fu_header & cls.type_mask) << cls.type_shift]) + header[1:]

    @staticmethod
    @abstractmethod
    def is_usual(header: bytes) -> bool:
        """Tell whether an ordinary stream has such NAL units."""

    @classmethod
    def pieces(cls, packet: RtpPacket) -> list[Piece]:
        """Return what a packet holds: nothing, if it is malformed."""
        payload, size = packet.payload, cls.header_size
        if len(payload) < size:
            return []
        header, rest = payload[:size], payload[size:]
        if cls.type_of(header) == cls.aggregation:
            return cls._aggregated(rest, packet.truncated)
        if cls.type_of(header) != cls.fragmentation:
            return [Piece(header, rest, ends=not packet.truncated)]
        if not rest:
            return []
        starts, ends = rest[0] & _START_BIT > 0, rest[0] & _END_BIT > 0 and not packet.truncated
        return [Piece(cls.with_type(header, rest[0]), rest[1:], starts, ends)]

    @classmethod
    def _aggregated(cls, data: bytes, truncated: bool) -> list[Piece]:
        pieces, at = [], 0
        while at + 2 + cls.header_size <= len(data):
            size = int.from_bytes(data[at : at + 2])
            unit, at = data[at + 2 : at + 2 + size], at + 2 + size
            if size >= cls.header_size:
                header, rest = unit[: cls.header_size], unit[cls.header_size :]
                pieces.append(Piece(header, rest, ends=len(unit) == size))
        is_whole = at <= len(data) and not any(data[at:])  # some senders fill up with zeros
        return pieces if is_whole or truncated else []

    @classmethod
    def is_valid(cls, packet: RtpPacket) -> bool:
        pieces = cls.pieces(packet)
        are_valid = (cls.is_usual(p.header) and not _NEVER_IN_UNIT.search(p.data) for p in pieces)
        return bool(pieces) and all(are_valid)

    @classmethod
    def adjoin(cls, first: RtpPacket, second: RtpPacket) -> bool:
        earlier, later = cls.pieces(first), cls.pieces(second)
        if first.truncated or not (earlier and later):
            return True
        last, following = earlier[-1], later[0]
        if last.ends or following.starts:
            return last.ends and following.starts
        return cls.type_of(last.header) == cls.type_of(following.header)

    @classmethod
    def recognises(cls, packets: Sequence[RtpPacket]) -> bool:
        held = [cls.pieces(packet) for packet in packets]
        are_usual = [bool(each) and all(cls.is_usual(p.header) for p in each) for each in held]
        fragments_join = [
            cls.adjoin(first, second)
            for first, second in pairwise(packets)
            if second.sequence_number == first.sequence_number + 1
        ]
        has_slice = any(cls.type_of(p.header) in cls.slice_types for each in held for p in each)
        return has_slice and mostly(are_usual) and mostly(fragments_join or [True])

    @classmethod
    def payloads(cls, picture: Sequence[bytes], size: int) -> Iterator[bytes]:
        for unit in picture:
            if len(unit) <= size:
                yield unit
                continue
            header, step = unit[: cls.header_size], size - cls.header_size - 1
            for at in range(cls.header_size, len(unit), step):
                flags = _START_BIT * (at == cls.header_size) | _END_BIT * (at + step >= len(unit))
                fu_header = bytes([flags | cls.type_of(header)])
                yield cls.with_type(header, cls.fragmentation) + fu_header + unit[at : at + step]

    def read(self, packet: RtpPacket, timestamps: Timestamps, after_gap: bool) -> Iterator[Packet]:
        pieces = self.pieces(packet)
        if after_gap or not pieces:
            self._is_within_unit, self._after_gap = False, True
        for piece in pieces:
            if self.type_of(piece.header) not in self.decoded_types:
                continue
            if piece.starts:
                yield self._start(piece, packet.timestamp, timestamps)
            elif self._is_within_unit:
                yield Packet(self.track, piece.data, ends_nal_unit=piece.ends)
            else:  # without its start, a fragment cannot be decoded
                self._after_gap |= self._timestamp is not None
                continue
            self._is_within_unit = not piece.ends

    def _start(self, piece: Piece, timestamp: int, timestamps: Timestamps) -> Packet:
        data, self._out_of_band = self._out_of_band + _PREFIX + piece.header + piece.data, b""
        starts_picture, self._timestamp = timestamp != self._timestamp, timestamp
        after_gap, self._after_gap = self._after_gap, False
        return Packet(
            self.track,
            data,
            timestamps if starts_picture else None,
            after_gap,
            self.type_of(piece.header) in self.random_access_types,
            ends_nal_unit=piece.ends,
        )

    def _parameter_sets(self) -> Iterator[bytes]:
        parameters = self.description.parameters if self.description else {}
        for name in self.sprop_names:
            for text in parameters.get(name, "").split(","):
                with suppress(ValueError):
                    if unit := base64.b64decode(text + "==").removeprefix(_PREFIX):
                        yield unit
