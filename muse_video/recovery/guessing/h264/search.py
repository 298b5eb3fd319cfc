"""Search for settings under which the pictures parse: headers, then a keyframe, then the rest."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from itertools import dropwhile, islice
from typing import NamedTuple

from muse_video.codecs.h264.settings import Settings
from muse_video.frame import MACROBLOCK
from muse_video.recovery.guessing.h264.headers import header_candidates
from muse_video.recovery.guessing.h264.keyframe import KeyframeSearch
from muse_video.recovery.guessing.h264.prediction import best_fit
from muse_video.recovery.guessing.h264.slices import (
    Parsed,
    Picture,
    SliceReader,
    first_slices,
    possible_init_qps,
)
from muse_video.recovery.guessing.h264.trial import Budget, OutOfBudget

_SECONDS = 10
_ATTEMPTS = 2  # GOPs in which a picture may fail
_CHECKED_MBS, _CHECKED_PICTURES = 300_000, 12  # the most macroblocks; the fewest pictures
_CONVINCING = 8  # pictures; if a later one fails under all that is tried, it is damaged
_LAST_SECONDS = 2  # of the search, once that many have parsed


class _Round(NamedTuple):
    candidates: int  # for the headers
    keyframes: int = 1
    thorough: bool = False  # it tries the unlikely widths
    chroma_format_idc: int = 1


_ROUNDS = (
    _Round(1, keyframes=2),
    _Round(4, keyframes=2),
    _Round(3, thorough=True),
    _Round(4, chroma_format_idc=2),
    _Round(4, chroma_format_idc=3),
    _Round(32),
    _Round(6, thorough=True),
)


class Found(NamedTuple):
    settings: Settings
    pictures: Sequence[Picture]  # a run from an IDR picture, in which none was seen to fail
    is_complete: bool  # no picture after it failed


def parsing_settings(
    base: Settings, pictures: Sequence[Picture], size: tuple[int, int] | None
) -> Found | None:
    """Return the settings under which the most pictures parse."""
    best, budget = Found(base, (), False), Budget(_SECONDS)
    with suppress(OutOfBudget):
        for settings in _Keyframes(base, pictures, size, budget):
            for found in _runs(settings, pictures, budget):
                if found.is_complete:
                    return found
                best = max(best, found, key=lambda each: len(each.pictures))
            if len(best.pictures) >= _CONVINCING:
                budget.limit(_LAST_SECONDS)
    return best if len(best.pictures) > 2 else None


def _runs(settings: Settings, pictures: Sequence[Picture], budget: Budget) -> Iterator[Found]:
    """Yield ever longer runs. A picture that nothing mends may be damaged, so go on after it."""
    wanted = max(_CHECKED_MBS // settings.macroblocks, _CHECKED_PICTURES)
    for _ in range(_ATTEMPTS):
        for fit in best_fit(settings, pictures, wanted, budget):
            is_whole = fit.pictures >= min(wanted, len(pictures))
            yield Found(fit.settings, pictures if is_whole else pictures[: fit.pictures], is_whole)
        if fit.pictures == len(pictures) - 1 >= _CONVINCING:  # the last sample is often cut
            yield Found(fit.settings, pictures[:-1], True)
        rest = dropwhile(lambda picture: not picture[0].is_idr, pictures[fit.pictures + 1 :])
        if len(pictures := list(rest)) < _CONVINCING:
            return


class _Keyframes:
    """Yields the settings under which an IDR picture parses, the likeliest first."""

    def __init__(
        self,
        base: Settings,
        pictures: Sequence[Picture],
        size: tuple[int, int] | None,
        budget: Budget,
    ) -> None:
        self._pictures, self._size, self._budget = pictures, size, budget
        self._base = base
        self._searches: dict[Hashable, tuple[KeyframeSearch, int]] = {}
        self._fits: dict[Hashable, list[Settings]] = {}

    def __iter__(self) -> Iterator[Settings]:
        candidates, seen = header_candidates(self._base, self._pictures), set()
        keyframes = [picture for picture in self._pictures if picture[0].is_idr]
        # The largest says the most, but it may be damaged or of another size.
        largest = max(keyframes, key=lambda picture: sum(len(each.data) for each in picture))
        keyframes.sort(key=lambda picture: picture is not largest)
        for count, tried, thorough, chroma_format_idc in _ROUNDS:
            for keyframe in keyframes[:tried]:
                for candidate in islice(candidates, count):
                    candidate = candidate._replace(chroma_format_idc=chroma_format_idc)
                    for settings in self._sized(candidate, keyframe, thorough):
                        if settings not in seen:
                            seen.add(settings)
                            yield settings

    def _sized(self, candidate: Settings, keyframe: Picture, thorough: bool) -> Iterator[Settings]:
        parsed = list(filter(None, map(SliceReader(candidate).read, keyframe)))
        qps = possible_init_qps([*parsed, *first_slices(candidate, self._pictures)])
        if len(parsed) < len(keyframe) or not qps:
            return
        is_cabac, delta = candidate.entropy_coding_mode_flag, parsed[0].slice_qp_delta
        by_likelihood = sorted(qps, key=lambda qp: abs(qp - candidate.pic_init_qp))
        fits, their_delta = self._search(candidate, keyframe, parsed, by_likelihood, thorough)
        for fit in fits:
            qp = fit.pic_init_qp + their_delta - delta if is_cabac else by_likelihood[0]
            if qp in qps and self._has_size(fit):
                yield candidate._replace(
                    pic_init_qp=qp,
                    transform_8x8_mode_flag=fit.transform_8x8_mode_flag,
                    mb_adaptive_frame_field_flag=fit.mb_adaptive_frame_field_flag,
                    width_in_mbs=fit.width_in_mbs,
                    height_in_map_units=fit.height_in_map_units,
                )

    def _search(
        self,
        candidate: Settings,
        keyframe: Picture,
        parsed: Sequence[Parsed],
        qps: Sequence[int],
        thorough: bool,
    ) -> tuple[list[Settings], int]:
        """Return the fits, and the slice_qp_delta that their pic_init_qp goes with.

        Candidates under which the slices' data start in the same places share one search.
        """
        is_cabac, delta = candidate.entropy_coding_mode_flag, parsed[0].slice_qp_delta
        is_field = parsed[0].header.field is not None
        starts = tuple((len(each.bits), each.slice_qp_delta - delta) for each in parsed)
        coding = is_cabac, candidate.chroma_format_idc, candidate.frame_mbs_only_flag, is_field
        key = id(keyframe), starts, coding
        if key not in self._searches:
            tried = qps if is_cabac else qps[:1]
            search = KeyframeSearch(candidate, keyframe, tried, is_field, self._budget)
            self._searches[key] = search, delta
        search, their_delta = self._searches[key]
        if (key, thorough) not in self._fits:
            width = self._size and -(-self._size[0] // MACROBLOCK)
            self._fits[key, thorough] = search.fits(thorough, width)
        return self._fits[key, thorough], their_delta

    def _has_size(self, settings: Settings) -> bool:
        spare = settings.coded_size[1] - self._size[1] if self._size else 0
        return 0 <= spare < MACROBLOCK * settings.fields
