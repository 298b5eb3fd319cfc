"""Make the frames for one hole, from the frames around it."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from itertools import chain, repeat
from typing import NamedTuple

import av
import numpy as np

from muse_video.audio.bridging import CONTEXT, REACH, Bridge, bridge_in_pieces
from muse_video.audio.matching_encoder import MatchingEncoder, Model, pcm_encoder, recipe_for
from muse_video.audio.reservoir import with_reservoir
from muse_video.audio.waveform import FRAMED_PCM, Coding, decode_frame, to_array
from muse_video.inputs import syncframes
from muse_video.packet import Packet

_LONGEST_REPEAT = 0.1  # seconds; more would buzz
_RELIABLE_OVERLAP = 0.25  # the share of an overlap in which a draft adds next to nothing
_ROOMY_BIT_RATES = 128_000, 64_000  # at which an MP3 frame leaves room for any reservoir
_OPUS_GAIN = slice(16, 18)  # in the OpusHead

Patch = Iterator[tuple[bytes, Fraction]]  # frames, with their durations


class Surroundings(NamedTuple):
    primer: Packet | None  # an earlier frame, which may hold the decoder's configuration
    before: Sequence[Packet]
    orphans: Sequence[Packet]
    after: Sequence[Packet]


def patch(coding: Coding, around: Surroundings, seconds: float) -> Patch | None:
    """Return frames that last as near to `seconds` as they can, or None if there is no way."""
    if not (coding.is_pcm or coding.codec in (*syncframes.SYNTAXES, *FRAMED_PCM)):
        return None
    with suppress(av.FFmpegError, ValueError):  # the encoder refuses, or is not in this build
        return _Patcher(coding, around).patch(seconds)
    return _repetition(coding, around, seconds)


def _repetition(coding: Coding, around: Surroundings, seconds: float) -> Patch | None:
    if coding.is_pcm or coding.codec == "mp3" or not around.before or seconds > _LONGEST_REPEAT:
        return None
    last = around.before[-1]
    if not (last.timestamps and (duration := last.timestamps.duration)):
        return None
    return repeat((last.data, duration), round(seconds / duration))


class _Patcher:
    def __init__(self, coding: Coding, around: Surroundings) -> None:
        self._coding, self._around = _without_gain(coding), around
        decoder = self._decoder()
        before = self._decode(decoder, around.before)
        extradata = decoder.extradata
        self._decode(decoder, around.orphans)
        after = self._decode(decoder, around.after)
        if not (before or after):
            raise ValueError("no frame near the hole decodes")
        self._like = before[-1] if before else after[0]
        self._before = self._samples(before[::-1], direction=-1)
        self._after = self._samples(after, direction=1)
        own = around.before if before else around.after
        seconds = len(own) * self._like.samples / self._like.sample_rate
        bit_rate = round(8 * sum(len(packet.data) for packet in own) / seconds)
        data = own[-1 if before else 0].data
        extradata = extradata if before else decoder.extradata
        self._model = Model(data, self._like, bit_rate, extradata, (around.primer or own[0]).data)

    def patch(self, seconds: float) -> Patch:
        rate = self._like.sample_rate
        if self._coding.is_pcm:
            encode = pcm_encoder(self._coding.codec, self._like)
            pieces = bridge_in_pieces(self._before, self._after, round(seconds * rate), rate)
            return ((encode(piece), Fraction(piece.shape[1], rate)) for piece in pieces)
        if not (recipe := recipe_for(self._coding, self._model)):
            raise ValueError("there is no encoder")
        encoder = MatchingEncoder(recipe)
        size = encoder.frame_size
        count = max(round(seconds * rate / size), bool(self._around.orphans))
        # The middle of a long hole is one silent frame, over and over.
        distinct = min(count, 2 * math.ceil((REACH * rate + encoder.settling) / size) + 3)
        if not distinct:
            return iter(())
        frames, middle = self._frames(encoder, distinct), distinct // 2
        silence = repeat(frames[middle], count - distinct)
        return zip(chain(frames[:middle], silence, frames[middle:]), repeat(Fraction(size, rate)))

    def _frames(self, encoder: MatchingEncoder, count: int) -> list[bytes]:
        """Encode twice: a draft shows what the frames that arrived hold of the hole's edges."""
        length, resumes = count * encoder.frame_size, self._after.any()
        before, start = self._before, self._before.shape[1]
        end = start + length + encoder.settling
        after = self._after[:, encoder.settling :] if resumes else self._after
        bridge = Bridge(before, after, self._like.sample_rate)
        gap = bridge.predict(before, after, end - start)
        draft = self._encode(encoder, np.hstack((before, gap, after)), count)
        heard = np.hstack((before, self._heard(draft, length)))
        margin = round(_RELIABLE_OVERLAP * encoder.overlap)
        before, after = heard[:, : start + margin], heard[:, end - margin :] if resumes else after
        gap = bridge.span(before, after, end - start - 2 * margin)
        return self._encode(encoder, np.hstack((before, gap, after)), count)

    def _encode(self, encoder: MatchingEncoder, wanted: np.ndarray, count: int) -> list[bytes]:
        """Return the hole's frames from a waveform that includes the sound on both sides of it.

        That makes their overlap cancel the aliasing of the track's own frames.
        """
        size, rate = encoder.frame_size, self._like.sample_rate
        first = math.ceil(max(CONTEXT * rate, encoder.settling + size) / size)
        wanted = np.pad(wanted, ((0, 0), (first * size, size)))[:, self._before.shape[1] :]
        frames = encoder.encode(wanted)[first : first + count]
        orphans, after = self._around.orphans, self._around.after
        if not (orphans and after):
            return frames
        with suppress(ValueError):
            return [*frames[:-1], with_reservoir(frames[-1], orphans, after[0].data)]
        roomy = replace(encoder.recipe, bit_rate=_ROOMY_BIT_RATES[rate < 32000])
        last = MatchingEncoder(roomy).encode(wanted)[first + count - 1]
        return [*frames[:-1], with_reservoir(last, orphans, after[0].data)]

    def _heard(self, frames: Sequence[bytes], length: int) -> np.ndarray:
        """Return what a player makes of these frames, and of those after them."""
        decoder = self._decoder()
        self._decode(decoder, self._around.before or self._around.after)
        decoded = self._decode(decoder, [Packet(0, data) for data in frames])
        if sum(each.samples for each in decoded if _is_like(each, self._like)) != length:
            raise ValueError("the track has a configuration that the encoder lacks")
        return self._samples(decoded + self._decode(decoder, self._around.after), direction=1)

    def _decoder(self) -> av.AudioCodecContext:
        decoder = self._coding.decoder()
        self._decode(decoder, [self._around.primer] if self._around.primer else [])
        return decoder

    def _decode(
        self, decoder: av.AudioCodecContext, packets: Sequence[Packet]
    ) -> list[av.AudioFrame]:
        frames = []
        for packet in packets:
            if self._coding.codec.endswith("ac3") and (header := syncframes.ac3(packet.data)):
                # No encoder here writes further substreams, so the first is all that counts.
                packet = replace(packet, data=packet.data[: header.size])
            with suppress(av.FFmpegError):
                frames += decode_frame(decoder, packet)
        return frames

    def _samples(self, outward: Sequence[av.AudioFrame], direction: int) -> np.ndarray:
        """Join frames, given from the hole outward, up to a change of format. None is silence."""
        arrays = []
        for frame in outward:
            if not _is_like(frame, self._like):
                break
            arrays.append(to_array(frame))
        return np.hstack(arrays[::direction] or [np.zeros((self._like.layout.nb_channels, 1))])


def _is_like(one: av.AudioFrame, other: av.AudioFrame) -> bool:
    return (one.sample_rate, one.layout.name) == (other.sample_rate, other.layout.name)


def _without_gain(coding: Coding) -> Coding:
    """A player applies Opus's output gain to the new frames as well, so they must not have it."""
    if coding.codec != "opus" or len(coding.extradata or b"") < _OPUS_GAIN.stop:
        return coding
    extradata = bytearray(coding.extradata or b"")
    extradata[_OPUS_GAIN] = bytes(2)
    return replace(coding, extradata=bytes(extradata))
