"""VMAF, through FFmpeg's libvmaf filter and its default model."""

import gc
import json
from contextlib import suppress
from fractions import Fraction
from pathlib import Path

import av

from muse_video.decoding.picture import DecodedPicture
from muse_video.errors import MuseVideoError

_SMALLEST = 32


def check_available() -> None:
    if "libvmaf" not in av.filter.filters_available:
        raise MuseVideoError("this build of PyAV has no VMAF filter")


class Vmaf:
    """Takes pairs of pictures in order. The filter reports only at its end, to a file."""

    def __init__(self, folder: Path) -> None:
        self._log = folder / "vmaf.json"
        self._graph: av.filter.Graph | None = None
        self._entries: list[av.filter.context.FilterContext] = []
        self._count = 0

    def add(self, picture: DecodedPicture, original: DecodedPicture) -> None:
        if self._graph is None:
            self._start(original.output)
        assert self._graph
        for entry, shown in zip(self._entries, (picture, original), strict=True):
            frame = shown.to_video_frame().reformat(*self._layout)
            frame.pts, frame.time_base = self._count, Fraction(1)
            entry.push(frame)
        self._count += 1
        self._drain()

    def scores(self) -> list[float]:
        while self._entries:
            self._entries.pop().push(None)
        self._drain()
        self._graph = None
        gc.collect()  # freeing the filter writes the log, and PyAV's graph refers to itself
        frames = json.loads(self._log.read_text())["frames"]
        return [frame["metrics"]["vmaf"] for frame in frames]

    def _start(self, first: av.VideoFrame) -> None:
        if min(first.width, first.height) < _SMALLEST:
            raise MuseVideoError(f"VMAF needs pictures of at least {_SMALLEST}x{_SMALLEST}")
        layout = "yuv420p" if first.format.components[0].bits <= 8 else "yuv420p10le"
        self._layout = first.width, first.height, layout
        self._graph = graph = av.filter.Graph()
        self._entries = [graph.add_buffer(None, *self._layout, None, Fraction(1)) for _ in range(2)]
        scorer = graph.add("libvmaf", log_fmt="json", log_path=str(self._log))
        for number, entry in enumerate(self._entries):
            entry.link_to(scorer, 0, number)
        scorer.link_to(graph.add("buffersink"))
        graph.configure()

    def _drain(self) -> None:
        assert self._graph
        with suppress(av.BlockingIOError, av.EOFError):
            while True:
                self._graph.vpull()
