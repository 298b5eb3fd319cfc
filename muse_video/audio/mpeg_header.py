"""Give a new frame of MPEG audio the header flags of another (ISO/IEC 11172-3, 2.4.1)."""

from muse_video.audio.crc import crc16
from muse_video.codecs.bits import Reader, pack, unpack
from muse_video.inputs import syncframes

JOINT_STEREO, _MONO = 1, 3  # mode
_HEADER = 32  # bits
# The bits of each subband's allocation in Layer II: tables B.2a to B.2d, and B.1 of 13818-3
_WIDE = (4,) * 11 + (3,) * 12 + (2,) * 4
_WIDEST = *_WIDE, 2, 2, 2
_NARROWEST, _NARROW = (4, 4) + (3,) * 6, (4, 4) + (3,) * 10
_LOW_SAMPLING = (4,) * 4 + (3,) * 7 + (2,) * 19


def mode_of(frame: bytes) -> int:
    return frame[3] >> 6


def bit_rate_for(model: bytes) -> int:
    """The encoder writes no CRC. A frame of the next lower rate leaves room for one."""
    lower = _with_bitrate_index(model, max((model[2] >> 4) - 1, 1))
    has_crc = not model[1] & 1 and syncframes.mpeg_layer(model) == 2
    return _header(lower if has_crc and _nbal(lower) == _nbal(model) else model).bit_rate


def with_flags_of(model: bytes, frame: bytes) -> bytes:
    """Joint stereo has a syntax of its own; the other modes are only labels."""
    is_joint = JOINT_STEREO in (mode_of(model), mode_of(frame))
    taken = 0x0F if is_joint else 0xFF  # the mode, and copyright, original and emphasis
    private_bit = model[2] & 1
    flags = bytes([frame[2] & 0xFE | private_bit, frame[3] & ~taken | model[3] & taken])
    frame = frame[:2] + flags + frame[4:]
    if syncframes.mpeg_layer(frame) == 2 and frame[2] >> 4 < model[2] >> 4:
        return _with_crc(_with_bitrate_index(frame, model[2] >> 4))
    return frame


def _with_crc(frame: bytes) -> bytes:
    """It covers half of the header, the bit allocation and the scfsi."""
    bits = Reader(frame)
    bits.u(_HEADER)
    allocations = [bits.u(nbal) for nbal in _nbal(frame) for _ in range(_channels(frame))]
    bits.u(2 * sum(map(bool, allocations)))
    crc_check = pack(crc16(unpack(frame)[16 : bits.position], initial=0xFFFF))
    protected = frame[:1] + bytes([frame[1] & 0xFE]) + frame[2:4] + crc_check + frame[4:]
    return protected.ljust(_header(frame).size, b"\0")


def _nbal(frame: bytes) -> tuple[int, ...]:
    header = _header(frame)
    per_channel = header.bit_rate // _channels(frame)
    if header.sample_rate < 32000:
        return _LOW_SAMPLING
    if per_channel <= 48_000:
        return _NARROW if header.sample_rate == 32000 else _NARROWEST
    return _WIDE if per_channel <= 80_000 or header.sample_rate == 48000 else _WIDEST


def _channels(frame: bytes) -> int:
    return 1 if mode_of(frame) == _MONO else 2


def _with_bitrate_index(frame: bytes, index: int) -> bytes:
    return frame[:2] + bytes([index << 4 | frame[2] & 15]) + frame[3:]


def _header(frame: bytes) -> syncframes.Header:
    header = syncframes.mpeg_audio(frame)
    assert header
    return header
