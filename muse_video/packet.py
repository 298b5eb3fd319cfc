"""Bytes of one track, as its container delivers them."""

from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import av
from av.packet import PacketSideData, PktSideDataT, packet_sidedata_type_from_literal

SideData = tuple[tuple[PktSideDataT, bytes], ...]

# Where a programme's clock starts anew, its timestamps go on at least once this much later, and
# keep their remainder. So all tracks can tell which clock a timestamp is on. It is over four days.
TIME_BASE_SPACING = Fraction(1 << 35, 90000)


class Timestamps(NamedTuple):
    """In seconds, on the file's clock."""

    pts: Fraction | None = None
    dts: Fraction | None = None
    duration: Fraction | None = None
    discard: bool = False  # an edit list skips it
    after_pause: bool = False  # the transport shows that any hole just before it is no loss
    has_slot: bool = True  # a stand-in may only be there for the decoder
    # The times of the lost pictures around this one; None unless an index lists every picture.
    lost_nearby: tuple[Fraction, ...] | None = None


@dataclass(frozen=True)
class Packet:
    """A frame, or where the container does not frame the track, any run of its bytes.

    One without data stands for a frame of sound that did not arrive whole.
    """

    track: int  # the index of its stream
    data: bytes
    timestamps: Timestamps | None = None  # None where it continues the packet before it
    after_gap: bool = False  # bytes of its track were lost just before it
    keyframe: bool = False
    side_data: SideData = ()
    lost_bytes: int = 0  # in that gap, where the transport gives an estimate
    truncated: bool = False  # it is a frame whose end is known to be lost
    ends_nal_unit: bool = False  # so a gap after it takes nothing from its last one


def to_av_packet(data: bytes, side_data: SideData = ()) -> av.Packet:
    packet: av.Packet = av.Packet(len(data))  # unlike Packet(data), this has FFmpeg's padding
    packet.update(data)
    for kind, content in side_data:
        item = PacketSideData(packet_sidedata_type_from_literal(kind), len(content))  # type: ignore[call-arg]
        item.update(content)
        packet.set_sidedata(item, move=True)
    return packet
