"""MP3's bit reservoir: a frame's main data may begin in the frames before it."""

from collections.abc import Sequence

from muse_video.inputs.syncframes import mpeg_audio, mpeg_layer
from muse_video.packet import Packet

_BITRATE_INDICES = range(1, 15)


def is_orphan(frame: bytes, since_gap: Sequence[Packet]) -> bool:
    """Tell whether a frame's main data begins before those that have come since a gap."""
    if not mpeg_audio(frame) or mpeg_layer(frame) != 3:
        return False
    return _main_data_begin(frame) > len(_main_data(since_gap))


def with_reservoir(frame: bytes, orphans: Sequence[Packet], following: bytes) -> bytes:
    """Return a frame that uses no reservoir itself, ending in the bytes that `following` needs."""
    needed = _main_data_begin(following)
    carried = _main_data(orphans)[-needed:] if needed else b""
    content = frame[: _main_data_start(frame) + _own_size(frame)]
    for index in _BITRATE_INDICES[(frame[2] >> 4) - 1 :]:
        start = frame[:2] + bytes([index << 4 | frame[2] & 15]) + content[3:]
        header = mpeg_audio(start)
        if header and header.size >= len(start) + len(carried):
            return start.ljust(header.size - len(carried), b"\0") + carried
    raise ValueError("no bit rate has room for the reservoir")


def _is_lsf(frame: bytes) -> bool:
    return frame[1] >> 3 & 3 != 3


def _channels(frame: bytes) -> int:
    return 1 if frame[3] >> 6 == 3 else 2


def _side_info_start(frame: bytes) -> int:
    protection_bit = frame[1] & 1
    return 4 if protection_bit else 6


def _main_data_start(frame: bytes) -> int:
    sizes = (9, 17) if _is_lsf(frame) else (17, 32)
    return _side_info_start(frame) + sizes[_channels(frame) - 1]


def _side_info(frame: bytes, position: int, bits: int) -> int:
    data = frame[_side_info_start(frame) :][:34].ljust(34, b"\0")
    return int.from_bytes(data) >> 8 * len(data) - position - bits & (1 << bits) - 1


def _main_data_begin(frame: bytes) -> int:
    return _side_info(frame, 0, 8 if _is_lsf(frame) else 9)


def _own_size(frame: bytes) -> int:
    """Return the bytes of a frame's main data: the sum of each granule's part2_3_length."""
    channels = _channels(frame)
    if _is_lsf(frame):
        first, stride, count = 8 + channels, 63, channels
    else:
        first, stride, count = (18, 20)[channels - 1], 59, 2 * channels
    return -(-sum(_side_info(frame, first + n * stride, 12) for n in range(count)) // 8)


def _main_data(packets: Sequence[Packet]) -> bytes:
    return b"".join(packet.data[_main_data_start(packet.data) :] for packet in packets)
