"""A recording, and copies of it that are cut, remuxed and damaged without the product."""

from fractions import Fraction
from pathlib import Path

import av
import numpy as np

import muse_video as mv
from tests import streams

SIZE, SAMPLE_RATE = (96, 64), 48000
VIDEO_PID = 0x100


def record(path, count=48, codec=None, audio="mp2", seed=0, frames=None):
    encoder, options = codec or streams.CODECS["h264"]
    noise = np.random.default_rng(seed).normal(0, 0.05, (count, 1, SAMPLE_RATE // streams.RATE))
    with av.open(str(path), "w") as output:
        video = output.add_stream(encoder, streams.RATE, dict(options))
        context = video.codec_context
        context.width, context.height, context.thread_count = *SIZE, 1
        sound = output.add_stream(audio, SAMPLE_RATE, layout="mono", bit_rate=64000)
        for index, planes in enumerate(frames or grainy(count, seed)):
            frame = streams.video_frame(planes)
            frame.pts, frame.time_base = index, Fraction(1, streams.RATE)
            chunk = av.AudioFrame.from_ndarray(noise[index].astype(np.float32), "fltp", "mono")
            chunk.sample_rate, chunk.pts = SAMPLE_RATE, chunk.samples * index
            output.mux([*video.encode(frame), *sound.encode(chunk)])
        output.mux([*video.encode(None), *sound.encode(None)])
    return Path(path)


def grainy(count, seed=0):
    """Return a scene in which every picture takes several transport packets."""
    random, frames = np.random.default_rng(seed), streams.scene(count, seed, size=SIZE)
    grain = random.integers(0, 20, (count, *SIZE[::-1]), np.uint8)
    return [(luma + own, u, v) for (luma, u, v), own in zip(frames, grain, strict=True)]


def rows_of(path):
    """Return a transport stream's packets, and the rows of each picture."""
    packets = np.fromfile(path, np.uint8).reshape(-1, streams.TS_PACKET)
    own = np.flatnonzero((packets[:, 1].astype(int) & 31) << 8 | packets[:, 2] == VIDEO_PID)
    return packets, np.split(own, np.flatnonzero(packets[own, 1] & 64)[1:])


def without(path, name, lost):
    """Copy a transport stream. `lost` gives for a picture the numbers of its packets to lose."""
    packets, pictures = rows_of(path)
    rows = [row for picture, which in lost.items() for row in pictures[picture][which]]
    np.delete(packets, rows, axis=0).tofile(name)
    return Path(name)


def remuxed(path, name, keeps=lambda kind, number: True, edit=lambda kind, number, data: data):
    with av.open(str(path)) as source, av.open(str(name), "w") as output:
        made = [output.add_stream_from_template(each) for each in source.streams]
        counts = {"video": -1, "audio": -1}
        for packet in source.demux():
            if not packet.size or packet.pts is None:
                continue
            number = counts[kind] = counts[kind := packet.stream.type] + 1
            if keeps(kind, number):
                copy = av.Packet(edit(kind, number, bytes(packet)))
                for field in "time_base", "pts", "dts", "duration", "is_keyframe":
                    setattr(copy, field, getattr(packet, field))
                copy.stream = made[packet.stream.index]
                output.mux(copy)
    return Path(name)


def overwritten(path, name, places, filler=bytes):
    """`places` are (kind, number of the sample, offset in it, length)."""
    data = bytearray(Path(path).read_bytes())
    for kind, number, offset, length in places:
        at = data.index(coded(path, kind)[number]) + offset
        data[at : at + length] = filler(length)
    Path(name).write_bytes(data)
    return Path(name)


def coded(path, kind="video"):
    with av.open(str(path)) as container:
        return [bytes(packet) for packet in container.demux(**{kind: 0}) if packet.size]


def merged(path, *copies):
    """Repair into the input's kind of container, and return the report."""
    suffix = Path(path).suffix
    output = "out.mov" if suffix in (".avi", ".dv", ".h264") else f"out{suffix}"
    return mv.repair(path, output, "copy", merge=copies, codec="same", overwrite=True)


def assert_exact(report, clean):
    assert not (report.damaged_frames or report.sound_gaps or report.gaps)
    np.testing.assert_equal(streams.read(report.output), streams.read(clean))
