"""Drop repeats from the whole frames that one of FFmpeg's demuxers gives."""

from collections import deque
from collections.abc import Iterable, Iterator

from muse_video.findings import Finding, Repeated
from muse_video.inputs.repeats import Entry, Mark, RepeatFinder
from muse_video.packet import Packet

Marked = Iterable[tuple[Packet, Mark | None]]

_HELD = 24  # frames of all tracks, among which are those at the edge of a repeat


def without_repeats(
    packets: Marked, video: int, findings: list[Finding], is_urgent: bool = False
) -> Iterator[Packet]:
    """Add each repeat to the `findings`. Where it `is_urgent`, its edges are left as they are."""
    entries = _counted(_entries(packets, video), video, findings)
    return _with_clean_edges(entries, 0 if is_urgent else _HELD)


def _counted(
    entries: Iterable[Entry[Packet]], video: int, findings: list[Finding]
) -> Iterator[Entry[Packet]]:
    pts, frames, size = None, 0, 0
    for entry in entries:
        yield entry
        packet, is_video = entry.item, entry.track == video
        if entry.is_repeat:
            frames, size = frames + is_video, size + len(packet.data)
            continue
        if is_video and size:
            findings.append(Repeated(pts, frames, size))
            frames = size = 0
        if is_video and packet.timestamps and packet.timestamps.pts is not None:
            pts = packet.timestamps.pts
    if size:
        findings.append(Repeated(pts, frames, size))


def _entries(packets: Marked, video: int) -> Iterator[Entry[Packet]]:
    finder = RepeatFinder[Packet](video)
    for packet, mark in packets:
        yield from finder.feed(Entry(packet, packet.track, mark))
    yield from finder.flush()


def _with_clean_edges(entries: Iterable[Entry[Packet]], count: int) -> Iterator[Packet]:
    """A repeat that starts within a frame spoils it, and then brings it again, whole."""
    held: deque[Entry[Packet]] = deque()
    reached: dict[int, Mark] = {}  # by track, the last frame of a repeat
    for entry in entries:
        if entry.is_repeat:
            reached |= {entry.track: entry.mark} if entry.mark else {}
            continue
        if entry.mark and (last := reached.pop(entry.track, None)):
            for spoilt in _superseded(
                [e for e in held if e.track == entry.track], last, entry.mark
            ):
                held.remove(spoilt)
        held.append(entry)
        if len(held) > count:
            yield held.popleft().item
    yield from (entry.item for entry in held)


def _superseded(own: list[Entry[Packet]], last: Mark, following: Mark) -> list[Entry[Packet]]:
    """Return what came after `last` the first time, if what is `following` now takes its place."""
    marks = [entry.mark for entry in own]
    rest = own[marks.index(last) + 1 :] if last in marks else []
    return rest if rest and rest[0].mark and following.time <= rest[0].mark.time else []
