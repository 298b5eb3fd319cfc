"""Find where raw AAC frames end, and the format that they were coded in.

A raw_data_block has no header and no length, so the decoder is asked. It refuses a packet that
stops short of the first block's end, and gives a frame for any that is longer.
"""

import re
from bisect import bisect_left
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import av

from muse_video.codecs.aac import syntax
from muse_video.codecs.bits import BadSyntax
from muse_video.errors import MuseVideoError
from muse_video.packet import to_av_packet

_BYTES_PER_CHANNEL = 768  # the most that a frame may have
# ID_END and the zeros that fill its byte. In the last two cases it starts in the byte before.
_LAST_BYTES = bytes(n for n in range(1, 256) if f"11{n:08b}".rstrip("0").endswith("111"))
_END = re.compile(b"[%s]" % re.escape(_LAST_BYTES))
_LIKELY = 2  # ends that are tried before a bisection
# The usual ones first, since a quiet frame parses at any rate.
_RATES = 48000, 44100, 32000, 16000, 24000, 22050, 8000, 12000, 11025, 96000, 88200, 64000
_CHANNELS = 2, 1, 6
_RUNS, _FRAMES_PER_RUN = 24, 8  # that a format is tried on
_AS_GOOD = 0.9  # of the best format's bytes


class GuessedAac(NamedTuple):
    config: bytes  # an AudioSpecificConfig
    sample_rate: int  # at which a frame has 1024 samples; SBR doubles both
    channels: int


class AacFrames:
    """Measures the frames of a track with this AudioSpecificConfig."""

    def __init__(self, config: bytes) -> None:
        self._decoder = av.CodecContext.create("aac", "r")
        self._decoder.extradata = config
        self._decoder.options = {"err_detect": "explode+bitstream+buffer"}
        try:
            layout = syntax.channel_configuration(config)
            self._decoder.open()
        except (BadSyntax, av.FFmpegError):
            raise MuseVideoError("the description of the AAC sound is not valid") from None
        # FFmpeg takes mono for stereo and the reverse, which would hide a wrong guess.
        first = syntax.ID_CPE if layout == 2 else syntax.ID_SCE
        self._first = {first} if layout else {syntax.ID_SCE, syntax.ID_CPE, syntax.ID_PCE}
        # Twice the limit, which some encoders overstep.
        self.longest = 2 * _BYTES_PER_CHANNEL * (layout if 0 < layout < 7 else 8)

    def length_at(self, data: bytes) -> int | None:
        """Return the length of the frame that `data` starts with. Only `longest` bytes count."""
        data = bytes(data[: self.longest])
        if not self._may_start(data):
            return None
        # Most frames are followed by another, with the same first seven bits.
        follower = re.escape(bytes([data[0] & 0xFE, data[0] | 1]))
        short, long = 0, len(data)
        for likely in islice(re.finditer(_END.pattern + b"(?=[%s])" % follower, data), _LIKELY):
            if not self._holds_frame(data[: likely.end()]):
                short = likely.end()
            elif self._holds_frame(data[: likely.start()]):
                long = likely.start()
                break
            else:
                return likely.end()
        if long == len(data) and not self._holds_frame(data):
            return None
        ends = [end.end() for end in _END.finditer(data, short, long)]
        index = bisect_left(ends, True, key=lambda end: self._holds_frame(data[:end]))
        return ends[index] if index < len(ends) else None

    def _may_start(self, data: bytes) -> bool:
        if data.startswith(b"\0\0"):  # a NAL unit's length can read as a silent frame
            return False
        if data[:1] and data[0] >> 5 == syntax.ID_DSE and data[0] & 0x1E:
            return False  # only the first tag is in use, and such an element can skip any bytes
        try:
            return syntax.first_element(data).id_syn_ele in self._first
        except BadSyntax:
            return False

    def _holds_frame(self, data: bytes) -> bool:
        try:
            return bool(data and self._decoder.decode(to_av_packet(data)))
        except av.FFmpegError as error:
            # The first block is decoded as the packet is sent, and the others as they are fetched.
            return "receive_frame" in str(error.filename)


def guess_config(runs: Sequence[bytes]) -> list[GuessedAac]:
    """Return the formats in which runs of bytes start with frames, the best first.

    Rates that share their scalefactor bands parse alike, so all of them are listed.
    """
    runs = runs[:: len(runs) // _RUNS + 1]
    parsed = {}
    for channels in _CHANNELS:
        for rate in _RATES:
            guess = GuessedAac(syntax.low_complexity_config(rate, channels), rate, channels)
            frames = AacFrames(guess.config)
            parsed[guess] = sum(_parsed_bytes(frames, run) for run in runs)
    enough = max(_AS_GOOD * max(parsed.values()), 1)
    good = sorted((each for each in parsed if parsed[each] >= enough), key=lambda g: -parsed[g])
    # Mono parses as 5.1 with five channels left out.
    return [each for each in good if each.channels == min(other.channels for other in good)]


def _parsed_bytes(frames: AacFrames, run: bytes) -> int:
    at = 0
    for _ in range(_FRAMES_PER_RUN):
        at += (length := frames.length_at(run[at : at + frames.longest]) or 0)
        if not length:
            break
    return at
