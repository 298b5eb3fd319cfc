"""Tell whether a Matroska file is broken, and if so write it anew."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

from muse_video.inputs.file_bytes import Piece
from muse_video.inputs.matroska import ebml
from muse_video.inputs.matroska.blocks import frames
from muse_video.inputs.matroska.ebml import Element
from muse_video.inputs.matroska.tracks import AUDIO_TYPE
from muse_video.inputs.mended import Mended
from muse_video.recovery.case import Case
from muse_video.recovery.formats.trial import SAMPLES_KEPT
from muse_video.recovery.formats.video import NoVideo
from muse_video.recovery.matroska.head import Head, Samples, master
from muse_video.recovery.matroska.placing import Placer
from muse_video.recovery.matroska.runs import (
    OUTAGE,
    Cutter,
    Run,
    goes_back,
    is_outage,
    leading_track,
    times_by_track,
)
from muse_video.recovery.matroska.salvage import salvaged
from muse_video.recovery.matroska.walk import ANY_TRACK, SIZE_PATTERN, Stretch, Walk
from muse_video.recovery.searching import PROBED_BYTES, merged, opens, starts_as_container

_CLUSTER = re.compile(
    rb"\x1f\x43\xb6\x75(?:\x01\xff{7}|" + SIZE_PATTERN + rb")(?:\xbf\x84....)?\xe7[\x81-\x88]",
    re.DOTALL,
)
_DOC_TYPE = ebml.element(ebml.EBML, ebml.element(ebml.DOC_TYPE, b"matroska"))


def check(case: Case) -> Mended | None:
    if case.data[:4] != ebml.EBML.to_bytes(4):
        return _if_headless(case, PROBED_BYTES)
    head = Head(case)
    try:
        return _Mending(case, head).result() if _is_suspect(case, head) else None
    except NoVideo:  # FFmpeg may still make sense of the header
        return None


def search(case: Case) -> Mended | None:
    if case.data[:4] != ebml.EBML.to_bytes(4):
        return _if_headless(case, len(case.data))
    head = Head(case)
    if head.is_whole and opens(case.data, "matroska"):
        return None
    return _Mending(case, head).result(is_refused=True)


def _if_headless(case: Case, end: int) -> Mended | None:
    if starts_as_container(case.data) or next(case.matches(_CLUSTER, 0, end), None) is None:
        return None
    return _Mending(case, Head(case)).result()


def _walk(case: Case, head: Head) -> Walk:
    return Walk(case, set(head.entries) if head.has_tracks else ANY_TRACK)


def _is_suspect(case: Case, head: Head) -> bool:
    """Read no more than the headers of the elements, and stop at the first sign of damage."""
    last_base, types = -1, head.types
    never_pauses, last_time = head.never_pauses, list[int]()
    segment = head.elements.get(ebml.SEGMENT)
    for step in _walk(case, head):
        if isinstance(step, range):
            # A file that is only cut short says so itself, and FFmpeg reads all that is left.
            is_cut = segment and segment.end > len(case.data) == step.stop
            if not (is_cut and len(step) < 2 * ebml.LONGEST_HEADER):
                return True
        elif isinstance(step, Element):
            if step.id == ebml.EBML and step.start:
                return False  # another file is appended, with tracks of its own
            head.note(step)
        elif step.blocks:
            if step.base is None or step.base <= last_base:
                return True
            last_base = step.base
            if never_pauses:
                merged_times = last_time + [last_base + each.time for each in step.blocks]
                if any(later - earlier > OUTAGE for earlier, later in pairwise(merged_times)):
                    return True
                last_time = merged_times[-1:]
            is_last = step.end > len(case.data) - 2 * ebml.LONGEST_HEADER
            if step.has_size and not step.is_sealed and not is_last:
                return True
            if not all(each.is_whole or each.end == len(case.data) for each in step.blocks):
                return True
            if not step.has_size and (by_track := times_by_track(step.blocks, types)):
                lead = leading_track(by_track, types)
                times, is_sound = by_track[lead], types.get(lead) == AUDIO_TYPE
                if any(goes_back(times, n, is_sound) for n in range(1, len(times))):
                    return True
    return bool(head.unused) or not head.is_whole or head.was_never_closed


class _Mending:
    def __init__(self, case: Case, head: Head) -> None:
        self._case, self._head = case, head
        self._cutter = Cutter(case.data, head.types, head.never_pauses)
        self._samples: dict[int, Samples] = defaultdict(Samples)
        self._holes: list[range] = []
        self._has_bad_clusters = False
        self._runs = list(self._find_runs())

    def result(self, is_refused: bool = False) -> Mended | None:
        head, runs, step = self._head, self._runs, self._cutter.step
        if not runs:
            return None
        if is_refused and head.is_whole:  # so a field of Tracks or Info is wrong
            self._forget_head()
        head.describe(self._samples, step)
        timed = {track for run in runs for track in run.spans}
        placer = Placer(runs, min(timed, key=lambda n: step(n) or float("inf"), default=0))
        stated = [runs[0].base]
        for run in runs[1:]:  # to a player, blocks count from the last cluster's timestamp
            stated.append(stated[-1] if run.base is None else run.base)
        ordered = placer.ordered()
        placed = {id(run) for run in ordered}
        dropped = [run.extent for run in runs if id(run) not in placed]
        is_moved = any(a.extent.start > b.extent.start for a, b in pairwise(ordered))
        is_retimed = any(old != run.base for old, run in zip(stated, runs, strict=True))
        has_outage = any(self._is_outage(*pair) for pair in pairwise(ordered))
        if not (rebuilt := self._rebuilt(is_moved, is_retimed or has_outage)):
            return None
        pieces, gaps = self._file(ordered, placer)
        guessed = head.guessed + ["the times of blocks without a cluster"] * placer.has_guessed
        # A chunk as long as a cluster leaves no trace but a hole at the next cluster.
        if any(b.follows and self._is_outage(a, b) for a, b in pairwise(ordered)):
            guessed.append("where in its cluster a lost chunk began")
        unused = merged([*self._holes, *head.unused, *self._cutter.unused, *dropped])
        return Mended("matroska", pieces, rebuilt, guessed, head.like, unused, gaps)

    def _is_outage(self, earlier: Run, later: Run) -> bool:
        return self._head.never_pauses and is_outage(earlier, later)

    def _forget_head(self) -> None:
        for element_id in (ebml.TRACKS, ebml.INFO):
            if found := self._head.elements.pop(element_id, None):
                self._head.unused.add(range(found.start, found.end))
        self._head.entries.clear()

    def _find_runs(self) -> Iterator[Run]:
        """Each stretch waits for the next, which may take some of its bytes back."""
        waiting, follows = Stretch(), False
        holes = 0  # before the stretch that is waiting
        stated_end, stated_base = None, None  # of the last cluster with a header
        for step in _walk(self._case, self._head):
            if isinstance(step, range):
                self._holes.append(step)
            elif isinstance(step, Element):
                self._head.note(step)
            else:
                if step.cluster:
                    stated_end, stated_base = step.cluster.end, step.base
                elif step.base is None and step.end == stated_end:
                    step.base = stated_base
                self._note(step)
                is_after_hole = len(self._holes) > holes
                if is_after_hole and step.blocks and step.blocks[0].start == self._holes[-1].stop:
                    self._salvage(waiting, step)
                yield from self._cutter.runs(waiting, follows, is_after_hole)
                waiting, follows, holes = step, not is_after_hole, len(self._holes)
        yield from self._cutter.runs(waiting, follows, len(self._holes) > holes)

    def _salvage(self, before: Stretch, after: Stretch) -> None:
        hole, known = self._holes[-1], {n: each.frames for n, each in self._samples.items()}
        block = salvaged(
            self._case.data, hole, before.blocks, after.blocks, self._cutter.step, known
        )
        if block:
            after.blocks.insert(0, block)
            before.cut_at(block.start)
            self._holes[-1] = range(min(hole.start, block.start), block.start)

    def _note(self, stretch: Stretch) -> None:
        self._cutter.learn_steps(stretch.blocks)
        is_whole = all(block.is_whole for block in stretch.blocks)
        has_wrong_size = stretch.has_size and not stretch.is_sealed
        lacks_time = bool(stretch.blocks) and stretch.base is None
        self._has_bad_clusters |= has_wrong_size or lacks_time or not is_whole
        for block in stretch.blocks:
            if len((samples := self._samples[block.track]).frames) < SAMPLES_KEPT:
                samples.frames += frames(self._case.data, block)
                samples.blocks += 1

    def _rebuilt(self, is_moved: bool, is_retimed: bool) -> list[str]:
        head, first, last = self._head, self._runs[0].extent.start, self._runs[-1].extent.stop
        faults = [*self._holes, *head.unused, *self._cutter.unused]
        in_head = [each for each in faults if each.stop <= first]
        in_tail = [each for each in faults if each.start >= last]
        is_inside = len(faults) > len(in_head) + len(in_tail)
        parts = {
            "the header": bool(in_head) or not head.is_whole,
            "the clusters": is_inside or is_retimed or self._has_bad_clusters,
            "the order of the blocks": is_moved,
            "the end of a recording that was never closed": head.was_never_closed,
            "the end": bool(in_tail) and not head.was_never_closed,
        }
        return [words for words, is_rebuilt in parts.items() if is_rebuilt]

    def _file(self, ordered: Sequence[Run], placer: Placer) -> tuple[list[Piece], list[int]]:
        """Return the pieces, and the offsets before which blocks are lost."""
        content, gaps = self._head.pieces(), []
        start = len(_DOC_TYPE) + len(ebml.header(ebml.SEGMENT, 0))
        size = sum(map(len, content))
        for earlier, run in pairwise([None, *ordered]):
            assert run
            is_joined = earlier and (run.follows or placer.abuts(earlier, run))
            if earlier and (not is_joined or self._is_outage(earlier, run)):
                gaps.append(start + size)
            timestamp = ebml.element(ebml.TIMESTAMP, run.base or 0)
            content += (cluster := master(ebml.CLUSTER, [timestamp, *run.pieces]))
            size += sum(map(len, cluster))
        # A Segment that outlasts the file tells the reader that the file ends early.
        return [_DOC_TYPE, ebml.header(ebml.SEGMENT, size + self._ends_early()), *content], gaps

    def _ends_early(self) -> bool:
        segment, last = self._head.elements.get(ebml.SEGMENT), self._runs[-1].extent.stop
        if not segment or segment.end <= last or ebml.CUES in self._head.elements:
            return False
        is_cut_off = any(hole.start <= last <= hole.stop for hole in self._holes[-1:])
        return is_cut_off or last == len(self._case.data)
