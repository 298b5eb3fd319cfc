"""Decode across a stretch that was encoded anew, as a player will, and check both of its joins."""

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import av
import numpy as np

from muse_video.codecs.access_unit import AccessUnit
from muse_video.codecs.codec import Codec
from muse_video.codecs.known import codec_named
from muse_video.codecs.splicing import Assembler, CannotSplice, SplicedPacket, Splicing
from muse_video.decoding.decoder import TappedDecoder, new_context
from muse_video.decoding.picture import DecodedPicture
from muse_video.decoding.planes import buffer_of, to_planar
from muse_video.inputs.video_track import VideoTrack
from muse_video.packet import to_av_packet


class Join(NamedTuple):
    """Where copying goes on: the first packets from there, and the pictures that they must give."""

    key: AccessUnit
    packets: list[SplicedPacket]
    originals: dict[Fraction, DecodedPicture]  # by time


class JoinCheck:
    def __init__(
        self, video: VideoTrack, splicing: Splicing, before: Sequence[SplicedPacket]
    ) -> None:
        """`before` are the packets from the last keyframe to the stretch."""
        context = new_context(Codec(video.codec), video, flags="+output_corrupt")  # as a player's
        self._video, self._context, self._assembler = video, context, Assembler(splicing)
        self._times: list[Fraction] = []  # by the pts that the decoder is given
        self._due: list[Fraction] = []
        self._shown: list[Fraction] = []
        self._originals: Mapping[Fraction, DecodedPicture] = {}
        self._wrong: set[Fraction] = set()
        for packet in before:
            key = packet.content if packet is before[0] else None
            self._decode(packet, splicing.preamble(key) if isinstance(key, AccessUnit) else b"")
        self._due = [time for time in self._due if time >= self._times[0]]

    def passed(self, packet: SplicedPacket) -> SplicedPacket:
        """Take the next packet of the stretch, and return it."""
        self._decode(packet)
        return packet

    def finish(self, join: Join | None) -> bool:
        """Tell whether the pictures after the stretch come out bit for bit.

        Raise CannotSplice unless all before them have come out, once each and in order.
        """
        due = sorted(self._due)
        originals = self._originals = self._expected(join) if join else {}
        for packet in join.packets if join else ():
            self._decode(packet)
        self._take(self._context.decode(None))
        shown = [time for time in self._shown if not due or time >= due[0]]
        if shown[: len(due)] != due or self._wrong.intersection(due):
            raise CannotSplice(f"the join at {float(due[-1]):.2f} s did not decode")
        is_whole = shown[len(due) :] == sorted(originals)
        return is_whole and not self._wrong.intersection(originals)

    def _expected(self, join: Join) -> Mapping[Fraction, DecodedPicture]:
        """Where the damage may have leaked into the originals, decode them again without it."""
        if not (join.key.leaks_residual and join.key.starts_gop):
            return join.originals
        decoder = TappedDecoder(codec_named(self._video.codec), self._video)
        units = [each.content for each in join.packets if isinstance(each.content, AccessUnit)]
        again = {unit.number: decoder.decode(unit).picture for unit in units}
        return {time: again[each.unit.number] or each for time, each in join.originals.items()}

    def _decode(self, packet: SplicedPacket, preamble: bytes = b"") -> None:
        if (data := self._assembler.bytes_of(packet)) is None:
            return
        coded = to_av_packet(preamble + data)
        coded.pts = len(self._times)
        self._times.append(packet.time)
        self._due.append(packet.time)
        try:
            self._take(self._context.decode(coded))
        except av.FFmpegError:
            self._wrong.add(packet.time)

    def _take(self, outputs: Iterable[av.VideoFrame]) -> None:
        for output in outputs:
            self._shown.append(time := self._times[output.pts or 0])
            original = self._originals.get(time)
            if original and not _are_equal(output, original):
                self._wrong.add(time)


def _are_equal(output: av.VideoFrame, original: DecodedPicture) -> bool:
    shown = original.buffer if original.buffer.output else original.frame  # which has no margin
    planes = buffer_of(to_planar(output)).planes, shown.planes
    return all(map(np.array_equal, *planes))
