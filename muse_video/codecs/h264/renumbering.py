"""Copy from an I picture that is no IDR picture, as if it were one.

Its leading pictures are left out. frame_num and the POC then count from it, up to the stream's next
IDR picture. While the original DPB holds pictures that the new one lacks, the two are modelled side
by side, and list modifications and marking are restated wherever they would act differently.
"""

from collections.abc import Sequence
from copy import copy
from itertools import chain

from muse_video.codecs import sei
from muse_video.codecs.access_unit import AccessUnit, Slice
from muse_video.codecs.h264 import slice_header as syntax
from muse_video.codecs.h264.dpb import Entry, H264Dpb, PocCounter, modifications_for, unmarking
from muse_video.codecs.h264.rewriting import rewritten
from muse_video.codecs.h264.slice_header import Mmco, Modification, SliceHeader
from muse_video.codecs.splicing import BadJoin, NalCopier, StartCodeSplicing

_IDR_PIC_ID = 50000
_MARKING_REPETITION = 7  # a payloadType, which would repeat the old numbers


class Renumbering(NalCopier):
    def __init__(self, key: AccessUnit, splicing: StartCodeSplicing) -> None:
        super().__init__(key, splicing)
        header: SliceHeader = key.header
        if header.sps.pic_order_cnt_type == 1 or not header.is_reference or header.resets:
            raise BadJoin
        stores, counter = key.dpb_before
        self._old, self._new = H264Dpb(stores), H264Dpb()
        self._counter: PocCounter = copy(counter)
        self._first, self._poc_offset = key, key.poc or 0
        self._frame_num_offset = header.frame_num
        self.is_settled = self._has_ended = self._allows_long_term = False

    def skip(self, unit: AccessUnit) -> None:
        if unit.is_reference and self.is_settled:
            raise BadJoin
        self._frame_num_offset += unit.is_reference
        for slices in () if self.is_settled else unit.fields:
            poc = min(self._counter.count(header := slices[0].header))
            if header.is_reference:
                self._old.mark(header, unit.number, poc)

    def rewritten(self, unit: AccessUnit) -> Sequence[Slice]:
        if self._has_ended or unit.header.is_idr:
            self._has_ended = self.is_settled = True
            return unit.slices
        slices = list(chain.from_iterable(self._field(unit, each) for each in unit.fields))
        self.is_settled |= unit is not self._first and self._dpbs_agree(unit.header)
        return slices

    def _dpbs_agree(self, header: SliceHeader) -> bool:
        """Leading references that are left out bring the first picture's frame_num nearer."""
        if _marking(self._old) != _marking(self._new):
            return False
        return all(
            (old.frame_num - new.frame_num - self._frame_num_offset) % header.sps.max_frame_num == 0
            for old, new in zip(self._old.stores, self._new.stores, strict=True)
            if old.long_term_frame_idx is None
        )

    def _field(self, unit: AccessUnit, slices: Sequence[Slice]) -> Sequence[Slice]:
        if self._has_ended:
            return slices
        old: list[SliceHeader] = [each.header for each in slices]
        new = [self._renumbered(header) for header in old]
        if slices[0] is self._first.slices[0]:
            new = [header._replace(idr_pic_id=_IDR_PIC_ID, mmcos=None) for header in new]
        if not self.is_settled:
            new = self._restated(old, new, unit.number)
        mmcos = self._allowing_long_term(new[0])
        self._has_ended = old[0].resets
        pairs = zip(slices, new, strict=True)
        return [_with_header(each, header._replace(mmcos=mmcos)) for each, header in pairs]

    def _renumbered(self, header: SliceHeader) -> SliceHeader:
        sps, lsb = header.sps, header.pic_order_cnt_lsb
        return header._replace(
            frame_num=(header.frame_num - self._frame_num_offset) % sps.max_frame_num,
            pic_order_cnt_lsb=(lsb - self._poc_offset) % sps.max_pic_order_cnt_lsb,
        )

    def _restated(
        self, old: Sequence[SliceHeader], new: Sequence[SliceHeader], number: int
    ) -> list[SliceHeader]:
        """Pass a frame or field through both models. The new one keeps the original POCs."""
        poc = min(self._counter.count(old[0]))
        lists = [self._modifications(*pair, poc) for pair in zip(old, new, strict=True)]
        mmcos = None
        if old[0].is_reference:
            self._old.mark(old[0], number, poc)
            mmcos = self._mark(new[0], number, poc)
        pairs = zip(new, lists, strict=True)
        return [header._replace(modifications=each, mmcos=mmcos) for header, each in pairs]

    def _modifications(
        self, old: SliceHeader, new: SliceHeader, poc: int
    ) -> tuple[tuple[Modification, ...], ...]:
        modifications = list(new.modifications)
        originals = self._old.reference_lists(old, poc)
        unchanged = self._new.reference_lists(new, poc)
        for index, size in enumerate(new.num_ref_idx_active):
            wanted = [self._counterpart(entry) for entry in originals[index]]
            wanted += [None] * (size - len(wanted))
            found = unchanged[index]
            is_whole = len(found) == size and all(found)
            if not (is_whole and all(w in (None, f) for w, f in zip(wanted, found, strict=True))):
                modifications[index] = modifications_for(new, _filled(wanted))
        return tuple(modifications)

    def _counterpart(self, entry: Entry | None) -> Entry | None:
        stores = (store for store in self._new.stores if entry and store.number == entry[0].number)
        store = next(stores, None)
        return (store, entry[1]) if store and entry else None

    def _mark(self, header: SliceHeader, number: int, poc: int) -> tuple[Mmco, ...] | None:
        """Return the marking that leaves in the new DPB just what the old one keeps of it."""
        present = {number, *(store.number for store in self._new.stores)}
        wanted = {n: marks for n, marks in _marking(self._old).items() if n in present}
        explicit: list[Mmco] = []
        for store in self._new.stores:
            kept = wanted[store.number][0] if store.number in wanted else frozenset()
            if gone := store.fields - kept:
                explicit += unmarking(store._replace(fields=gone), header)
        for mmcos in (None,) if header.is_idr else (header.mmcos, None, tuple(explicit)):
            dpb = H264Dpb(self._new.stores)
            faults = dpb.mark(header._replace(mmcos=mmcos), number, poc)
            if not faults and _marking(dpb) == wanted:
                self._new = dpb
                return mmcos
        raise BadJoin

    def _allowing_long_term(self, header: SliceHeader) -> tuple[Mmco, ...] | None:
        """An IDR picture forbids long-term indices, until an MMCO allows them again."""
        operations = {mmco.operation for mmco in header.mmcos or ()}
        self._allows_long_term |= syntax.LIMIT_LONG_TERM in operations
        needs_index = operations & {syntax.MAKE_LONG_TERM, syntax.SELF_LONG_TERM}
        if self._allows_long_term or not needs_index:
            return header.mmcos
        self._allows_long_term = True
        allowing = Mmco(syntax.LIMIT_LONG_TERM, long_term=header.sps.max_num_ref_frames)
        return allowing, *(header.mmcos or ())


def _marking(dpb: H264Dpb) -> dict[int, tuple[frozenset[int], int | None]]:
    return {store.number: (store.fields, store.long_term_frame_idx) for store in dpb.stores}


def _filled(entries: Sequence[Entry | None]) -> list[Entry]:
    """No macroblock uses what lies before a random access point, so any picture can stand there."""
    if not (last := next(filter(None, entries), None)):
        raise BadJoin
    return [last := entry or last for entry in entries]


def _with_header(each: Slice, header: SliceHeader) -> Slice:
    """Return a slice under another header, without the SEI that repeats its old marking."""
    preceding = []
    for nal_unit in each.preceding:
        messages = list(sei.messages(nal_unit[1:])) if nal_unit[0] & 31 == syntax.NAL_SEI else []
        kept = [message for message in messages if message[0] != _MARKING_REPETITION]
        if kept == messages:
            preceding.append(nal_unit)
        elif kept:
            preceding.append(sei.nal_unit(nal_unit[:1], kept))
    data = rewritten(each.data, each.header, header)
    return each._replace(data=data, header=header, preceding=tuple(preceding))
