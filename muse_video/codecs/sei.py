"""Supplemental enhancement information, which H.264 and HEVC frame alike."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

from muse_video.codecs.bits import BadSyntax, Reader, escape, pack, unescape

# Values of payloadType
PIC_TIMING, _RECOVERY_POINT = 1, 6
OF_ONE_PICTURE = {4, 136}  # user data by ITU-T T.35 (captions, AFD, HDR10+), and a time code
# Frame packing, orientation, the mastering display, light levels, transfer, the viewing environment
OF_A_SEQUENCE = {45, 47, 137, 144, 147, 148}


class RecoveryPoint(NamedTuple):
    distance: int  # recovery_frame_cnt in H.264, recovery_poc_cnt in HEVC
    exact_match_flag: bool


def recovery_point(
    nal_payloads: Iterable[bytes], read_distance: Callable[[Reader], int]
) -> RecoveryPoint | None:
    for nal_payload in nal_payloads:
        if message := dict(messages(nal_payload)).get(_RECOVERY_POINT):
            with suppress(BadSyntax):
                bits = Reader(message)
                return RecoveryPoint(read_distance(bits), bits.flag())
    return None


def messages(nal_payload: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield the payloadType and payload of each message in an SEI NAL unit without its header."""
    data, at = unescape(nal_payload), 0
    while at + 2 < len(data):
        payload_type, at = _read_number(data, at)
        payload_size, at = _read_number(data, at)
        yield payload_type, data[at : at + payload_size]
        at += payload_size


def is_truncated(nal_payload: bytes) -> bool:
    """Tell whether the last message is longer than what is left of the NAL unit."""
    data, at = unescape(nal_payload), 0
    while at + 2 < len(data):
        _, at = _read_number(data, at)
        payload_size, at = _read_number(data, at)
        at += payload_size
    return at > len(data)


def payload(bits: str) -> bytes:
    """Return a message's syntax elements, aligned to a byte."""
    return pack(bits + "1" if len(bits) % 8 else bits)


def nal_unit(header: bytes, content: Iterable[tuple[int, bytes]]) -> bytes:
    """Return an SEI NAL unit of these messages."""
    coded = (_number(kind) + _number(len(message)) + message for kind, message in content)
    return escape(header + b"".join(coded) + b"\x80")


def _number(value: int) -> bytes:
    return b"\xff" * (value // 255) + bytes([value % 255])


def _read_number(data: bytes, start: int) -> tuple[int, int]:
    """Return the sum of a run of 0xFF bytes and the byte that ends it, and where that leaves."""
    end = start
    while end < len(data) and data[end] == 0xFF:
        end += 1
    return sum(data[start : end + 1]), end + 1
