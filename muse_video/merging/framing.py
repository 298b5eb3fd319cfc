"""Turn a track's packets into samples and back, where each packet is one sample."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from muse_video.codecs.aac.syntax import in_adts
from muse_video.codecs.codec import Codec
from muse_video.inputs import syncframes
from muse_video.merging.sample import Envelope, Sample
from muse_video.packet import Packet

_BLANK = re.compile(b"\0{8,}|\xff{8,}")  # as storage leaves what it could not read
_ADTS_HEADER, _ADTS_CRC = 7, 2


class Framing:
    """Attributes:
    has_fixed_layout: Each byte has its place, so none can be missing from a sample.
    """

    has_fixed_layout = False

    def __init__(self, track: int) -> None:
        self._track = track

    def samples(self, packets: Iterable[Packet]) -> Iterator[Sample]:
        for packet in packets:
            envelope = Envelope(packet.timestamps, packet.keyframe, packet.side_data)
            gaps = () if packet.data else (0,)
            yield Sample(envelope, self._payload(packet.data), gaps, packet.after_gap, (packet,))

    def packets(self, sample: Sample) -> list[Packet]:
        return [self._packet(sample, self._wrapped(sample.payload))]

    def adopt(self, envelope: Envelope, source: "Framing") -> Envelope:
        """Make an envelope from another copy fit this track."""
        return replace(envelope, side_data=())

    def overlaid(self, own: Sample, other: Sample) -> Sample:
        """Return `own`, with what must be taken from `other` before payloads can be compared."""
        return own

    def marked(self, payload: bytes) -> np.ndarray:
        """Return the mask of the bytes that show by themselves that they may be wrong."""
        mask = np.zeros(len(payload), bool)
        for run in _BLANK.finditer(payload):
            mask[run.start() : run.end()] = True
        return mask

    def _payload(self, data: bytes) -> bytes:
        return data

    def _wrapped(self, payload: bytes) -> bytes:
        return payload

    def _packet(self, sample: Sample, data: bytes) -> Packet:
        timestamps, keyframe = sample.envelope.timestamps, sample.envelope.keyframe
        side_data = sample.envelope.side_data
        return Packet(self._track, data, timestamps, sample.after_gap, keyframe, side_data)


class PictureFraming(Framing):
    def __init__(self, track: int, codec: Codec) -> None:
        super().__init__(track)
        self._codec, self.has_fixed_layout = codec, codec.has_fixed_layout

    def marked(self, payload: bytes) -> np.ndarray:
        flagged = self._codec.flagged_bytes(payload)
        return super().marked(payload) if flagged is None else flagged


class PcmFraming(Framing):
    has_fixed_layout = True

    def marked(self, payload: bytes) -> np.ndarray:
        """A tape's errors become single samples of zero, which count for less than a blank run."""
        return np.where(super().marked(payload), 2, np.frombuffer(payload, np.uint8) == 0)


class AacFraming(Framing):
    """A transport stream has an ADTS header on each frame, and MP4 and Matroska have none."""

    def __init__(self, track: int) -> None:
        super().__init__(track)
        self._model = b""

    def _payload(self, data: bytes) -> bytes:
        header = syncframes.adts(data)
        if not header or header.size != len(data) or header.samples != 1024:
            return data
        self._model, protection_absent = data[:_ADTS_HEADER], data[1] & 1
        return data[_ADTS_HEADER if protection_absent else _ADTS_HEADER + _ADTS_CRC :]

    def _wrapped(self, payload: bytes) -> bytes:
        is_bare = self._model and not syncframes.adts(payload)
        return in_adts(self._model, payload) if is_bare else payload
