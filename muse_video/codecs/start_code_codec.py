"""What H.264, HEVC and MPEG-2 share: slices between start codes, under headers that are read."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Protocol

from av.video.codeccontext import VideoCodecContext

from muse_video.codecs import nal_units
from muse_video.codecs.access_unit import AccessUnit, Slice, nal_units_of
from muse_video.codecs.codec import Codec, Trial
from muse_video.codecs.display_order import WINDOW
from muse_video.codecs.grouping import Grouper, Parser
from muse_video.codecs.nal_units import Configuration, NalUnit
from muse_video.codecs.pairing import pair_fields
from muse_video.inputs.latency import HEADERS
from muse_video.inputs.video_track import VideoTrack
from muse_video.packet import Packet


class Stream(Protocol):
    def admit(self, unit: AccessUnit, upcoming: Sequence[AccessUnit]) -> Iterator[AccessUnit]:
        """Yield `unit` with its references, after any lost before it. All these have slices."""


class StartCodeCodec(Codec, ABC):
    tapped = True
    counts_pictures = True
    reads_byte_stream = True
    hides_failures = False  # its decoder often fails in a slice, yet leaves no block undecoded
    parser: Callable[[], Parser]
    configuration = staticmethod(Configuration.of_byte_stream)  # reads the extradata

    @abstractmethod
    def stream(self, video: VideoTrack, trial: Trial) -> Stream: ...

    @abstractmethod
    def is_slice(self, nal_unit: bytes) -> bool: ...

    @abstractmethod
    def stand_in_slice(self, unit: AccessUnit) -> Slice:
        """Return a slice that takes the place of all of a picture's."""

    def are_complementary(self, first: AccessUnit, second: AccessUnit) -> bool:
        """Tell whether two fields make a frame."""
        return False

    def access_units(
        self, packets: Iterable[Packet], video: VideoTrack, trial: Trial
    ) -> Iterator[AccessUnit]:
        stream, look_ahead = self.stream(video, trial), video.latency.look_ahead
        frames = pair_fields(self._grouped(packets, video), self.are_complementary)
        for unit, upcoming in look_ahead(frames, WINDOW, HEADERS, attrgetter("arrival")):
            if unit.slices:
                yield from stream.admit(unit, [later for later in upcoming if later.slices])
            else:
                yield unit

    def without_room_to_overrun(self, slices: Sequence[Slice]) -> Sequence[Slice]:
        """Return a picture's slices in places where one that holds too many blocks fails."""
        return slices

    def zero_tail(self, coded: Slice, video: VideoTrack) -> int:
        """Return how many zeros end a slice, where they may have overwritten its data."""
        if coded.data[-1]:
            return 0
        zeros = len(coded.data) - len(coded.data.rstrip(b"\0"))
        # The next start code may have a zero_byte, and some encoders write one more.
        return zeros if zeros > 2 or self.configuration(video.extradata).length_size else 0

    def has_room_for_slices(self, video: VideoTrack) -> bool:
        """Tell whether the track's length fields, if it has any, can hold any NAL unit's."""
        return self.configuration(video.extradata).length_size not in (1, 2)

    def set_up(self, context: VideoCodecContext, video: VideoTrack) -> None:
        context.reorder_depth = video.reorder_depth  # the rest comes in band

    def join(self, slices: Iterable[Slice], parameter_sets: Iterable[bytes] = ()) -> bytes:
        return nal_units.join_nal_units((*parameter_sets, *nal_units_of(slices)))

    def stand_in(self, unit: AccessUnit) -> AccessUnit | None:
        return replace(unit, slices=(self.stand_in_slice(unit),), missing=True, intra=False)

    def split_slices(self, data: bytes, video: VideoTrack) -> list[tuple[bytes, bool]]:
        units = nal_units.split_any(data, self.configuration(video.extradata).length_size)
        return [(u.prefix + u.data, bool(u.data) and self.is_slice(u.data)) for u in units]

    def _grouped(self, packets: Iterable[Packet], video: VideoTrack) -> Iterator[AccessUnit]:
        """Yield the frames and fields as they arrived, with no more than their slices known."""
        configuration = self.configuration(video.extradata)
        latency = video.latency
        grouper = Grouper(self.parser(), configuration.length_size > 0, is_live=latency.is_bounded)
        units = grouper.group(self._nal_units(packets, configuration))
        if not latency.is_bounded:
            return units
        return (replace(unit, arrival=latency.arrival(video.rate)) for unit in units)

    def _nal_units(
        self, packets: Iterable[Packet], configuration: Configuration
    ) -> Iterator[NalUnit]:
        yield from _out_of_band(configuration)
        if not configuration.length_size:
            yield from nal_units.split_byte_stream(packets)
            return
        for packet in packets:
            if extradata := dict(packet.side_data).get("new_extradata"):
                changed = self.configuration(extradata)
                configuration = changed if changed.length_size else configuration
                yield from _out_of_band(changed)
            yield from nal_units.split_sample(packet, configuration.length_size)


def _out_of_band(configuration: Configuration) -> Iterator[NalUnit]:
    return (NalUnit(unit, out_of_band=True) for unit in configuration.parameter_sets)
