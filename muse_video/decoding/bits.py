"""Read and write the bit fields of video headers."""

START_CODE = b"\0\0\1"


class BadSyntax(Exception):
    """A header that no encoder would have written."""


def require(condition: object) -> None:
    if not condition:
        raise BadSyntax


class Reader:
    """Reads fields from the front of some bytes."""

    def __init__(self, data: bytes) -> None:
        self._bits = f"{int.from_bytes(b'1' + data):b}"[6:]  # the prefix keeps leading zeros
        self.position = 0

    @classmethod
    def of_nal(cls, data: bytes, limit: int) -> "Reader":
        """Read the first `limit` bytes of a NAL unit, without its emulation prevention."""
        return cls(data[:limit].replace(b"\0\0\3", b"\0\0"))

    def u(self, count: int) -> int:
        start, self.position = self.position, self.position + count
        require(self.position <= len(self._bits))
        return int(self._bits[start : self.position], 2) if count else 0

    def flag(self) -> bool:
        return self.u(1) == 1

    def ue(self, most: int = 2**32) -> int:
        zeros = self._bits.find("1", self.position) - self.position
        require(zeros >= 0)
        value = self.u(2 * zeros + 1) - 1
        require(value <= most)
        return value

    def se(self) -> int:
        code = self.ue()
        return (code + 1) // 2 if code % 2 else -code // 2

    def since(self, start: int) -> str:
        """Return the bits read from `start` on."""
        return self._bits[start : self.position]


def u(value: int, count: int) -> str:
    """Return the low `count` bits of `value`."""
    return f"{value % (1 << count):0{count}b}" if count else ""


def ue(value: int) -> str:
    code = f"{value + 1:b}"
    return "0" * (len(code) - 1) + code


def se(value: int) -> str:
    return ue(2 * value - 1 if value > 0 else -2 * value)


def pack(bits: str) -> bytes:
    """Return a string of bits as bytes, padded with zeros."""
    bits += "0" * (-len(bits) % 8)
    return int(bits, 2).to_bytes(len(bits) // 8)


def nal(bits: str) -> bytes:
    """Return a NAL unit of these bits, with its stop bit and emulation prevention."""
    escaped, zeros = bytearray(), 0
    for byte in pack(bits + "1"):
        if zeros >= 2 and byte <= 3:
            escaped.append(3)
            zeros = 0
        escaped.append(byte)
        zeros = 0 if byte else zeros + 1
    return bytes(escaped)
