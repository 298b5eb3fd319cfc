"""The payload formats of sound: RFC 3551, Opus (RFC 7587) and AAC (RFC 3640)."""

from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import av

from muse_video.inputs.rtp.packet import RtpPacket
from muse_video.inputs.rtp.payload_format import Depacketizer
from muse_video.inputs.rtp.sdp import Description
from muse_video.packet import Packet, Timestamps

_AAC = "MPEG4-GENERIC"
_ENCODERS = {
    "PCMU": "pcm_mulaw",
    "PCMA": "pcm_alaw",
    "L16": "pcm_s16be",
    "G722": "g722",
    "OPUS": "libopus",
    _AAC: "aac",
}
# Parameters for interleaving, and for fields that neither AAC-lbr nor AAC-hbr has
_UNREAD_PARAMETERS = (
    "maxdisplacement",
    "ctsdeltalength",
    "dtsdeltalength",
    "randomaccessindication",
    "streamstateindication",
    "auxiliarydatasizelength",
)
_G722_RATE = 16000  # its RTP clock runs at half of that
_AAC_FRAME = 1024  # samples
_LAYOUTS = {1: "mono", 2: "stereo", 6: "5.1"}


class SoundCoding(NamedTuple):
    encoder: str  # one of FFmpeg's that writes this codec
    sample_rate: int
    layout: str
    extradata: bytes | None


def sound_coding(description: Description) -> SoundCoding | None:
    """Return how a stream is coded, if it is sound that can be read."""
    encoding, extradata = description.encoding, None
    if description.media != "audio" or encoding not in _ENCODERS:
        return None
    rate = _G722_RATE if encoding == "G722" else description.clock_rate
    rates = av.Codec(_ENCODERS[encoding], "w").audio_rates or [rate]
    most_channels = {"G722": 1, "OPUS": 2}.get(encoding, max(_LAYOUTS))
    if rate not in rates or description.channels not in _LAYOUTS:
        return None
    if encoding == _AAC:
        try:
            extradata = bytes.fromhex(description.parameters.get("config", ""))
        except ValueError:
            return None
        is_celp = description.parameters.get("mode", "").upper().startswith("CELP")
        is_unread = is_celp or any(map(description.number, _UNREAD_PARAMETERS))
        if not extradata or not description.number("sizelength") or is_unread:
            return None
    layout = _LAYOUTS[min(description.channels, most_channels)]
    return SoundCoding(_ENCODERS[encoding], rate, layout, extradata)


def sound_depacketizer(track: int, description: Description) -> Depacketizer:
    return (_AuSections if description.encoding == _AAC else _WholeFrames)(track, description)


class _WholeFrames(Depacketizer):
    suppresses_silence = True
    _after_gap = False

    def read(self, packet: RtpPacket, timestamps: Timestamps, after_gap: bool) -> Iterator[Packet]:
        self._after_gap |= after_gap
        if not packet.truncated:
            yield self._frame(packet.payload, timestamps)

    def _frame(self, data: bytes, timestamps: Timestamps) -> Packet:
        after_gap, self._after_gap = self._after_gap, False
        timestamps = timestamps._replace(dts=timestamps.pts)
        return Packet(self.track, data, timestamps, after_gap, keyframe=True)


class _AuSections(_WholeFrames):
    """Several access units, or a fragment of one, after their AU-headers."""

    suppresses_silence = False
    description: Description
    _fragments = b""
    _timestamp: int | None = None

    def read(self, packet: RtpPacket, timestamps: Timestamps, after_gap: bool) -> Iterator[Packet]:
        assert timestamps.pts is not None
        sizes, data = self._sections(packet.payload)
        if after_gap or packet.timestamp != self._timestamp:
            self._after_gap |= after_gap or bool(self._fragments)
            self._fragments, self._timestamp = b"", packet.timestamp
        data, self._fragments = self._fragments + data, b""
        if len(sizes) == 1 and len(data) < sizes[0]:
            self._fragments = data
            return
        samples = self.description.number("constantduration") or _AAC_FRAME
        for index, size in enumerate(sizes):
            if not 0 < size <= len(data):
                self._after_gap = True
                return
            offset = Fraction(index * samples, self.description.clock_rate)
            yield self._frame(data[:size], timestamps._replace(pts=timestamps.pts + offset))
            data = data[size:]

    def _sections(self, payload: bytes) -> tuple[list[int], bytes]:
        """Return each AU-size, and the access units."""
        au_headers_length = int.from_bytes(payload[:2])
        end = 2 + -(-au_headers_length // 8)
        bits = "".join(f"{byte:08b}" for byte in payload[2:end])[:au_headers_length]
        size_length = min(self.description.number("sizelength"), 16)
        sizes, at = list[int](), 0
        while at + size_length <= len(bits):
            index_length = self.description.number("indexdeltalength" if sizes else "indexlength")
            sizes.append(int(bits[at : at + size_length], 2))
            at += size_length + index_length
        return sizes, payload[end:]
