"""Check that a healthy clip describes the samples of a broken one."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path

import av
from av.stream import Stream

from muse_video.errors import MuseVideoError
from muse_video.inputs import probe
from muse_video.inputs.byte_stream import ByteStream
from muse_video.inputs.options import InputOptions
from muse_video.recovery.case import Case
from muse_video.recovery.formats.sound import FRAMES_TRIED, sound_formats
from muse_video.recovery.formats.trial import decoded, read, strict_decoder
from muse_video.recovery.formats.video import keyframes

_PICTURES_TRIED, _KEYS_TRIED = 8, 3


@contextmanager
def healthy_clip(path: Path) -> Iterator[tuple[Case, Sequence[Stream]]]:
    """Yield its bytes, and its streams in the order of its header."""
    probe.check_input(path, InputOptions())
    with ExitStack() as cleanup:
        stream = ByteStream(path, cleanup)
        if stream.feed:
            raise MuseVideoError(f"{path}: the healthy clip must be a file, not a pipe")
        head = stream.peek(probe.HEAD_BYTES)
        container = cleanup.enter_context(probe.open_container(stream, head, InputOptions()))
        yield Case(stream.anywhere(), path), list(container.streams)


def misfit(case: Case, cause: str) -> MuseVideoError:
    return MuseVideoError(f"{case.options.like} does not fit {case.name}: {cause}")


def check_fit(
    case: Case, streams: Mapping[int, Stream], samples: Mapping[int, Sequence[range]]
) -> None:
    """Both are by the container's number for a track."""
    for number, found in samples.items():
        if number not in streams:
            raise misfit(case, f"it has no track {number}")
        context = streams[number].codec_context
        if isinstance(context, av.VideoCodecContext) and not _video_fits(case, context, found):
            raise misfit(case, "its video is coded differently")
        if isinstance(context, av.AudioCodecContext) and not _sound_fits(case, context, found):
            raise misfit(case, "its sound is coded differently")


def _video_fits(case: Case, good: av.VideoCodecContext, samples: Sequence[range]) -> bool:
    starts = [number for number, _ in islice(keyframes(case.data, samples), _KEYS_TRIED)]
    for start in starts or [0]:
        context = strict_decoder(good.name, good.extradata or b"")
        context.width, context.height = good.width, good.height
        context.bits_per_coded_sample = good.bits_per_coded_sample
        tried = read(case.data, samples[start:], _PICTURES_TRIED)
        sizes = [(frame.width, frame.height) for frame in decoded(context, tried)]
        # An open GOP's leading pictures do not come out.
        if sizes.count((good.width, good.height)) > len(tried) / 2:
            return True
    return False


def _sound_fits(case: Case, good: av.AudioCodecContext, samples: Sequence[range]) -> bool:
    frames = read(case.data, samples, FRAMES_TRIED)
    formats = sound_formats(frames)
    if formats and not formats[0].bits:  # the decoder of PCM would take anything
        rates = {each.sample_rate for each in formats}
        has_sbr = formats[0].codec == "aac" and good.sample_rate / 2 in rates
        return good.name.startswith(formats[0].codec) and (good.sample_rate in rates or has_sbr)
    if formats:
        return good.name.startswith("pcm")
    context = strict_decoder(good.name, good.extradata or b"")
    context.sample_rate, context.layout = good.sample_rate, good.layout
    # Codecs that need more of the header than this do not open, and cannot be judged.
    return sum(1 for _ in decoded(context, frames)) >= len(frames) / 2 or not context.is_open
