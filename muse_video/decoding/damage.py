"""Work out which blocks of a decoded picture cannot be trusted, and why.

Undecoded blocks are only part of it: a decoder that reads broken data paints garbage first.
"""

from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from muse_video.decoding.coded import CodedPicture, Slice, join_slices
from muse_video.decoding.garbage import Evidence, Lookout
from muse_video.decoding.probe import Probe
from muse_video.decoding.signature import block_sums, to_samples
from muse_video.decoding.tapped import Decoded
from muse_video.frame import MACROBLOCK
from muse_video.media.picture import MISSING

CUT, CORRUPT, SLICES = "truncated data", "corrupt data", "missing slices"

_FILLERS = [np.random.default_rng(n).integers(4, 256, 64, np.uint8).tobytes() for n in range(2)]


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
        self._lookout = Lookout()

    def assess(self, coded: CodedPicture, decoded: Decoded, others: list[np.ndarray]) -> Damage:
        """`others` are the luma planes of the nearest pictures, the nearest first."""
        blocks = decoded.undecoded
        if coded.missing:
            return Damage(np.ones_like(blocks), MISSING)
        self._slice_starts.append(coded.slices)
        luma, peak = decoded.buffer.planes[0], decoded.buffer.peak
        cut = any(piece.cut for piece in coded.slices)
        suspect = bool(coded.slices) and self._lookout.suspects(luma, peak)
        if not (blocks.any() or cut or coded.absent or suspect):
            return Damage(blocks, None)
        cause = SLICES if blocks.any() or coded.absent else None
        doubtful = self._depends_on(coded, _extended_if_cut) if cut else None
        evidence = None
        for territory in _territories(coded, blocks.shape):
            piece, stop = territory.piece, territory.first(decoded.undecoded)
            if piece in coded.absent:
                onset: int | None = piece.address
            elif piece.cut and doubtful is not None:
                onset = territory.first(doubtful | decoded.undecoded)
                cause = cause if onset is None else CUT
            elif self._is_corrupt(coded, territory, stop, suspect):
                evidence = evidence or _evidence(coded, decoded, others)
                onset, cause = evidence.onset(territory.addresses, stop), CORRUPT
            else:
                continue
            if onset is not None:
                blocks = blocks | (territory.addresses >= onset)
        if not blocks.any():
            self._lookout.false_alarm()
            return Damage(blocks, None)
        return Damage(blocks, cause)

    def _is_corrupt(
        self, coded: CodedPicture, territory: Territory, stop: int | None, suspect: bool
    ) -> bool:
        """Tell whether the decoder lost its way in a slice, which it left at the address `stop`."""
        piece = territory.piece
        if not coded.slices:
            return stop is not None
        if stop is None:
            return suspect and self._ends_wrongly(coded, territory)
        starts = {known.address for slices in self._slice_starts for known in slices}
        if stop in starts - {piece.address}:
            return False  # the slice is whole, and the next one is missing
        return len(starts) == 1 or self._ends_wrongly(coded, territory)

    def _ends_wrongly(self, coded: CodedPicture, territory: Territory) -> bool:
        """Tell whether the decoder stops before a slice's last bytes, or reads beyond them."""
        own, inside = territory.piece, territory.addresses >= 0

        def extended(piece: Slice, filler: bytes) -> bytes:
            return piece.data + filler * (piece is own)

        def new_tail(piece: Slice, filler: bytes) -> bytes:
            return piece.data.rstrip(b"\0\3")[:-4] + filler if piece is own else piece.data

        beyond, tail = self._depends_on(coded, extended), self._depends_on(coded, new_tail)
        return beyond is not None and tail is not None and (beyond[inside].any() or not tail.any())

    def _depends_on(
        self, coded: CodedPicture, edit: Callable[[Slice, bytes], bytes]
    ) -> np.ndarray | None:
        """Return the blocks that change with the filler that `edit` puts into the slices."""
        assert coded.primer
        probe = Probe(self._codec, coded.primer())
        one, other = (
            probe.decode(join_slices(s._replace(data=edit(s, filler)) for s in coded.slices))
            for filler in _FILLERS
        )
        if not one or not other:
            return None
        return block_sums(one.buffer.planes[0] != other.buffer.planes[0]) > 0


def _evidence(coded: CodedPicture, decoded: Decoded, others: list[np.ndarray]) -> Evidence:
    luma = decoded.buffer.planes[0]
    if others:  # signatures would mislead the motion search
        luma = np.where(to_samples(decoded.undecoded, luma.shape), others[0], luma)
    return Evidence(luma, others, decoded.buffer.peak, coded.interlaced)


def _extended_if_cut(piece: Slice, filler: bytes) -> bytes:
    return piece.data + filler * piece.cut


def _territories(coded: CodedPicture, grid: tuple[int, ...]) -> Iterator[Territory]:
    rows, parity, columns = np.indices(grid)
    down, across = (side // MACROBLOCK for side in coded.unit)
    addresses = rows // down * -(-grid[2] // across) + columns // across
    slices = coded.slices or [Slice(b"", 0)]
    for piece, following in zip(slices, [*slices[1:], None], strict=True):
        inside = addresses >= piece.address
        if following and following.field == piece.field:
            inside &= addresses < following.address
        if piece.field is not None:
            inside &= parity == piece.field
        if inside.any():
            yield Territory(piece, np.where(inside, addresses, -1))
