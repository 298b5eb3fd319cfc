"""Read the options that x264 writes as text into an SEI of its first picture."""

import re
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

from muse_video.codecs.h264.slice_header import NAL_SEI

_OPTION = re.compile(rb" (\w+)=(-?\d{1,4})")  # of a fraction, the whole part is enough
_DEPTHS = {69: 8, 81: 10}  # by the default of qpmax
_RATES = {23: Fraction(24000, 1001)} | {n: Fraction(n) for n in (5, 8, 10, 12, 15, 20, 24)}


class X264Options:
    """Empty if the NAL units do not hold them."""

    def __init__(self, nal_units: Iterable[bytes]) -> None:
        texts = (u for u in nal_units if u[0] & 31 == NAL_SEI and b"x264 - core" in u)
        text = next(texts, b"").partition(b"options:")[2]
        self._values = {name.decode(): int(value) for name, value in _OPTION.findall(text)}

    @property
    def settings(self) -> dict[str, Any]:
        """The fields of `Settings` that the options tell, and that parsing may not."""
        values = self._values
        if not {"ref", "8x8dct", "chroma_qp_offset", "bframes"} <= values.keys():
            return {}
        told = {
            "num_ref_idx_default_active": (min(max(values["ref"], 1), 16), 1),
            "transform_8x8_mode_flag": bool(values["8x8dct"]),
            "chroma_qp_index_offset": min(max(values["chroma_qp_offset"], -12), 12),
            "weighted_bipred_idc": 2 if values.get("weightb") else 0,
            "constrained_intra_pred_flag": bool(values.get("constrained_intra")),
            "max_num_reorder_frames": 2 if values.get("b_pyramid") else int(values["bframes"] > 0),
        }
        if values.get("qpmax") in _DEPTHS:
            told["bit_depth"] = _DEPTHS[values["qpmax"]]
        if values.get("cqm", 0) < 2:  # else the lists are the user's own
            told["default_scaling_lists"] = bool(values.get("cqm"))
        qp = 26 if values.get("stitchable") else values.get("crf", values.get("qp", 26))
        return told | {"pic_init_qp": min(max(qp, 0), 51)}

    @property
    def rate(self) -> Fraction | None:
        """By default, keyint_min is the frame rate if that is below 25."""
        is_default = self._values.get("keyint") == 250
        return _RATES.get(self._values.get("keyint_min", 0)) if is_default else None
