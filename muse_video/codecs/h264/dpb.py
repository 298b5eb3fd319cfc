"""A model of the decoded picture buffer: the POC (8.2.1), lists (8.2.4) and marking (8.2.5)."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import NamedTuple

from muse_video.codecs.h264 import slice_header as syntax
from muse_video.codecs.h264.slice_header import B, Mmco, Modification, SliceHeader
from muse_video.support.serials import unwrap

NON_EXISTING = -1  # the number of a frame that fills a gap in frame_num
_BOTH = frozenset({0, 1})


class FrameStore(NamedTuple):
    number: int  # of its access unit
    frame_num: int
    poc: int
    fields: frozenset[int]  # those marked as used for reference
    long_term_frame_idx: int | None = None


Entry = tuple[FrameStore, int | None]  # of a reference list: a frame, or one of its fields


@dataclass
class PocCounter:
    """The picture order count in its three types. Takes each frame or field in decoding order."""

    previous: int = 0  # prevPicOrderCntMsb + prevPicOrderCntLsb, of the last reference
    frame_num: int = 0  # of the last picture
    frame_num_offset: int = 0

    def count(self, header: SliceHeader) -> tuple[int, int]:
        """Return TopFieldOrderCnt and BottomFieldOrderCnt. A field has its own count as both."""
        if header.is_idr:
            self.previous = self.frame_num = self.frame_num_offset = 0
        if header.frame_num < self.frame_num:
            self.frame_num_offset += header.sps.max_frame_num
        self.frame_num = header.frame_num
        if header.sps.pic_order_cnt_type == 0:
            return self._from_lsb(header)
        if header.sps.pic_order_cnt_type == 1:
            return self._from_cycle(header)
        poc = 2 * (self.frame_num_offset + header.frame_num) - (not header.is_reference)
        return poc, poc

    def reset(self, pocs: tuple[int, int]) -> tuple[int, int]:
        """Apply MMCO 5, after its picture is decoded. Return what the picture's counts become."""
        top, bottom = (poc - min(pocs) for poc in pocs)
        self.previous, self.frame_num, self.frame_num_offset = top, 0, 0
        return top, bottom

    def _from_lsb(self, header: SliceHeader) -> tuple[int, int]:
        poc = unwrap(header.pic_order_cnt_lsb, self.previous, header.sps.max_pic_order_cnt_lsb)
        if header.is_reference:
            self.previous = poc
        return poc, poc + header.delta_pic_order_cnt[1]

    def _from_cycle(self, header: SliceHeader) -> tuple[int, int]:
        cycle = header.sps.poc_cycle
        references = self.frame_num_offset + header.frame_num - (not header.is_reference)
        expected = 0 if header.is_reference else cycle.offset_for_non_ref_pic
        if (offsets := cycle.offset_for_ref_frame) and references > 0:
            cycles, rest = divmod(references, len(offsets))
            expected += cycles * sum(offsets) + sum(offsets[:rest])
        top = expected + header.delta_pic_order_cnt[0]
        bottom = top + cycle.offset_for_top_to_bottom_field + header.delta_pic_order_cnt[1]
        if header.field is None:
            return top, bottom
        return (bottom, bottom) if header.field else (top, top)


class H264Dpb:
    """Holds the reference pictures only. Output order is the decoder's business."""

    def __init__(self, stores: Iterable[FrameStore] = ()) -> None:
        self.stores = list(stores)  # in decoding order

    def reference_lists(self, header: SliceHeader, poc: int) -> list[list[Entry | None]]:
        """Return a slice's active lists. None is a picture that the DPB does not hold."""
        lists = []
        for initial, size, modifications in zip(
            self._initial_lists(header, poc),
            header.num_ref_idx_active,
            header.modifications,
            strict=False,
        ):
            entries: list[Entry | None] = list(initial[:size])
            for index, entry in enumerate(self._named(header, modifications)):
                rest = [other for other in entries[index:] if other != entry]
                entries = [*entries[:index], entry, *rest][:size]
            lists.append(entries)
        return lists

    def mark(self, header: SliceHeader, number: int, poc: int) -> int:
        """Store a reference frame or field, once it is decoded.

        Return the number of faults: commands that do nothing, and pictures that find no room.
        """
        fields = _BOTH if header.field is None else frozenset({header.field})
        current = FrameStore(number, header.frame_num, poc, fields)
        if header.is_idr:
            self.stores.clear()
            if header.long_term_reference_flag:
                current = current._replace(long_term_frame_idx=0)
        faults = 0
        for mmco in header.mmcos or ():
            before = list(self.stores)
            current = self._apply(mmco, header, current)
            unmarks = mmco.operation in (syntax.UNMARK_SHORT_TERM, syntax.UNMARK_LONG_TERM)
            faults += unmarks and self.stores == before
        if self.stores and self.stores[-1].number == number != NON_EXISTING:
            first = self.stores.pop()
            current = first._replace(fields=first.fields | fields)
        # The sliding window. After MMCOs it only acts in a damaged stream, as it does in FFmpeg.
        while len(self.stores) >= max(header.sps.max_num_ref_frames, 1):
            self.stores.remove((self._short_term(header) or self.stores)[-1])
            faults += header.mmcos is not None
        self.stores.append(current)
        return faults

    def _apply(self, mmco: Mmco, header: SliceHeader, current: FrameStore) -> FrameStore:
        """Carry out one command, and return what it makes of the current picture."""
        if mmco.operation == syntax.RESET:
            self.stores.clear()
            return current._replace(frame_num=0, poc=0)
        if mmco.operation == syntax.UNMARK_LONG_TERM:
            self._unmark(self._long_term_picture(header, mmco.picture))
        elif mmco.operation == syntax.LIMIT_LONG_TERM:
            beyond = [
                s for s in self._long_term() if (s.long_term_frame_idx or 0) >= mmco.long_term
            ]
            self.stores = [store for store in self.stores if store not in beyond]
        elif mmco.operation in (syntax.UNMARK_SHORT_TERM, syntax.MAKE_LONG_TERM):
            entry = self._short_term_picture(header, _curr_pic_num(header) - mmco.picture - 1)
            if mmco.operation == syntax.UNMARK_SHORT_TERM:
                self._unmark(entry)
            elif entry:
                self._free_index(mmco.long_term, entry[0].number)
                long_term = entry[0]._replace(long_term_frame_idx=mmco.long_term)
                self.stores[self.stores.index(entry[0])] = long_term
        else:
            self._free_index(mmco.long_term, current.number)
            return current._replace(long_term_frame_idx=mmco.long_term)
        return current

    def _unmark(self, entry: Entry | None) -> None:
        if not entry:
            return
        store, field = entry
        index = self.stores.index(store)
        if field is not None and store.fields - {field}:
            self.stores[index] = store._replace(fields=store.fields - {field})
        else:
            del self.stores[index]

    def _free_index(self, long_term_frame_idx: int, for_number: int) -> None:
        self.stores = [
            store
            for store in self.stores
            if store.long_term_frame_idx != long_term_frame_idx or store.number == for_number
        ]

    def _short_term(self, header: SliceHeader) -> list[FrameStore]:
        """Return them by falling FrameNumWrap."""
        stores = [store for store in self.stores if store.long_term_frame_idx is None]
        modulus = header.sps.max_frame_num
        return sorted(stores, key=lambda store: (header.frame_num - store.frame_num) % modulus)

    def _long_term(self) -> list[FrameStore]:
        stores = [store for store in self.stores if store.long_term_frame_idx is not None]
        return sorted(stores, key=lambda store: store.long_term_frame_idx or 0)

    def _short_term_picture(self, header: SliceHeader, pic_num: int) -> Entry | None:
        frame_num, field = _frame_and_field(header, pic_num)
        frame_num %= header.sps.max_frame_num
        stores = [s for s in self.stores if s.long_term_frame_idx is None]
        return _first_with([s for s in stores if s.frame_num == frame_num], field)

    def _long_term_picture(self, header: SliceHeader, long_term_pic_num: int) -> Entry | None:
        index, field = _frame_and_field(header, long_term_pic_num)
        return _first_with([s for s in self.stores if s.long_term_frame_idx == index], field)

    def _initial_lists(self, header: SliceHeader, poc: int) -> list[list[Entry]]:
        if header.intra:
            return []
        short_term = self._short_term(header)
        long_term = _entries(self._long_term(), header.field)
        if header.slice_type != B:
            return [_entries(short_term, header.field) + long_term]
        existing = [store for store in short_term if store.number != NON_EXISTING]
        rising = sorted(existing, key=lambda store: store.poc)
        past = [store for store in reversed(rising) if store.poc <= poc]
        future = [store for store in rising if store.poc > poc]
        list0 = _entries(past + future, header.field) + long_term
        list1 = _entries(future + past, header.field) + long_term
        if list0 == list1:
            list1[:2] = list1[1::-1]
        return [list0, list1]

    def _named(
        self, header: SliceHeader, modifications: Sequence[Modification]
    ) -> list[Entry | None]:
        entries, pic_num = [], _curr_pic_num(header)
        for idc, value in modifications:
            if idc == 2:
                entries.append(self._long_term_picture(header, value))
            else:
                pic_num += value + 1 if idc else -(value + 1)
                entries.append(self._short_term_picture(header, pic_num))
        return entries


def modifications_for(header: SliceHeader, entries: Iterable[Entry]) -> tuple[Modification, ...]:
    """Return the commands that make a reference list of exactly these entries."""
    modifications, predicted = [], _curr_pic_num(header)
    max_pic_num = header.sps.max_frame_num * (1 if header.field is None else 2)
    for store, field in entries:
        index = store.long_term_frame_idx
        pic_num = _pic_num(header, store.frame_num if index is None else index, field)
        if index is not None:
            modifications.append(Modification(2, pic_num))
            continue
        back, on = ((sign * (predicted - pic_num) - 1) % max_pic_num for sign in (1, -1))
        modifications.append(Modification(0, back) if back <= on else Modification(1, on))
        predicted = pic_num
    return tuple(modifications)


def unmarking(store: FrameStore, header: SliceHeader) -> Iterator[Mmco]:
    """Yield the commands that take a frame out of the DPB: in a field, one for each field."""
    age = (header.frame_num - store.frame_num) % header.sps.max_frame_num
    for field in (None,) if header.field is None else sorted(store.fields):
        if store.long_term_frame_idx is None:
            difference = _curr_pic_num(header) - _pic_num(header, header.frame_num - age, field)
            yield Mmco(syntax.UNMARK_SHORT_TERM, max(difference - 1, 0))
        else:
            yield Mmco(syntax.UNMARK_LONG_TERM, _pic_num(header, store.long_term_frame_idx, field))


def _pic_num(header: SliceHeader, frame: int, field: int | None) -> int:
    """A field's picture number is odd if it has the current field's parity."""
    return frame if field is None else 2 * frame + (field == header.field)


def _curr_pic_num(header: SliceHeader) -> int:
    return _pic_num(header, header.frame_num, header.field)


def _frame_and_field(header: SliceHeader, pic_num: int) -> tuple[int, int | None]:
    """Undo `_pic_num`."""
    if header.field is None:
        return pic_num, None
    return pic_num // 2, header.field if pic_num % 2 else 1 - header.field


def _first_with(stores: Sequence[FrameStore], field: int | None) -> Entry | None:
    return next(
        ((store, field) for store in stores if field is None or field in store.fields), None
    )


def _entries(stores: Sequence[FrameStore], field: int | None) -> list[Entry]:
    """Return whole frames, or for a field, fields of alternating parity (8.2.4.2.5)."""
    if field is None:
        return [(store, None) for store in stores if store.fields == _BOTH]
    same = [(store, field) for store in stores if field in store.fields]
    opposite = [(store, 1 - field) for store in stores if 1 - field in store.fields]
    return [entry for pair in zip_longest(same, opposite) for entry in pair if entry]
