"""Size the DPB from the slice headers: how many frames are references, and how many wait."""

from collections.abc import Sequence

from muse_video.codecs.h264.dpb import H264Dpb
from muse_video.codecs.h264.settings import Settings
from muse_video.codecs.h264.slice_header import B, SliceHeader
from muse_video.recovery.guessing.h264.slices import picture_order

_MOST = 16


def with_dpb(settings: Settings, headers: Sequence[SliceHeader]) -> Settings:
    """Return the settings with the smallest DPB that gives these pictures all that they name."""
    pocs, faults = picture_order(headers), {}
    for size in range(1, min(_MOST + 1, 1 << settings.log2_max_frame_num)):
        faults[size] = _faults(headers, pocs, size)
        if not faults[size]:
            break
    return settings._replace(
        max_num_ref_frames=min(faults, key=faults.__getitem__),
        max_num_reorder_frames=max(settings.max_num_reorder_frames, _reorder_depth(headers, pocs)),
    )


def frame_numbers(headers: Sequence[SliceHeader]) -> list[int]:
    """Return the index of each picture's frame, which two fields share."""
    numbers: list[int] = []
    number, awaited = -1, None
    for header in headers:
        is_second = (header.field, header.frame_num) == awaited
        number += not is_second
        numbers.append(number)
        is_first = header.field is not None and not is_second
        awaited = (1 - (header.field or 0), header.frame_num) if is_first else None
    return numbers


def _faults(headers: Sequence[SliceHeader], pocs: Sequence[int], size: int) -> int:
    dpb, faults, sps = H264Dpb(), 0, headers[0].sps._replace(max_num_ref_frames=size)
    references: dict[int, int] = {}  # the POC of each since the IDR picture, by its number
    for header, poc, number in zip(headers, pocs, frame_numbers(headers), strict=True):
        header = header._replace(sps=sps)
        lists = dpb.reference_lists(header, poc)
        for entries, active in zip(lists, header.num_ref_idx_active, strict=True):
            faults += active - len(entries) + entries.count(None)
        if header.slice_type == B:  # it needs its neighbours on both sides
            past = max((each for each in references.values() if each < poc), default=None)
            future = min((each for each in references.values() if each > poc), default=None)
            faults += len({past, future} - {None} - {store.poc for store in dpb.stores})
        if header.is_idr or header.resets:
            references.clear()
        if header.is_reference:
            faults += dpb.mark(header, number, poc)
            references.setdefault(number, poc)
    return faults


def _reorder_depth(headers: Sequence[SliceHeader], pocs: Sequence[int]) -> int:
    depth, earlier = 0, dict[int, int]()
    for header, poc, number in zip(headers, pocs, frame_numbers(headers), strict=True):
        if header.is_idr or header.resets:
            earlier.clear()
        if number not in earlier:
            depth = max(depth, sum(each > poc for each in earlier.values()))
            earlier[number] = poc
    return min(depth, _MOST)
