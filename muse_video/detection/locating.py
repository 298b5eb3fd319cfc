"""Work out which blocks of a decoded picture cannot be trusted, and why.

Undecoded blocks are only part of it: a decoder that reads broken data paints garbage first.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeGuard

import numpy as np

from muse_video.codecs.access_unit import MISSING, AccessUnit, Slice, tile_scan
from muse_video.codecs.codec import Codec
from muse_video.codecs.known import codec_named
from muse_video.codecs.start_code_codec import StartCodeCodec
from muse_video.decoding.decoder import TappedDecoder
from muse_video.decoding.picture import DecodedPicture
from muse_video.decoding.sentinel import to_samples
from muse_video.decoding.strict import STOP_AT_ERRORS, StrictDecoder
from muse_video.decoding.trial import Trials
from muse_video.detection.garbage import BlockinessDetector, Evidence
from muse_video.frame import MACROBLOCK
from muse_video.inputs.video_track import VideoTrack

TRUNCATED, CORRUPT, SLICES = "truncated data", "corrupt data", "missing slices"

_SLIVER = 2  # rows at the top; too little to tell from garbage, and its errors would spread
_LONE_SEAM = 2  # entries of a block mask
_PADDING_SPREAD = 2  # times the longest padding so far; trials of all of it would be slow
_ALIGNMENT = 16  # bytes, to which hardware encoders pad their slices


class SliceExtent(NamedTuple):
    """The blocks from a slice's start to the start of the next one that arrived."""

    slice: Slice
    addresses: np.ndarray  # of each block in coding order; -1 outside the extent

    def first(self, blocks: np.ndarray) -> int | None:
        found = self.addresses[blocks & (self.addresses >= 0)]
        return int(found.min()) if found.size else None


class Locator:
    def __init__(self, codec: Codec, video: VideoTrack, stops_at_errors: bool = False) -> None:
        """If the pictures' decoder `stops_at_errors`, a second one looks only at suspects."""
        self._codec, self._video = codec, video
        self._strict = StrictDecoder(codec, video) if _hides_failures(codec) else None
        self._stops_at_errors = stops_at_errors
        self._slice_starts: deque[list[int]] = deque(maxlen=8)
        self._detectors = {field: BlockinessDetector() for field in (None, 0, 1)}
        self._padding = 0  # zeros at the end of a slice, which this stream is known to have

    def locate(
        self, picture: DecodedPicture, others: list[np.ndarray], field: int | None = None
    ) -> DecodedPicture:
        """Mark the damage in a frame, or one `field`. `others` are luma planes, nearest first."""
        unit, blocks = picture.unit, picture.damage
        if unit.missing:
            return picture.with_damage(np.ones_like(blocks), MISSING)
        self._slice_starts.append([each.address for each in unit.slices])
        if field is not None:
            blocks = blocks & (np.arange(2) == field)[:, None]
        suspects = self._suspects(picture, field)
        if suspects is not None and unit.is_context:  # the check of its cut has cleared it
            self._detectors[field].false_alarm()
            suspects = None
        unit = self._without_zeroed_tails(picture, field)
        incomplete = any(each.truncated or each.stand_in for each in unit.slices)
        is_cleared = self._stops_at_errors and suspects is None
        failing = (
            self._strict.failing_slices(unit, field) if self._strict and not is_cleared else []
        )
        if not (blocks.any() or incomplete or failing or suspects is not None):
            return picture
        trials = Trials(self._codec, self._video, replace(picture, unit=unit), field)
        cause, evidence = SLICES, None
        for extent in _extents(unit, blocks.shape, field):
            start, stop = extent.slice.address, extent.first(picture.damage)
            if extent.slice.stand_in:
                onset: int | None = start
            elif extent.slice.truncated and trials.beyond_truncation is not None:
                onset = extent.first(trials.beyond_truncation | picture.damage)
                onset = extent.first(trials.barely_truncated) if onset is None else onset
                cause = cause if onset is None else TRUNCATED
            elif extent.slice in failing or self._is_corrupt(trials, extent, stop, suspects):
                evidence = evidence or _evidence(picture, others)
                onset = evidence.onset(extent.addresses, stop, self._codec.longest_garbage)
                cause = CORRUPT
                if extent.slice in failing and onset > extent.addresses.max():
                    onset = start  # nothing shows where, but it is somewhere
                if others and not start and onset <= extent.addresses[:_SLIVER].max():
                    onset = start
            else:
                continue
            if onset is not None:
                blocks = blocks | (extent.addresses >= onset)
        if suspects is not None and cause != CORRUPT:
            self._detectors[field].false_alarm()
        return picture.with_damage(blocks, cause if blocks.any() else None)

    def _without_zeroed_tails(self, picture: DecodedPicture, field: int | None) -> AccessUnit:
        """Take slices as truncated, if the decoder reads the zeros at their ends as data."""
        unit = picture.unit
        if (longest := max(map(self._zero_tail, unit.slices), default=0)) <= self._padding:
            return unit
        slices = tuple(
            each._replace(data=each.data.rstrip(b"\0"), truncated=True)
            if self._zero_tail(each)
            else each
            for each in unit.slices
        )
        cut = replace(picture, unit=replace(unit, slices=slices))
        if Trials(self._codec, self._video, cut, field).barely_truncated.any():
            return cut.unit
        if field in (None, unit.slices[-1].field):
            self._padding = max(_PADDING_SPREAD * longest, _ALIGNMENT)
        return unit

    def _zero_tail(self, coded: Slice) -> int:
        codec = self._codec
        return codec.zero_tail(coded, self._video) if isinstance(codec, StartCodeCodec) else 0

    def _suspects(self, picture: DecodedPicture, field: int | None) -> np.ndarray | None:
        """Return the blocks that may be garbage although the decoder got through them."""
        if self._codec.hides_seams and picture.unit.intra:  # for which a trial is cheap
            return np.ones_like(picture.damage)
        luma, peak = picture.buffer.planes[0], picture.buffer.peak
        if field is None:
            return self._detectors[None].suspects(luma, peak)
        seams = self._detectors[field].suspects(luma[field::2], peak)
        return None if seams is None else seams.repeat(2, axis=0)[: len(picture.damage)]

    def _is_corrupt(
        self, trials: Trials, extent: SliceExtent, stop: int | None, suspects: np.ndarray | None
    ) -> bool:
        """Tell whether the decoder lost its way in a slice, which it left at the address `stop`."""
        inside = extent.addresses >= 0
        if stop is None:
            seams = suspects is not None and np.count_nonzero(suspects & inside) > _LONE_SEAM
            return bool(seams) and trials.ends_wrongly(extent.slice, inside)
        starts = {address for addresses in self._slice_starts for address in addresses}
        if stop in starts - {extent.slice.address}:
            return False  # the slice is whole, and the next one is missing
        return len(starts) == 1 or trials.ends_wrongly(extent.slice, inside)


def first_damaged(units: Sequence[AccessUnit], video: VideoTrack) -> int | None:
    """Decode units from a keyframe on, only to learn the index of the first that is damaged."""
    codec = codec_named(video.codec)
    decoder = TappedDecoder(codec, video, **STOP_AT_ERRORS if _hides_failures(codec) else {})
    locator = Locator(codec, video, stops_at_errors=True)
    for index, unit in enumerate(units):
        picture, _, failed = decoder.decode(replace(unit, is_context=False))
        if unit.decodable_from < units[0].number:  # it only keeps the DPB right
            continue
        fields = (slices[0].field for slices in unit.fields)
        if failed or not picture or any(locator.locate(picture, [], f).frame.cause for f in fields):
            return index
    return None


def _hides_failures(codec: Codec) -> TypeGuard[StartCodeCodec]:
    return isinstance(codec, StartCodeCodec) and codec.hides_failures


def _evidence(picture: DecodedPicture, others: list[np.ndarray]) -> Evidence:
    luma = picture.buffer.planes[0]
    if others:  # sentinels would mislead the motion search
        luma = np.where(to_samples(picture.damage, luma.shape), others[0], luma)
    return Evidence(luma, others, picture.buffer.peak, picture.unit.interlaced)


def _extents(unit: AccessUnit, grid: tuple[int, ...], field: int | None) -> Iterator[SliceExtent]:
    rows, parity, columns = np.indices(grid)
    down, across = (side // MACROBLOCK for side in unit.geometry.ctu_size)
    scan = tile_scan(-(-grid[0] // down), -(-grid[2] // across), unit.geometry.tiles)
    addresses = scan[rows // down, columns // across]
    slices = sorted(unit.slices, key=lambda each: (each.field or 0, each.address))
    for each, following in zip(slices, [*slices[1:], None], strict=True):
        inside = addresses >= each.address
        if following and following.field == each.field:
            inside &= addresses < following.address
        if each.field is not None:
            inside &= parity == each.field
        if inside.any() and field in (None, each.field):
            yield SliceExtent(each, np.where(inside, addresses, -1))
