"""Decode a sample on trial, to learn which of its versions is right."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

import av
import numpy as np

from muse_video.audio.waveform import Coding, decode_frame, to_array
from muse_video.codecs.access_unit import AccessUnit, Slice
from muse_video.codecs.bits import Unreadable
from muse_video.codecs.known import codec_named
from muse_video.codecs.nal_units import split_packet
from muse_video.decoding.decoder import TappedDecoder
from muse_video.decoding.picture import DecodedPicture
from muse_video.decoding.trial import Trials, decode_alone, strict_decoder, undecoded_after
from muse_video.frame import Planes
from muse_video.inputs.video_track import VideoTrack
from muse_video.merging.framing import Framing
from muse_video.merging.sample import Sample
from muse_video.packet import Packet

_LONGEST_GOP, _LARGEST_GOP = 600, 32 << 20  # pictures and bytes that are kept to decode from
_NEIGHBOURS = 5  # samples before one, which show what is usual, or prime a decoder
_TRIED_SLICES = 4
_NOISE_WINDOW, _NOISE_STEP = 32, 0.45  # samples, and their mean step; random bytes have 0.67


class Judge:
    """Knows the samples that have been written so far."""

    def __init__(self, framing: Framing, kept: int) -> None:
        self._framing, self._kept = framing, kept
        self._earlier: deque[Sequence[Packet]] = deque()
        self._size = 0

    def note(self, packets: Sequence[Packet]) -> None:
        self._earlier.append(packets)
        self._size += sum(len(packet.data) for packet in packets)
        while len(self._earlier) > self._kept or self._size > _LARGEST_GOP:
            self._size -= sum(len(packet.data) for packet in self._earlier.popleft())

    def is_faulty(self, sample: Sample, versions: Sequence[bytes]) -> bool:
        """What all `versions` have in common need not be looked at."""
        raise NotImplementedError

    def decoded(self, sample: Sample) -> Planes | None:
        """Return its picture, if it has one that can be had."""
        return None

    def _up_to(self, sample: Sample) -> list[Packet]:
        return [each for own in (*self._earlier, self._framing.packets(sample)) for each in own]


class SoundJudge(Judge):
    def __init__(self, framing: Framing, coding: Coding) -> None:
        super().__init__(framing, _NEIGHBOURS)
        self._coding = coding

    def is_faulty(self, sample: Sample, versions: Sequence[bytes]) -> bool:
        decoder, frames = self._coding.decoder(), list[av.AudioFrame]()
        for packet in self._up_to(sample):
            try:
                frames = decode_frame(decoder, packet) if packet.data else []
            except (av.FFmpegError, MemoryError):
                frames = []
        return not frames or (self._coding.is_pcm and _holds_noise(to_array(frames[0])))


class PictureJudge(Judge):
    def __init__(self, framing: Framing, video: VideoTrack) -> None:
        self._codec, self._video = codec_named(video.codec), video
        super().__init__(framing, _LONGEST_GOP if self._codec.tapped else _NEIGHBOURS)

    def is_faulty(self, sample: Sample, versions: Sequence[bytes]) -> bool:
        codec, video = self._codec, self._video
        if not (units := self._units(sample)):
            return True
        if codec.inspected:
            *_, last = codec.inspect(units, video, partial(strict_decoder, codec, video))
            return last.cause is not None
        if not codec.tapped:
            return units[-1].intra and self.decoded(sample) is None
        if (primer := codec.primer(units[-1])) is None:
            return self.decoded(sample) is None
        unit = replace(units[-1], slices=_slices_of(units[-1], sample))
        picture = decode_alone(codec, video, [*primer, codec.join(unit.slices)])
        if not picture or (picture.damage & (own := _area_of(unit, picture))).any():
            return True
        trials = Trials(codec, video, replace(picture, unit=unit), None)
        agreed = set.intersection(
            *({unit.rstrip(b"\0") for unit in split_packet(v)} for v in versions)
        )
        suspects = (each for each in unit.slices if each.data.rstrip(b"\0") not in agreed)
        return any(trials.ends_wrongly(each, own) for each in islice(suspects, _TRIED_SLICES))

    def decoded(self, sample: Sample) -> Planes | None:
        if not (units := self._units(sample)):
            return None
        if not self._codec.tapped:
            return strict_decoder(self._codec, self._video)(units[-1].data)
        decoder = TappedDecoder(self._codec, self._video)
        for unit in units[:-1]:
            if unit.is_reference:
                decoder.decode(unit)
        picture, _, failed = decoder.decode(units[-1])
        if failed or not picture or picture.damage.any():
            return None
        return [plane.copy() for plane in picture.buffer.planes]

    def _units(self, sample: Sample) -> list[AccessUnit]:
        """Return the units from the last keyframe to the sample, or none if that is no picture."""
        codec, trial = self._codec, partial(undecoded_after, self._codec, self._video)
        try:
            units = [
                u for u in codec.access_units(self._up_to(sample), self._video, trial) if u.slices
            ]
        except Unreadable:
            return []
        if not (units and _slices_of(units[-1], sample)):
            return []
        starts = [n for n, unit in enumerate(units) if unit.starts_gop and codec.tapped]
        return units[starts[-1] :] if starts else units


def _slices_of(unit: AccessUnit, sample: Sample) -> tuple[Slice, ...]:
    """A sample may be one field of its unit."""
    return tuple(each for each in unit.slices if each.data.rstrip(b"\0") in sample.payload)


def _area_of(unit: AccessUnit, picture: DecodedPicture) -> np.ndarray:
    """Return the block mask of the frame, or of its one field."""
    fields = {each.field for each in unit.slices}
    parities = [None in fields or parity in fields for parity in (0, 1)]
    return np.ones_like(picture.damage) & np.array(parities)[:, None]


def roughness(one: Planes, other: Planes) -> tuple[float, float]:
    """Return each picture's second differences, weighted by how much those of the two differ.

    Wrong coefficients and wrong vectors add edges, and seldom take any away.
    """
    totals = np.zeros(2)
    for planes in zip(one, other, strict=True):
        for axis in 1, 2:
            bends = np.diff(np.array(planes, np.float32), n=2, axis=axis)
            totals += (np.abs(bends) * np.abs(bends[0] - bends[1])).sum(axis=(1, 2))
    return float(totals[0]), float(totals[1])


def _holds_noise(channels: np.ndarray) -> bool:
    """Tell whether some PCM is what other data sounds like."""
    steps = np.abs(np.diff(channels[0]))
    windows = steps[: len(steps) // _NOISE_WINDOW * _NOISE_WINDOW].reshape(-1, _NOISE_WINDOW)
    return bool((windows.mean(axis=1) > _NOISE_STEP).any())
