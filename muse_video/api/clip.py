"""A file with its loss, given, found or simulated, ready to be concealed."""

import tempfile
from collections.abc import Generator
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from muse_video import pipeline
from muse_video.api.corrupting import corrupt
from muse_video.concealers.guard import Guarded
from muse_video.errors import MuseVideoError
from muse_video.loss import catalogue
from muse_video.loss.bitstream import BitstreamLoss
from muse_video.loss.masks import MaskFile
from muse_video.loss.patterns import PictureLoss
from muse_video.media.formats import FORMATS, Encoding
from muse_video.media.picture import Picture
from muse_video.media.source import Source
from muse_video.media.timeline import Timeline


class Clip(ExitStack):
    """Every call of `pictures` sees the same damage. Closing the clip ends those in progress."""

    def __init__(
        self, source: Source, mask: str | Path | None = None, loss: str | None = None, seed: int = 0
    ) -> None:
        super().__init__()
        if mask and loss:
            raise MuseVideoError("give a mask or a loss model, not both")
        self.source, self._mask, self._seed = source, mask, seed
        self.model = catalogue.create(loss) if loss else None
        self._channel = self.model and self.model.channel(seed)
        if isinstance(self.model, BitstreamLoss) and self._channel:
            path = Path(self.enter_context(tempfile.TemporaryDirectory())) / "damaged.ts"
            corrupt(source, self.model, self._channel, path, FORMATS[".ts"], Encoding())
            self.source = Source(path)

    @property
    def realised(self) -> str | None:
        """What the loss model has lost so far."""
        return self.model.realised(self._channel) if self.model and self._channel else None

    def pictures(
        self, concealer: Guarded, timeline: Timeline | None = None
    ) -> Generator[Picture, None, None]:
        masks: pipeline.Masks | None = MaskFile(self._mask) if self._mask else None
        if isinstance(self.model, PictureLoss):
            self._channel = self.model.channel(self._seed)
            masks = partial(self.model.masks, self._channel)
        pictures = pipeline.repaired(
            self.source, concealer, timeline or Timeline(self.source), masks
        )
        self.callback(pictures.close)
        return pictures
