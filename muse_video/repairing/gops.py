"""Split a stream wherever its headers show a clean random access point, and time its pictures."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise, takewhile
from weakref import WeakSet

from muse_video.codecs.access_unit import AccessUnit
from muse_video.codecs.codec import Codec
from muse_video.decoding.picture import NEVER_DECODED, DecodedPicture
from muse_video.inputs.video_track import VideoTrack
from muse_video.repairing.scheduler import Scheduler
from muse_video.repairing.segment import Segment, Units
from muse_video.support.iterators import with_upcoming

MAX_UNITS, MAX_BYTES = 600, 32 << 20  # that are held; a longer GOP is passed on in parts
HEAD = 8  # pictures after a keyframe. Damage in them is concealed from pictures before it.
REORDERED = 40  # pictures by which decoding order and display order can differ
_HOLE = 1.75  # frames from one position to the next; pulldown makes steps of up to 1.5
MEASURED = 100  # units, on either side of a place, whose sizes show the bit rate there
_Suspects = WeakSet[AccessUnit]  # those in which the container or the headers show damage


def gops(units: Iterable[AccessUnit], codec: Codec, video: VideoTrack) -> Iterator[Segment]:
    """Yield the shortest segments, `intact` if the headers say so.

    Only the first and those with a lead-in can be repaired on their own.
    """
    lead_in: Units = ()
    start: DecodedPicture | None = None
    sizes: deque[int] = deque(maxlen=MEASURED)
    suspects = _Suspects()
    for own, entry, head in _split(_noting_suspects(units, suspects), suspects, codec):
        gop = Segment(video, own, lead_in, _as_context(head), start, earlier_sizes=tuple(sizes))
        pictures = _by_headers(gop)
        is_intact = suspects.isdisjoint(own) and _is_plain(gop, pictures, codec)
        yield replace(gop, intact=pictures) if is_intact else gop
        sizes += (len(unit.data) for unit in own if unit.slices and not unit.missing)
        lead_in, start = _lead_in(entry), pictures[-1] if pictures else start


def _split(
    units: Iterable[AccessUnit], suspects: _Suspects, codec: Codec
) -> Iterator[tuple[Units, Units, Units]]:
    """Yield runs of units, each with its last keyframe if it ends there, and the next head."""
    own, size, key = list[AccessUnit](), 0, None
    for unit, upcoming in with_upcoming(units, REORDERED):
        key = len(own) if unit.starts_gop and codec.restates_sequence(unit) else key
        own.append(unit)
        size += len(unit.data)
        entry: Units = ()
        if key is not None and not any(later.precedes(own[key]) for later in upcoming):
            entry, key = tuple(own[key:]), None
        is_full = len(own) >= MAX_UNITS or size >= MAX_BYTES
        if not (entry or is_full):
            continue
        head = head_of(list(upcoming))
        is_clean = entry and suspects.isdisjoint(entry + head) and _is_entry(entry, head, own)
        if is_clean or is_full:
            yield tuple(own), entry if is_clean else (), head
            own, size, key = [], 0, None
    if own:
        yield tuple(own), (), ()


def head_of(units: Sequence[AccessUnit]) -> Units:
    """Return the first few units, and with them all that are shown before any of those."""
    for count in range(HEAD, len(units) + 1):
        latest = max(units[:count], key=_position)
        if not any(later.precedes(latest) for later in units[count : count + REORDERED]):
            return tuple(units[:count])
    return tuple(units)


def _is_entry(entry: Units, head: Units, own: Sequence[AccessUnit]) -> bool:
    key = entry[0]
    is_shown_last = max(own[-REORDERED:], key=_position) is key
    are_shown = not any(unit.timestamps.discard for unit in (key, *head))
    refer_back = any(number < key.number for unit in head for number in unit.references)
    if not (len(head) >= HEAD and is_shown_last and are_shown) or refer_back:
        return False
    return _are_consecutive((key, *head))


def _lead_in(entry: Units) -> Units:
    """Leading pictures are not shown again, but the DPB needs those that are references."""
    hidden = [
        replace(unit, timestamps=unit.timestamps._replace(discard=True))
        for unit in entry[1:]
        if unit.is_reference
    ]
    return _as_context([*entry[:1], *hidden])


def _as_context(units: Iterable[AccessUnit]) -> Units:
    return tuple(replace(unit, is_context=True) for unit in units)


def _by_headers(gop: Segment) -> tuple[DecodedPicture, ...]:
    """Return the pictures that a decoder is expected to give, in their slots."""
    units = [unit for unit in (*gop.held, *gop.lead_out) if unit.slices]
    if start := gop.start:
        skipped = start.unit.number - start.frame.coded_index
    else:
        skipped = next((unit.number for unit in units if unit.intra), 0)
        units = [unit for unit in units if unit.decodable_from >= skipped]
    shown = sorted((unit for unit in units if not unit.timestamps.discard), key=_position)
    pictures = (DecodedPicture.from_headers(unit, unit.number - skipped) for unit in shown)
    scheduled = Scheduler(gop.video).arrange(pictures, start)
    return tuple(takewhile(lambda picture: not picture.unit.is_context, scheduled))


def _is_plain(gop: Segment, pictures: Sequence[DecodedPicture], codec: Codec) -> bool:
    """Tell whether each unit gives one picture like the last, and no other picture is due."""
    if not gop.lead_in or len(pictures) != len(gop.held):
        return False
    if any(picture.frame.coded_index == NEVER_DECODED for picture in pictures):
        return False
    units = gop.lead_in[0], *gop.held
    layouts = {codec.sequence_header(unit) for unit in units if unit.intra}
    return len(layouts) == 1 and _are_consecutive(units)


def _position(unit: AccessUnit) -> float:
    return unit.position or 0


def _are_consecutive(units: Iterable[AccessUnit]) -> bool:
    return all(0 < b - a < _HOLE for a, b in pairwise(sorted(map(_position, units))))


def _noting_suspects(units: Iterable[AccessUnit], suspects: _Suspects) -> Iterator[AccessUnit]:
    recent: deque[set[int]] = deque(maxlen=3)
    for unit in units:
        # Most encoders start their slices at the same places in every picture.
        starts = {each.address for each in unit.slices}
        lacks_slices = len(recent) == 3 and recent.count(recent[0]) == 3 and starts < recent[0]
        recent.append(starts)
        if lacks_slices or _shows_damage(unit):
            suspects.add(unit)
        yield unit


def _shows_damage(unit: AccessUnit) -> bool:
    if unit.missing or unit.after_gap or unit.position is None:
        return True
    if any(slices[0].address for slices in unit.fields):
        return True
    return any(each.truncated or each.stand_in for each in unit.slices)
