"""The frames of a clip one by one, and what is known of the clip once they have ended."""

import logging
from collections.abc import Generator
from typing import Any

from muse_video.api.clip import Clip, conclude, recorded
from muse_video.concealers.guard import Guarded
from muse_video.frame import Frame
from muse_video.report import Report
from muse_video.verdict import absences

_log = logging.getLogger(__name__)


class Frames(Generator[Frame, None, None]):
    """A generator of repaired frames.

    Attributes:
        report: It gains each frame as that is yielded. When the last has been, it also has the
            `gaps`, such as an early end. The sound is not checked.
    """

    def __init__(self, clip: Clip, concealer: Guarded, loss: str | None, seed: int) -> None:
        self.report = Report(
            str(clip.source.path), None, concealer.spec, loss, seed if loss else None
        )
        self._frames = _repaired(clip, concealer, self.report)

    def send(self, value: None) -> Frame:
        return self._frames.send(value)

    def throw(self, *error: Any) -> Frame:  # type: ignore[override]
        return self._frames.throw(*error)


def _repaired(clip: Clip, concealer: Guarded, report: Report) -> Generator[Frame, None, None]:
    name = clip.source.path.name
    with clip:
        if clip.source.is_still:
            concealer.note_still()
        for picture in recorded(clip.pictures(concealer), clip, report, None, None):
            if not picture.frame.index and (reason := clip.pipeline.left_to_ffmpeg):
                _log.warning("%s: %s; using FFmpeg's concealment", name, reason)
            yield picture.frame.copy()
        conclude(report, clip, sounds=(), quick=False)
    if absent := absences(report.gaps):  # no frame can tell of those
        _log.warning("%s: %s", name, ", ".join(absent))
