"""Whole-process time and memory, against the `ffmpeg` command on the same files.

The largest clip of the folder is scaled, and played back and forth, to the length of each test.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from itertools import cycle, islice
from pathlib import Path
from statistics import median
from typing import NamedTuple

import av
from material import CLIPS, RATE, SAMPLES, arguments, encode, files_in, first_frames

import muse_video as mv

OURS = sys.executable, "-m", "muse_video"
FFMPEG = "ffmpeg", "-nostdin", "-y", "-loglevel", "fatal"
SAME_ENCODER = "-c:v", "libx264", "-crf", "18", "-preset", "fast", "-rc-lookahead", "16"
FRAMES_ONLY = (
    sys.executable,
    "-c",
    "import muse_video, sys\nfor _ in muse_video.frames(sys.argv[1]): pass",
)
SOURCE_ENCODER = "libx264", {"crf": "23", "preset": "veryfast", "g": str(2 * RATE)}
LOSS = "udp:rate=0.1%"
# A child's peak memory starts from its parent's, so a small process launches each command.
LAUNCHER = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], capture_output=True, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def run(*command: str | Path, **environment: str) -> Cost:
    start = time.perf_counter()
    launcher = sys.executable, "-S", "-c", LAUNCHER
    kilobytes = subprocess.check_output([*launcher, *command], env=os.environ | environment)
    return Cost(time.perf_counter() - start, int(kilobytes) / 1024)


def against(peer: Sequence[str | Path], ours: Sequence[str | Path], rounds: int) -> str:
    """Time two commands in pairs, so that a busy spell on the machine hits both."""
    pairs = [(run(*ours), run(*peer)) for _ in range(rounds)]
    ratios = sorted(own.seconds / other.seconds for own, other in pairs)
    megabytes = max(own.megabytes for own, _ in pairs)
    return f"{median(ratios):.2f} x ({ratios[0]:.2f} to {ratios[-1]:.2f}), {megabytes:.0f} MB"


def looped(clip: Path, width: int, height: int, seconds: int) -> Iterator[av.VideoFrame]:
    frames = [frame.reformat(width, height) for frame in first_frames(clip, 2 * RATE)]
    return islice(cycle(frames + frames[-2:0:-1]), seconds * RATE)


def start_up(folder: Path) -> None:
    print(f"--help: {min(run(*OURS, '--help').seconds for _ in range(5)):.2f} s")
    still = SAMPLES / "astronaut.png"
    command = *OURS, "repair", still, "--loss", "isolated", "-y", "-o", folder / "still.png"
    first, second = (run(*command, NUMBA_CACHE_DIR=str(folder / "cache")) for _ in range(2))
    print(f"compiling on the first run: {first.seconds - second.seconds:.0f} s")


def scanning(clip: Path, folder: Path) -> None:
    path = encode(looped(clip, 1280, 720, 60), folder / "minute.ts", *SOURCE_ENCODER)
    decode = *FFMPEG, "-threads", "1", "-i", path, "-f", "null", "-"
    print("scan, 60 s of 720p:", against(decode, (*OURS, "scan", path), rounds=5))


def repairing(clip: Path, folder: Path) -> None:
    intact = encode(looped(clip, 1920, 1080, 20), folder / "intact.ts", *SOURCE_ENCODER)
    damaged, long, output = folder / "damaged.ts", folder / "long.ts", folder / "output.mp4"
    print(mv.damage(intact, damaged, LOSS).realised)
    _, short, _ = sorted(run(*FRAMES_ONLY, damaged) for _ in range(3))
    print(f"frames, damaged: {20 * RATE / short.seconds:.0f} a second, {short.megabytes:.0f} MB")
    for path in (intact, damaged):
        transcode = *FFMPEG, "-i", path, *SAME_ENCODER, output
        repair = *OURS, "repair", path, "-y", "-o", output
        print(f"repair, 20 s of 1080p, {path.stem}:", against(transcode, repair, rounds=3))
    run(*FFMPEG, "-stream_loop", "9", "-i", intact, "-c", "copy", folder / "ten.ts")
    mv.damage(folder / "ten.ts", long, LOSS)
    print(
        f"repair, 200 s, damaged: {run(*OURS, 'repair', long, '-y', '-o', output).megabytes:.0f} MB"
    )


def main() -> None:
    if not shutil.which("ffmpeg"):
        raise SystemExit("this benchmark needs the ffmpeg command")
    clips = files_in(arguments(__doc__).parse_args().folder, CLIPS)
    clip = max(clips, key=lambda path: first_frames(path, 1)[0].width)
    with tempfile.TemporaryDirectory() as folder:
        start_up(Path(folder))
        scanning(clip, Path(folder))
        repairing(clip, Path(folder))


if __name__ == "__main__":
    main()
