"""Read and write syntax elements. u, ue and se are the standards' descriptors."""

import re

START_CODE = b"\0\0\1"

_EMULATION = re.compile(rb"\x00\x00(?=[\x00-\x03]|\Z)")
_FIRST_READ = 32  # bytes; most headers are shorter


class BadSyntax(Exception):
    """A header that no encoder would have written."""


class MissingParameterSet(BadSyntax):
    """A slice that cannot be read yet, as at the start of a recording."""


class Unreadable(Exception):
    """A stream that breaks its standard throughout. The message says how."""


def require(condition: object) -> None:
    if not condition:
        raise BadSyntax


class Reader:
    """Reads from the front of some bytes, and only as far as it must."""

    def __init__(self, data: bytes, escaped: bool = False) -> None:
        """`escaped` data has the emulation prevention bytes of a NAL unit."""
        self._data, self._escaped = data, escaped
        self._bits, self._bytes_read = "", 0
        self.position = 0

    def u(self, count: int) -> int:
        start, self.position = self.position, self.position + count
        while self.position > len(self._bits):
            self._read_more()
        return int(self._bits[start : self.position], 2) if count else 0

    def flag(self) -> bool:
        return self.u(1) == 1

    def ue(self, most: int = 2**32) -> int:
        while (one := self._bits.find("1", self.position)) < 0:
            require(len(self._bits) - self.position <= 32)
            self._read_more()
        value = self.u(2 * (one - self.position) + 1) - 1
        require(value <= most)
        return value

    def se(self) -> int:
        code = self.ue()
        return (code + 1) // 2 if code % 2 else -code // 2

    def since(self, start: int) -> str:
        """Return the bits read from `start` on."""
        return self._bits[start : self.position]

    def _read_more(self) -> None:
        require(self._bytes_read < len(self._data))
        self._bytes_read = max(4 * self._bytes_read, _FIRST_READ)
        data = self._data[: self._bytes_read]
        self._bits = unpack(unescape(data) if self._escaped else data)


def unescape(nal_unit: bytes) -> bytes:
    return nal_unit.replace(b"\0\0\3", b"\0\0")


def u(value: int, count: int) -> str:
    """Return the low `count` bits of `value`."""
    return f"{value % (1 << count):0{count}b}" if count else ""


def flag(value: object) -> str:
    return "1" if value else "0"


def ue(value: int) -> str:
    code = f"{value + 1:b}"
    return "0" * (len(code) - 1) + code


def se(value: int) -> str:
    return ue(2 * value - 1 if value > 0 else -2 * value)


def pack(bits: str) -> bytes:
    """Return a string of bits as bytes, padded with zeros."""
    bits += "0" * (-len(bits) % 8)
    return int(bits, 2).to_bytes(len(bits) // 8)


def unpack(data: bytes) -> str:
    return u(int.from_bytes(data), 8 * len(data))


def nal(bits: str) -> bytes:
    """Return a NAL unit of these bits, with rbsp_trailing_bits and emulation prevention."""
    return escape(pack(bits + "1"))


def escape(rbsp: bytes) -> bytes:
    """Add emulation prevention bytes. One also follows a cabac_zero_word at the end."""
    return _EMULATION.sub(b"\0\0\3", rbsp)


def with_head(nal_unit: bytes, count: int, bits: str) -> bytes:
    """Return a NAL unit with other `bits` in place of its first `count`."""
    rbsp = unescape(nal_unit.rstrip(b"\0"))
    if (len(bits) - count) % 8 == 0:
        spare = -count % 8
        return escape(
            pack(bits + u(rbsp[count // 8] if spare else 0, spare)) + rbsp[-(-count // 8) :]
        )
    kept = 8 * len(rbsp) - count
    value = int(bits, 2) << kept | int.from_bytes(rbsp) & ((1 << kept) - 1)
    padding = -(len(bits) + kept) % 8
    return escape((value << padding).to_bytes((len(bits) + kept + padding) // 8).rstrip(b"\0"))
