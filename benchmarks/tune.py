"""Refit the constants in muse_video/constants.py on intact transport streams, and print them.

Each constant is scaled up and down in turn. A change is kept if it helps on one half of the
streams, and does no harm on the other.
"""

import logging
import tempfile
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial
from pathlib import Path

import cv2
import links
import numpy as np
from field import ours, score
from material import arguments, files_in

from muse_video.concealers.methods.auto.constants import BLENDING
from muse_video.detection.garbage import GARBAGE

_SEED = 20  # lower ones are for scoring, and for the network
_STEP = 1.6
_WORTHWHILE = 0.02  # dB
# Without continuity counters, only the pixels tell where garbage starts.
_GROUPS = {
    "blending": (
        BLENDING,
        ("a datagram a second", "3% of pictures", "an outage of 0.2 to 0.5 s"),
    ),
    "garbage": (GARBAGE, ("the same, remuxed",)),
}


def psnr(group: str, values: dict[str, float], stream: Path) -> float:
    cv2.setNumThreads(1)
    logging.disable(logging.WARNING)
    constants, kinds = _GROUPS[group]
    vars(constants).update(values)
    truth = [luma for _, luma in links.played(stream)]
    with tempfile.TemporaryDirectory() as folder:
        paths = (links.damaged(stream, kind, _SEED, Path(folder)) for kind in kinds)
        return float(np.mean([score(ours(p, "auto:lookahead=0"), truth).psnr for p in paths]))


def refitted(group: str, names: list[str], streams: list[Path], pool: Executor) -> dict[str, float]:
    def measure(values: dict[str, float]) -> np.ndarray:
        return np.array(list(pool.map(partial(psnr, group, values), streams)))

    values = dict(vars(_GROUPS[group][0]))
    best = measure(values)
    for name in names or list(values):
        for factor in (_STEP, 1 / _STEP):
            tried = values | {name: float(f"{values[name] * factor:.2g}")}
            gains = (scores := measure(tried)) - best
            print(f"{name} = {tried[name]}: {gains.mean():+.2f} dB, at worst {gains.min():+.2f}")
            halves = sorted([gains[::2].mean(), gains[1::2].mean()])
            if halves[0] >= 0 and halves[1] > _WORTHWHILE:
                values, best = tried, scores
                break
    return values


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--group", choices=_GROUPS, default="blending")
    parser.add_argument("--only", nargs="+", default=[], metavar="CONSTANT")
    args = parser.parse_args()
    if len(streams := files_in(args.folder, {".ts"})) < 2:
        parser.error("it takes two streams or more")
    if unknown := set(args.only) - set(vars(_GROUPS[args.group][0])):
        parser.error(f"no such constant: {', '.join(sorted(unknown))}")
    with ProcessPoolExecutor() as pool:
        for name, value in refitted(args.group, args.only, streams, pool).items():
            print(f"{name}: float = {value}")


if __name__ == "__main__":
    main()
