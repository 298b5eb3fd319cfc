"""Settle the fields under all values of which the pictures parse."""

from collections.abc import Callable, Collection, Sequence

from muse_video.codecs.h264.settings import Settings
from muse_video.recovery.guessing.h264.scales import Scales, Verdict
from muse_video.recovery.guessing.h264.slices import Picture, has_b_slices
from muse_video.recovery.guessing.h264.tools import implicit_weights, with_constrained_intra

_IN_WORDS = {
    "pic_init_qp": "the quantiser, which sets the contrast",
    "default_scaling_lists": "the scaling lists",
    "bit_depth": "the bit depth",
    "chroma_qp_index_offset": "the chroma QP offset, which sets the saturation",
    "weighted_bipred_idc": "the weights of B pictures",
}


def judged(
    settings: Settings, pictures: Sequence[Picture], told: Collection[str]
) -> tuple[Settings, list[str]]:
    """Return the likeliest settings, and what the data left open. `told` fields stay."""
    if not told:
        settings = with_constrained_intra(_usual(settings), pictures)
    scales, unsure = Scales(settings, pictures), []
    is_high = settings.transform_8x8_mode_flag or settings.chroma_format_idc > 1
    is_weighable = has_b_slices(pictures) and settings.weighted_bipred_idc != 1
    judges: dict[str, tuple[bool, Callable[[Settings], Verdict]]] = {
        "pic_init_qp": (not settings.entropy_coding_mode_flag, scales.init_qp),
        "default_scaling_lists": (is_high, scales.lists),
        "bit_depth": (is_high, scales.bit_depth),
        "chroma_qp_index_offset": (True, scales.chroma_offset),
        "weighted_bipred_idc": (is_weighable, lambda each: implicit_weights(each, pictures)),
    }
    for field, (applies, judge) in judges.items():
        if applies and field not in told:
            settings, is_sure = judge(settings)
            unsure += [] if is_sure else [_IN_WORDS[field]]
    return settings, unsure


def _usual(settings: Settings) -> Settings:
    """Few cameras weight P pictures or have long lists. x264 does, and has its own usual values."""
    has_long_lists = settings.num_ref_idx_default_active[0] >= 3
    if not (settings.weighted_pred_flag or has_long_lists):
        return settings
    return settings._replace(
        weighted_bipred_idc=settings.weighted_bipred_idc or 2,
        chroma_qp_index_offset=-2 if has_long_lists and settings.weighted_pred_flag else 0,
    )
