"""What a codec must provide, for pictures that are encoded anew to stand between copied ones."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple

from muse_video.codecs.access_unit import AccessUnit, RandomAccess, Slice, nal_units_of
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
    """What the stream spends around a stretch that is encoded anew."""

    bit_rate: int
    largest_picture: int  # in bits


class Encoder(NamedTuple):
    """One of FFmpeg's, with the options that make its pictures match the stream's."""

    name: str
    options: dict[str, str]
    codes_fields: bool = False
    layout: str | None = None  # its pixel format, if that may not be the decoder's


class SampleEntry(NamedTuple):
    tag: bytes
    boxes: list[tuple[bytes, bytes]]  # each one's type and content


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

    def enter(self, keyframe: bytes) -> bytes:
        """Take note of an adopted keyframe as it is written. Return it, fit for that place."""
        return keyframe

    def preamble(self, unit: AccessUnit) -> bytes:
        """Return what a decoder needs before it can start at a unit."""
        return b""

    def sample_entry(self, tag: bytes, boxes: Sequence[tuple[bytes, bytes]]) -> SampleEntry:
        """Return an MP4 sample entry that describes all that was written."""
        return SampleEntry(tag, list(boxes))


class StartCodeSplicing(Splicing):
    """In a stream of NAL units, or of MPEG-2's headers and slices."""

    def frame(self, nal_units: Sequence[bytes], parameter_sets: Sequence[bytes] = ()) -> bytes:
        """Return NAL units as one packet, with these parameter sets at their place among them."""
        raise NotImplementedError

    def note(self, parameter_sets: Iterable[bytes]) -> None:
        """Remember parameter sets that the output's pictures use, if its sample entry must."""

    def preamble(self, unit: AccessUnit) -> bytes:
        return self.frame(unit.parameter_sets)


class NalCopier(Copier):
    """Keeps a unit's bytes, unless its headers must change or a parameter set is not yet sent."""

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
            self._splicing.note(unit.parameter_sets)
        if slices is unit.slices and not (lacks_sets or unit.after_gap):
            return unit.data
        return self._splicing.frame(nal_units_of(slices), unit.parameter_sets if lacks_sets else ())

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
