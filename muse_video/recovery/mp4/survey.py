"""Find a file's first pictures, and so its codec, before any parameter set is known."""

import re
from collections.abc import Iterator
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from muse_video.codecs.known import SAMPLE_SYNTAXES
from muse_video.codecs.sample_syntax import LENGTH_SIZE, SampleSyntax
from muse_video.inputs.file_bytes import FileBytes
from muse_video.recovery.case import Case
from muse_video.recovery.mp4.candidates import Candidate, candidate_at
from muse_video.recovery.mp4.video_format import split_units

_WINDOWS = 1 << 22, 1 << 25, 1 << 29  # bytes, in which each codec in turn gets its chance
_WANTED, _WANTED_BYTES = 70, 1 << 26  # of samples
_LONGEST_GAP, _SHORT_GAP = 1 << 21, 1 << 13  # bytes between two
_LARGEST_ALONE = 1 << 19  # that is believed without a neighbour
_SMALL = 1 << 16  # so that its length starts with two zeros, which is rare by chance
_CHAINED, _CLOSE = 2, 6  # samples that prove a video
_LONG_RUN = 16  # and that must, without a keyframe
_FORBIDDEN = re.compile(rb"\x00\x00[\x00-\x02]")  # in a NAL unit


class Survey(NamedTuple):
    """`samples` hold NAL units, and start at a keyframe if their headers show one."""

    syntax: SampleSyntax
    samples: list[list[bytes]]

    @property
    def parameter_sets(self) -> list[bytes]:
        """Those in the keyframe."""
        pattern = self.syntax.parameter_set
        return [u for u in self.samples[0] if pattern.match(len(u).to_bytes(LENGTH_SIZE) + u[:2])]


def survey(case: Case, part: range) -> Survey | None:
    windows = [(part[start:stop], True) for start, stop in pairwise((0, *_WINDOWS))]
    # With open GOPs, only the first picture is an IDR picture, and that may be lost.
    for window, needs_key in [*windows, (part[: _WINDOWS[0]], False)]:
        for syntax in SAMPLE_SYNTAXES:
            if found := _first_run(case, syntax, window, part.stop, needs_key):
                samples = [split_units(case.data[each.start : each.end]) for each in found]
                return Survey(syntax, samples)
    return None


def _first_run(
    case: Case, syntax: SampleSyntax, window: range, end: int, needs_key: bool
) -> list[Candidate]:
    tried = window.start
    for at in case.data.matches(syntax.start, window.start, window.stop):
        first = at >= tried and candidate_at(case.data, syntax, at, end, None)
        if not first or (needs_key and not first.is_key):
            continue
        if _is_credible(case.data, syntax, first, end, gap=_LONGEST_GAP):
            run = list(_run(case.data, syntax, first, end))
            if _is_video(run) and (needs_key or len(run) >= _LONG_RUN):
                return run
            case.reached(tried := run[-1].end)
    return []


def _run(data: FileBytes, syntax: SampleSyntax, first: Candidate, end: int) -> Iterator[Candidate]:
    last: Candidate | None = first
    for _ in range(_WANTED):
        if not last or last.start > first.start + _WANTED_BYTES:
            return
        yield last
        after = last.end
        offsets = data.matches(syntax.start, after, min(after + _LONGEST_GAP, end))
        later = filter(None, (candidate_at(data, syntax, at, end, None) for at in offsets))
        last = next((c for c in later if _is_credible(data, syntax, c, end, c.start - after)), None)


def _is_video(run: list[Candidate]) -> bool:
    gaps = [later.start - earlier.end for earlier, later in pairwise(run)]
    chained = gaps.count(0) + sum(each.units > 1 for each in run)
    return chained >= _CHAINED or (len(gaps) >= _CLOSE and median(gaps) < _SHORT_GAP)


def _is_credible(
    data: FileBytes, syntax: SampleSyntax, found: Candidate, end: int, gap: int
) -> bool:
    """`gap` is the bytes since the last sample. Few leave little room for a chance match."""
    is_adjacent = gap == 0
    if found.is_cut or (found.may_be_pcm and not is_adjacent):
        return False
    if _is_chained(data, syntax, found, end) and (is_adjacent or found.units > 1):
        return True
    if found.size > _LARGEST_ALONE and not (is_adjacent or _is_chained(data, syntax, found, end)):
        return False
    units = split_units(data[found.start : found.end])
    if any(_FORBIDDEN.search(unit.rstrip(b"\0")) for unit in units):
        return False
    offsets = data.matches(syntax.start, found.start + 1, found.end)
    inner = filter(None, (candidate_at(data, syntax, at, end, None) for at in offsets))
    swallowed = sum(each.size < _SMALL or _is_chained(data, syntax, each, end) for each in inner)
    if gap < _SHORT_GAP:  # a large sample holds the look of a small one now and then
        return swallowed <= 1 + found.size // _LARGEST_ALONE
    return swallowed <= (found.size < _SMALL or _is_chained(data, syntax, found, end))


def _is_chained(data: FileBytes, syntax: SampleSyntax, found: Candidate, end: int) -> bool:
    return found.units > 1 or candidate_at(data, syntax, found.end, end, None) is not None
