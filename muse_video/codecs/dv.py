"""DV, DVCPRO 50 and DVCPRO HD (IEC 61834, SMPTE 314M and 370M).

A frame is a run of 80-byte DIF blocks. Each video DIF block holds one macroblock and its status.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from muse_video.codecs.access_unit import AccessUnit
from muse_video.codecs.codec import CORRUPT_DATA, Codec, Decode, Inspection
from muse_video.codecs.splicing import Budget, Encoder, Splicing
from muse_video.inputs.video_track import VideoTrack

TAPE_ERRORS, DECK_CONCEALED = "tape errors", "concealed by the deck"

_DIF_BLOCK, _DIF_SEQUENCE = 80, 150  # bytes, and DIF blocks
# After the header, subcode and VAUX, one audio block comes before every 15 of video.
_VIDEO_BLOCKS = np.array([n for n in range(6, _DIF_SEQUENCE) if (n - 6) % 16])
_SCT_VIDEO = 4
_STA_ERROR = 0b0111, 0b1111
_STA_CONCEALED = 0b0010, 0b0100, 0b0110, 0b1010, 0b1100, 0b1110
# Where each DCT block's area starts in a DIF block.
_SD_AREAS, _HD_AREAS = np.array([4, 18, 32, 46, 60, 70]), np.array([4, 14, 24, 34, 44, 54, 64, 72])
_SD_WIDTH = 720
_DARK, _BRIGHT = 0xC0, 0x40  # the first byte of a DC coefficient
_EOB = 0b0110


class Dv(Codec):
    inspected = True
    has_fixed_layout = True

    def inspect(
        self, units: Iterable[AccessUnit], video: VideoTrack, new_decoder: Callable[[], Decode]
    ) -> Iterator[Inspection]:
        areas = _SD_AREAS if video.size[0] == _SD_WIDTH else _HD_AREAS
        return (_inspect(unit, areas) for unit in units)

    def flagged_bytes(self, data: bytes) -> np.ndarray:
        frame = _dif_blocks(data)
        sta, foreign = _status(frame)
        blocks = frame.max(axis=2) == 0
        blocks[:, _VIDEO_BLOCKS] = foreign | (sta != 0)
        return np.pad(blocks.repeat(_DIF_BLOCK), (0, len(data) - frame.size))

    def splicing(self, video: VideoTrack) -> Splicing:
        return _DvSplicing(video)


class _DvSplicing(Splicing):
    def encoder(self, like: AccessUnit, budget: Budget) -> Encoder:
        return Encoder("dvvideo", {}, like.interlaced)

    def adopt(self, packet: bytes, original: AccessUnit, key: AccessUnit) -> bytes:
        """Keep the frame's sound, timecode and recording date, where their blocks are intact."""
        if len(original.data) != len(packet):
            return packet
        new, old = _dif_blocks(packet).copy(), _dif_blocks(original.data)
        keeps = (old[..., 0] >> 5 == new[..., 0] >> 5) & (old[..., 2] == new[..., 2])
        keeps[:, _VIDEO_BLOCKS] = False
        new[keeps] = old[keeps]
        return new.tobytes()


def _dif_blocks(data: bytes) -> np.ndarray:
    sequences = len(data) // (_DIF_SEQUENCE * _DIF_BLOCK)
    frame = np.frombuffer(data, np.uint8, sequences * _DIF_SEQUENCE * _DIF_BLOCK)
    return frame.reshape(sequences, _DIF_SEQUENCE, _DIF_BLOCK)


def _status(frame: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each video block's STA, and whether it lacks its ID."""
    sct, _, dbn, sta_qno = np.moveaxis(frame[:, _VIDEO_BLOCKS, :4], 2, 0)
    # A block without its ID was not written by a deck: the file was damaged afterwards.
    return sta_qno >> 4, (sct >> 5 != _SCT_VIDEO) | (dbn != np.arange(len(_VIDEO_BLOCKS)))


def _inspect(unit: AccessUnit, areas: np.ndarray) -> Inspection:
    frame = _dif_blocks(unit.data)
    sta, foreign = _status(frame)
    flagged = np.isin(sta, _STA_ERROR)
    if (lost := flagged | foreign).any():
        dark, bright = (_painted(frame, lost, areas, dc) for dc in (_DARK, _BRIGHT))
        cause = CORRUPT_DATA if foreign.any() else TAPE_ERRORS
        return Inspection(replace(unit, data=dark), cause, repainted=bright)
    return Inspection(unit, DECK_CONCEALED if np.isin(sta, _STA_CONCEALED).any() else None)


def _painted(frame: np.ndarray, lost: np.ndarray, areas: np.ndarray, dc: int) -> bytes:
    """Return the frame with flat macroblocks for the lost ones."""
    flat = np.zeros(_DIF_BLOCK, np.uint8)
    flat[areas], flat[areas + 1] = dc, _EOB
    # This status keeps the video segment's other macroblocks from reading on into this one.
    flat[3] = _STA_CONCEALED[-1] << 4
    painted, (sequences, blocks) = frame.copy(), np.nonzero(lost)
    painted[sequences, _VIDEO_BLOCKS[blocks], 3:] = flat[3:]
    return painted.tobytes()
