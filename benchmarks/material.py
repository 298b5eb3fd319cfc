"""What the benchmarks share: finding clips, and encoding them."""

import argparse
import platform
from collections.abc import Iterable
from fractions import Fraction
from itertools import islice
from pathlib import Path

import av

SAMPLES = Path(__file__).parent.parent / "sample_clips"
RATE = 25
CLIPS = {".mp4", ".mkv", ".mov", ".y4m", ".264", ".h264"}
IMAGES = {".png", ".bmp", ".tif", ".tiff", ".jpg"}


def arguments(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", nargs="?", type=Path, default=SAMPLES)
    return parser


def files_in(folder: Path, suffixes: set[str]) -> list[Path]:
    if not (found := sorted(p for p in folder.glob("*") if p.suffix.lower() in suffixes)):
        raise SystemExit(f"{folder} holds none of {' '.join(sorted(suffixes))}")
    print(f"{platform.platform()}, PyAV {av.__version__}, FFmpeg {av.ffmpeg_version_info}")
    return found


def first_frames(clip: Path, count: int) -> list[av.VideoFrame]:
    with av.open(str(clip)) as container:
        decoded = islice(container.decode(video=0), count)
        arrays = (frame.reformat(format="yuv420p").to_ndarray() for frame in decoded)
        return [av.VideoFrame.from_ndarray(array, "yuv420p") for array in arrays]


def encode(
    frames: Iterable[av.VideoFrame], path: Path, encoder: str, options: dict[str, str]
) -> Path:
    with av.open(str(path), "w") as output:
        stream = output.add_stream(encoder, RATE, dict(options))
        assert isinstance(stream, av.VideoStream)
        for index, frame in enumerate(frames):
            if not index:
                stream.codec_context.width, stream.codec_context.height = frame.width, frame.height
                stream.codec_context.thread_type = "FRAME"  # slice threads would add slices
            frame.pts, frame.time_base = index, Fraction(1, RATE)
            output.mux(stream.encode(frame))
        output.mux(stream.encode(None))
    return path
