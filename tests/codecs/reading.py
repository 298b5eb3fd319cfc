"""Read a file's headers twice: with the product, and with FFmpeg's trace_headers filter."""

from typing import NamedTuple

import av
from av.bitstream import BitStreamFilterContext

from muse_video.inputs.source import Source
from muse_video.repairing.reading import access_units
from tests import streams


class Traced(NamedTuple):
    title: str
    elements: list  # of (name, value), in the stream's order

    def __call__(self, name, default=0):
        return next((value for other, value in self.elements if other == name), default)

    def every(self, name):
        """Return the values of an array, or of an element that repeats."""
        return [value for other, value in self.elements if other.partition("[")[0] == name]


def encode(name, codec, count=26, size=(96, 64), fade=False, **arguments):
    frames = streams.scene(count, size=size)
    if fade:  # which makes an encoder use weighted prediction
        frames = [((y * (1 - n / 40)).astype(y.dtype), u, v) for n, (y, u, v) in enumerate(frames)]
    return streams.write(name, frames, codec, **arguments)


def units_of(path):
    with Source(path) as source:
        return list(access_units(source))


def trace(path):
    level, skips = av.logging.get_level(), av.logging.get_skip_repeated()
    with av.open(str(path)) as container, av.logging.Capture() as logs:
        av.logging.set_level(av.logging.INFO)
        av.logging.set_skip_repeated(False)
        try:
            tracer = BitStreamFilterContext("trace_headers", container.streams.video[0])
            for packet in container.demux(video=0):
                tracer.filter(packet)
        finally:
            av.logging.set_level(level)
            av.logging.set_skip_repeated(skips)
    return headers_in(logs)


def headers_in(logs):
    headers = []
    for line in (line.strip() for _, origin, line in logs if origin == "trace_headers"):
        if line[:1].isdigit() and " = " in line:
            _, name, *_, value = line.split()
            headers[-1].elements.append((name, int(value)))
        else:
            headers.append(Traced(line, []))
    return headers
