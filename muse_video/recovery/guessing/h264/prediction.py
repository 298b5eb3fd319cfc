"""Find what the predicted pictures need to parse, by changing what the first to fail may lack."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from muse_video.codecs.h264.settings import Settings
from muse_video.codecs.h264.slice_header import B
from muse_video.recovery.guessing.h264.references import frame_numbers, with_dpb
from muse_video.recovery.guessing.h264.slices import Parsed, Picture, first_slices
from muse_video.recovery.guessing.h264.trial import Budget, TrialDecoder

_LIST_SIZES = 1, 2, 3, 4, 5, 6, 8, 16
_PER_HEADER = 200  # microseconds, to read it and to follow the DPB


class Fit(NamedTuple):
    settings: Settings
    pictures: int  # that parse, from the first on


def best_fit(
    settings: Settings, pictures: Sequence[Picture], wanted: int, budget: Budget
) -> Iterator[Fit]:
    """Yield ever better fits, until `wanted` pictures parse or no change helps."""
    parsed = first_slices(settings, pictures)
    if not settings.weighted_pred_flag and settings.num_ref_idx_default_active == (1, 1):
        settings = settings._replace(num_ref_idx_default_active=(_never_stated(parsed), 1))
    fit: Fit | None = _fit(settings, pictures, wanted, budget)
    while fit:
        yield fit
        reached = fit.pictures
        if reached >= min(wanted, len(parsed)):
            return
        changes = _changes(fit.settings, parsed[reached])
        fits = (_fit(changed, pictures, wanted, budget) for changed in changes)
        fit = next((each for each in fits if each.pictures > reached), None)


def _never_stated(parsed: Sequence[Parsed]) -> int:
    """Encoders state a list's size where it is not the default, as just after an IDR picture."""
    stated = {each.header.num_ref_idx_active[0] for each in parsed if each.states_sizes}
    return next((size for size in range(1, 17) if size not in stated), 16)


def _changes(settings: Settings, failing: Parsed) -> Iterator[Settings]:
    header, current = failing.header, settings.num_ref_idx_default_active
    lists = [current]
    if not header.intra and not failing.states_sizes:
        seconds = (1, 2, 3) if header.slice_type == B else current[1:]
        lists += [(a, b) for b in seconds for a in _LIST_SIZES if (a, b) != current]
    for sizes in lists:
        changed = settings._replace(num_ref_idx_default_active=sizes)
        if sizes != current:
            yield changed
        if sizes == current or max(sizes) <= 3:
            yield changed._replace(transform_8x8_mode_flag=not settings.transform_8x8_mode_flag)
    if header.slice_type == B and settings.frame_mbs_only_flag:
        yield settings._replace(direct_8x8_inference_flag=not settings.direct_8x8_inference_flag)
    if header.field is None and not settings.frame_mbs_only_flag:
        adaptive = not settings.mb_adaptive_frame_field_flag
        yield settings._replace(mb_adaptive_frame_field_flag=adaptive)


def _fit(settings: Settings, pictures: Sequence[Picture], wanted: int, budget: Budget) -> Fit:
    budget.spend(_PER_HEADER * len(pictures))
    headers = [each.header for each in first_slices(settings, pictures)]
    if not headers:
        return Fit(settings, 0)
    settings = with_dpb(settings, headers)
    decoder, numbers = TrialDecoder(settings, budget), frame_numbers(headers)
    for index, header in enumerate(headers[:wanted]):
        is_half = header.field is not None and numbers[index] not in numbers[:index]
        decoded = decoder.decode(pictures[index])
        if not decoded or decoded.failed or decoded.macroblocks != settings.macroblocks >> is_half:
            return Fit(settings, index)
    return Fit(settings, min(wanted, len(headers)))
