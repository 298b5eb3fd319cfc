"""Choose the frames worth looking at, and take pictures of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import cv2
import numpy as np

from muse_video.concealers.plugins.shipping import Task
from muse_video.evaluation.plan import DECODER
from muse_video.evaluation.ranking import grouped, ranked
from muse_video.evaluation.results import UNKNOWN, Case, Comparison
from muse_video.evaluation.trials import HOLES, ORIGINAL, Player, View
from muse_video.frame import Frame
from muse_video.support.jobs import Failure, run_all

MAX_SCENES, MAX_CONCEALERS = 24, 12  # they keep the page small enough to send

_LOSSLESS_PIXELS = 300_000  # larger pictures would make the page too large to send
_QUALITY, _LOSSLESS = 95, 101
_MAX_EDGES = 20_000  # a mask of scattered samples has no outline worth drawing
_CROP = 48  # the side of the area over which differences are summed


class Snapshot(NamedTuple):
    """A picture at its own size. The `outline` of its loss is an SVG path, in a box of `size`."""

    webp: bytes
    size: tuple[int, int]
    outline: str


@dataclass
class Shot:
    """One frame. Its images, and the luma PSNR of those that have one, go by their view's label."""

    title: str
    time: float
    scores: dict[str, float | None] = field(default_factory=dict)
    images: dict[str, Snapshot] = field(default_factory=dict)

    @property
    def holes(self) -> Snapshot | None:
        return self.images.get(HOLES)

    @property
    def focus(self) -> tuple[float, float]:
        """Where the concealers differ most from the last view: the original, if there is one."""
        filled = [image for label, image in self.images.items() if label != HOLES]
        reference, *others = (filled if len(filled) > 1 else list(self.images.values()))[::-1]
        return _greatest_difference(reference, others)


@dataclass
class Scene:
    """A clip under one loss and seed."""

    views: dict[str, View]
    shots: list[Shot]
    cases: list[Case] = field(default_factory=list)
    video: str | None = None


def scenes(comparison: Comparison, view_of: Callable[[Case], View]) -> list[Scene]:
    """Return a scene for each clip and loss, with the first seed that lost anything."""
    found = []
    finished = (case for case in comparison.cases if case.frames)
    for cases in grouped(finished, lambda case: (case.clip, case.loss)).values():
        hit = next((case for case in cases if any(f.lost for f in case.frames)), cases[0])
        shown = _foremost([case for case in cases if case.seed == hit.seed])
        damaged = view_of(hit).damaged
        views = {case.concealer: view_of(case) for case in shown}
        if hit.loss != UNKNOWN:
            views[HOLES] = View(damaged, "none")
        if damaged.has_original:
            views[ORIGINAL] = View(damaged.original())
        found.append(Scene(views, _shots(shown), shown))
    return found[:MAX_SCENES]


def photograph(scenes: Sequence[Scene], jobs: int = 1, scheduler: str | None = None) -> None:
    """Fill in the images. A view that fails is left out."""
    wanted = [(scene, *view) for scene in scenes if scene.shots for view in scene.views.items()]
    tasks = [
        Task(partial(_take, view, [shot.time for shot in scene.shots]), view.concealer)
        for scene, _, view in wanted
    ]
    outcomes = dict(run_all(tasks, jobs, scheduler))
    for number, (scene, label, _) in enumerate(wanted):
        if not isinstance(images := outcomes[number], Failure):
            for shot in scene.shots:
                shot.images[label] = images[shot.time]


def _foremost(cases: list[Case]) -> list[Case]:
    """Return the best cases in order. Of a long sweep, each concealer's best comes first."""
    order = [standing.concealer for standing in ranked(cases)]
    cases = sorted(cases, key=lambda case: order.index(case.concealer))
    families = grouped(cases, lambda case: case.concealer.partition(":")[0]).values()
    kept = list(
        dict.fromkeys([DECODER] * (DECODER in order) + [f[0].concealer for f in families] + order)
    )
    return [case for case in cases if case.concealer in kept[:MAX_CONCEALERS]]


def _shots(cases: list[Case]) -> list[Shot]:
    times, frames = cases[0].times, cases[0].frames
    if frames[0].psnr_y is None:
        badness = np.array([frame.lost for frame in frames])
    else:
        badness = -np.array([[f.psnr_y for f in case.frames] for case in cases], float).mean(axis=0)
    hit = [index for index, frame in enumerate(frames) if frame.lost] or range(len(frames))
    typical = sorted(hit, key=lambda index: badness[index])[(len(hit) - 1) // 2]
    titles = {typical: "Typical frame", int(badness.argmax()): "Worst frame"}
    return [
        Shot(
            f"{title} ({n}, at {times[n]:.2f} s)" if len(frames) > 1 else "The picture",
            times[n],
            {case.concealer: case.frames[n].psnr_y for case in cases},
        )
        for n, title in reversed(titles.items())
    ]


def _take(view: View, times: Sequence[float]) -> dict[float, Snapshot]:
    with view.damaged.open() as clip:
        player, aspect = Player(view.pictures(clip)), float(clip.source.video.aspect or 1)
        return {time: _snapshot(player.at(time).frame, aspect) for time in sorted(times)}


def as_shown(frame: Frame, aspect: float) -> np.ndarray:
    """Return upright RGB with square samples."""
    rgb = frame.rgb()
    across, down = (1.0, aspect) if frame.display.orientation.transposed else (aspect, 1.0)
    size = max(round(rgb.shape[1] * across), 1), max(round(rgb.shape[0] * down), 1)
    return cv2.resize(rgb, size, interpolation=cv2.INTER_CUBIC)


def _greatest_difference(reference: Snapshot, others: Sequence[Snapshot]) -> tuple[float, float]:
    """Return its place, as shares of the width and the height."""
    base = _grey(reference)
    total = np.zeros_like(base)
    for other in map(_grey, others):
        if other.shape == base.shape:
            total += np.square(other - base)
    y, x = np.unravel_index(cv2.GaussianBlur(total, (0, 0), _CROP / 4).argmax(), total.shape)
    return float(x / base.shape[1]), float(y / base.shape[0])


def outline_of(lost: np.ndarray) -> str:
    """Return the edges between lost and received samples, as an SVG path."""
    padded, edges = np.pad(lost, 1), list[str]()
    for mask, form in ((padded, "M{1} {0}H{2}"), (padded.T, "M{0} {1}V{2}")):
        lines, ends = np.nonzero(np.diff(mask[1:] != mask[:-1], axis=1))
        if len(lines) > _MAX_EDGES:
            return ""
        edges += map(form.format, lines[::2], ends[::2], ends[1::2])
    return "".join(edges)


def _snapshot(frame: Frame, aspect: float) -> Snapshot:
    rgb, lost = as_shown(frame, aspect), frame.display.orientation.upright(frame.lost)
    quality = _LOSSLESS if lost.size <= _LOSSLESS_PIXELS else _QUALITY
    _, webp = cv2.imencode(".webp", rgb[..., ::-1], [cv2.IMWRITE_WEBP_QUALITY, quality])
    return Snapshot(webp.tobytes(), (lost.shape[1], lost.shape[0]), outline_of(lost))


def _grey(snapshot: Snapshot) -> np.ndarray:
    image = cv2.imdecode(np.frombuffer(snapshot.webp, np.uint8), cv2.IMREAD_GRAYSCALE)
    return np.asarray(image, np.float32)
