"""Work out how lost reference pictures were marked, so that their stand-ins leave the same DPB.

The stream's pattern gives a first guess. The pictures after the loss then correct it: their list
modifications and MMCOs must name pictures that the DPB holds, and it must never overflow.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from muse_video.codecs.h264.dpb import FrameStore, H264Dpb, unmarking
from muse_video.codecs.h264.slice_header import SELF_LONG_TERM, Mmco, SliceHeader

_MAX_STATES = 256
_SHORT_LIST = 0.3  # of a fault; the standard allows a list with fewer pictures than entries
_MAX_CHANGES = 4

Stores = Sequence[FrameStore]


class Coded(NamedTuple):
    """A frame or field as the DPB sees it. The two fields of a frame share a number."""

    header: SliceHeader
    number: int
    poc: int


class _Step(NamedTuple):
    poc_delta: int  # from the last reference
    kept: tuple[int, ...]  # indices into the DPB


class MarkingPattern:
    """Learns which reference picture follows on each state of the DPB, and what that keeps."""

    def __init__(self) -> None:
        self._steps: defaultdict[tuple[int | None, ...], Counter[_Step]] = defaultdict(Counter)

    def learn(self, before: Stores, after: Stores) -> None:
        if not before:
            return
        numbers = {store.number for store in after}
        kept = tuple(index for index, store in enumerate(before) if store.number in numbers)
        self._steps[_state(before)][_Step(after[-1].poc - before[-1].poc, kept)] += 1
        if len(self._steps) > _MAX_STATES:
            del self._steps[next(iter(self._steps))]

    def next_pocs(self, stores: Stores, count: int) -> list[int]:
        """Return the POCs of the next references, for as many as the pattern knows."""
        pocs: list[int] = []
        while len(pocs) < count and (steps := self._steps.get(_state(stores))):
            step = steps.most_common(1)[0][0]
            pocs.append(stores[-1].poc + step.poc_delta)
            stores = [
                *(stores[index] for index in step.kept),
                FrameStore(0, 0, pocs[-1], frozenset()),
            ]
        return pocs

    def kept(self, stores: Stores, poc: int) -> list[FrameStore]:
        """Return what the next reference leaves, as far as the pattern knows."""
        steps = [step for step, _ in self._steps.get(_state(stores), Counter()).most_common()]
        fitting = [step for step in steps if step.poc_delta == poc - stores[-1].poc] or steps
        return [stores[index] for index in fitting[0].kept] if fitting else list(stores)


def _state(stores: Stores) -> tuple[int | None, ...]:
    return tuple(s.poc - stores[-1].poc if s.long_term_frame_idx is None else None for s in stores)


def marked(
    lost: Sequence[Coded], dpb: H264Dpb, pattern: MarkingPattern, later: Sequence[Coded]
) -> list[SliceHeader]:
    """Return the headers of the `lost` references, with MMCOs that suit the `later` pictures."""
    guess, every = H264Dpb(dpb.stores), list(dpb.stores)
    for header, number, poc in lost:
        guess = H264Dpb(pattern.kept(guess.stores, poc))
        guess.mark(header, number, poc)
        every.append(guess.stores[-1])
    size = max(lost[0].header.sps.max_num_ref_frames, 1)
    candidates = [*dpb.stores, *every[len(dpb.stores) :][-2 * size :]]
    final = _best_fit(guess.stores, candidates, size, later)
    kept = {(store.number, store.frame_num): store for store in final}
    model, headers = H264Dpb(dpb.stores), []
    for header, number, poc in lost:
        unwanted = [store for store in model.stores if (store.number, store.frame_num) not in kept]
        mmcos = [mmco for store in unwanted for mmco in unmarking(store, header)]
        own = kept.get((number, header.frame_num))
        if own and own.long_term_frame_idx is not None:
            mmcos.append(Mmco(SELF_LONG_TERM, long_term=own.long_term_frame_idx))
        headers.append(header._replace(mmcos=tuple(mmcos)))
        model.mark(headers[-1], number, poc)
    return headers


def _best_fit(guess: Stores, candidates: Stores, size: int, later: Sequence[Coded]) -> Stores:
    best, fewest = guess, _faults(guess, later)
    for _ in range(_MAX_CHANGES):
        if not fewest:
            break
        variants = [v for v in _variants(best, candidates) if len(v) <= size]
        scored = [(_faults(variant, later), index) for index, variant in enumerate(variants)]
        if not scored or min(scored)[0] >= fewest:
            break
        fewest, index = min(scored)
        best = variants[index]
    return best


def _variants(stores: Stores, candidates: Stores) -> Iterator[Stores]:
    """Yield the DPBs that differ by one picture. The last was just decoded, so it stays."""
    *others, last = stores
    absent = [store for store in candidates[:-1] if store not in others]
    smaller = [[store for store in others if store != dropped] for dropped in others]
    yield from ([*rest, last] for rest in smaller)
    for rest in (others, *smaller):
        yield from ([*rest, added, last] for added in absent)
    taken = {store.long_term_frame_idx for store in stores}
    free = next(index for index in range(len(taken) + 1) if index not in taken)
    yield [*others, last._replace(long_term_frame_idx=free)]


def _faults(stores: Stores, later: Iterable[Coded]) -> float:
    dpb, faults = H264Dpb(stores), 0.0
    for header, number, poc in later:
        lists = dpb.reference_lists(header, poc)
        for entries, size in zip(lists, header.num_ref_idx_active, strict=True):
            faults += entries.count(None) + _SHORT_LIST * (len(entries) < size)
        if header.is_reference:
            faults += dpb.mark(header, number, poc)
    return faults
