"""Read a moov box, also where the sizes of the boxes in it are wrong."""

import struct

from muse_video.inputs.file_bytes import FileBytes
from muse_video.inputs.mp4.boxes import Box, boxes, is_type, split
from muse_video.inputs.mp4.movie import SOUND, Edit, Movie, Part, SampleDefaults, Track
from muse_video.inputs.mp4.sample_entry import read_sound_entry
from muse_video.inputs.mp4.sample_table import read_samples

# By their parent: the boxes that are read, and at which reading can go on after a wrong size.
_READ = {
    b"moov": (b"mvhd", b"trak", b"mvex"),
    b"trak": (b"tkhd", b"edts", b"mdia"),
    b"mdia": (b"mdhd", b"hdlr", b"minf"),
    b"minf": (b"stbl",),
    b"stbl": (b"stsd", b"stts", b"ctts", b"stss", b"stsc", b"stsz", b"stz2", b"stco", b"co64"),
}
_KEPT = {
    b"moov": (b"udta", b"meta"),
    b"trak": (b"tref", b"udta", b"meta", b"tapt", b"uuid"),
    b"mdia": (b"hdlr",),
    b"minf": (b"vmhd", b"smhd", b"nmhd", b"gmhd", b"sthd", b"dinf"),
}
_LARGEST_PART = 1 << 22  # bytes of a box that is not a table
_MOST_CHILDREN, _MOST_TRACKS = 1000, 64
_SEARCHED = 1 << 26  # bytes, for the box after one with a wrong size
_PLACEMENT = 44  # bytes


def read_movie(data: FileBytes, moov: Box) -> Movie:
    return _Reader(data).movie(moov)


class _Reader:
    def __init__(self, data: FileBytes) -> None:
        self._data, self._is_broken = data, False

    def movie(self, moov: Box) -> Movie:
        children = self._children(moov)
        named = _by_type(children)
        created, timescale, _ = self._times(named.get(b"mvhd"))
        traks = [box for box in children if box.type == b"trak"][:_MOST_TRACKS]
        tracks = list(filter(None, map(self._track, traks)))
        movie = Movie(tracks, timescale or 1000, created=created, kept=self._kept(moov, children))
        for kind, content in split(self._content(named.get(b"mvex"))):
            if kind == b"trex" and len(content) >= 24:
                track_id, *defaults = struct.unpack_from(">4x5I", content)
                movie.defaults[track_id] = SampleDefaults(*defaults)
        movie.is_broken = self._is_broken or len(tracks) < len(traks) or b"mdat" in named
        return movie

    def _track(self, trak: Box) -> Track | None:
        found: dict[bytes, Box] = {b"trak": trak}
        kept: dict[bytes, list[Part]] = {}
        for kind in b"trak", b"mdia", b"minf", b"stbl":
            if not (parent := found.get(kind)):
                return None
            children = self._children(parent)
            found = _by_type(children) | found
            kept[kind] = self._kept(parent, children)
        header = self._content(found.get(b"tkhd")).ljust(24, b"\0")
        _, timescale, language = self._times(found.get(b"mdhd"))
        if not (entries := split(self._content(found.get(b"stsd"))[8:])):
            return None
        handler = self._content(found.get(b"hdlr"))[8:12].ljust(4)
        sound = read_sound_entry(entries[0]) if handler == SOUND else None
        samples, is_short = read_samples(self._data, found, sound)
        samples["entry"] = samples["entry"].clip(0, len(entries) - 1)
        self._is_broken |= is_short
        at, placement = (20, 52) if header[0] else (12, 40)
        return Track(
            int.from_bytes(header[at : at + 4]),
            handler,
            timescale or 1000,
            entries,
            samples,
            _edits(dict(split(self._content(found.get(b"edts")))).get(b"elst", b"")),
            header[placement : placement + _PLACEMENT],
            bool(header[3] & 1),
            language,
            kept,
        )

    def _children(self, parent: Box) -> list[Box]:
        data, known, children = self._data, _READ[parent.type], list[Box]()
        start, end = parent.content, min(parent.end, len(data))
        while start + 8 <= end and len(children) < _MOST_CHILDREN:
            kind, box = data[start + 4 : start + 8], next(boxes(data, start, end), None)
            has_size = box and box.end <= end and any(data[start : start + 4])
            if not (box and has_size and self._is_followed(box, end)):
                following = self._next_known(known, start + 12, end)
                if following or not (box and box.end <= end):
                    self._is_broken |= bool(following) or kind in known
                    box = Box(kind, start, start + 8, following or end)
            children.append(box)
            start = box.end
        return children

    def _is_followed(self, box: Box, end: int) -> bool:
        return box.end + 8 > end or is_type(self._data[box.end + 4 : box.end + 8])

    def _next_known(self, kinds: tuple[bytes, ...], start: int, end: int) -> int | None:
        """Return where the first box starts whose type lies in this range."""
        found, end = None, min(end, start + _SEARCHED)
        for kind in kinds:
            if at := next(self._data.find_all(kind, start, end), None):
                found, end = at - 4, at
        return found

    def _content(self, box: Box | None) -> bytes:
        return self._data[box.content : min(box.end, box.content + _LARGEST_PART)] if box else b""

    def _kept(self, parent: Box, children: list[Box]) -> list[Part]:
        wanted = (box for box in _by_type(children).values() if box.end - box.start < _LARGEST_PART)
        return [(b.type, self._content(b)) for b in wanted if b.type in _KEPT.get(parent.type, ())]

    def _times(self, box: Box | None) -> tuple[int, int, bytes]:
        """Return the creation time and timescale of an mvhd or mdhd, and the latter's language."""
        content = self._content(box).ljust(34, b"\0")
        layout = ">4xQ8xi8x2s" if content[0] else ">4xI4xi4x2s"
        created, timescale, language = struct.unpack_from(layout, content)
        return created, max(timescale, 0), language


def _by_type(children: list[Box]) -> dict[bytes, Box]:
    return {box.type: box for box in reversed(children)}


def _edits(content: bytes) -> list[Edit]:
    layout = struct.Struct(">Qq4x" if any(content[:1]) else ">Ii4x")
    count = min(int.from_bytes(content[4:8]), max(len(content) - 8, 0) // layout.size)
    return [Edit(*each) for each in layout.iter_unpack(content[8 : 8 + count * layout.size])]
