"""What a codec must provide, for pictures that are encoded anew to stand between copied ones."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

from muse_video.codecs.access_unit import AccessUnit, RandomAccess, Slice, nal_units_of
from muse_video.codecs.bits import START_CODE
from muse_video.codecs.nal_units import Configuration, split_any
from muse_video.inputs.video_track import VideoTrack


class CannotSplice(Exception):
    """The whole video must be encoded anew. The message says why."""


class BadJoin(Exception):
    """Copying cannot start at this keyframe."""


class SplicedPacket(NamedTuple):
    """One picture of a spliced stream. Times are in seconds from the first picture.

    Attributes:
        content: A unit to copy, or what was encoded anew.
        is_join: Copying starts at this keyframe.
    """

    content: AccessUnit | bytes
    time: Fraction
    duration: Fraction
    keyframe: bool = False
    is_shown: bool = True
    is_join: bool = False


class Budget(NamedTuple):
    """What the stream spends around a stretch that is encoded anew, and on which pictures."""

    bit_rate: int
    largest_picture: int  # in bits
    is_intra_only: bool = False
    reorders: bool = True


@dataclass(frozen=True)
class Scan:
    """How a picture is displayed.

    Attributes:
        flags: The bits by which the codec says so, such as pic_struct.
        first_field: 0 top, 1 bottom, or None if it is progressive.
        repeats: It is shown for three fields or more, as in pulldown.
        time_codes: Bits that go with the flags, and are true of this picture alone.
    """

    flags: str
    first_field: int | None = None
    repeats: bool = False
    time_codes: str = field(default="", compare=False)


class Encoder(NamedTuple):
    """One of FFmpeg's, with the options that make its pictures match the stream's."""

    name: str
    options: dict[str, str]
    codes_fields: bool = False
    layout: str | None = None  # its pixel format, if that may not be the decoder's


class Insertion(NamedTuple):
    """Bytes that a sample of an MP4 turns out to need."""

    sample: int
    offset: int  # within it
    data: bytes


class SampleEntry(NamedTuple):
    tag: bytes
    boxes: list[tuple[bytes, bytes]]  # each one's type and content
    insertions: Sequence[Insertion] = ()


class Copier:
    """Copies units in decoding order, from the start of the stream or from a join.

    Attributes:
        key: The keyframe of the join.
        is_settled: The units to come cannot be affected by what the join has left out.
    """

    def __init__(self, key: AccessUnit | None = None) -> None:
        self.key, self.is_settled = key, True

    def drops(self, unit: AccessUnit) -> bool:
        """Tell whether a unit is a leading picture of the join, and so was encoded anew."""
        key = self.key
        return bool(key and key.random_access != RandomAccess.IDR and unit.precedes(key))

    def copy(self, unit: AccessUnit) -> bytes:
        return unit.data

    def skip(self, unit: AccessUnit) -> None:
        """Take note of a unit that it `drops`."""


class Splicing:
    """Packets are framed as the input's are."""

    def __init__(self, video: VideoTrack) -> None:
        self._video = video

    def can_start_with(self, key: AccessUnit) -> bool:
        """Tell whether a stream that starts with this intra picture conforms."""
        return True

    def copier(self, key: AccessUnit | None) -> Copier:
        """Return what copies from a keyframe on, or with None, from the start."""
        return Copier(key)

    def encoder(self, like: AccessUnit, budget: Budget) -> Encoder:
        raise NotImplementedError

    def adopt(self, packet: bytes, original: AccessUnit, key: AccessUnit) -> bytes:
        """Make the encoder's packet part of the stream.

        `original` is what it replaces, if that arrived, and `key` the keyframe before that.
        """
        return packet

    def scan(self, unit: AccessUnit) -> Scan | None:
        """Return None if a unit's flags are lost, or the codec has none for each picture."""
        return None

    def with_scan(self, adopted: bytes, scan: Scan) -> bytes:
        return adopted

    def enter(self, keyframe: bytes) -> bytes:
        """Take note of an adopted keyframe as it is written. Return it, fit for that place."""
        return keyframe

    def preamble(self, unit: AccessUnit) -> bytes:
        """Return what a decoder needs before it can start at a unit."""
        return b""

    def as_sample(self, packet: SplicedPacket, data: bytes) -> bytes:
        """Return the bytes of the next packet as an MP4 must hold them."""
        return data

    def sample_entry(self, tag: bytes, boxes: Sequence[tuple[bytes, bytes]]) -> SampleEntry:
        """Return an MP4 sample entry that describes all the samples."""
        return SampleEntry(tag, list(boxes))


class StartCodeSplicing(Splicing):
    """In a stream of NAL units, or of MPEG-2's headers and slices."""

    def __init__(self, video: VideoTrack, configuration: Configuration | None = None) -> None:
        super().__init__(video)
        self._configuration = configuration or Configuration(0, [])

    def frame(self, nal_units: Sequence[bytes], parameter_sets: Sequence[bytes] = ()) -> bytes:
        """Return NAL units as one packet, with these parameter sets at their place among them."""
        raise NotImplementedError

    def split(self, packet: bytes) -> list[bytes]:
        parts = split_any(packet, self._configuration.length_size)
        return [part.data for part in parts if part.data]

    def without_earlier_picture(self, preceding: Sequence[bytes]) -> list[bytes]:
        """Take from what precedes a slice the headers of a picture whose slices are all lost."""
        raise NotImplementedError

    def is_private(self, nal_unit: bytes) -> bool:
        """Tell whether a NAL unit is of a type that decoders pass over."""
        return False

    def holds_debris(self, unit: AccessUnit) -> bool:
        """Tell whether a unit's bytes include some that the parser refused, such as a bad slice."""
        if self._configuration.length_size and unit.slices[-1].truncated:
            return True  # its length overruns the sample, even if the picture is whole
        accepted = nal_units_of(unit.slices)
        prefix = self._configuration.length_size or len(START_CODE)
        if abs(len(unit.data) - sum(map(len, accepted)) - prefix * len(accepted)) <= 1:
            return False  # a zero_byte may have gone to a neighbour
        known = {b"", *(each.rstrip(b"\0") for each in accepted)}
        for part in split_any(unit.data, self._configuration.length_size):
            if not part.data and part.prefix.replace(START_CODE, b"").strip(b"\0"):
                return True
            if part.data.rstrip(b"\0") not in known and not self.is_private(part.data):
                return True
        return False

    def preamble(self, unit: AccessUnit) -> bytes:
        return self.frame(unit.parameter_sets)


class NalCopier(Copier):
    """Keeps a unit's bytes, unless its headers must change, or they hold too little or too much."""

    def __init__(
        self, key: AccessUnit | None, splicing: StartCodeSplicing, sent: Iterable[bytes] = ()
    ) -> None:
        super().__init__(key)
        self._splicing, self._sent = splicing, tuple(sent)

    def copy(self, unit: AccessUnit) -> bytes:
        slices, lacks_sets = self.rewritten(unit), False
        if unit.parameter_sets != self._sent:
            sent = {each.rstrip(b"\0") for each in self._sent}
            new = {each.rstrip(b"\0") for each in unit.parameter_sets} - sent
            lacks_sets = any(each not in unit.data for each in new)
            self._sent = unit.parameter_sets
        splicing = self._splicing
        is_changed = slices is not unit.slices or lacks_sets
        if not (is_changed or unit.after_gap or splicing.holds_debris(unit)):
            return unit.data
        headers = splicing.without_earlier_picture(slices[0].preceding)
        nal_units = nal_units_of([slices[0]._replace(preceding=tuple(headers)), *slices[1:]])
        return splicing.frame(nal_units, unit.parameter_sets if lacks_sets else ())

    def rewritten(self, unit: AccessUnit) -> Sequence[Slice]:
        return unit.slices


class Assembler:
    """Gives the bytes of a spliced stream's packets. A join can alter those far behind it."""

    def __init__(self, splicing: Splicing) -> None:
        self._splicing, self.copier = splicing, splicing.copier(None)

    def bytes_of(self, packet: SplicedPacket) -> bytes | None:
        """Return None for a leading picture of a join, which is left out."""
        content = packet.content
        if isinstance(content, bytes):
            return self._splicing.enter(content) if packet.keyframe else content
        if packet.is_join:
            self.copier = self._splicing.copier(content)
        if not self.copier.drops(content):
            return self.copier.copy(content)
        self.copier.skip(content)
        return None
