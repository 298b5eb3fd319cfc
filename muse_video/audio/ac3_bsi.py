"""Give a new AC-3 or E-AC-3 frame the bit stream information of another (A/52, 5.3.2 and E.1.2.2).

A `Bsi` holds the coded bits of each group of fields, in order. A group that may be absent starts
with the flag that says so, and has a question mark in its name; FFmpeg's encoder leaves those out.
Nothing in the audio blocks depends on their place in the frame.
"""

from muse_video.audio.crc import crc16, leading_crc16
from muse_video.codecs.bits import Reader, flag, pack, u, unpack
from muse_video.inputs import syncframes

Bsi = dict[str, str]

_OWN = "syncinfo", "acmod", "lfeon", "converter"  # groups that tell how the audio blocks are coded
_ERRORCHECK = 18  # bits, with auxdatae
_DUAL_MONO, _STEREO = 0, 2  # acmod
_INDEPENDENT, _CONVERTED = 0, 2  # strmtyp
_FRMSIZECODS = 38


def bit_rate_for(model: bytes) -> int:
    """Return the highest at which the encoder's frames leave room for the model's longer bsi."""
    header, bsi = _header(model), _read(model)
    extra = sum(len(bits) - 1 for name, bits in bsi.items() if "?" in name)
    if syncframes.is_enhanced_ac3(model):
        return header.bit_rate - 16 * -(-extra // 16) * header.sample_rate // header.samples
    others = (_header(_with_frmsizecod(model, n)) for n in range(model[4] & 1, _FRMSIZECODS, 2))
    rates = [each.bit_rate for each in others if 8 * each.size + extra <= 8 * header.size]
    return max(rates, default=header.bit_rate)


def with_bsi_of(model: bytes, frame: bytes) -> bytes:
    """Return an encoder's frame with the model's bsi, and with its size if that is enough."""
    own, wanted = _read(frame), _read(model)
    old = "".join(own.values())
    new = "".join(bits if name in _OWN else wanted.get(name, bits) for name, bits in own.items())
    if new == old and _header(frame).bit_rate >= _header(model).bit_rate:
        return frame
    content = new + unpack(frame)[len(old) : -_ERRORCHECK]
    if syncframes.is_enhanced_ac3(frame):
        is_as_long = _header(model).samples == _header(frame).samples
        words = max(-(-(len(content) + _ERRORCHECK) // 16), is_as_long * _header(model).size // 2)
        bits = content[:21] + u(words - 1, 11) + content[32:]  # frmsiz
        return _with_crc2(bits.ljust(16 * words - 16, "0"))
    # At 44.1 kHz, the last bit of frmsizecod evens out the rate.
    codes = range(model[4] & 62 | frame[4] & 1, _FRMSIZECODS, 2)
    sizes = {code: _header(_with_frmsizecod(frame, code)).size for code in codes}
    fitting = (code for code in codes if 8 * sizes[code] >= len(content) + _ERRORCHECK)
    if (code := next(fitting, None)) is None:
        return frame
    words = sizes[code] // 2
    bits = (content[:34] + u(code, 6) + content[40:]).ljust(16 * words - 16, "0")
    crc1 = leading_crc16(bits[32 : 16 * (words // 2 + words // 8)])  # of the first five eighths
    return _with_crc2(bits[:16] + crc1 + bits[32:])


def _header(frame: bytes) -> syncframes.Header:
    header = syncframes.ac3(frame)
    assert header
    return header


def _with_frmsizecod(frame: bytes, frmsizecod: int) -> bytes:
    return frame[:4] + bytes([frame[4] & 0xC0 | frmsizecod]) + frame[5:8]


def _with_crc2(bits: str) -> bytes:
    return pack(bits + crc16(bits[16:]))


def _read(frame: bytes) -> Bsi:
    return (_read_enhanced if syncframes.is_enhanced_ac3(frame) else _read_plain)(Reader(frame))


def _read_plain(bits: Reader) -> Bsi:
    bsi = {"syncinfo": _take(bits, 40), "bsid, bsmod": _take(bits, 8), "acmod": _take(bits, 3)}
    acmod = int(bsi["acmod"], 2)
    if acmod in (3, 5, 7):
        bsi["cmixlev"] = _take(bits, 2)
    if acmod > 3:
        bsi["surmixlev"] = _take(bits, 2)
    if acmod == _STEREO:
        bsi["dsurmod"] = _take(bits, 2)
    bsi["lfeon"] = _take(bits, 1)
    for channel in ("", " 2") if acmod == _DUAL_MONO else ("",):
        bsi[f"dialnorm{channel}"] = _take(bits, 5)
        for name, size in ("compr?", 8), ("langcod?", 8), ("audprodi?", 7):
            bsi[name + channel] = _optional(bits, size)
    bsi["copyrightb, origbs"] = _take(bits, 2)
    bsi["xbsi1?"], bsi["xbsi2?"] = _optional(bits, 14), _optional(bits, 14)  # or a time code
    return bsi | {"addbsi?": _addbsi(bits)}


def _read_enhanced(bits: Reader) -> Bsi:
    bits.u(16)  # syncword
    strmtyp = bits.u(2)
    bits.u(14)  # substreamid, frmsiz
    fscod, numblkscod = bits.u(2), bits.u(2)
    blocks = 6 if fscod == 3 else (1, 2, 3, 6)[numblkscod]
    acmod, lfeon = bits.u(3), bits.flag()
    bsi = {"syncinfo": bits.since(0), "bsid": _take(bits, 5)}
    for channel in ("", " 2") if acmod == _DUAL_MONO else ("",):
        bsi[f"dialnorm{channel}"], bsi[f"compr?{channel}"] = _take(bits, 5), _optional(bits, 8)
    # These two have other fields for other channels.
    bsi[f"mixmdat? {acmod} {lfeon}"] = _mixing(bits, acmod, lfeon, strmtyp, blocks)
    bsi[f"infomdat? {acmod}"] = _information(bits, acmod, fscod)
    start = bits.position
    if strmtyp == _INDEPENDENT and blocks != 6:
        bits.flag()  # convsync
    if strmtyp == _CONVERTED and (blocks == 6 or bits.flag()):
        bits.u(6)  # frmsizecod
    return bsi | {"converter": bits.since(start), "addbsi?": _addbsi(bits)}


def _mixing(bits: Reader, acmod: int, lfeon: bool, strmtyp: int, blocks: int) -> str:
    """Return the mixing metadata for an independent substream, without that for single blocks."""
    start = bits.position
    if not bits.flag():  # mixmdate
        return flag(0)
    bits.u(2 * (acmod > 2) + 6 * (acmod in (3, 5, 7)) + 6 * (acmod > 3))  # dmixmod, and its levels
    if lfeon:
        _optional(bits, 5)  # lfemixlevcod
    if strmtyp != _INDEPENDENT:
        return bits.since(start) + u(0, 5 + (acmod < _STEREO) + 2 * (acmod == _DUAL_MONO))
    for _ in range(2 + (acmod == _DUAL_MONO)):
        _optional(bits, 6)  # pgmscl, extpgmscl
    mixdef = bits.u(2)
    bits.u(8 * (bits.u(5) + 2) if mixdef == 3 else (0, 5, 12)[mixdef])
    for _ in range(max(_STEREO - acmod, 0)):
        _optional(bits, 14)  # panmean, paninfo
    kept = bits.since(start)
    if bits.flag():  # frmmixcfginfoe
        for _ in range(blocks):
            bits.u(5 if blocks == 1 or bits.flag() else 0)
    return kept + flag(0)


def _information(bits: Reader, acmod: int, fscod: int) -> str:
    start = bits.position
    if bits.flag():  # infomdate
        bits.u(5)  # bsmod, copyrightb, origbs
        bits.u(4 * (acmod == _STEREO) + 2 * (acmod >= 6))  # dsurmod, dheadphonmod, dsurexmod
        for _ in range(1 + (acmod == _DUAL_MONO)):
            _optional(bits, 8)  # mixlevel, roomtyp, adconvtyp
        bits.u(fscod < 3)  # sourcefscod
    return bits.since(start)


def _addbsi(bits: Reader) -> str:
    start = bits.position
    if bits.flag():
        bits.u(8 * (bits.u(6) + 1))
    return bits.since(start)


def _optional(bits: Reader, count: int) -> str:
    return flag(1) + _take(bits, count) if bits.flag() else flag(0)


def _take(bits: Reader, count: int) -> str:
    return u(bits.u(count), count)
