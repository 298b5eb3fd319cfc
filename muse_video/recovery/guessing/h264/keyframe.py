"""Find what an IDR picture needs to parse: its size, its transforms and, in CABAC, its QP.

The first row of macroblocks parses in a picture of any width, so it tells the last two. What
follows it soon fails in a picture that is too wide, which tells roughly how wide the true one is.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from math import log
from typing import NamedTuple

import numpy as np

from muse_video.codecs.h264.settings import Settings
from muse_video.frame import MACROBLOCK
from muse_video.recovery.guessing.h264.slices import Picture
from muse_video.recovery.guessing.h264.trial import Budget, Decoded, TrialDecoder

_WIDEST, _TALLEST, _NARROWEST = 512, 288, 2  # in macroblocks
_USUAL_WIDTHS = 120, 80, 240, 40, 68, 45, 160, 169, 170, 256, 90, 60, 54, 53, 30, 135, 144, 22, 20
_OVERRUN = 8  # macroblocks of the second row that usually pass for more of the first
_FEW_ROWS = 3
_TAIL = 8  # bytes at the end of a slice, which must matter
_HEAD = 1 << 16  # bytes that are enough to show that the first rows fail


class _Row(NamedTuple):
    settings: Settings
    macroblocks: int  # that parse
    is_whole_slice: bool


class KeyframeSearch:
    """Of one IDR picture, under one way to read its headers."""

    def __init__(
        self,
        settings: Settings,
        picture: Picture,
        qps: Sequence[int],
        is_field: bool,
        budget: Budget,
    ) -> None:
        self._picture, self._is_field, self._budget = picture, is_field, budget
        adaptive = (False,) if settings.frame_mbs_only_flag or is_field else (True, False)
        transforms = settings.transform_8x8_mode_flag, not settings.transform_8x8_mode_flag
        candidates = (
            settings._replace(
                pic_init_qp=qp, transform_8x8_mode_flag=large, mb_adaptive_frame_field_flag=mbaff
            )
            for qp, large, mbaff in product(qps, transforms, adaptive)
        )
        rows = sorted(map(self._first_row, candidates), key=lambda row: -row.macroblocks)
        self._rows = [row for row in rows if row.macroblocks >= _NARROWEST or row.is_whole_slice]

    def fits(self, thorough: bool, width: int | None) -> list[Settings]:
        """Return the sizes in which the picture parses to its end, the likeliest first.

        Only the likely widths are tried, or if `thorough`, only the others.
        """
        for row in self._rows:
            for each in [width] if width else _widths(row, thorough):
                if found := self._whole(row.settings._replace(width_in_mbs=each)):
                    return [found[0]] if width else self._other_shapes(found)
        return []

    def _first_row(self, settings: Settings) -> _Row:
        first, *others = self._picture
        settings = settings._replace(width_in_mbs=_WIDEST, height_in_map_units=1)
        decoded = self._decode(settings, [first._replace(data=first.data[:_HEAD])])
        if not decoded:
            return _Row(settings, 0, False)
        count = decoded.macroblocks // (2 if settings.mb_adaptive_frame_field_flag else 1)
        length = others[0].first_mb_in_slice if others else _WIDEST
        return _Row(settings, min(count, length), count == length and not decoded.failed)

    def _whole(self, settings: Settings) -> tuple[Settings, Decoded] | None:
        """Return the height too, if the picture parses in this width."""
        per_row = settings.width_in_mbs * (1 if self._is_field else settings.fields)
        tallest = min(4 * settings.width_in_mbs + 16, _TALLEST) // settings.fields
        for rows in (_FEW_ROWS, tallest):
            settings = settings._replace(height_in_map_units=rows)
            decoded = self._decode(settings, self._within(settings, rows * per_row))
            if not decoded or decoded.failed or decoded.macroblocks % per_row:
                return None
            if decoded.macroblocks < rows * per_row:
                break
        if not decoded or not decoded.macroblocks:
            return None
        settings = settings._replace(height_in_map_units=decoded.macroblocks // per_row)
        if len(self._within(settings, decoded.macroblocks)) < len(self._picture):
            return None
        whole = self._decode(settings, self._picture)
        if not whole or whole.failed or whole.macroblocks != decoded.macroblocks:
            return None
        return (settings, whole) if self._reads_to_end(settings, whole) else None

    def _within(self, settings: Settings, macroblocks: int) -> Picture:
        addresses = macroblocks // (2 if settings.mb_adaptive_frame_field_flag else 1)
        return [each for each in self._picture if each.first_mb_in_slice < addresses]

    def _reads_to_end(self, settings: Settings, whole: Decoded) -> bool:
        """Nonsense can end a slice at the end of a row too, but then bytes are left over."""
        *others, last = self._picture
        data = last.data.rstrip(b"\0\3")
        if len(data) < 3 * _TAIL:
            return True
        changed = data[:-_TAIL] + bytes(byte ^ 0x5A | 4 for byte in data[-_TAIL:])
        other = self._decode(settings, [*others, last._replace(data=changed)])
        if not other or other.failed or other.macroblocks != whole.macroblocks:
            return True
        return not all(map(np.array_equal, whole.buffer.planes, other.buffer.planes))

    def _other_shapes(self, found: tuple[Settings, Decoded]) -> list[Settings]:
        """A flat picture, or one with a slice for each row, parses in several widths."""
        settings = found[0]
        count = settings.width_in_mbs * settings.height_in_map_units
        widths = (
            n for n in range(_NARROWEST, _WIDEST + 1) if count % n == 0 and n * n < 16 * count
        )
        others = (settings._replace(width_in_mbs=n) for n in widths if n != settings.width_in_mbs)
        fits = [found, *filter(None, map(self._whole, others))]
        return [each for each, _ in sorted(fits, key=lambda fit: self._unlikeliness(*fit))]

    def _unlikeliness(self, settings: Settings, decoded: Decoded) -> float:
        luma = self._luma(decoded).astype(np.float32)
        above, below = luma[MACROBLOCK - 1 : -1 : MACROBLOCK], luma[MACROBLOCK::MACROBLOCK]
        step = float(np.abs(above - below).mean()) if len(below) else 255
        width, height = settings.coded_size
        shape = min(abs(log(width / height / usual)) for usual in (16 / 9, 4 / 3))
        return log(step + 0.5) + 0.1 * shape

    def _luma(self, decoded: Decoded) -> np.ndarray:
        luma = decoded.buffer.planes[0]
        if not self._is_field:
            return luma
        # The other field still holds the sentinel, whose samples alternate.
        return min(luma[::2], luma[1::2], key=lambda f: abs(int(f[2, 1]) - int(f[2, 0])))

    def _decode(self, settings: Settings, picture: Picture) -> Decoded | None:
        return TrialDecoder(settings, self._budget).decode(picture)


def _widths(row: _Row, thorough: bool) -> Iterator[int]:
    widest = _WIDEST if row.is_whole_slice else row.macroblocks
    near = range(row.macroblocks, max(row.macroblocks - _OVERRUN, _NARROWEST - 1), -1)
    likely = dict.fromkeys([*(n for n in _USUAL_WIDTHS if n <= widest), *near])
    if thorough:
        return (n for n in range(widest, _NARROWEST - 1, -1) if n not in likely)
    return iter(sorted(likely, key=lambda n: abs(n - row.macroblocks)))
