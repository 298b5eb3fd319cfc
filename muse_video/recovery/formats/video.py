"""Find a video track's codec, headers and size in its samples."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import islice
from typing import NamedTuple

from muse_video.codecs import recognition
from muse_video.codecs.h264.slice_header import read_avcc
from muse_video.codecs.nal_units import join_nal_units
from muse_video.codecs.recognition import VideoCoding
from muse_video.errors import MuseVideoError
from muse_video.inputs.file_bytes import FileBytes
from muse_video.inputs.options import parse_size
from muse_video.inputs.probe import fraction
from muse_video.recovery.case import Case
from muse_video.recovery.formats.trial import decoded, read, strict_decoder
from muse_video.recovery.guessing.h264 import guess_parameter_sets

_KEYS_TRIED = 4  # the first may be damaged
_SAMPLES_FOR_GUESSING = 70
_HIGHEST_RATE = 240  # above it, a header gives the rate of a clock


class NoVideo(MuseVideoError):
    """The samples do not tell how to decode them."""


class VideoFormat(NamedTuple):
    coding: VideoCoding
    extradata: bytes
    size: tuple[int, int]
    rate: Fraction | None
    guessed: list[str]


def keyframes(data: FileBytes, samples: Sequence[range]) -> Iterator[tuple[int, VideoCoding]]:
    """Yield the number of each sample that looks like a keyframe, and its codec."""
    for number in range(len(samples)):
        for sample in read(data, samples[number : number + 1], 1):
            codings = (each for each in recognition.VIDEO_CODINGS if each.is_key(sample))
            yield from ((number, coding) for coding in islice(codings, 1))


def video_format(case: Case, samples: Sequence[range]) -> VideoFormat | None:
    keys = list(islice(keyframes(case.data, samples), _KEYS_TRIED))
    for number, coding in keys:
        if found := _in_band(coding, read(case.data, samples[number:], 1)[0]):
            return found
    size = parse_size(case.options.size) if case.options.size else None
    for number, coding in keys:
        following = read(case.data, samples[number:], _SAMPLES_FOR_GUESSING)
        if found := _guessed(coding, following, size):
            return found
    return None


def no_video(case: Case, tracks: Sequence[Sequence[range]]) -> NoVideo:
    """Say why none of the tracks has a `video_format`."""
    titles = (coding.title for samples in tracks for _, coding in keyframes(case.data, samples))
    if title := next(titles, None):
        cause = f"its {title} video cannot be decoded without it"
    else:
        cause = "no keyframe of a known kind of video is in it"
    return NoVideo(f"{case.name} has lost its header, and {cause}; name a healthy clip with --like")


def _in_band(
    coding: VideoCoding, key: bytes, size: tuple[int, int] | None = None
) -> VideoFormat | None:
    context = strict_decoder(coding.decoder)
    context.width, context.height = size or (0, 0)
    packet = join_nal_units(recognition.nal_units(key)) if recognition.has_lengths(key) else key
    if not (frame := next(decoded(context, [packet]), None)):
        return None
    rate = fraction(context.framerate)
    record = recognition.record_of(coding, key, frame.format)
    usual_rate = rate if rate and 1 <= rate <= _HIGHEST_RATE else None
    return VideoFormat(coding, record, (frame.width, frame.height), usual_rate, [])


def _guessed(
    coding: VideoCoding, samples: Sequence[bytes], size: tuple[int, int] | None
) -> VideoFormat | None:
    if coding is not recognition.H264:  # MPEG-4's decoder needs no more than the size
        return size and _in_band(coding, samples[0], size)
    if not (sets := guess_parameter_sets(list(map(recognition.nal_units, samples)), size)):
        return None
    with_start_codes = join_nal_units(read_avcc(sets.avcc).parameter_sets)
    extradata = sets.avcc if recognition.has_lengths(samples[0]) else with_start_codes
    guessed = [f"{coding.title}'s parameter sets", *sets.unsure]
    if not size:
        guessed.append("the size ({}x{})".format(*sets.size))
    return VideoFormat(coding, extradata, sets.size, sets.rate, guessed)
