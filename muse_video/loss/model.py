"""What all loss models share: the channel that drives them."""

from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np

from muse_video.errors import MuseVideoError
from muse_video.loss.channels import Channel, GilbertElliott, Independent, Trace
from muse_video.loss.text import read_trace


@dataclass(kw_only=True)
class LossModel:
    """A kind of loss, with the options of its channel.

    Options:
        rate: The share that is lost, as 0.05 or 5%.
        burst: The mean length of a run of losses (Gilbert-Elliott). 0 is independent loss.
        trace: A file of 0s and 1s that decides instead; 1 is lost.
        offset: Where in the trace to start.
        invert: Read 0 in the trace as lost.
    """

    unit: ClassVar[str]  # what is lost, in the plural
    rate: float = 0.05
    burst: float = 0.0
    trace: str | None = None
    offset: int = 0
    invert: bool = False

    def __post_init__(self) -> None:
        if not 0 <= self.rate <= 1:
            raise MuseVideoError(
                f"a loss rate must be from 0 to 100%, not {self.rate:g}; write 5% as 5% or 0.05"
            )
        if self.burst and self.burst < 1:
            raise MuseVideoError(f"burst must be at least 1, not {self.burst:g}")
        if not self.trace and (self.offset or self.invert):
            raise MuseVideoError("offset and invert apply to a trace, and none is given")

    def channel(self, seed: int) -> Channel:
        if seed < 0:
            raise MuseVideoError(f"a seed must not be negative, as {seed} is")
        if self.trace:
            return Trace(read_trace(Path(self.trace)) ^ self.invert, self.offset)
        random = np.random.default_rng(seed)
        if self.burst and 0 < self.rate < 1:
            return GilbertElliott(self.rate, self.burst, random)
        return Independent(self.rate, random)

    def realised(self, channel: Channel, unit: str | None = None) -> str:
        share = 100 * channel.lost / max(channel.sent, 1)
        return f"lost {channel.lost} of {channel.sent} {unit or self.unit} ({share:.3g}%)"
