"""What splicing H.264 and HEVC have in common: parameter sets, SEI and the sample entry."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import ClassVar

from muse_video.codecs import sei
from muse_video.codecs.access_unit import AccessUnit, nal_units_of
from muse_video.codecs.bits import START_CODE
from muse_video.codecs.nal_units import Configuration, split_any
from muse_video.codecs.splicing import Budget, SampleEntry, StartCodeSplicing
from muse_video.inputs.video_track import VideoTrack

Identifier = tuple[int, int]  # a parameter set's nal_unit_type and id

_CRF, _WORST_CRF = 16, 22
_PEAK_RATE = 1.15  # times the stream's
_BUFFER_SECONDS, _BUFFER_PICTURES = 0.4, 1.5  # a keyframe may cost more than the stream's largest


class NalSplicing(StartCodeSplicing, ABC):
    """New pictures have parameter sets with ids of their own, so that one sample entry holds all.

    Attributes:
        delimiter: The nal_unit_type of an access unit delimiter.
        sei_header: Of the NAL unit for SEI that comes before the slices.
        record_box: The type of the sample entry's box that holds the parameter sets.
        in_band_tags: For each tag of a sample entry, the one that lets parameter sets change.
    """

    delimiter: ClassVar[int]
    sei_header: ClassVar[bytes]
    record_box: ClassVar[bytes]
    in_band_tags: ClassVar[dict[bytes, bytes]]

    def __init__(self, video: VideoTrack, read_record: Callable[[bytes], Configuration]) -> None:
        super().__init__(video)
        self._read_record, self._configuration = read_record, read_record(video.extradata)
        self._written: dict[Identifier, bytes] = {}
        self._has_changes = False  # an id has had two contents

    @abstractmethod
    def nal_unit_type(self, nal_unit: bytes) -> int: ...

    @abstractmethod
    def identifier(self, nal_unit: bytes) -> Identifier | None:
        """Return None unless it is a parameter set."""

    @abstractmethod
    def record_with(self, record: bytes, parameter_sets: Sequence[bytes]) -> bytes:
        """Return an avcC or hvcC record with these parameter sets added."""

    def note(self, parameter_sets: Iterable[bytes]) -> None:
        for nal_unit in parameter_sets:
            if identifier := self.identifier(nal_unit):
                content = nal_unit.rstrip(b"\0")
                self._has_changes |= self._written.setdefault(identifier, content) != content

    def frame(self, nal_units: Sequence[bytes], parameter_sets: Sequence[bytes] = ()) -> bytes:
        lead = int(bool(nal_units) and self.nal_unit_type(nal_units[0]) == self.delimiter)
        others = [unit for unit in nal_units[lead:] if unit not in parameter_sets]
        others = [unit for unit in others if not self._is_truncated_sei(unit)]
        units = [unit.rstrip(b"\0") for unit in (*nal_units[:lead], *parameter_sets, *others)]
        if size := self._configuration.length_size:
            return b"".join(len(unit).to_bytes(size) + unit for unit in units)
        return b"".join(b"\0" + START_CODE + unit for unit in units)

    def enter(self, keyframe: bytes) -> bytes:
        parts = split_any(keyframe, self._configuration.length_size)
        units = [part.data for part in parts if part.data]
        self.note(units)
        return self.frame([self._distinct(unit) for unit in units])

    def sample_entry(self, tag: bytes, boxes: Sequence[tuple[bytes, bytes]]) -> SampleEntry:
        record = dict(boxes).get(self.record_box, b"")
        listed = self._read_record(record).parameter_sets
        self.note(listed)
        known = set(map(self.identifier, listed))
        if added := [unit for key, unit in sorted(self._written.items()) if key not in known]:
            record = self.record_with(record, added)
        if self._has_changes and tag.decode() != self._video.codec_tag:
            tag = self.in_band_tags.get(tag, tag)
        pairs = [(kind, record if kind == self.record_box else content) for kind, content in boxes]
        return SampleEntry(tag, pairs)

    def _distinct(self, nal_unit: bytes) -> bytes:
        """Return a NAL unit of a new keyframe, told apart from those of the one before."""
        return nal_unit

    def _is_truncated_sei(self, nal_unit: bytes) -> bool:
        is_sei = self.nal_unit_type(nal_unit) == self.nal_unit_type(self.sei_header)
        return is_sei and sei.is_truncated(nal_unit[len(self.sei_header) :])

    def _free_id(self, like: AccessUnit, nal_unit_types: Iterable[int], ids: Sequence[int]) -> int:
        """Return an id that the stream's own parameter sets leave free, if there is one."""
        taken = set(map(self.identifier, like.parameter_sets))
        free = (n for n in ids if not any((kind, n) in taken for kind in nal_unit_types))
        return next(free, ids[0])

    def _described(self, original: AccessUnit, key: AccessUnit | None) -> list[bytes]:
        """Return the SEI of what `original` shows, and of all that follows a `key`."""
        messages = [each for each in self._messages(original) if each[0] in sei.OF_ONE_PICTURE]
        if key:
            messages += [each for each in self._messages(key) if each[0] in sei.OF_A_SEQUENCE]
        return [sei.nal_unit(self.sei_header, [message]) for message in messages]

    def _messages(self, unit: AccessUnit) -> list[tuple[int, bytes]]:
        size, kind = len(self.sei_header), self.nal_unit_type(self.sei_header)
        units = (each for each in nal_units_of(unit.slices) if self.nal_unit_type(each) == kind)
        return [message for each in units for message in sei.messages(each[size:])]


def rate_control(budget: Budget) -> dict[str, object]:
    """For x264 and x265: a quality that hides the second generation, within the stream's rate."""
    buffer = max(_BUFFER_SECONDS * budget.bit_rate, _BUFFER_PICTURES * budget.largest_picture)
    return {
        "crf": _CRF,
        "crf-max": _WORST_CRF,
        "aq-mode": 0,
        "vbv-maxrate": max(round(_PEAK_RATE * budget.bit_rate / 1000), 1),
        "vbv-bufsize": max(round(buffer / 1000), 1),
    }


def as_params(settings: dict[str, object]) -> str:
    return ":".join(f"{name}={value}" for name, value in settings.items())
