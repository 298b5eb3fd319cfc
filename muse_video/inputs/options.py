"""What a file cannot say about itself, from the user or from its name."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

import av

from muse_video.errors import MuseVideoError
from muse_video.frame import MAX_PIXELS

Copies = str | Path | Iterable[str | Path] | None

DEFAULT_RATE = Fraction(25)
_MAX_SIDE = 32000  # OpenCV counts rows and columns in 16 bits
_CHROMA = "400|420|422|444"
_SIZE_AND_RATE = rf"(\d+x\d+)(?:[_@-](?!{_CHROMA})(\d+(?:\.\d+)?)(?:fps|hz)?(?![\da-z]))?"
_RAW_LAYOUT = r"(yuvj?a?4|gray|gbra?p|nv\d\d|p[024]1[026]|yuyv|uyvy).*"


@dataclass(frozen=True)
class InputOptions:
    """What a file cannot say about itself.

    Attributes:
        size: "WIDTHxHEIGHT" of a raw .yuv file, or of a recording that has lost its header.
        pixel_format: The layout of a raw .yuv file, by default the one in its name or "yuv420p".
            Other files are converted to it.
        rate: Frames a second, for a file without timestamps.
        video: Which video stream to take, from 0. The default is the largest picture.
        sequence: A folder of numbered images is one clip.
        sdp: A file that describes the RTP streams of a packet capture or a socket.
        like: A healthy clip from the same camera, for a file that has lost its index or header.
        merge: Other copies of the recording, from which to take what the file has lost.
    """

    size: str | None = None
    pixel_format: str | None = None
    rate: str | None = None
    video: int | None = None
    sequence: bool = False
    sdp: str | Path | None = None
    like: str | Path | None = None
    merge: tuple[str | Path, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "merge", _as_tuple(self.merge))
        try:
            av.VideoFormat(self.pixel_format or "yuv420p")
        except ValueError:
            raise MuseVideoError(f"unknown pixel format {self.pixel_format!r}") from None


def with_arguments(
    options: InputOptions | None,
    sequence: bool,
    like: str | Path | None = None,
    merge: Copies = (),
) -> InputOptions:
    """Add the options that functions also take as arguments of their own."""
    options = options or InputOptions()
    sequence, like = sequence or options.sequence, like or options.like
    return replace(options, sequence=sequence, like=like, merge=options.merge + _as_tuple(merge))


def _as_tuple(copies: Copies) -> tuple[str | Path, ...]:
    return (copies,) if isinstance(copies, str | Path) else tuple(copies or ())


def raw_video_options(path: Path, options: InputOptions) -> dict[str, str]:
    """Return the demuxer's options for a .yuv file."""
    named = re.search(_SIZE_AND_RATE, path.stem.lower())
    size = options.size or (named and named[1])
    if not size or not (sides := re.fullmatch(r"([1-9]\d*)x([1-9]\d*)", size)):
        raise MuseVideoError(f"{path} is raw video: give its size, as in --size 352x288")
    width, height = int(sides[1]), int(sides[2])
    check_size(path, width, height)
    layout = options.pixel_format or _named_layout(path)
    components = av.VideoFormat(layout, width, height).components
    frame_bytes = sum(c.width * c.height * -(-c.bits // 8) for c in components)
    if path.is_file() and path.stat().st_size % frame_bytes:
        raise MuseVideoError(
            f"{path} is not a whole number of {size} {layout} frames; "
            "check --size and --pixel-format"
        )
    rate = parse_rate(options.rate or (named and named[2]) or str(DEFAULT_RATE))
    return {"video_size": size, "pixel_format": layout, "framerate": str(rate)}


def _named_layout(path: Path) -> str:
    """Read FFmpeg's name, as in x_yuv420p10le, or the test sequences' form, as in x_10bit_422."""
    words = re.split(r"[^a-z\d]+", path.stem.lower())
    for word in words:
        with suppress(ValueError):
            if re.fullmatch(_RAW_LAYOUT, word):
                return av.VideoFormat(word).name

    def first(pattern: str, default: str) -> str:
        return next((found[1] for w in words if (found := re.fullmatch(pattern, w))), default)

    # A bare number counts only after the size, since before it, it may be the clip's.
    words = words[next((n for n, w in enumerate(words) if re.search(r"\dx\d", w)), 0) :]
    chroma = first(rf"(?:yuv|[ip])?({_CHROMA})p?", "420")
    bits = first(r"(10|12|14|16)b(?:its?)?", "")
    return ("gray" if chroma == "400" else f"yuv{chroma}p") + (f"{bits}le" if bits else "")


def parse_rate(text: str) -> Fraction:
    try:
        if (rate := Fraction(text).limit_denominator(100_000)) > 0:
            return rate
    except (ValueError, ZeroDivisionError):
        pass
    raise MuseVideoError(f"{text!r} is not a frame rate, such as 25 or 30000/1001")


def parse_size(text: str) -> tuple[int, int]:
    if not (sides := re.fullmatch(r"([1-9]\d*)x([1-9]\d*)", text)):
        raise MuseVideoError(f"{text!r} is not a size, such as 1920x1080")
    check_size(Path("--size"), int(sides[1]), int(sides[2]))
    return int(sides[1]), int(sides[2])


def is_within_limits(width: int, height: int) -> bool:
    return width * height <= MAX_PIXELS and max(width, height) <= _MAX_SIDE


def check_size(path: Path, width: int, height: int) -> None:
    if width * height > MAX_PIXELS:
        raise MuseVideoError(f"{path}: {width}x{height} is above the limit of 8192x8192 samples")
    if max(width, height) > _MAX_SIDE:
        raise MuseVideoError(f"{path}: {width}x{height} is above the limit of {_MAX_SIDE} a side")
