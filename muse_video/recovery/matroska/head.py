"""Keep what is left of a file's head, and make up the rest."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from muse_video.inputs.file_bytes import Piece
from muse_video.inputs.matroska import ebml, tracks
from muse_video.inputs.matroska.ebml import Element
from muse_video.inputs.matroska.tracks import TrackEntry
from muse_video.inputs.options import parse_rate
from muse_video.recovery.case import Case
from muse_video.recovery.formats import like
from muse_video.recovery.formats.sound import FRAMES_TRIED, SoundFormat, sound_formats
from muse_video.recovery.formats.trial import read
from muse_video.recovery.formats.video import no_video, video_format
from muse_video.recovery.matroska.walk import SIZE_PATTERN, Stretch, Walk
from muse_video.recovery.searching import PROBED_BYTES

_ENTRY = re.compile(b"\xae" + SIZE_PATTERN + b"\xd7\x81", re.DOTALL)  # and its TrackNumber
_COPIED = ebml.CHAPTERS, ebml.ATTACHMENTS, ebml.TAGS
_MILLISECOND = 1_000_000  # the usual TimestampScale
_NEAR = 0.05


@dataclass
class Samples:
    """The first frames of a track, and how many blocks they came in."""

    frames: list[range] = field(default_factory=list)
    blocks: int = 0


class Head:
    """The top-level elements, other than clusters, that are whole.

    Attributes:
        entries: By track number.
        unused: The elements that are not whole.
    """

    def __init__(self, case: Case) -> None:
        """Read what comes before the first block."""
        self._case, self._data = case, case.data
        self.elements: dict[int, Element] = {}
        self.entries: dict[int, TrackEntry] = {}
        self.unused: set[range] = set()
        self.guessed: list[str] = []
        self.like: Path | None = None
        self._scale: int | None = None  # the TimestampScale, where Info is lost
        first_block = 0
        for step in Walk(case):
            if isinstance(step, Stretch) and step.blocks:
                first_block = step.blocks[0].start
                break
            if isinstance(step, Element):
                self.note(step)
        if not self.has_tracks:
            starts = case.matches(_ENTRY, 0, min(first_block, PROBED_BYTES))
            self._add_entries([ebml.element_at(self._data, at) for at in starts])

    @property
    def has_tracks(self) -> bool:
        return ebml.TRACKS in self.elements

    @property
    def is_whole(self) -> bool:
        return {ebml.EBML, ebml.SEGMENT, ebml.TRACKS} <= self.elements.keys()

    @property
    def types(self) -> dict[int, int]:
        return {number: entry.type for number, entry in self.entries.items()}

    @property
    def was_never_closed(self) -> bool:
        """A writer that streams leaves no room for a SeekHead and a Duration, to fill in later."""
        segment, info = self.elements.get(ebml.SEGMENT), self.elements.get(ebml.INFO)
        if not segment or not info or segment.end > segment.content:
            return False
        first = ebml.element_at(self._data, segment.content)
        if not first or first.id != ebml.VOID or ebml.SEEK_HEAD in self.elements:
            return False
        return any(
            each.id in (ebml.VOID, ebml.DURATION) for each in ebml.children(self._data, info)
        )

    @property
    def never_pauses(self) -> bool:
        """Chrome's recorder stops its clock for a pause, and its sound has no holes."""
        info = self.elements.get(ebml.INFO)
        fields = ebml.children(self._data, info) if info else ()
        apps = (self._data[e.content : e.content + 6] for e in fields if e.id == ebml.MUXING_APP)
        return b"Chrome" in apps and tracks.AUDIO_TYPE in self.types.values()

    def note(self, found: Element) -> None:
        is_whole = found.id == ebml.SEGMENT or ebml.is_filled(self._data, found)
        if found.id == ebml.TRACKS and not self.has_tracks:
            entries = [e for e in ebml.children(self._data, found) if e.id == ebml.TRACK_ENTRY]
            is_whole &= self._add_entries(entries)
        if is_whole:
            self.elements.setdefault(found.id, found)
        else:
            self.unused.add(range(found.start, found.end))

    def describe(self, samples: Mapping[int, Samples], step: Callable[[int], float]) -> None:
        """Give an entry to each track with `samples`. `step` is its ticks from block to block."""
        lost = {number: each for number, each in samples.items() if number not in self.entries}
        if lost and self._case.options.like:
            self._borrow(Path(self._case.options.like), lost)
            return
        for number, each in lost.items():
            if video := video_format(self._case, each.frames):
                codec_id = video.coding.codec_id
                entry = tracks.video_entry(number, codec_id, video.extradata, video.size)
                self.entries[number] = entry
                self.guessed += video.guessed
        videos = [number for number, kind in self.types.items() if kind == tracks.VIDEO_TYPE]
        if lost and not videos:
            raise no_video(self._case, [each.frames for each in lost.values()])
        if ebml.INFO not in self.elements:
            self._guess_scale(step(videos[0]) if videos else 0)
        for number in sorted(lost.keys() - self.entries.keys()):
            seconds = step(number) * self._timestamp_scale() / 1e9
            self.entries[number] = self._sound_entry(number, lost[number], seconds)

    def pieces(self) -> list[Piece]:
        """Return a Segment's content up to its first cluster."""
        info: list[Piece] = [ebml.element(ebml.TIMESTAMP_SCALE, self._timestamp_scale())]
        if found := self.elements.get(ebml.INFO):
            stale = {ebml.TIMESTAMP_SCALE, ebml.CRC_32, ebml.VOID}
            stale |= {ebml.DURATION} if self.was_never_closed else set()
            kept = (each for each in ebml.children(self._data, found) if each.id not in stale)
            info += (range(each.start, each.end) for each in kept)
        entries = [self.entries[number].piece for number in self._order()]
        copied = (self.elements[each] for each in _COPIED if each in self.elements)
        others = [range(each.start, each.end) for each in copied]
        return [*master(ebml.INFO, info), *master(ebml.TRACKS, entries), *others]

    def _order(self) -> list[int]:
        return list(self.entries) if self.has_tracks else sorted(self.entries)

    def _add_entries(self, elements: Sequence[Element | None]) -> bool:
        entries = [tracks.read_entry(self._data, each) for each in elements if each]
        self.entries |= {entry.number: entry for entry in entries if entry}
        return all(entries)

    def _timestamp_scale(self) -> int:
        info = self.elements.get(ebml.INFO)
        fields = ebml.children(self._data, info) if info else ()
        stated = (ebml.unsigned(self._data, e) for e in fields if e.id == ebml.TIMESTAMP_SCALE)
        return next(stated, self._scale) or _MILLISECOND

    def _guess_scale(self, step: float) -> None:
        if step and self._case.options.rate:
            scale = round(1e9 / step / parse_rate(self._case.options.rate))
            self._scale = _MILLISECOND if abs(scale / _MILLISECOND - 1) < _NEAR / 5 else scale
        elif step:
            self.guessed.append(f"the clock's rate ({1000 / step:.4g} frames a second)")

    def _sound_entry(self, number: int, samples: Samples, seconds: float) -> TrackEntry:
        """`seconds` is the time from a block to the next."""
        count, size = len(samples.frames), sum(map(len, samples.frames))

        def error(each: SoundFormat) -> float:
            return abs(each.seconds(count, size) / samples.blocks / seconds - 1) if seconds else 0

        formats = sound_formats(read(self._case.data, samples.frames, FRAMES_TRIED))
        found = min(formats, key=error, default=None)
        if not found or (found.guessed and error(found) > 2 * _NEAR):
            self.guessed.append(f"nothing for track {number}, which is left out without --like")
            return tracks.ignored_entry(number)
        self.guessed += found.guessed
        layout = found.sample_rate, found.channels, found.bits
        return tracks.audio_entry(number, found.codec_id, found.extradata, *layout)

    def _borrow(self, path: Path, lost: Mapping[int, Samples]) -> None:
        with like.healthy_clip(path) as (case, streams):
            if not case.data[:4] == ebml.EBML.to_bytes(4) or not (good := Head(case)).entries:
                raise like.misfit(self._case, "it is not Matroska or WebM")
            frames = {number: each.frames for number, each in lost.items()}
            like.check_fit(self._case, dict(zip(good.entries, streams, strict=False)), frames)
            for number in lost:
                entry = good.entries[number]
                assert isinstance(entry.piece, range)
                content = case.data[entry.piece.start : entry.piece.stop]
                self.entries[number] = entry._replace(piece=content)
            self._scale, self.like = good._timestamp_scale(), path


def master(element_id: int, content: Sequence[Piece]) -> list[Piece]:
    return [ebml.header(element_id, sum(map(len, content))), *content]
