"""Samples of H.264, HEVC and MPEG-2: the slices are the payload, each after a start code."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from muse_video.codecs import nal_units
from muse_video.codecs.bits import START_CODE, BadSyntax, Unreadable
from muse_video.codecs.grouping import Role
from muse_video.codecs.nal_units import NalUnit
from muse_video.codecs.start_code_codec import StartCodeCodec
from muse_video.inputs.video_track import VideoTrack
from muse_video.merging.framing import Framing
from muse_video.merging.sample import Envelope, Sample
from muse_video.packet import Packet, Timestamps

_ZEROED = re.compile(b"\0{8,}")  # no slice holds that
_SHORTEST_SLICE = 3  # bytes, which hold the flag that tells a picture's first
_LONGEST_CODE = 4  # bytes
_LOST = bytes(8) + b"\x80"  # ends a NAL unit with a length as a zeroed sector does
_MOST_UNITS = 4096  # of a sample, however long no picture starts


class _Unit(NamedTuple):
    nal: NalUnit
    role: Role | None  # None for a slice, and for bytes that may be part of one


class NalFraming(Framing):
    def __init__(self, video: VideoTrack, codec: StartCodeCodec) -> None:
        super().__init__(video.index)
        self._codec, self._parser, self._framed = codec, codec.parser(), video.framed
        self._length_size, sets = codec.configuration(video.extradata)
        # A byte stream repeats its parameter sets, whatever its probe has found.
        self._out_of_band = [each.rstrip(b"\0") for each in sets] if self._length_size else []

    def samples(self, packets: Iterable[Packet]) -> Iterator[Sample]:
        if self._framed or self._length_size:
            return (sample for packet in packets for sample in self._in_packet(packet))
        return self._in_byte_stream(packets)

    def packets(self, sample: Sample) -> list[Packet]:
        before, after = sample.envelope.before, sample.envelope.after
        first, *later = fragments = sample.fragments
        if self._length_size:
            units = [*before, *_slices_in(fragments), *after]
            data = b"".join(len(unit).to_bytes(self._length_size) + unit for unit in units)
            packet = self._packet(sample, data)
            return [replace(packet, after_gap=packet.after_gap or bool(later))]
        zero_byte = b"\0" * self._parser.has_zero_byte
        head, tail = (
            b"".join(zero_byte + START_CODE + n for n in each) for each in (before, after)
        )
        parts = [head + zero_byte * first.startswith(START_CODE) + first, *later]
        parts[-1] += tail + zero_byte * (not self._framed)  # the next sample's was read with this
        rest = (Packet(self._track, part, after_gap=True) for part in parts[1:])
        return [self._packet(sample, parts[0]), *rest]

    def adopt(self, envelope: Envelope, source: Framing) -> Envelope:
        assert isinstance(source, NalFraming)
        before = list(envelope.before)
        if envelope.keyframe:
            lead = int(bool(before) and self._role(before[0]) is Role.DELIMITER)
            before[lead:lead] = (each for each in source._out_of_band if each not in before)
        in_band = tuple(each for each in before if each not in self._out_of_band)
        return replace(envelope, before=in_band, side_data=())

    def overlaid(self, own: Sample, other: Sample) -> Sample:
        """A zeroed length hides all later NAL units, so two reads are first joined as they are."""
        if not (self._length_size and len(own.packets) == len(other.packets) == 1):
            return own
        data, others = own.packets[0].data, other.packets[0].data
        if len(data) != len(others) or not (own.gaps and other.gaps):
            return own
        filled = np.where(self.marked(data), memoryview(others), memoryview(data)).tobytes()
        samples = list(self._in_packet(replace(own.packets[0], data=filled)))
        return samples[0] if len(samples) == 1 else own

    def _in_packet(self, packet: Packet) -> Iterator[Sample]:
        split = nal_units.split_any(packet.data, self._length_size)
        first, *later = list(self._grouped(split)) or [[]]
        if not all(any(unit.role is None for unit in group) for group in later):
            first, later = [unit for group in (first, *later) for unit in group], []
        sample = self._sample(first, packet.timestamps)
        envelope = replace(sample.envelope, keyframe=packet.keyframe, side_data=packet.side_data)
        own = replace(packet, data=sample.packets[0].data) if later else packet
        yield replace(sample, envelope=envelope, after_gap=packet.after_gap, packets=(own,))
        yield from (self._sample(group, None) for group in later)

    def _in_byte_stream(self, packets: Iterable[Packet]) -> Iterator[Sample]:
        """A PES header's timestamps are those of the first picture that starts after it."""
        waiting: Timestamps | None = None
        for group in self._grouped(_split_at_gaps(packets)):
            own, waiting = None if group[0].nal.after_gap else waiting, None
            for number, (unit, _) in enumerate(group):
                if unit.timestamps and (number == 0 or (unit.aligned and not own)):
                    own = unit.timestamps
                elif unit.timestamps:
                    waiting = unit.timestamps
            yield self._sample(group, own)

    def _grouped(self, units: Iterable[NalUnit]) -> Iterator[list[_Unit]]:
        group, has_payload = list[_Unit](), False
        for nal in units:
            if not self._length_size and _is_zero_byte(nal):
                continue
            is_cut_off = nal.truncated and self._length_size  # its length or its type is garbage
            is_payload = not nal.data or is_cut_off or self._codec.is_slice(nal.data)
            unit = _Unit(nal, None if is_payload else self._role(nal.data))
            if group and (self._starts_sample(unit, has_payload) or len(group) == _MOST_UNITS):
                yield group
                group, has_payload = [], False
            group.append(unit)
            has_payload |= bool(is_payload)
        if group:
            yield group

    def _starts_sample(self, unit: _Unit, has_payload: bool) -> bool:
        nal, role = unit
        if nal.after_gap and nal.timestamps:
            return True
        if role or not has_payload:
            return has_payload and role is not Role.SUFFIX
        is_first_slice = len(nal.data) >= _SHORTEST_SLICE and self._parser.starts_picture(nal.data)
        return is_first_slice or bool(nal.timestamps and nal.aligned)

    def _role(self, nal_unit: bytes) -> Role:
        try:
            role = self._parser.read(nal_unit)
        except (BadSyntax, Unreadable):
            return Role.PREFIX
        return role if isinstance(role, Role) else Role.PREFIX

    def _sample(self, group: Sequence[_Unit], timestamps: Timestamps | None) -> Sample:
        inside = [number for number, unit in enumerate(group) if unit.role is None]
        start, stop = (inside[0], inside[-1] + 1) if inside else (len(group), len(group))
        units = [unit.nal for unit in group]
        payload, gaps = self._joined(units[start:stop])
        before = tuple(self._unpadded(unit.data) for unit in units[:start])
        after = tuple(self._unpadded(unit.data) for unit in units[stop:])
        after_gap = bool(units) and units[0].after_gap
        is_torn = 0 in gaps or any(unit.after_gap for unit in units[bool(timestamps) : start + 1])
        envelope = Envelope(timestamps, before=before, after=after, is_torn=is_torn)
        edges = [0, *(n for n, unit in enumerate(units) if n and unit.after_gap), len(units)]
        packets = (
            Packet(self._track, _as_read(units[a:b]), None if a else timestamps, a > 0 or after_gap)
            for a, b in pairwise(edges)
        )
        return Sample(envelope, payload, gaps, after_gap, tuple(packets))

    def _joined(self, units: Sequence[NalUnit]) -> tuple[bytes, tuple[int, ...]]:
        """Return the bytes without those that pad or are zeroed, and where some are lost."""
        payload, gaps = bytearray(), set() if units and units[0].data else {0}
        for number, unit in enumerate(units):
            if number and (unit.after_gap or not unit.data):
                gaps.add(len(payload))
            data = self._unpadded(START_CODE + unit.data if unit.data else unit.prefix)
            first, *later = _ZEROED.split(data) if bytes(8) in data else [data]
            payload += first
            for part in later:
                gaps.add(len(payload))
                payload += part
        return bytes(payload), tuple(sorted(gaps))

    def _unpadded(self, data: bytes) -> bytes:
        """No NAL unit ends in zeros, but the last codes of MPEG-2 may."""
        kept = 0 if self._parser.has_zero_byte else _LONGEST_CODE
        return data[: max(len(data.rstrip(b"\0")), 1) + kept]


def _split_at_gaps(packets: Iterable[Packet]) -> Iterator[NalUnit]:
    """Yield a byte stream's units, of which only the first after each gap says so."""
    gaps = 0

    def gaps_so_far(packet: Packet) -> int:
        nonlocal gaps
        gaps += packet.after_gap
        return gaps

    for _, run in groupby(packets, gaps_so_far):
        is_first = True
        for unit in nal_units.split_byte_stream(run):
            yield unit._replace(after_gap=False) if unit.after_gap and not is_first else unit
            is_first &= _is_zero_byte(unit)


def _is_zero_byte(unit: NalUnit) -> bool:
    return not (unit.data or unit.prefix.strip(b"\0"))


def _slices_in(fragments: Sequence[bytes]) -> Iterator[bytes]:
    for number, fragment in enumerate(fragments, 1):
        units = nal_units.split_packet(fragment)
        yield from units[:-1]
        yield from (unit + _LOST * (number < len(fragments)) for unit in units[-1:])


def _as_read(units: Iterable[NalUnit]) -> bytes:
    return b"".join(part for unit in units for part in (unit.prefix, unit.data))
