"""Judge each picture as it leaves the decoder, and conceal its damage in place."""

import time
from collections import deque
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from muse_video.decoding.codecs import PARSED
from muse_video.decoding.coded import CodedPicture
from muse_video.decoding.damage import Assessor, Damage
from muse_video.decoding.scout import Scout
from muse_video.decoding.stored import Stored
from muse_video.decoding.tapped import Decoded
from muse_video.frame import Frame, Neighbour, Planes
from muse_video.media.source import Source

_REORDER_MARGIN = 3  # recent pictures that may be further away than the wanted neighbours


class Filler(Protocol):
    """What decoding needs of a concealer."""

    @property
    def reach(self) -> int:
        """How many neighbours it may want."""

    def fill(self, frame: Frame, neighbours: list[Neighbour], interlaced: bool) -> Planes: ...


@dataclass
class _Inheritance:
    """Whether a picture may be predicted from a concealed one."""

    spreading: bool = False
    before: float = -np.inf  # pictures shown before a keyframe may still reach back across it

    def passes_to(self, coded: CodedPicture, position: float, damaged: bool) -> bool:
        if coded.intra:
            self.before = position if self.spreading else -np.inf
            self.spreading = False
        inherited = not coded.intra and (self.spreading or position < self.before)
        self.spreading |= damaged and coded.reference
        return inherited


class Mender:
    """`serial` numbers the pictures in decoding order."""

    def __init__(self, source: Source, filler: Filler) -> None:
        self._source, self._filler = source, filler
        self._assessor, self._inheritance = Assessor(source.codec), _Inheritance()
        self._scout = Scout(source.codec) if source.codec in PARSED else None
        self._recent: deque[Stored] = deque(maxlen=filler.reach + _REORDER_MARGIN)
        self._origin = 0.0  # the first picture's position

    @property
    def started(self) -> bool:
        return bool(self._recent)

    def mend_first_field(self, serial: int, coded: CodedPicture, decoded: Decoded) -> Damage:
        """The second field is predicted from the first, so the first cannot wait."""
        stored = self._store(serial, coded, decoded)
        damage = self._assess(stored, decoded, coded.slices[0].field)
        self._conceal(stored, damage)
        return damage

    def mend(
        self,
        serial: int,
        coded: CodedPicture,
        decoded: Decoded,
        following: CodedPicture | None = None,
        first_field: Damage | None = None,
    ) -> Frame:
        if self._scout:
            self._scout.follow(coded)
        stored = self._store(serial, coded, decoded)
        damage = self._assess(stored, decoded, coded.slices[-1].field if first_field else None)
        whole = damage
        if first_field and first_field.cause:
            whole = Damage(damage.blocks | first_field.blocks, first_field.cause)
        inherited = self._inheritance.passes_to(coded, stored.position, bool(whole.cause))
        stored.frame = replace(stored.frame, inherited=inherited)
        self._conceal(stored, damage, following)
        stored.frame = stored.marked(whole)
        self._recent.append(stored)
        return stored.frame

    def mend_over_last(self, serial: int, coded: CodedPicture) -> Frame:
        """Rebuild a picture that the decoder knows nothing of, over the one it will use instead."""
        last = self._recent.pop()
        self._recent.append(last.detached())
        coded.missing, coded.intra = True, False
        rows, columns = last.grid
        everything = np.ones((rows, 2, columns), bool)
        return self.mend(serial, coded, Decoded(last.buffer, everything, last.frame.lost.shape))

    def _store(self, serial: int, coded: CodedPicture, decoded: Decoded) -> Stored:
        position, rate = coded.position, self._source.rate
        if position is None:
            reordered = self._source.reorder_depth and coded.stamp.pts is not None
            position = float((coded.stamp.pts or 0) * rate) if reordered else serial
        if not self._recent:
            self._origin = position
        stored = Stored(coded, decoded.buffer, position, decoded.shown)
        index = round(position - self._origin)
        stored.frame = replace(
            stored.frame, index=index, time=float(index / rate), coded_index=serial
        )
        return stored

    def _assess(self, stored: Stored, decoded: Decoded, field: int | None = None) -> Damage:
        others = [other.buffer.planes[0] for other in self._nearest(stored)]
        coded = stored.coded
        damage = self._assessor.assess(coded, decoded, others, field)
        if damage.cause and coded.vector_size and coded.reference:
            coded.lost_vectors = np.asarray(damage.blocks.any(axis=1))
        return damage

    def _conceal(
        self, stored: Stored, damage: Damage, following: CodedPicture | None = None
    ) -> None:
        if not damage.cause:
            return
        coded, frame, start = stored.coded, stored.marked(damage), time.perf_counter()
        if following and coded.reference and not following.missing:
            frame = replace(frame, preview=partial(self._preview, stored, damage, [following]))
        neighbours = [other.seen_from(stored) for other in self._nearest(stored)]
        stored.write(self._filler.fill(frame, neighbours, coded.interlaced), damage.blocks)
        coded.seconds += time.perf_counter() - start

    def _nearest(self, stored: Stored) -> list[Stored]:
        alike = [s for s in self._recent if s.resembles(stored) and s.position != stored.position]
        return sorted(alike, key=lambda other: abs(other.position - stored.position))

    def _preview(
        self, stored: Stored, damage: Damage, unseen: list[CodedPicture], draft: Planes
    ) -> Neighbour | None:
        if not self._scout or not unseen:
            return None
        coded = unseen.pop()
        stored.write(draft, damage.blocks)
        references = {s.coded: s.buffer.planes for s in (*self._recent, stored)}
        if not (decoded := self._scout.look(coded, references)):
            return None
        ahead = self._store(stored.frame.coded_index + 1, coded, decoded)
        if not ahead.resembles(stored) or ahead.position == stored.position:
            return None
        frame = ahead.marked(self._assess(ahead, decoded))
        return Neighbour(frame, ahead.position - stored.position, concealed=False)
