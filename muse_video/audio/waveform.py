"""Decode frames of sound to arrays of floats, one row a channel, and back to FFmpeg's frames."""

from dataclasses import dataclass

import av
import numpy as np
from av.stream import Stream

from muse_video.packet import Packet, to_av_packet

_STRICT = {
    "err_detect": "crccheck+bitstream+buffer+explode",
    "flags2": "+skip_manual",  # priming takes time on the track, so it must not be trimmed
}
FRAMED_PCM = "pcm_bluray", "pcm_dvd"  # each frame has a header
_FASTER_DECODERS = {"mp1": "mp1float", "mp2": "mp2float", "mp3": "mp3float"}


@dataclass(frozen=True)
class Coding:
    """What the probe found out about a track: enough to set up a decoder."""

    codec: str
    sample_rate: int
    layout: av.AudioLayout
    extradata: bytes | None

    @classmethod
    def of(cls, stream: Stream) -> "Coding":
        probed = stream.codec_context
        assert isinstance(probed, av.AudioCodecContext)
        return cls(probed.codec.canonical_name, probed.sample_rate, probed.layout, probed.extradata)

    @property
    def is_pcm(self) -> bool:
        """Whether a packet is nothing but samples, and so can have any length."""
        return self.codec.startswith("pcm_") and self.codec not in FRAMED_PCM

    def priming(self, first: Packet) -> float:
        """Return the seconds that the container tells a player to skip, from this frame on."""
        samples = int.from_bytes(dict(first.side_data).get("skip_samples", b"")[:4], "little")
        return samples / self.sample_rate if self.sample_rate else 0.0

    def decoder(self) -> av.AudioCodecContext:
        """Return a new decoder, which raises at errors that a player would pass over."""
        context = av.CodecContext.create(_FASTER_DECODERS.get(self.codec, self.codec), "r")
        assert isinstance(context, av.AudioCodecContext)
        context.extradata, context.options = self.extradata, dict(_STRICT)
        context.sample_rate, context.thread_count = self.sample_rate, 1
        if self.layout.nb_channels:
            context.layout = self.layout
        return context


def decode_frame(decoder: av.AudioCodecContext, packet: Packet) -> list[av.AudioFrame]:
    return decoder.decode(to_av_packet(packet.data, packet.side_data))


def to_array(frame: av.AudioFrame) -> np.ndarray:
    """Return the samples, with full scale at 1."""
    array = frame.to_ndarray()
    if not frame.format.is_planar:
        array = array.reshape(frame.samples, -1).T
    if array.dtype.kind == "f":
        return np.nan_to_num(array.astype(float), posinf=0, neginf=0)
    scaled = array / (1 << frame.format.bits - 1)
    return scaled - 1 if array.dtype.kind == "u" else scaled


def to_frame(samples: np.ndarray, layout: av.AudioLayout, sample_rate: int) -> av.AudioFrame:
    if len(samples) != layout.nb_channels:
        raise ValueError(f"{len(samples)} channels are not {layout.name}")
    frame = av.AudioFrame("flt", layout, samples.shape[1])
    plane = frame.planes[0]
    plane.update(samples.T.astype(np.float32).tobytes().ljust(plane.buffer_size, b"\0"))
    frame.sample_rate = sample_rate
    return frame
