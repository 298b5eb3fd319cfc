"""Search for settings under which the pictures parse: headers, then a keyframe, then the rest."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from itertools import islice

from muse_video.codecs.h264.settings import Settings
from muse_video.frame import MACROBLOCK
from muse_video.recovery.guessing.h264.headers import header_candidates
from muse_video.recovery.guessing.h264.keyframe import KeyframeSearch
from muse_video.recovery.guessing.h264.prediction import Fit, best_fit
from muse_video.recovery.guessing.h264.slices import (
    Parsed,
    Picture,
    SliceReader,
    first_slices,
    possible_init_qps,
)
from muse_video.recovery.guessing.h264.trial import Budget, OutOfBudget

_SECONDS = 12
# chroma_format_idc, whether to try the unlikely widths, and on how many candidates
_ROUNDS = (1, False, 3), (1, True, 1), (2, False, 2), (3, False, 2), (1, False, 24), (1, True, 6)
_CHECKED_MBS, _CHECKED_PICTURES = 300_000, 12  # the most macroblocks; the fewest pictures
_CONVINCING = 8  # pictures; if a later one fails under all that is tried, it is damaged


def parsing_settings(
    base: Settings, pictures: Sequence[Picture], size: tuple[int, int] | None
) -> Fit | None:
    """Return the settings under which the most pictures parse, and how many those are."""
    best, budget = None, Budget(_SECONDS)
    with suppress(OutOfBudget):
        for tried, settings in enumerate(_Keyframes(base, pictures, size, budget)):
            wanted = max(_CHECKED_MBS // settings.macroblocks, _CHECKED_PICTURES)
            for fit in best_fit(settings, pictures, wanted, budget):
                if fit.pictures >= min(wanted, len(pictures)):
                    return fit._replace(pictures=len(pictures))
                best = fit if not best or fit.pictures > best.pictures else best
            if best and best.pictures >= _CONVINCING and tried >= 2:
                break
    return best if best and best.pictures > 2 else None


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
        # The largest says the most, but it may be damaged.
        keyframes.sort(key=lambda picture: -sum(len(each.data) for each in picture))
        for chroma_format_idc, thorough, count in _ROUNDS:
            for keyframe in keyframes[: 2 if count == 3 else 1]:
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
