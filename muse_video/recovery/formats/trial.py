"""Try a decoder on a few samples."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

import av

from muse_video.frame import MAX_PIXELS
from muse_video.inputs.file_bytes import FileBytes
from muse_video.packet import to_av_packet

SAMPLES_KEPT = 2000  # of a track, which should hold a few keyframes
_MOST_BYTES = 1 << 26


def strict_decoder(name: str, extradata: bytes = b"") -> Any:
    context = av.CodecContext.create(name, "r")
    context.extradata, context.thread_count = extradata or None, 1
    context.options = {"err_detect": "explode", "max_pixels": str(MAX_PIXELS)}
    return context


def decoded(context: av.CodecContext, samples: Iterable[bytes]) -> Iterator[Any]:
    """Yield the frames that come out whole."""
    for packet in (*map(to_av_packet, filter(None, samples)), None):
        try:
            frames = context.decode(packet)  # type: ignore[attr-defined]
        except av.FFmpegError:
            continue
        yield from (frame for frame in frames if not frame.is_corrupt)


def read(data: FileBytes, samples: Sequence[range], count: int) -> list[bytes]:
    """Return the first so many, or fewer if they are large."""
    result, room = [], _MOST_BYTES
    for sample in islice(samples, count):
        if (room := room - len(sample)) < 0:
            break
        result.append(data[sample.start : sample.stop])
    return result
