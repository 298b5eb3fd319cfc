"""Write the content of a movi list, in which lost chunks still take their time."""

from collections.abc import Sequence
from fractions import Fraction

from muse_video.inputs.avi import chunks
from muse_video.inputs.avi.streams import AUDIO, Stream
from muse_video.inputs.file_bytes import Piece
from muse_video.inputs.mended import Delay
from muse_video.recovery.searching import append

_EMPTY_AT_ONCE = 1024


class Movi:
    """`offset` is where its first chunk will be in the mended file."""

    def __init__(self, streams: Sequence[Stream], offset: int) -> None:
        self._streams, self.offset = streams, offset
        self.pieces: list[Piece] = []
        self.gaps: list[int] = []
        self.delays: list[Delay] = []

    def copy(self, part: range) -> None:
        self._add(part)

    def rewrite(self, chunk_id: bytes, content: range) -> None:
        self.pad()
        self._add(chunks.header(chunk_id, len(content)))
        self._add(content)

    def pad(self) -> None:
        self._add(bytes(self.offset % 2))

    def skip(self, number: int, ticks: float) -> None:
        """Let time pass in a stream. An empty chunk does that, but not for sound."""
        self.pad()
        stream = self._streams[number]
        if stream.type == AUDIO:
            self.delays.append(Delay(self.offset, number, Fraction(ticks) * stream.tick))
            return
        many, rest = divmod(round(ticks), _EMPTY_AT_ONCE)
        empty = chunks.header(b"%02ddc" % number, 0)
        for piece in [empty * _EMPTY_AT_ONCE] * many + [empty * rest]:
            self._add(piece)

    def mark_gap(self) -> None:
        self.gaps.append(self.offset)

    def _add(self, piece: Piece) -> None:
        append(self.pieces, piece)
        self.offset += len(piece)
