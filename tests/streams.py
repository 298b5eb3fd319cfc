"""Small synthetic clips, and ways to damage them that do not go through the product."""

import re
from fractions import Fraction
from functools import cache

import av
import cv2
import numpy as np

WIDTH, HEIGHT, RATE = 176, 128, 25
TS_PACKET = 188


@cache
def texture(seed=0, shape=(400, 560)):
    """Return noise with a picture's falling spectrum."""
    random, total = np.random.default_rng(seed), np.zeros(shape, np.float32)
    for sigma in (1.2, 3, 8, 20):
        total += sigma**1.3 * cv2.GaussianBlur(random.standard_normal(shape), (0, 0), sigma)
    return np.clip(128 + 40 * total / total.std(), 16, 235).astype(np.uint8)


def scene(count=24, seed=0, speed=2, size=(WIDTH, HEIGHT)):
    """Return 4:2:0 planes of a pan, with a patch that moves the other way."""
    (width, height), frames = size, []
    for time in range(count):
        left, top = speed * (time % 90), speed // 2 * (time % 90)
        luma, u, v = (
            texture(seed + n)[top : top + height, left : left + width].copy() for n in range(3)
        )
        x = (width // 2 - speed // 2 * time) % (width - 24)
        luma[8:32, x : x + 24] = texture(seed + 3)[:24, :24]
        frames.append((luma, u[::2, ::2] // 4 + 96, v[::2, ::2] // 4 + 96))
    return frames


def video_frame(planes):
    frame = av.VideoFrame(planes[0].shape[1], planes[0].shape[0], "yuv420p")
    for plane, samples in zip(frame.planes, planes, strict=True):
        np.frombuffer(plane, np.uint8).reshape(plane.height, -1)[:, : plane.width] = samples
    return frame


def x264(settings="bframes=0"):
    fixed = "threads=1:cpu-independent=1:keyint=12:scenecut=0"
    return "libx264", {"crf": "18", "x264-params": f"{fixed}:{settings}"}


def x265(settings="bframes=0"):
    fixed = "log-level=none:pools=1:frame-threads=1:keyint=12:scenecut=0:ctu=16"
    return "libx265", {"crf": "18", "preset": "ultrafast", "x265-params": f"{fixed}:{settings}"}


def mpeg2(**options):
    return "mpeg2video", {"qmin": "2", "qmax": "2", "g": "12", "bf": "2"} | options


CODECS = {
    "h264": x264("bframes=2:b-adapt=0"),
    "hevc": x265("bframes=2:b-adapt=0"),
    "mpeg2": mpeg2(),
    "mpeg4": ("mpeg4", {"qmin": "2", "qmax": "2", "g": "12"}),
    "mjpeg": ("mjpeg", {"qmin": "2", "qmax": "2", "strict": "-1"}),
    "vp8": ("libvpx", {"b": "2M", "g": "12", "auto-alt-ref": "0", "cpu-used": "8"}),
    "vp9": ("libvpx-vp9", {"b": "2M", "g": "12", "auto-alt-ref": "0", "cpu-used": "8"}),
}
PARSED = "h264", "hevc", "mpeg2"
LOSSLESS = "ffv1", {}


def write(path, frames=None, codec=None, edit=None, times=None, layout="yuv420p"):
    """Encode frames. `edit(number, data)` changes each packet; empty data drops it."""
    frames, (encoder, options) = frames or scene(), codec or x264()
    with av.open(f"file:{path}", "w") as output:
        stream = output.add_stream(encoder, RATE, dict(options))
        stream.codec_context.height, stream.codec_context.width = frames[0][0].shape
        stream.codec_context.pix_fmt, stream.codec_context.thread_count = layout, 1
        packets = []
        for index, planes in enumerate(frames):
            frame = video_frame(planes)
            frame.pts, frame.time_base = times[index] if times else index, Fraction(1, RATE)
            packets += stream.encode(frame)
        for number, sent in enumerate(packets + stream.encode(None)):
            if data := edit(number, bytes(sent)) if edit else bytes(sent):
                packet = av.Packet(len(data))
                packet.update(data)
                for name in ("stream", "time_base", "pts", "dts", "is_keyframe"):
                    setattr(packet, name, getattr(sent, name))
                output.mux(packet)
    return path


def read(path, layout=None):
    """Return each frame's planes as a player decodes them."""
    frames = []
    with av.open(f"file:{path}") as container:
        stream = container.streams.video[0]
        stream.codec_context.thread_count = 1
        for frame in container.decode(stream):
            frame = frame.reformat(format=layout)
            dtype = np.uint8 if frame.format.components[0].bits <= 8 else np.uint16
            rows = [np.frombuffer(p, dtype).reshape(p.height, -1) for p in frame.planes]
            frames.append([r[:, : p.width].copy() for r, p in zip(rows, frame.planes, strict=True)])
    return frames


def without_slices(codec, lost):
    """Return an edit that removes the slices `lost[packet number]`."""
    is_slice = {
        "h264": lambda first: first & 31 in (1, 5),
        "hevc": lambda first: first >> 1 < 22,
        "mpeg2": lambda first: 1 <= first <= 0xAF,
    }[codec]

    def edit(number, data):
        units = re.split(b"(?=\0\0\1)", data)
        slices = [n for n, unit in enumerate(units) if len(unit) > 3 and is_slice(unit[3])]
        gone = {slices[n] for n in lost.get(number, ())}
        return b"".join(unit for n, unit in enumerate(units) if n not in gone)

    return edit


def without_pictures(*numbers):
    return lambda number, data: b"" if number in numbers else data


def anchor_after(path, number):
    """Return the next packet with a P picture, which is shown after all that came before it."""
    with av.open(str(path)) as container:
        packets = [(p.pts, p.is_keyframe) for p in container.demux(video=0) if p.size]
    later = range(number + 1, len(packets))
    return next(n for n in later if not packets[n][1] and packets[n] > max(packets[:n]))


def packet_spans(path):
    """Return the (start, size) in a transport stream of each picture, in decoding order."""
    with av.open(str(path)) as container:
        return [(packet.pos, packet.size) for packet in container.demux(video=0) if packet.size]


def psnr(one, other):
    """Return the PSNR of two arrays, or of the luma of two lists of frames."""
    if isinstance(one, list):
        one, other = ([getattr(f, "planes", f)[0] for f in frames] for frames in (one, other))
    error = np.mean(np.square(np.subtract(one, other, dtype=float)))
    return 10 * np.log10(255**2 / max(error, 1e-9))
