"""Join decoding, masks and a concealer into a stream of repaired pictures."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np

from muse_video.codecs.known import PAYLOAD_FORMATS, codec_named
from muse_video.concealers.guard import Guarded, blanked
from muse_video.decoding.picture import NEVER_DECODED, DecodedPicture
from muse_video.decoding.plain import FLAGGED, decode_plain
from muse_video.decoding.presentation import presented, probed_display
from muse_video.errors import MuseVideoError
from muse_video.frame import Neighbour
from muse_video.inputs.byte_stream import Input
from muse_video.inputs.latency import NEIGHBOURS, Latency
from muse_video.inputs.options import InputOptions
from muse_video.inputs.source import Source
from muse_video.inputs.udp import Listener
from muse_video.repairing.reading import EVERY_SAMPLE, Demand, decode
from muse_video.repairing.revising import revised
from muse_video.repairing.windowing import in_windows
from muse_video.support.iterators import in_background
from muse_video.timing.timeline import Timeline

MARKED = "marked as lost"
_QUEUED_PICTURES = 3
_DECODED_AHEAD = 8  # revising comes in bursts, through which decoding should go on

Masks = Callable[[Iterable[DecodedPicture]], Iterator[tuple[DecodedPicture, np.ndarray]]]


def open_source(
    source: Input | Listener, options: InputOptions | None = None, latency: Latency | None = None
) -> Source:
    """Open an input, with the codecs' payload formats in case it holds RTP."""
    return Source(source, options, PAYLOAD_FORMATS, latency)


def repaired(
    source: Source,
    concealer: Guarded,
    timeline: Timeline,
    masks: Masks | None = None,
    demand: Demand = EVERY_SAMPLE,
) -> Generator[DecodedPicture, None, None]:
    """Yield the file's pictures in display order, concealed. `masks` marks further loss."""
    if concealer.windows:
        return _repaired_as_clip(source, concealer, timeline, masks, demand)
    if masks or source.options.pixel_format:
        demand = demand._replace(samples=True)
    concealer.display = probed = probed_display(source)
    if not concealer.concealer.uses_decoder:
        pictures = decode(source, concealer, demand)
    elif masks:
        raise MuseVideoError(f"{concealer.name} conceals only damage in a bitstream, not masks")
    else:  # FFmpeg does not separate concealing from decoding, so all of that counts
        pictures = concealer.stopwatch.over(decode_plain(source), lambda picture: picture.frame)
    pictures = timeline.arrange(pictures, unparsed=concealer.concealer.uses_decoder)
    pictures = (presented(picture, source, probed) for picture in _at_least_one(pictures, source))
    pictures = _conceal_pending(_with_pending(pictures, masks), concealer, source.latency)
    # Decoding also must stay off the main thread, where Ctrl-C could land inside the buffer tap.
    if concealer.revises:
        pictures = revised(in_background(pictures, _DECODED_AHEAD), concealer)
    if not (concealer.concealer.uses_decoder or codec_named(source.video.codec).counts_pictures):
        pictures = _doubting_references(pictures)
    return in_background(pictures, _QUEUED_PICTURES)


def _repaired_as_clip(
    source: Source, concealer: Guarded, timeline: Timeline, masks: Masks | None, demand: Demand
) -> Generator[DecodedPicture, None, None]:
    """A clip concealer comes after decoding, which cannot go on without concealment of its own."""
    assert concealer.windows
    in_loop = Guarded("auto", lookahead=0)
    in_loop.concealer.traced = True
    with closing(repaired(source, in_loop, timeline, None, demand._replace(samples=True))) as first:
        pictures = (_hiding(*pair) for pair in masks(first)) if masks else first
        yield from in_windows(pictures, concealer, concealer.windows)


def _hiding(picture: DecodedPicture, marked: np.ndarray) -> DecodedPicture:
    if not marked.any():
        return picture
    frame = picture.frame
    planes = blanked(replace(frame, lost=marked)).planes
    return picture.with_frame(planes=planes, lost=frame.lost | marked, cause=frame.cause or MARKED)


def _doubting_references(pictures: Iterable[DecodedPicture]) -> Iterator[DecodedPicture]:
    """Mark what follows a missing picture that may have been a reference, and change nothing."""
    in_doubt = False
    for picture in pictures:
        frame = picture.frame
        spoils = frame.coded_index == NEVER_DECODED or frame.cause == FLAGGED
        in_doubt = spoils or (in_doubt and not frame.keyframe)
        yield picture.with_frame(inherited=True) if in_doubt and not frame.cause else picture


def _at_least_one(pictures: Iterable[DecodedPicture], source: Source) -> Iterator[DecodedPicture]:
    picture = None
    for picture in pictures:
        yield picture
    if picture is None:
        raise MuseVideoError(f"{source.path} holds no picture that can be decoded")


def _with_pending(
    pictures: Iterable[DecodedPicture], masks: Masks | None
) -> Iterator[tuple[DecodedPicture, bool]]:
    """Yield each picture, and whether it has lost samples that are still to be concealed."""
    for picture, lost in masks(pictures) if masks else ((each, None) for each in pictures):
        frame = picture.frame
        if lost is None or not lost.any():
            yield picture, picture.pending or frame.coded_index == NEVER_DECODED
            continue
        spreads = frame.reference and bool(frame.cause)  # marked loss does not
        cause = frame.cause or MARKED
        yield picture.with_frame(lost=frame.lost | lost, cause=cause, reference=spreads), True


def _waiting_since(item: tuple[DecodedPicture, bool]) -> float:
    """Only a picture that is still to be concealed waits for later ones."""
    picture, pending = item
    return picture.unit.arrival if pending else 0.0


def _conceal_pending(
    pictures: Iterable[tuple[DecodedPicture, bool]], concealer: Guarded, latency: Latency
) -> Iterator[DecodedPicture]:
    """Conceal, in display order, what no later picture is predicted from."""
    past: deque[tuple[DecodedPicture, bool]] = deque(maxlen=concealer.concealer.past)
    ahead = latency.look_ahead(pictures, concealer.concealer.future, NEIGHBOURS, _waiting_since)
    for (picture, pending), upcoming in ahead:
        if pending:
            neighbours = [
                Neighbour(
                    other.restored().frame,
                    other.frame.index - picture.frame.index,
                    not also_pending,
                )
                for other, also_pending in (*past, *upcoming)
                if other.resembles(picture) and not (also_pending and other.frame.lost.all())
            ]
            planes = concealer.fill(picture.frame, neighbours)
            picture = picture.with_frame(planes=tuple(planes))
        past.append((picture, False))
        yield picture
