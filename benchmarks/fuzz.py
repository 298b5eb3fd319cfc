"""Seeded mutations of small files: none may crash, hang, or raise anything but MuseVideoError.

A mutation depends only on its number, so `--first N --count 1 --keep FOLDER` makes it again.
`--only NAME` keeps to one original. `--only pcap` takes captures with losses and repair packets.
"""

import argparse
import logging
import multiprocessing
import re
import resource
import shutil
import sys
import tempfile
import traceback
from collections import Counter
from fractions import Fraction
from functools import cache
from importlib import import_module
from multiprocessing.connection import Connection
from pathlib import Path
from random import Random

import av
import numpy as np

import muse_video as mv

MAX_SECONDS = 30  # for one file
MAX_BYTES = 4 << 30  # of address space
WIDTH, HEIGHT, FRAMES, RATE, SAMPLE_RATE = 64, 48, 12, 25, 48000
X265 = "log-level=none:pools=1:frame-threads=1:ctu=16:keyint=6:bframes=2:b-adapt=0:slices=2:info=0"
ENCODERS = {
    "h264": ("libx264", {"x264-params": "keyint=6:bframes=2:b-adapt=0:slices=2"}),
    "mbaff": ("libx264", {"x264-params": "keyint=6:bframes=0:interlaced=1:cabac=0"}),
    "hevc": ("libx265", {"x265-params": X265}),
    "mpeg1": ("mpeg1video", {"g": "6", "bf": "2"}),
    "mpeg2": ("mpeg2video", {"g": "6", "bf": "2", "flags": "+ildct+ilme"}),
    "mpeg4": ("mpeg4", {"g": "6", "ps": "100"}),
    "vp8": ("libvpx", {"g": "6"}),
    "vp9": ("libvpx-vp9", {"g": "6", "cpu-used": "8"}),
    "raw": ("rawvideo", {}),
}
ORIGINALS = """h264.mp4 h264.mkv h264.ts h264.flv h264.h264 mbaff.m2ts mbaff.avi mbaff.mov hevc.mp4
hevc.mkv hevc.ts hevc.hevc mpeg1.mpg mpeg2.ts mpeg2.mpg mpeg2.m2v mpeg2.mkv mpeg4.avi mpeg4.mp4
mpeg4.nut vp8.webm vp8.ivf vp9.webm vp9.mp4 raw.y4m h264.fragments.mp4 hevc.fragments.mp4
h264.unfinished.mp4 mbaff.unfinished.mov h264.headless.mkv vp8.headless.webm
mpeg4.headless.avi h264.headless.fragments.mp4""".split()  # noqa: SIM905
CAPTURE = "pcap"
SOUND = {
    ".mp4": "aac",
    ".mov": "pcm_s16le",
    ".mkv": "ac3",
    ".webm": "libopus",
    ".ts": "aac",
    ".m2ts": "ac3",
    ".mpg": "mp2",
    ".flv": "aac",
    ".avi": "mp2",
    ".nut": "mp2",
}
EXTREMES = b"\0", b"\1", b"\x7f", b"\x80", b"\xff", b"\0\0\1", b"\xff" * 4, b"\x7f\xff\xff\xff"
HEADER_BYTES = 12
CLUSTER_ID = b"\x1f\x43\xb6\x75"
AFTER_HEAD = {".mkv": CLUSTER_ID, ".webm": CLUSTER_ID, ".avi": b"movi", ".mp4": b"udta"}


def write_original(path: Path) -> None:
    encoder, options = ENCODERS[path.name.partition(".")[0]]
    flags = {"movflags": "frag_keyframe+empty_moov"} if ".fragments" in path.suffixes else {}
    texture = (
        np.random.default_rng(0).integers(16, 235, (18, 24), np.uint8).repeat(4, 0).repeat(4, 1)
    )
    with av.open(str(path), "w", container_options={"fflags": "+bitexact"} | flags) as output:
        video = output.add_stream(encoder, RATE, dict(options))
        assert isinstance(video, av.VideoStream)
        context = video.codec_context
        context.width, context.height, context.thread_count = WIDTH, HEIGHT, 1
        context.pix_fmt = "yuv420p"
        sound = SOUND.get(path.suffix) and output.add_stream(SOUND[path.suffix], SAMPLE_RATE)
        for index in range(FRAMES):
            frame = av.VideoFrame.from_ndarray(texture[:, index : index + WIDTH].copy(), "yuv420p")
            frame.pts, frame.time_base = index, Fraction(1, RATE)
            output.mux(video.encode(frame))
            if isinstance(sound, av.AudioStream):
                output.mux(sound.encode(_tone(index)))
        output.mux(video.encode(None))
        if isinstance(sound, av.AudioStream):
            output.mux(sound.encode(None))


def _tone(index: int) -> av.AudioFrame:
    times = np.arange(SAMPLE_RATE // RATE) + index * SAMPLE_RATE // RATE
    frame = av.AudioFrame.from_ndarray(np.sin(times[None] / 20, dtype=np.float32), "flt", "mono")
    frame.sample_rate, frame.pts = SAMPLE_RATE, int(times[0])
    return frame


@cache
def targets(path: Path) -> list[list[int]]:
    """Return the offsets of a file's headers, extradata, structure, and video payload."""
    data = path.read_bytes()
    starts = [found.end() for found in re.finditer(b"\0\0\1", data)]
    payload, packed = list[int](), set[int]()
    with av.open(str(path)) as container:
        extradata = [at for s in container.streams for at in _span(data, s.codec_context.extradata)]
        for packet in container.demux():
            span = _span(data, bytes(packet), packet.pos or 0)
            packed.update(span)
            if packet.stream.type == "video":
                starts += span[:1]
                payload += span
    headers = [at + step for at in starts for step in range(HEADER_BYTES)]
    structure = [at for at in range(len(data)) if at not in packed and data[at] != 0xFF]
    if container.format.name == "mpegts":  # which splits its payload, so that none is found
        size = 192 if path.suffix == ".m2ts" else 188
        structure, payload = [at for at in structure if at % size < 2 * HEADER_BYTES], structure
    return [offsets for offsets in (headers, extradata, structure, payload) if offsets]


def _span(data: bytes, part: bytes | None, start: int = 0) -> range:
    at = data.find(part, start) if part else -1
    return range(at, at + len(part)) if part and at >= 0 else range(0)


def mutated(original: Path, random: Random) -> bytes:
    data = bytearray(original.read_bytes())
    offsets = random.choice(targets(original))
    for at in sorted(random.choices(offsets, k=random.choice((1, 1, 2, 4, 16))), reverse=True):
        size, extreme = random.choice((1, 2, 4, 32, 188, 1316)), random.choice(EXTREMES)
        elsewhere = random.choice(offsets)
        edits = {  # the bytes that go, and those that come: the weight
            (1, bytes(byte ^ 1 << random.randrange(8) for byte in data[at : at + 1])): 12,
            (1, random.randbytes(1)): 6,
            (len(extreme), extreme): 6,
            (size, bytes(size)): 1,
            (size, random.randbytes(size)): 1,
            (size, b""): 1,
            (0, bytes(data[elsewhere : elsewhere + size])): 1,
            (len(data), b""): 0.3,
        }
        ((removed, added),) = random.choices(list(edits), list(edits.values()))
        data[at : at + removed] = added
    if ".headless" in original.suffixes:
        del data[: original.read_bytes().index(AFTER_HEAD[original.suffix])]
    return bytes(data).partition(b"moov")[0] if ".unfinished" in original.suffixes else bytes(data)


def mutated_capture(random: Random) -> bytes:
    """Most edits are to the headers of RTP and of its payloads."""
    senders = import_module("tests.network.protection")
    protect = random.choice([*senders.SCHEMES.values(), senders.with_redundancy])
    packets = senders.packets_of(random.choice(("h264", "hevc", "vp8", "mpeg2")))[:96]
    sent = senders.losing(protect(packets), {*senders.LOST, *random.sample(range(96), 4)})
    for index in random.choices(range(len(sent)), k=random.choice((1, 4, 16, 64))):
        data = sent[index].data
        at = random.randrange(random.choice((2, 4, 32, 32, len(data) + 1)))
        added = random.choice((random.randbytes(1), random.choice(EXTREMES)))
        rest = data[at + len(added) :] if random.random() < 0.9 else b""
        sent[index] = sent[index]._replace(data=data[:at] + added + rest)
        if random.random() < 0.1:
            sent.insert(random.randrange(len(sent)), sent[index])
    return bytes(senders.capture(sent, random.choice((0.001, 0.05))))


def mutated_file(name: str, folder: str, random: Random) -> Path:
    if name == CAPTURE:
        path = Path(folder, "mutated.pcap")
        path.write_bytes(mutated_capture(random))
        return path
    original = Path(folder, name)
    if not original.exists():
        write_original(original)
    path = original.with_stem("mutated")
    path.write_bytes(mutated(original, random))
    return path


def outcome_of(path: Path, output: Path | None) -> str:
    try:
        report = mv.scan(path)
        if output:
            mv.repair(path, output, "copy", preset="ultrafast", overwrite=True)
    except mv.MuseVideoError:
        return "refused"
    except Exception:
        return f"FAILED: {traceback.format_exc(-4)}"
    return "damaged" if report.is_damaged else "not fully checked" if report.unchecked else "intact"


def serve(connection: Connection) -> None:
    resource.setrlimit(resource.RLIMIT_AS, (MAX_BYTES, MAX_BYTES))
    logging.disable(logging.WARNING)
    while True:
        connection.send(outcome_of(*connection.recv()))


class Worker:
    """A process to try files in, since a crash or a hang cannot be caught from inside."""

    def __init__(self) -> None:
        self._start()

    def try_file(self, path: Path, output: Path | None) -> str:
        self._connection.send((path, output))
        try:
            if self._connection.poll(MAX_SECONDS):
                return str(self._connection.recv())
            outcome = f"FAILED: no result in {MAX_SECONDS} s"
        except (EOFError, ConnectionError):
            self._process.join()
            outcome = f"FAILED: died with {self._process.exitcode}"
        self.stop()
        self._start()
        return outcome

    def stop(self) -> None:
        self._process.kill()
        self._process.join()

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._connection, other_end = context.Pipe()
        self._process = context.Process(target=serve, args=(other_end,), daemon=True)
        self._process.start()
        other_end.close()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=5000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="a folder for the files that fail")
    parser.add_argument("--only", choices=[*ORIGINALS, CAPTURE], metavar="NAME")
    sys.path.append(str(Path(__file__).parent.parent))  # for the tests' senders
    options, worker, outcomes = parser.parse_args(), Worker(), Counter[str]()
    with tempfile.TemporaryDirectory() as folder:
        for number in range(options.first, options.first + options.count):
            random, name = Random(number), options.only or ORIGINALS[number % len(ORIGINALS)]
            path = mutated_file(name, folder, random)
            suffix = random.choice((".mkv", ".mp4", ".ts", *[""] * 9))
            outcome = worker.try_file(path, Path(folder, "repaired" + suffix) if suffix else None)
            outcomes[outcome.partition(":")[0]] += 1
            if outcome.startswith("FAILED"):
                print(f"{number} {name} {suffix} {outcome}", flush=True)
                if options.keep:
                    options.keep.mkdir(parents=True, exist_ok=True)
                    shutil.copy(path, options.keep / f"{number}{path.suffix}")
        worker.stop()
    print(", ".join(f"{count} {outcome}" for outcome, count in outcomes.most_common()))
    return int("FAILED" in outcomes)


if __name__ == "__main__":
    raise SystemExit(main())
