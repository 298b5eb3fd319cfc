"""Opus's discontinuous transmission (DTX): in silence, an encoder may send nothing."""

import av
import numpy as np

from muse_video.audio.waveform import Coding, decode_frame, to_array
from muse_video.packet import Packet

_EMPTY = 3  # bytes; a packet of no more is comfort noise, or digital silence
_QUIET = 0.01  # RMS, -40 dBFS
_REPEATS = 8  # CELT codes a frame's energy against that of the one before


def may_start_dtx(packet: Packet, coding: Coding) -> bool:
    data = packet.data
    if len(data) <= _EMPTY:
        return True
    config, code = data[0] >> 3, data[0] & 3
    if config < 16 and code == 0:  # one frame, which starts with SILK's voice activity flag
        return data[1] < 0x80
    decoder = coding.decoder()
    try:
        for _ in range(_REPEATS):
            decoded = decode_frame(decoder, packet)
    except av.FFmpegError:
        return False
    return all(np.std(to_array(frame)) < _QUIET for frame in decoded)
