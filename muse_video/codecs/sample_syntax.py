"""How to know a sample of H.264 or HEVC by its bytes, where no index tells (ISO/IEC 14496-15)."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import av

from muse_video.codecs.start_code_codec import StartCodeCodec

LENGTH_SIZE = 4  # as every recorder has it
SHORT, LONG = rb"\x00\x00..", rb"\x00[\x00-\x3f].."  # lengths of up to 64 KB and 4 MB
ANY = rb"\x00..."


def unit_pattern(*choices: bytes) -> re.Pattern[bytes]:
    return re.compile(b"|".join(choices), re.DOTALL)


class SampleSyntax(ABC):
    """The patterns match a NAL unit's length field and first bytes.

    Attributes:
        title: The codec's name, for messages.
        tags: Of its sample entries, the usual one first.
        record_box: The type of the sample entry's box that holds the parameter sets.
        prefix, suffix: Units that come before and after the slices.
        first_slice, key_slice, later_slice: A key slice is the first of a random access point.
    """

    codec: ClassVar[StartCodeCodec]
    title: ClassVar[str]
    tags: ClassVar[tuple[bytes, ...]]
    record_box: ClassVar[bytes]
    prefix: ClassVar[re.Pattern[bytes]]
    parameter_set: ClassVar[re.Pattern[bytes]]
    first_slice: ClassVar[re.Pattern[bytes]]
    key_slice: ClassVar[re.Pattern[bytes]]
    later_slice: ClassVar[re.Pattern[bytes]]
    suffix: ClassVar[re.Pattern[bytes]]

    def __init__(self) -> None:
        # With one literal in front, the search skips to each zero.
        choices = f"{self.prefix.pattern.decode()}|{self.first_slice.pattern.decode()}"
        self.start = unit_pattern(rb"\x00(?<=(?=%s).)" % choices.encode())

    @abstractmethod
    def follows(self, earlier: Any, later: Any) -> bool:
        """Tell by two slice headers whether their pictures can be neighbours in decoding order."""

    @abstractmethod
    def size(self, header: Any) -> tuple[int, int]:
        """Return the coded width and height of a slice's picture."""

    def completes(self, first: Any, second: Any) -> bool:
        """Tell by two slice headers whether their pictures are the fields of one frame."""
        return False

    @abstractmethod
    def record(self, parameter_sets: Sequence[bytes], layout: av.VideoFormat) -> bytes:
        """Return the content of the `record_box`, for pictures that decode to this layout."""


def chroma_format_idc(layout: av.VideoFormat) -> int:
    return next((n for n, name in enumerate(("420", "422", "444"), 1) if name in layout.name), 0)
