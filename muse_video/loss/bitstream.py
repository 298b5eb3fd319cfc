"""Damage to compressed video, which spreads as real damage does."""

import re
from dataclasses import dataclass
from itertools import pairwise
from typing import BinaryIO

import numpy as np

from muse_video.errors import MuseVideoError
from muse_video.loss.channels import Channel
from muse_video.loss.model import LossModel
from muse_video.media.transport import PACKET

DATAGRAM = 7 * PACKET
_IS_SLICE = {
    "h264": lambda first: first & 31 in (1, 5),
    "hevc": lambda first: first >> 1 < 22,
    "mpeg2video": lambda first: 1 <= first <= 0xAF,
}


@dataclass(kw_only=True)
class BitstreamLoss(LossModel):
    """Damages each picture's packet, or the finished file.

    Options:
        slices: Encode the clip again, with this many slices a picture. 0 keeps its bitstream.
    """

    slices: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.slices < 0:
            raise MuseVideoError("slices must not be negative")

    def damage(self, data: bytes, codec: str, length_size: int, channel: Channel) -> bytes:
        """Return what arrives of a picture. `length_size` is 0 if its units have start codes."""
        return data


class Packets(BitstreamLoss):
    """Slices that travel in a packet each, as over RTP."""

    unit = "slices"

    def damage(self, data: bytes, codec: str, length_size: int, channel: Channel) -> bytes:
        if codec not in _IS_SLICE:
            raise MuseVideoError(
                f"{codec} has no slice packets; encode again with packets:slices=8"
            )
        units, prefix = _units(data, length_size), length_size or 3
        slices = np.array([len(u) > prefix and _IS_SLICE[codec](u[prefix]) for u in units], bool)
        lost = slices.copy()
        lost[slices] = channel.draw(int(slices.sum()))
        if lost[slices].all():
            return b""
        return b"".join(unit for unit, gone in zip(units, lost, strict=True) if not gone)


class Pictures(BitstreamLoss):
    """Whole coded pictures, references and keyframes included."""

    unit = "pictures"

    def damage(self, data: bytes, codec: str, length_size: int, channel: Channel) -> bytes:
        return b"" if channel.draw(1)[0] else data


@dataclass(kw_only=True)
class Bits(BitstreamLoss):
    """Flipped bits in the video's data."""

    unit = "bits"
    rate: float = 3e-6

    def damage(self, data: bytes, codec: str, length_size: int, channel: Channel) -> bytes:
        return (np.frombuffer(data, np.uint8) ^ np.packbits(channel.draw(8 * len(data)))).tobytes()


@dataclass(kw_only=True)
class Datagrams(BitstreamLoss):
    """UDP datagrams of a transport stream: seven packets each, sound and tables included."""

    unit = "datagrams"
    rate: float = 0.02

    def send(self, sent: BinaryIO, received: BinaryIO, exposed: range, channel: Channel) -> None:
        """Copy a transport stream. Only datagrams within the `exposed` bytes can be lost."""
        while datagram := sent.read(DATAGRAM):
            end = sent.tell()
            if not (end in exposed and end - DATAGRAM in exposed and channel.draw(1)[0]):
                received.write(datagram)


def _units(data: bytes, length_size: int) -> list[bytes]:
    if length_size:
        starts = [0]
        while (at := starts[-1]) < len(data):
            starts.append(at + length_size + int.from_bytes(data[at : at + length_size]))
    else:
        starts = [0, *(match.start() for match in re.finditer(b"\0\0\1", data)), len(data)]
    return [data[start:end] for start, end in pairwise(starts) if end > start]
