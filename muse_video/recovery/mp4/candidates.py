"""Find the runs of NAL units that look like samples of video, each on its own evidence."""

from copy import deepcopy
from typing import Any, NamedTuple

from muse_video.codecs.bits import BadSyntax, Unreadable
from muse_video.codecs.grouping import Parser, Role
from muse_video.codecs.sample_syntax import LENGTH_SIZE, SampleSyntax
from muse_video.inputs.file_bytes import FileBytes

HEAD_BYTES = 1024  # of a unit, which hold its header
_MOST_UNITS = 1024  # in a sample
_FIRST_BYTES = 32  # of a unit, in which three zeros give away quiet PCM and telemetry
_SMOOTH_BYTES, _SMOOTH_STEP = 48, 32  # of PCM, and the most that its top bytes change by


class Candidate(NamedTuple):
    """The headers are those of its first and last slices, if there was a parser."""

    start: int
    end: int
    units: int
    kind: bytes  # the first bytes of its first unit and its first slice
    is_key: bool
    is_cut: bool  # by the end of the range
    may_be_pcm: bool  # its slice is too short to tell
    first: Any = None
    last: Any = None
    parser: Parser | None = None  # with any parameter sets that it holds

    @property
    def size(self) -> int:
        return self.end - self.start


def candidate_at(
    data: FileBytes, syntax: SampleSyntax, start: int, end: int, parser: Parser | None
) -> Candidate | None:
    found, at, is_own_parser = None, start, False
    for count in range(1, _MOST_UNITS):
        head = data[at : min(at + HEAD_BYTES, end)]
        length = int.from_bytes(head[:LENGTH_SIZE])
        unit, after = head[LENGTH_SIZE : LENGTH_SIZE + length], at + LENGTH_SIZE + length
        if not unit or b"\0\0\0" in unit[:_FIRST_BYTES].rstrip(b"\0"):
            break
        if found and syntax.suffix.match(head):
            found = found._replace(end=min(after, end), units=count)
        elif not found and syntax.prefix.match(head):
            if parser and syntax.parameter_set.match(head):
                parser, is_own_parser = parser if is_own_parser else deepcopy(parser), True
                if not _read(parser, unit):
                    break
        elif length > 2 and (is_first := syntax.first_slice.match(head)) and not found:
            is_smooth = _is_smooth(head[:_SMOOTH_BYTES])
            if is_smooth and length >= _SMOOTH_BYTES:
                break
            header = parser and _read(parser, unit)
            if parser and (not header or isinstance(header, Role)):
                break
            kind = data[start + LENGTH_SIZE : start + LENGTH_SIZE + 1] + unit[:1]
            is_key = bool(syntax.key_slice.match(head))
            found = Candidate(start, min(after, end), count, kind, is_key, after > end, is_smooth)
            found = found._replace(first=header, last=header, parser=parser)
        elif found and length > 2 and (is_first or syntax.later_slice.match(head)):
            header = parser and _read(parser, unit)
            if not _continues(syntax, found, header, unit, bool(is_first)):
                break
            found = found._replace(
                end=min(after, end), units=count, is_cut=after > end, last=header
            )
        else:
            break
        at = after
    return found


def _is_smooth(head: bytes) -> bool:
    """PCM often reads as a length and a header, but its top bytes go smoothly through them."""
    values = memoryview(head).cast("b")
    tops = (values[first::width] for width in (2, 3) for first in range(width))
    return any(
        all(abs(b - a) <= _SMOOTH_STEP for a, b in zip(each, each[2:], strict=False))  # in stereo
        for each in tops
    )


def _read(parser: Parser, unit: bytes) -> Any:
    try:
        return parser.read(unit)
    except (BadSyntax, Unreadable):
        return None


def _continues(
    syntax: SampleSyntax, sample: Candidate, header: Any, unit: bytes, starts_picture: bool
) -> bool:
    if not sample.parser:
        return not starts_picture and unit[:1] == sample.kind[1:]
    if not header or isinstance(header, Role):
        return False
    if not starts_picture:
        return bool(header.picture == sample.last.picture)
    return sample.last.field == sample.first.field and syntax.completes(sample.first, header)
