"""Frame the NAL units of H.264 and HEVC, with the parameter sets where an MP4's tag says.

Under avc1 and hvc1 they are in the sample entry alone, which allows one content for each id
(ISO/IEC 14496-15). Whether a stream keeps to that shows only at its end. So they are left out of
the samples until an id changes. Then the earlier keyframes get them back, under avc3 or hev1.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from itertools import count
from typing import ClassVar

from muse_video.codecs import sei
from muse_video.codecs.access_unit import AccessUnit, nal_units_of
from muse_video.codecs.bits import START_CODE, BadSyntax
from muse_video.codecs.nal_units import Configuration
from muse_video.codecs.splicing import Insertion, SampleEntry, SplicedPacket, StartCodeSplicing
from muse_video.inputs.video_track import VideoTrack

Identifier = tuple[int, int]  # a parameter set's nal_unit_type and id

_MUXER_LENGTH_SIZE = 4  # for a stream that comes with start codes


class NalSamples(StartCodeSplicing, ABC):
    """One instance gives the samples of an output, and then its sample entry.

    Attributes:
        delimiter: The nal_unit_type of an access unit delimiter.
        sei_header: Of the NAL unit for SEI that comes before the slices.
        parameter_set_types: Their values of nal_unit_type.
        record_box: The type of the sample entry's box that holds the parameter sets.
        in_band_tags: For each tag of a sample entry, the one that lets parameter sets change.
        kept_tags: An input with one of these keeps the parameter sets in its own samples.
    """

    delimiter: ClassVar[int]
    sei_header: ClassVar[bytes]
    parameter_set_types: ClassVar[tuple[int, ...]]
    record_box: ClassVar[bytes]
    in_band_tags: ClassVar[dict[bytes, bytes]]
    kept_tags: ClassVar[tuple[bytes, ...]]

    def __init__(self, video: VideoTrack, read_record: Callable[[bytes], Configuration]) -> None:
        super().__init__(video, read_record(video.extradata))
        self._read_record, tag = read_record, video.codec_tag.encode()
        self._keeps_own = tag in self.kept_tags and self._configuration.length_size > 0
        # Whether parameter sets must be in the samples, and whether they were in the input's.
        self._in_band = self._was_in_band = self._keeps_own and tag not in self.in_band_tags
        self._first: dict[Identifier, bytes] = {}  # the first content of each
        self._in_force: tuple[bytes, ...] = ()
        self._numbers = count()
        self._keyframes: list[tuple[int, int]] = []  # each one's number, and its place for sets

    @abstractmethod
    def nal_unit_type(self, nal_unit: bytes) -> int: ...

    @abstractmethod
    def read_id(self, parameter_set: bytes) -> int | None:
        """Return None for one of another layer."""

    @abstractmethod
    def record_with(self, record: bytes, nal_units: Sequence[bytes], is_complete: bool) -> bytes:
        """Return an avcC or hvcC record with these in place of its own."""

    def identifier(self, nal_unit: bytes) -> Identifier | None:
        """Return None unless it is a parameter set."""
        if (kind := self.nal_unit_type(nal_unit)) not in self.parameter_set_types:
            return None
        try:
            return None if (number := self.read_id(nal_unit)) is None else (kind, number)
        except BadSyntax:
            return None

    def frame(self, nal_units: Sequence[bytes], parameter_sets: Sequence[bytes] = ()) -> bytes:
        lead = self._delimiters(nal_units)
        others = [unit for unit in nal_units[len(lead) :] if unit not in parameter_sets]
        others = [unit for unit in others if not self._is_truncated_sei(unit)]
        units = [unit.rstrip(b"\0") for unit in (*lead, *parameter_sets, *others)]
        if size := self._configuration.length_size:
            return _with_lengths(units, size)
        return b"".join(b"\0" + START_CODE + unit for unit in units)

    def holds_debris(self, unit: AccessUnit) -> bool:
        preceding = (each for coded in unit.slices for each in coded.preceding)
        return super().holds_debris(unit) or any(map(self._is_truncated_sei, preceding))

    def without_earlier_picture(self, preceding: Sequence[bytes]) -> list[bytes]:
        types = [self.nal_unit_type(unit) for unit in preceding]
        start = max((n for n, kind in enumerate(types) if kind == self.delimiter), default=0)
        parameter_sets = [unit for unit in preceding[:start] if self.identifier(unit)]
        return [*preceding[start : start + 1], *parameter_sets, *preceding[start + 1 :]]

    def as_sample(self, packet: SplicedPacket, data: bytes) -> bytes:
        number = next(self._numbers)
        unit = packet.content if isinstance(packet.content, AccessUnit) else None
        if unit and data is unit.data and not packet.keyframe:  # as most are, so be quick
            self._note(unit, own := [u for u in nal_units_of(unit.slices) if self.identifier(u)])
            if not own:
                return data
        nal_units = self.split(data)
        self._note(unit, present := [each for each in nal_units if self.identifier(each)])
        if self._in_band:
            if not (unit and packet.keyframe) or self._was_in_band:
                return data
            lacks_sets = any(each.rstrip(b"\0") not in data for each in unit.parameter_sets)
            return self.frame(nal_units, unit.parameter_sets) if lacks_sets else data
        left_out = [each for each in present if not self._stays(unit, each)]
        if left_out or not self._configuration.length_size:
            nal_units = [each.rstrip(b"\0") for each in nal_units if each not in left_out]
            data = self.frame(nal_units)
        if packet.keyframe:
            self._keyframes.append((number, len(self._in_sample(self._delimiters(nal_units)))))
        return data

    def sample_entry(self, tag: bytes, boxes: Sequence[tuple[bytes, bytes]]) -> SampleEntry:
        record = dict(boxes).get(self.record_box, b"")
        listed = self._read_record(record).parameter_sets
        by_id = {key: unit for unit in listed if (key := self.identifier(unit))} | self._first
        parameter_sets = [unit for _, unit in sorted(by_id.items())]
        others = [unit for unit in listed if not self.identifier(unit)]
        new_tag = tag if self._was_in_band else self._tag(tag)
        is_same = {unit.rstrip(b"\0") for unit in listed} >= set(self._first.values())
        if not (is_same and new_tag == tag):
            is_complete = new_tag in self.in_band_tags and not self._in_band
            record = self.record_with(record, parameter_sets + others, is_complete)
        pairs = [(kind, record if kind == self.record_box else content) for kind, content in boxes]
        # A player that seeks back still holds the later parameter sets.
        keyframes = self._keyframes if self._in_band and not self._was_in_band else []
        restated = self._in_sample(parameter_sets)
        return SampleEntry(new_tag, pairs, [Insertion(*each, restated) for each in keyframes])

    def _tag(self, given: bytes) -> bytes:
        pair = next((pair for pair in self.in_band_tags.items() if given in pair), (given, given))
        return pair[self._in_band]

    def _note(self, unit: AccessUnit | None, present: Sequence[bytes]) -> None:
        """Take the parameter sets that a picture uses, and those that its sample holds."""
        if unit and unit.parameter_sets != self._in_force:
            self._in_force = unit.parameter_sets
            present = [*unit.parameter_sets, *present]
        for nal_unit in () if self._in_band else present:
            content, identifier = nal_unit.rstrip(b"\0"), self.identifier(nal_unit)
            if identifier and self._first.setdefault(identifier, content) != content:
                self._in_band, self._was_in_band = True, self._stays(unit, content)

    def _stays(self, unit: AccessUnit | None, parameter_set: bytes) -> bool:
        return bool(self._keeps_own and unit and parameter_set in unit.data)

    def _in_sample(self, nal_units: Iterable[bytes]) -> bytes:
        return _with_lengths(nal_units, self._configuration.length_size or _MUXER_LENGTH_SIZE)

    def _delimiters(self, nal_units: Sequence[bytes]) -> list[bytes]:
        """Return the one that must stay first, if there is one."""
        return [unit for unit in nal_units[:1] if self.nal_unit_type(unit) == self.delimiter]

    def _is_truncated_sei(self, nal_unit: bytes) -> bool:
        is_sei = self.nal_unit_type(nal_unit) == self.nal_unit_type(self.sei_header)
        return is_sei and sei.is_truncated(nal_unit[len(self.sei_header) :])


def _with_lengths(nal_units: Iterable[bytes], size: int) -> bytes:
    return b"".join(len(unit).to_bytes(size) + unit for unit in nal_units)
