"""Follow a file from element to element, and find the way again where that breaks off."""

import re
from collections.abc import Container, Iterator
from dataclasses import dataclass, field

from muse_video.inputs.matroska import ebml
from muse_video.inputs.matroska.blocks import Block, block_at, block_without_id
from muse_video.inputs.matroska.ebml import Element
from muse_video.recovery.case import Case

ANY_TRACK = range(1, 128)
_TOP_LEVEL = {
    *(ebml.EBML, ebml.SEGMENT, ebml.SEEK_HEAD, ebml.INFO, ebml.TRACKS, ebml.CLUSTER),
    *(ebml.CUES, ebml.TAGS, ebml.CHAPTERS, ebml.ATTACHMENTS),
}
_SKIPPED = {ebml.VOID, ebml.CRC_32, ebml.POSITION, ebml.PREV_SIZE, ebml.SILENT_TRACKS}
SIZE_PATTERN = rb"(?:[\x80-\xff]|[\x40-\x7f].|[\x20-\x3f]..|[\x10-\x1f]...|\x08....|\x01\0\0\0....)"
# A size, one of the first tracks, a time, and flags without their reserved bits.
_BLOCK = SIZE_PATTERN + rb"[\x81-\x90]..[\0-\x0f\x80-\x8f]"
_LANDMARK = re.compile(
    b"|".join(
        [
            b"\xa3" + _BLOCK,
            b"\xa0" + SIZE_PATTERN + b"\xa1" + _BLOCK,
            b"\xe7[\x81-\x88].{1,8}[\xa0\xa3]",
            *(re.escape(each.to_bytes(4)) for each in sorted(_TOP_LEVEL)),
        ]
    ),
    re.DOTALL,
)
_MOST_BLOCKS = 1 << 16  # held at a time


@dataclass
class Stretch:
    """Blocks that follow each other with no cluster's header and no hole between them.

    Attributes:
        base: The cluster's timestamp, unless that is cut off from them.
        cluster: The header that they follow, if they do.
        end: Of the last element.
    """

    base: int | None = None
    cluster: Element | None = None
    blocks: list[Block] = field(default_factory=list)
    end: int = 0

    @property
    def has_size(self) -> bool:
        return bool(self.cluster and self.cluster.has_size)

    @property
    def is_sealed(self) -> bool:
        """Its cluster's size proves that nothing was taken out or put in."""
        return bool(self.cluster and self.cluster.has_size and self.cluster.end == self.end)

    def cut_at(self, end: int) -> None:
        """Shorten the last block, if something else starts inside it."""
        if self.blocks and end < (last := self.blocks[-1]).end:
            cut = min(end, last.payload_end)
            self.blocks[-1] = last._replace(end=end, payload_end=cut, is_whole=False)
            self.end = end


Step = Stretch | Element | range  # blocks, another top-level element, or a hole


class Walk:
    def __init__(self, case: Case, tracks: Container[int] = ANY_TRACK) -> None:
        self._case, self._data, self._tracks = case, case.data, tracks
        self._open: Stretch | Element | None = None  # until what follows shows where it ends
        self._segment_end: int | None = None  # until a hole puts it in doubt

    def __iter__(self) -> Iterator[Step]:
        at, data, tracks = 0, self._data, self._tracks
        while at != len(data):
            if (block := block_at(data, at)) and block.track in tracks:
                stretch = self._open
                if not isinstance(stretch, Stretch) or len(stretch.blocks) == _MOST_BLOCKS:
                    yield from self._start(stretch := self._continuation())
                stretch.blocks.append(block)
                stretch.end = at = block.end
                continue
            found = ebml.element_at(data, at)
            if at == self._segment_end and not (found and found.id in _TOP_LEVEL):
                break  # what follows a whole Segment is no part of it
            if found and found.id in _SKIPPED and found.end <= len(data) and self._open:
                at = found.end
                if isinstance(self._open, Stretch) and not self._open.is_sealed:
                    self._open.end = at
            elif found and (found.id in _TOP_LEVEL or self._is_timestamp(found)):
                yield from self._enter(found)
                at = found.content if found.id in (ebml.SEGMENT, ebml.CLUSTER) else found.end
            else:
                self._segment_end = None
                at, steps = self._resume(at)
                yield from steps
        yield from self._start(None)

    def _continuation(self) -> Stretch:
        if isinstance(self._open, Stretch):
            cluster, self._open.cluster = self._open.cluster, None
            return Stretch(self._open.base, cluster)
        return Stretch()

    def _start(self, step: Stretch | Element | None) -> list[Step]:
        closed, self._open = self._open, step
        return [closed] if closed else []

    def _enter(self, found: Element) -> list[Step]:
        if found.id == ebml.CLUSTER:
            return self._start(Stretch(cluster=found, end=found.content))
        if found.id == ebml.TIMESTAMP:
            base, stretch = ebml.unsigned(self._data, found), self._open
            if isinstance(stretch, Stretch) and stretch.cluster and stretch.base is None:
                stretch.base, stretch.end = base, found.end
                return []
            return self._start(Stretch(base, end=found.end))
        if found.id == ebml.SEGMENT:
            self._segment_end = found.end if found.end > found.content else None
        return self._start(found)

    def _is_timestamp(self, found: Element) -> bool:
        return found.id == ebml.TIMESTAMP and found.end <= min(found.content + 8, len(self._data))

    def _resume(self, at: int) -> tuple[int, list[Step]]:
        """Return where to go on from a break, and what ends there."""
        stretch = self._open
        block = block_without_id(self._data, at)
        if isinstance(stretch, Stretch) and block and self._is_confirmed(block):
            stretch.blocks.append(block)
            stretch.end = block.end
            return block.end, []
        # If bytes were taken out of the last element, what follows starts inside it.
        inside, end = self._last_element()
        landmarks = self._case.matches(_LANDMARK, inside, len(self._data))
        found = next(filter(self._is_landmark, landmarks), len(self._data))
        if isinstance(stretch, Stretch):
            stretch.cut_at(found)
        elif isinstance(stretch, Element) and found < end:
            self._open, end = None, stretch.start
        return found, [*self._start(None), range(min(end, found), found)]

    def _last_element(self) -> tuple[int, int]:
        """Return from where to search it, and where it claims to end."""
        last = self._open
        if isinstance(last, Element):
            return last.content, last.content if last.id == ebml.SEGMENT else last.end
        if last and last.blocks:
            return last.blocks[-1].payload, last.blocks[-1].end
        if last and last.cluster and last.base is None:
            return last.cluster.content, last.cluster.content
        return (last.end, last.end) if last else (0, 0)

    def _is_landmark(self, at: int) -> bool:
        found = ebml.element_at(self._data, at)
        if found and found.id in _TOP_LEVEL:
            return found.id in (ebml.SEGMENT, ebml.CLUSTER) or ebml.is_filled(self._data, found)
        block = block_at(self._data, found.end if found and self._is_timestamp(found) else at)
        return bool(block and self._is_confirmed(block))

    def _is_confirmed(self, block: Block) -> bool:
        """Tell whether something valid follows. A block's header alone comes by chance."""
        if block.track not in self._tracks:
            return False
        following = self._data[block.end : block.end + 32]
        return block.end == len(self._data) or bool(_LANDMARK.match(following))
