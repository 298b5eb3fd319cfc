"""Repair one segment: decode and conceal, schedule, revise, and in a splice, encode."""

from collections import deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from itertools import chain, starmap

from muse_video.codecs.access_unit import AccessUnit
from muse_video.codecs.known import codec_named
from muse_video.concealers.guard import Guarded
from muse_video.decoding.picture import NEVER_DECODED, DecodedPicture
from muse_video.decoding.plain import FLAGGED, decode_inspected, decode_plain
from muse_video.decoding.presentation import Presentation
from muse_video.findings import Loss
from muse_video.repairing.loop import DecodingLoop
from muse_video.repairing.pending import Masks, marked, with_pending_concealed
from muse_video.repairing.revising import revised
from muse_video.repairing.scheduler import Scheduler
from muse_video.repairing.segment import Segment
from muse_video.repairing.splice.splicer import SpliceOptions, Splicer
from muse_video.repairing.windowing import in_windows
from muse_video.support.iterators import drained, in_background

_DECODED_AHEAD = 8  # revising comes in bursts, through which decoding should go on
_REVISED_AHEAD = 3


@dataclass(frozen=True)
class DecodeOptions:
    """What is wanted of a stream.

    Attributes:
        samples: Those of every picture. Otherwise only the first has any, which is faster.
        quick: Without `samples`, decode only where the container or the headers show damage.
        splice: Each picture also brings packets for an output that copies what is intact.
    """

    samples: bool = True
    quick: bool = False
    splice: SpliceOptions | None = None


@dataclass(frozen=True)
class Settings:
    """Without masks, and with a concealer that has a spec, they can be pickled."""

    concealer: Guarded
    options: DecodeOptions = DecodeOptions()
    presentation: Presentation = field(default_factory=Presentation)
    masks: Masks | None = None


def repair_segment(segment: Segment, settings: Settings) -> Iterator[DecodedPicture | Loss]:
    """Yield the segment's own pictures in display order, and what is lost of them.

    Nothing but the arguments affects the result.
    """
    options, losses = settings.options, deque[Loss]()
    splicer = Splicer(segment, options.splice) if options.splice else None
    units = splicer.read() if splicer else chain(segment.lead_in, segment.units, segment.lead_out)
    with closing(_pictures(segment, units, settings, losses)) as repaired:
        pictures = splicer.run(repaired) if splicer else repaired
        for picture in pictures:
            yield from drained(losses)
            is_first = not (segment.start or picture.frame.index)  # an output takes tags from it
            if not picture.unit.is_context:
                yield picture if options.samples or is_first else picture.without_samples()
    yield from losses


def _pictures(
    segment: Segment, units: Iterable[AccessUnit], settings: Settings, losses: deque[Loss]
) -> Generator[DecodedPicture, None, None]:
    if segment.intact and not settings.options.samples:
        yield from segment.intact
        return
    with closing(settings.concealer.renewed()) as concealer:
        if concealer.windows:  # it comes after decoding, which cannot go on without concealment
            in_loop = Guarded("auto", lookahead=0)
            in_loop.traced = True
            pictures = _concealed(segment, units, in_loop, replace(settings, masks=None), losses)
            pictures = in_background(pictures, _REVISED_AHEAD)
            pictures = in_windows(pictures, concealer, settings.masks)
        else:
            pictures = _concealed(segment, units, concealer, settings, losses)
        if settings.options.splice:  # so that the encoder works beside the concealer
            pictures = in_background(pictures, _REVISED_AHEAD)
        for picture in pictures:
            seconds = concealer.take_seconds(picture.frame)
            yield replace(picture, seconds=seconds) if seconds else picture


def _concealed(
    segment: Segment,
    units: Iterable[AccessUnit],
    concealer: Guarded,
    settings: Settings,
    losses: deque[Loss],
) -> Iterator[DecodedPicture]:
    video, codec = segment.video, codec_named(segment.video.codec)
    if not (probed := segment.probed_decoder):
        loop = DecodingLoop(segment, concealer, settings.presentation.display, losses.append)
        pictures = loop.run(units)
    elif concealer.uses_decoder or codec.tapped:
        pictures = decode_plain(probed, units)
    else:
        pictures = decode_inspected(probed, codec, video, units)
    pictures = Scheduler(video, unparsed=concealer.uses_decoder).arrange(pictures, segment.start)
    pictures = map(settings.presentation.apply, pictures)
    if settings.masks:
        pictures = starmap(marked, settings.masks(pictures))
    pictures = with_pending_concealed(pictures, concealer, video.latency)
    if concealer.lookahead and (reviser := concealer.second_instance()):
        pictures = revised(in_background(pictures, _DECODED_AHEAD), reviser)
    elif concealer.lookahead:
        pictures = revised(pictures, concealer)
    if not (concealer.uses_decoder or codec.counts_pictures):
        pictures = _doubting_references(pictures)
    return pictures


def _doubting_references(pictures: Iterable[DecodedPicture]) -> Iterator[DecodedPicture]:
    """Mark what follows a missing picture that may have been a reference, and change nothing."""
    in_doubt = False
    for picture in pictures:
        frame = picture.frame
        spoils = frame.coded_index == NEVER_DECODED or frame.cause == FLAGGED
        in_doubt = spoils or (in_doubt and not frame.keyframe)
        yield picture.with_frame(inherited=True) if in_doubt and not frame.cause else picture
