"""Cut stretches of blocks into runs, in each of which the time goes on without a jump."""

import zlib
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import NamedTuple

from muse_video.inputs.file_bytes import FileBytes, Piece
from muse_video.inputs.matroska.blocks import Block, simple_block_header
from muse_video.inputs.matroska.tracks import AUDIO_TYPE, VIDEO_TYPE
from muse_video.recovery.matroska.walk import Stretch
from muse_video.recovery.searching import append, is_zeroed, runs_into_zeros

_REORDERED = 17  # pictures, by which decoding order and display order may differ
OUTAGE = 250  # ticks, which a browser's are milliseconds
_JUMP = 1.75  # usual steps
_LONG_REPEAT = 8  # blocks
_REMEMBERED, _COMPARED_BYTES = 4096, 4096  # blocks of which a repeat is recognised, and by what


class Span(NamedTuple):
    """When a track's blocks start and end, in ticks from their cluster's timestamp."""

    opens: float
    closes: float
    slack: float  # by which either may be wrong
    longest_step: float


@dataclass
class Run:
    """Blocks that stay together, in one new cluster.

    Attributes:
        base: Its cluster's timestamp, once that is known.
        follows: Only structure lies between it and the run before it in the file.
        starts_cluster: It comes right after a cluster's timestamp.
    """

    extent: range
    pieces: list[Piece]
    spans: dict[int, Span]  # by track
    base: int | None
    follows: bool
    starts_cluster: bool


class Cutter:
    """`types` has the TrackType of each track that is known. See `Head` for `never_pauses`."""

    def __init__(self, data: FileBytes, types: Mapping[int, int], never_pauses: bool) -> None:
        self._data, self._types, self._never_pauses = data, types, never_pauses
        self._steps: dict[int, Counter[int]] = defaultdict(Counter)
        self._recent: dict[tuple[int, ...], None] = {}  # fingerprints, the oldest first
        self._latest_base = -1
        self._last: tuple[Run, Sequence[Block]] | None = None
        self.unused: list[range] = []

    def step(self, track: int) -> float:
        """Return the usual time from a block to the next. Ticks are rounded, so it is a mean."""
        counts = sorted(self._steps[track].items())
        totals = list(accumulate(count for _, count in counts))
        if not counts:
            return 0
        median = next(s for (s, _), n in zip(counts, totals, strict=True) if 2 * n >= totals[-1])
        near = [(step, count) for step, count in counts if abs(step - median) <= 1 + median / 4]
        return sum(step * count for step, count in near) / sum(count for _, count in near)

    def learn_steps(self, blocks: Sequence[Block]) -> None:
        for track, times in times_by_track(blocks, self._types).items():
            self._steps[track].update(b - a for a, b in pairwise(sorted(set(times))))

    def runs(self, stretch: Stretch, follows: bool, is_broken_off: bool) -> Iterator[Run]:
        blocks, base = stretch.blocks, stretch.base
        if is_broken_off and blocks and self._is_spoilt(blocks):
            self.unused.append(range(blocks[-1].start, blocks[-1].end))
            blocks = blocks[:-1]
        # A still scene repeats itself too, but then its cluster has the size that it states.
        has_wrong_size = stretch.has_size and not stretch.is_sealed
        if has_wrong_size and (count := self._repeats(blocks[::-1])) >= _LONG_REPEAT:
            self.unused.append(range(blocks[-count].start, blocks[-1].end))
            blocks = blocks[:-count]
        jumps = {} if stretch.is_sealed else self._jumps(blocks)
        is_disordered = any(jumps.values()) or self._never_pauses
        for start, end in pairwise([0, *jumps, len(blocks)] if blocks else []):
            # A jump forwards may be a pause, unless the time also goes back.
            if start and is_disordered:
                base = None
            is_new = base is not None and base > self._latest_base
            self._latest_base = max(self._latest_base, base or 0)
            first = start if is_new else start + self._repeats(blocks[start:end])
            if first > start:
                self.unused.append(range(blocks[start].start, blocks[first - 1].end))
            if first < end:
                self._remember(blocks[first:end])
                self._drop_first_copy(blocks[first])
                run = self._run(blocks[first:end], base, follows and not first, not first)
                self._last = run, blocks[first:end]
                yield run

    def _drop_first_copy(self, block: Block) -> None:
        """A repeat that starts within a block spoils it, and then brings it again, whole."""
        if not self._last:
            return
        run, (*kept, last) = self._last
        is_repeat_between = any(last.end <= each.start < block.start for each in self.unused[-1:])
        if is_repeat_between and (last.track, last.time) == (block.track, block.time):
            self.unused.append(range(last.start, last.end))
            run.pieces = self._run(kept, None, False, False).pieces if kept else []

    def _remember(self, blocks: Sequence[Block]) -> None:
        if len(self._recent) > 2 * _REMEMBERED:
            self._recent = dict(list(self._recent.items())[-_REMEMBERED:])
        self._recent |= dict.fromkeys(map(self._fingerprint, blocks))

    def _repeats(self, blocks: Sequence[Block]) -> int:
        """Return how many of the first blocks have come before, as when a chunk is sent twice."""
        new = (n for n, each in enumerate(blocks) if self._fingerprint(each) not in self._recent)
        return next(new, len(blocks))

    def _fingerprint(self, block: Block) -> tuple[int, ...]:
        size = block.payload_end - block.payload
        head = self._data[block.payload : block.payload + min(size, _COMPARED_BYTES)]
        return block.track, block.time, size, zlib.crc32(head)

    def _is_spoilt(self, blocks: Sequence[Block]) -> bool:
        """Tell whether the last before a hole is of no use. A part of a picture is of some."""
        last = blocks[-1]
        earlier = [each.time for each in blocks[:-1] if each.track == last.track]
        if earlier and abs(last.time - earlier[-1]) > _REORDERED * self.step(last.track) > 0:
            return True
        if last.payload == last.payload_end or is_zeroed(self._data, last.payload):
            return True
        is_cut = not last.is_whole and last.payload_end == last.end
        if last.is_laced or self._types.get(last.track, VIDEO_TYPE) != VIDEO_TYPE:
            return is_cut or runs_into_zeros(self._data, last.payload_end)
        return False

    def _jumps(self, blocks: Sequence[Block]) -> dict[int, bool]:
        """Return the blocks at which the time jumps, and for each whether it goes back."""
        by_track = times_by_track(blocks, self._types)
        if not by_track:
            return {}
        lead = leading_track(by_track, self._types)
        times, step = by_track[lead], self.step(lead)
        places = [n for n, block in enumerate(blocks) if block.track == lead]
        is_sound = self._types.get(lead) == AUDIO_TYPE
        back = {n for n in range(1, len(times)) if goes_back(times, n, is_sound)}
        is_reordered = any(times[n] < times[n - 1] for n in range(1, len(times)) if n not in back)
        jumps = {}
        for n in range(1, len(times)):
            before, after = times[n - 1], times[n]
            if n in back or (not is_reordered and after - before > _JUMP * step):
                # The other tracks' blocks between the two go with the one that is nearer in time.
                between = range(places[n - 1] + 1, places[n] + 1)
                later = (k for k in between if _is_nearer(blocks[k].time, after, before))
                jumps[next(later)] = n in back
        return jumps

    def _run(self, blocks: Sequence[Block], base: int | None, follows: bool, is_first: bool) -> Run:
        pieces: list[Piece] = []
        for block in blocks:
            if block.is_whole:
                append(pieces, range(block.start, block.end))
            else:
                pieces += [simple_block_header(block), range(block.payload, block.payload_end)]
        by_track = times_by_track(blocks, self._types)
        spans = {track: _span(times, self.step(track)) for track, times in by_track.items()}
        extent = range(blocks[0].start, blocks[-1].end)
        return Run(extent, pieces, spans, base, follows, is_first and base is not None)


def is_outage(earlier: Run, later: Run) -> bool:
    """Tell whether pictures and sound both stop between two runs that have their times."""
    shift, tracks = (later.base or 0) - (earlier.base or 0), earlier.spans.keys() & later.spans
    holes = [shift + later.spans[n].opens - earlier.spans[n].closes for n in tracks]
    return len(holes) > 1 and min(holes) > OUTAGE


def times_by_track(blocks: Sequence[Block], types: Mapping[int, int]) -> dict[int, list[int]]:
    """Leave out subtitles and the like, which keep no rhythm."""
    times = defaultdict(list)
    for block in blocks:
        times[block.track].append(block.time)
    return {n: each for n, each in times.items() if types.get(n, VIDEO_TYPE) <= AUDIO_TYPE}


def leading_track(times: Mapping[int, list[int]], types: Mapping[int, int]) -> int:
    """Return the one whose times tell most: sound is steady, and is never reordered."""
    return max(times, key=lambda track: (types.get(track) == AUDIO_TYPE, len(times[track])))


def goes_back(times: Sequence[int], n: int, is_sound: bool) -> bool:
    """Tell whether a time is earlier than the reordering of pictures can explain."""
    if times[n] >= times[n - 1] or is_sound:
        return times[n] < times[n - 1]
    if n >= 3 and times[n] < times[n - 3] < times[n - 2] < times[n - 1]:
        return True
    return n > _REORDERED and times[n] < min(times[n - _REORDERED - 1 : n])


def _is_nearer(time: int, one: int, other: int) -> bool:
    return abs(time - one) <= abs(time - other)


def _span(times: Sequence[int], step: float) -> Span:
    ordered = sorted(times)
    longest = max((b - a for a, b in pairwise(ordered)), default=step)
    if ordered == times:
        return Span(times[0], times[-1] + step, step, longest)
    # Reordered pictures mingle with those of the next run, so count from where they do not.
    depth = min(_REORDERED, len(times) // 2)
    closes = ordered[-1 - depth] + (depth + 1) * step
    return Span(ordered[depth] - depth * step, closes, 2 * step, longest)
