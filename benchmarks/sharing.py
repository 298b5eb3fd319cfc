"""One file on several workers: ten minutes of video, with a datagram lost in every other GOP.

The largest clip of the folder is played back and forth, at the size that is asked for. What cannot
be shared is what the main process does while workers repair: reading, cutting and writing.
"""

import hashlib
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from random import Random

import av
from material import CLIPS, RATE, arguments, encode, files_in, first_frames
from speed import DATAGRAM, FFMPEG, LOOP_SECONDS, looped, run

import muse_video as mv

GOP = 2 * RATE
ENCODER = "libx264", {"preset": "fast", "x264-params": f"keyint={GOP}:scenecut=0"}


def with_losses(whole: Path, path: Path) -> Path:
    with av.open(str(whole)) as container:
        keys = [p.pos for p in container.demux(video=0) if p.is_keyframe and p.pos is not None]
    random = Random(0)
    gops = zip(keys[1::2], keys[2::2], strict=False)
    lost = {random.randrange(start, end) // DATAGRAM for start, end in gops}
    with whole.open("rb") as sent, path.open("wb") as received:
        for number, datagram in enumerate(iter(lambda: sent.read(DATAGRAM), b"")):
            if number not in lost:
                received.write(datagram)
    return path


def repair(path: Path, jobs: int) -> str:
    """It runs in a process of its own, so that the CPU times are this repair's alone."""
    start, output = time.perf_counter(), path.with_name(f"{jobs}.ts")
    report = mv.repair(path, output, jobs=jobs)
    seconds = time.perf_counter() - start
    usages = [resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
    own, workers = (usage.ru_utime + usage.ru_stime for usage in usages)
    digest = hashlib.sha256(output.read_bytes()).hexdigest()[:12]
    return (
        f"--jobs {jobs}: {seconds:.0f} s, {own + workers:.0f} s of CPU, "
        f"{own / (own + workers):.1%} of it in the main process; "
        f"{len(report.incidents)} incidents, output {digest}"
    )


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--height", type=int, default=360)
    parser.add_argument("--minutes", type=int, default=10)
    parser.add_argument("--jobs", type=int, nargs="+", default=[1, 2])
    args = parser.parse_args()
    clip = max(files_in(args.folder, CLIPS), key=lambda path: first_frames(path, 1)[0].width)
    frames = looped(clip, args.height * 16 // 9, args.height, LOOP_SECONDS)
    with tempfile.TemporaryDirectory() as name:
        loop, whole = encode(frames, Path(name, "loop.mp4"), *ENCODER), Path(name, "whole.ts")
        repeats = 60 * args.minutes // LOOP_SECONDS - 1
        run(*FFMPEG, "-stream_loop", str(repeats), "-i", loop, "-c", "copy", whole)
        path = with_losses(whole, Path(name, "damaged.ts"))
        for jobs in args.jobs:
            with ProcessPoolExecutor(1) as process:
                print(process.submit(repair, path, jobs).result())


if __name__ == "__main__":
    main()
