"""The CRC of AC-3 and of MPEG audio, whose polynomial is x^16 + x^15 + x^2 + 1."""

from functools import cache

from muse_video.codecs.bits import pack, u

_POLYNOMIAL, _RECIPROCAL = 0x8005, 0x4003


def crc16(bits: str, initial: int = 0, polynomial: int = _POLYNOMIAL) -> str:
    """Return the check word that follows some bits."""
    odd = len(bits) % 8
    register = _shifted(initial ^ int(bits[:odd].ljust(16, "0"), 2), odd, polynomial)
    table = _table(polynomial)
    for byte in pack(bits[odd:]):
        register = register << 8 & 0xFFFF ^ table[register >> 8 ^ byte]
    return u(register, 16)


def leading_crc16(bits: str) -> str:
    """Return the check word that precedes some bits: the same sum, read backwards."""
    return crc16(bits[::-1], polynomial=_RECIPROCAL)[::-1]


@cache
def _table(polynomial: int) -> list[int]:
    return [_shifted(byte << 8, 8, polynomial) for byte in range(256)]


def _shifted(register: int, count: int, polynomial: int) -> int:
    for _ in range(count):
        register = register << 1 & 0xFFFF ^ (polynomial if register >> 15 else 0)
    return register
