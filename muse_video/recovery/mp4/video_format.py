"""How a track's pictures are coded, and whether some bytes decode as one of them."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import Any

import av
import numpy as np

from muse_video.codecs.access_unit import AccessUnit, Slice
from muse_video.codecs.bits import BadSyntax, Unreadable
from muse_video.codecs.grouping import Parser, Role
from muse_video.codecs.known import SAMPLE_SYNTAXES
from muse_video.codecs.sample_syntax import LENGTH_SIZE, SampleSyntax
from muse_video.decoding.decoder import new_context
from muse_video.decoding.picture import DecodedPicture
from muse_video.decoding.trial import decode_alone
from muse_video.inputs.mp4.movie import VIDEO, Movie, Part, Track
from muse_video.inputs.mp4.sample_entry import visual_boxes, visual_size
from muse_video.inputs.options import DEFAULT_RATE
from muse_video.inputs.video_track import VideoTrack
from muse_video.packet import to_av_packet

_TAIL = 16  # bytes; a shorter end of a slice may hold nothing that shows
_JUDGED_SLICES = 8  # each costs two decodes of the picture
_FILLER = np.random.default_rng(0).integers(4, 192, 64, np.uint8).tobytes()


class VideoFormat:
    def __init__(self, syntax: SampleSyntax, record: bytes, size: tuple[int, int] = (0, 0)) -> None:
        self.syntax, self.size, name = syntax, size, syntax.codec.name
        self.configuration = syntax.codec.configuration(record)
        tag, rate = syntax.tags[0].decode(), DEFAULT_RATE
        self.track = VideoTrack(
            0, name, tag, record, size, None, {}, 0, 0, rate, rate, 1 / rate, True, False
        )

    @classmethod
    def of(cls, entry: Part) -> "VideoFormat | None":
        """Return None unless the samples of this entry can be known by their bytes."""
        for syntax in SAMPLE_SYNTAXES:
            if entry[0] in syntax.tags:
                found = cls(
                    syntax, visual_boxes(entry).get(syntax.record_box, b""), visual_size(entry)
                )
                return found if found.configuration.length_size == LENGTH_SIZE else None
        return None

    def parser(self) -> Parser:
        parser = self.syntax.codec.parser()
        for unit in self.configuration.parameter_sets:
            with suppress(BadSyntax, Unreadable):
                parser.read(unit)
        return parser

    def sps_for(self, units: Sequence[bytes]) -> Any:
        """Return the SPS that the first slice among these units uses, if it can be read."""
        return next((each.header.sps for each in self._slices(units)), None)

    def is_exact(self, units: Sequence[bytes]) -> bool:
        """Tell whether a sample fills its picture, and its slices end where their bytes do."""
        if not (slices := self._slices(units)):
            return False
        whole = self._decoded(slices)
        if not whole or whole.damage.any():
            return False

        def is_unchanged_with(changed: Slice, data: bytes) -> bool:
            edited = [each._replace(data=data) if each is changed else each for each in slices]
            return _are_equal(whole, self._decoded(edited))

        for each in slices[-_JUDGED_SLICES:]:
            data = each.data.rstrip(b"\0\3")
            if len(data) > 4 * _TAIL and is_unchanged_with(each, data[:-_TAIL] + _FILLER):
                return False
            if not is_unchanged_with(each, each.data + _FILLER):
                return False
        return True

    def bytes_read(self, sample: bytes) -> int:
        """Return after how many of a damaged sample's bytes the decoder stops."""
        whole = self._decoded(self._slices(split_units(sample)))

        def suffice(count: int) -> bool:
            return _are_equal(whole, self._decoded(self._slices(split_units(sample[:count]))))

        return bisect_left(range(len(sample)), True, key=suffice)

    def first_frame(self, units: Sequence[bytes]) -> tuple[av.VideoFrame, Fraction | None] | None:
        """Decode a keyframe. Return it, and the frame rate if the parameter sets tell one."""
        context = new_context(self.syntax.codec, self.track)
        data = self.syntax.codec.join(map(Slice, units), self.configuration.parameter_sets)
        with suppress(av.FFmpegError):
            if frames := context.decode(to_av_packet(data)) + context.decode(None):
                rate = context.framerate
                return frames[0], Fraction(rate.numerator, rate.denominator) if rate else None
        return None

    def _slices(self, units: Sequence[bytes]) -> list[Slice]:
        parser, slices = self.parser(), []
        with suppress(BadSyntax, Unreadable):
            for unit in units:
                if not isinstance(header := parser.read(unit), Role):
                    slices.append(Slice(unit, header.address, header.field, header))
        return slices

    def _decoded(self, slices: Sequence[Slice]) -> DecodedPicture | None:
        if not slices:
            return None
        codec = self.syntax.codec
        primer = codec.primer(AccessUnit(slices=tuple(slices))) or []
        return decode_alone(codec, self.track, [*primer, codec.join(slices)])


def main_video(movie: Movie) -> tuple[Track, VideoFormat] | None:
    """Return the longest track whose samples can be known by their bytes."""
    videos = (track for track in movie.tracks if track.handler == VIDEO)
    known = [(track, found) for track in videos if (found := VideoFormat.of(track.entries[0]))]
    return max(known, key=lambda pair: len(pair[0].samples), default=None)


def split_units(sample: bytes) -> list[bytes]:
    return list(filter(None, _units(sample)))


def _units(sample: bytes) -> Iterator[bytes]:
    at = 0
    while length := int.from_bytes(sample[at : at + LENGTH_SIZE]):
        at += LENGTH_SIZE + length
        yield sample[at - length : at]


def _are_equal(one: DecodedPicture | None, other: DecodedPicture | None) -> bool:
    if not (one and other):
        return not (one or other)
    return all(map(np.array_equal, one.buffer.planes, other.buffer.planes))
