"""Work out which blocks of a decoded picture cannot be trusted, and why.

Undecoded blocks are only part of it: a decoder that reads broken data paints garbage first.
"""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from muse_video.decoding.coded import CodedPicture, Slice
from muse_video.decoding.garbage import Evidence, Lookout
from muse_video.decoding.probe import Probe
from muse_video.decoding.signature import to_samples
from muse_video.decoding.tapped import Decoded
from muse_video.frame import MACROBLOCK
from muse_video.media.picture import MISSING

CUT, CORRUPT, SLICES = "truncated data", "corrupt data", "missing slices"

_SLIVER = 2  # rows at the top; too little to tell from garbage, and its errors would spread
_LONGEST_GARBAGE = {"h264": 300}  # macroblocks; each is a chance to read an end of slice
_LONE_SEAM = 2  # entries of a block mask


class Damage(NamedTuple):
    blocks: np.ndarray  # a block mask
    cause: str | None


class Territory(NamedTuple):
    """The blocks from a slice's start to the start of the next one that arrived."""

    piece: Slice
    addresses: np.ndarray  # of each block in coding order; -1 outside the territory

    def first(self, blocks: np.ndarray) -> int | None:
        found = self.addresses[blocks & (self.addresses >= 0)]
        return int(found.min()) if found.size else None


class Assessor:
    def __init__(self, codec: str) -> None:
        self._codec = codec
        self._slice_starts: deque[list[Slice]] = deque(maxlen=8)
        self._lookouts = {field: Lookout() for field in (None, 0, 1)}

    def assess(
        self, coded: CodedPicture, decoded: Decoded, others: list[np.ndarray], field: int | None
    ) -> Damage:
        """Judge a frame, or one `field`. `others` are the nearest pictures' luma, nearest first."""
        blocks = decoded.undecoded
        if coded.missing:
            return Damage(np.ones_like(blocks), MISSING)
        self._slice_starts.append(coded.slices)
        if field is not None:
            blocks = blocks & (np.arange(2) == field)[:, None]
        suspects = self._suspects(coded, decoded, field)
        cut = any(piece.cut for piece in coded.slices)
        if not (blocks.any() or cut or coded.absent or suspects is not None):
            return Damage(blocks, None)
        cause, probe, evidence = SLICES, Probe(self._codec, coded, field), None
        for territory in _territories(coded, blocks.shape, field):
            piece, stop = territory.piece, territory.first(decoded.undecoded)
            if piece in coded.absent:
                onset: int | None = piece.address
            elif piece.cut and probe.beyond_cuts is not None:
                onset = territory.first(probe.beyond_cuts | decoded.undecoded)
                cause = cause if onset is None else CUT
            elif self._is_corrupt(probe, territory, stop, suspects):
                evidence = evidence or _evidence(coded, decoded, others)
                onset = evidence.onset(territory.addresses, stop, _LONGEST_GARBAGE.get(self._codec))
                cause = CORRUPT
                if others and not piece.address and onset <= territory.addresses[:_SLIVER].max():
                    onset = piece.address
            else:
                continue
            if onset is not None:
                blocks = blocks | (territory.addresses >= onset)
        if suspects is not None and cause != CORRUPT:
            self._lookouts[field].false_alarm()
        return Damage(blocks, cause if blocks.any() else None)

    def _suspects(
        self, coded: CodedPicture, decoded: Decoded, field: int | None
    ) -> np.ndarray | None:
        """Return the blocks that may be garbage although the decoder got through them."""
        if self._codec == "vp9" and coded.intra:  # its filter hides seams, and this probe is cheap
            return np.ones_like(decoded.undecoded)
        luma = decoded.buffer.planes[0]
        if field is None:
            return self._lookouts[None].suspects(luma, decoded.buffer.peak)
        seams = self._lookouts[field].suspects(luma[field::2], decoded.buffer.peak)
        return None if seams is None else seams.repeat(2, axis=0)[: len(decoded.undecoded)]

    def _is_corrupt(
        self, probe: Probe, territory: Territory, stop: int | None, suspects: np.ndarray | None
    ) -> bool:
        """Tell whether the decoder lost its way in a slice, which it left at the address `stop`."""
        piece, inside = territory.piece, territory.addresses >= 0
        if stop is None:
            seams = suspects is not None and np.count_nonzero(suspects & inside) > _LONE_SEAM
            return bool(seams) and probe.ends_wrongly(piece, inside)
        starts = {known.address for slices in self._slice_starts for known in slices}
        if stop in starts - {piece.address}:
            return False  # the slice is whole, and the next one is missing
        return len(starts) == 1 or probe.ends_wrongly(piece, inside)


def _evidence(coded: CodedPicture, decoded: Decoded, others: list[np.ndarray]) -> Evidence:
    luma = decoded.buffer.planes[0]
    if others:  # signatures would mislead the motion search
        luma = np.where(to_samples(decoded.undecoded, luma.shape), others[0], luma)
    return Evidence(luma, others, decoded.buffer.peak, coded.interlaced)


def _territories(
    coded: CodedPicture, grid: tuple[int, ...], field: int | None
) -> Iterator[Territory]:
    rows, parity, columns = np.indices(grid)
    down, across = (side // MACROBLOCK for side in coded.unit)
    addresses = rows // down * -(-grid[2] // across) + columns // across
    slices = coded.pieces
    for piece, following in zip(slices, [*slices[1:], None], strict=True):
        inside = addresses >= piece.address
        if following and following.field == piece.field:
            inside &= addresses < following.address
        if piece.field is not None:
            inside &= parity == piece.field
        if inside.any() and field in (None, piece.field):
            yield Territory(piece, np.where(inside, addresses, -1))
