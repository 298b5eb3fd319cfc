"""`repair --merge` on two copies with other losses, against `repair` on one, in time and memory.

The largest clip of the folder is played back and forth, at the size that is asked for.
"""

import tempfile
from pathlib import Path
from random import Random

from material import CLIPS, arguments, encode, files_in, first_frames
from speed import DATAGRAM, FFMPEG, LOOP_SECONDS, OURS, against, looped, run

ENCODER = "libx264", {"preset": "veryfast", "g": "50"}
LOSSES_A_MINUTE = 1


def with_losses(whole: Path, path: Path, count: int, seed: int) -> Path:
    lost = set(Random(seed).sample(range(whole.stat().st_size // DATAGRAM), count))
    with whole.open("rb") as sent, path.open("wb") as received:
        for number, datagram in enumerate(iter(lambda: sent.read(DATAGRAM), b"")):
            if number not in lost:
                received.write(datagram)
    return path


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--height", type=int, default=720)
    parser.add_argument("--minutes", type=int, nargs="+", default=[1, 10])
    args = parser.parse_args()
    clip = max(files_in(args.folder, CLIPS), key=lambda path: first_frames(path, 1)[0].width)
    frames = looped(clip, args.height * 16 // 9, args.height, LOOP_SECONDS)
    with tempfile.TemporaryDirectory() as name:
        loop, whole = encode(frames, Path(name, "loop.mp4"), *ENCODER), Path(name, "whole.ts")
        for minutes in args.minutes:
            repeats = str(60 * minutes // LOOP_SECONDS - 1)
            sound = "-f", "lavfi", "-i", f"anoisesrc=d={60 * minutes}:a=0.1:seed=1"
            run(*FFMPEG, "-stream_loop", repeats, "-i", loop, *sound, "-c:v", "copy", whole)
            own, other = (
                with_losses(whole, Path(name, f"{seed}.ts"), LOSSES_A_MINUTE * minutes, seed)
                for seed in (0, 1)
            )
            repair = *OURS, "repair", own, "-y"
            alone = run(*repair)
            merged = against(alone, *repair, "--merge", other, rounds=1)
            one = f"{alone.seconds:.1f} s, {alone.megabytes:.0f} MB"
            print(f"{minutes} min: one copy takes {one}; two {merged}")


if __name__ == "__main__":
    main()
