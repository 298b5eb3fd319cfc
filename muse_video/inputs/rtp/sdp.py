"""Read what a session description says of its payload types (RFC 8866).

Its addresses are never used.
"""

import re
from pathlib import Path
from typing import NamedTuple

from muse_video.errors import MuseVideoError, describe

FIRST_DYNAMIC_TYPE = 35  # WebRTC has run out of those from 96 on
RED, RTX = "RED", "RTX"

_FEC_ENCODINGS = "ULPFEC", "1D-INTERLEAVED-PARITYFEC", "2DPARITYFEC", "VND.DVB.IPTV.ALFEC-BASE"
_LONGEST = 1 << 16
_MEDIA = re.compile(r"m=(\w+) (\d{1,5})\S* (\S+)((?: \d{1,3})+)\s*$", re.ASCII | re.MULTILINE)
_RTPMAP = re.compile(r"^a=rtpmap: ?(\d{1,3}) +([\w.-]+)/(\d{1,7})(?:/(\d\d?))?", re.A | re.M)
_FMTP = re.compile(r"^a=fmtp: ?(\d{1,3}) +(.*)", re.ASCII | re.MULTILINE)


class Description(NamedTuple):
    """Of one payload type."""

    media: str
    payload_type: int
    encoding: str  # in capitals
    clock_rate: int
    channels: int = 1
    parameters: dict[str, str] = {}  # noqa: RUF012
    port: int = 0
    is_secure: bool = False

    @property
    def is_repair(self) -> bool:
        return self.encoding in (RED, RTX, *_FEC_ENCODINGS)

    def number(self, parameter: str) -> int:
        """Return a numeric parameter, or 0."""
        text = self.parameters.get(parameter, "")
        return int(text) if re.fullmatch(r"[0-9]{1,9}", text) else 0


# RFC 3551, tables 4 and 5
STATIC_TYPES = {
    each.payload_type: each
    for each in (
        Description("audio", 0, "PCMU", 8000),
        Description("audio", 8, "PCMA", 8000),
        Description("audio", 9, "G722", 8000),
        Description("audio", 10, "L16", 44100, 2),
        Description("audio", 11, "L16", 44100),
        Description("audio", 14, "MPA", 90000),
        Description("audio", 18, "G729", 8000),
        Description("video", 26, "JPEG", 90000),
        Description("video", 31, "H.261", 90000),
        Description("video", 32, "MPV", 90000),
    )
}


def read_sdp(path: Path) -> list[Description]:
    try:
        with path.open("rb") as file:
            descriptions = parse_sdp(file.read(_LONGEST))
    except OSError as error:
        raise MuseVideoError(describe(error)) from error
    if not descriptions:
        raise MuseVideoError(f"{path} is no SDP file: it describes no RTP stream")
    return descriptions


def holds_sdp(message: bytes) -> bool:
    """Tell whether a message of SIP, SAP or RTSP does."""
    return b"\nm=" in message and b"v=0" in message


def parse_sdp(data: bytes) -> list[Description]:
    text = "\n".join(line.strip() for line in data.decode("utf-8", "replace").splitlines())
    return [each for section in re.split(r"\n(?=m=)", text) for each in _read_media(section)]


def _read_media(section: str) -> list[Description]:
    if not (line := _MEDIA.match(section)):
        return []
    media, port, protocol, formats = line.groups()
    known = dict(STATIC_TYPES)
    for number, encoding, clock_rate, channels in _RTPMAP.findall(section):
        known[int(number)] = Description(
            media, int(number), encoding.upper(), int(clock_rate), int(channels or 1)
        )
    parameters = {int(number): _parameters(text) for number, text in _FMTP.findall(section)}
    return [
        known[number]._replace(
            parameters=parameters.get(number, {}), port=int(port), is_secure="SAVP" in protocol
        )
        for number in map(int, formats.split())
        if number in known and known[number].clock_rate
    ]


def _parameters(text: str) -> dict[str, str]:
    pairs = (each.partition("=") for each in text.split(";"))
    return {name.strip().lower(): value.strip() for name, _, value in pairs}
