"""What encoding a stretch of H.264 and of HEVC have in common: parameter sets, SEI and rates."""

from abc import ABC
from collections.abc import Iterable, Sequence

from muse_video.codecs import sei
from muse_video.codecs.access_unit import AccessUnit, Slice, nal_units_of
from muse_video.codecs.nal_samples import NalSamples
from muse_video.codecs.splicing import Budget

_CRF, _WORST_CRF = 16, 22
_PEAK_RATE = 1.15  # times the stream's
_BUFFER_SECONDS, _BUFFER_PICTURES = 0.4, 1.5  # a keyframe may cost more than the stream's largest


class NalSplicing(NalSamples, ABC):
    """New pictures have parameter sets with ids of their own, so one sample entry holds all."""

    def _parameter_set(self, unit: AccessUnit, nal_unit_type: int, number: int) -> bytes:
        wanted = nal_unit_type, number
        return next((u for u in unit.parameter_sets if self.identifier(u) == wanted), b"")

    def _free_id(self, like: AccessUnit, nal_unit_types: Iterable[int], ids: Sequence[int]) -> int:
        """Return an id that the stream's own parameter sets leave free, if there is one."""
        taken = set(map(self.identifier, like.parameter_sets))
        free = (n for n in ids if not any((kind, n) in taken for kind in nal_unit_types))
        return next(free, ids[0])

    def _described(self, original: AccessUnit, key: AccessUnit | None) -> list[bytes]:
        """Return the SEI of what `original` shows, and of all that follows a `key`."""
        own = self._messages(original.slices)
        messages = [each for each in own if each[0] in sei.OF_ONE_PICTURE]
        if key:
            messages += [
                each for each in self._messages(key.slices) if each[0] in sei.OF_A_SEQUENCE
            ]
        return [sei.nal_unit(self.sei_header, [message]) for message in messages]

    def _pic_timing(self, slices: Sequence[Slice]) -> bytes:
        """Return the payload of the last such message before the first slice."""
        return dict(self._messages(slices[:1])).get(sei.PIC_TIMING, b"")

    def _with_pic_timing(self, packet: bytes, bits: str) -> bytes:
        """Replace the encoder's own message, if it wrote one. Without `bits`, there is none."""
        start = self.sei_header + bytes([sei.PIC_TIMING])
        units = [unit for unit in self.split(packet) if not unit.startswith(start)]
        if bits:
            lead = len(self._delimiters(units)) + sum(bool(self.identifier(u)) for u in units)
            units.insert(lead, sei.nal_unit(self.sei_header, [(sei.PIC_TIMING, sei.payload(bits))]))
        return self.frame(units)

    def _messages(self, slices: Sequence[Slice]) -> list[tuple[int, bytes]]:
        size, kind = len(self.sei_header), self.nal_unit_type(self.sei_header)
        units = (each for each in nal_units_of(slices) if self.nal_unit_type(each) == kind)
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
