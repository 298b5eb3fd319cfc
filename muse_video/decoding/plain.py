"""Decode without the tap: as any player does, or with what the codec can tell of the damage."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import count

import av
import numpy as np
from av.video.codeccontext import VideoCodecContext

from muse_video.codecs.access_unit import AccessUnit
from muse_video.codecs.codec import Codec, Inspection
from muse_video.decoding.picture import DecodedPicture
from muse_video.decoding.planes import buffer_of, to_planar
from muse_video.decoding.trial import partly_decoded, strict_decoder
from muse_video.frame import MAX_PIXELS, Planes
from muse_video.inputs.video_track import VideoTrack
from muse_video.packet import to_av_packet

FLAGGED, REJECTED = "flagged by the decoder", "rejected by the decoder"
_MAX_WAITING, _MAX_REORDERED = 64, 16

# A unit, and its frame. Without one, the unit was rejected.
_Output = tuple[Inspection, av.VideoFrame | None]


def decode_plain(
    probed: VideoCodecContext, units: Iterable[AccessUnit]
) -> Iterator[DecodedPicture]:
    """Give FFmpeg's own concealment and no masks. All the time counts as concealing."""
    indices, start = count(), time.perf_counter()
    for found, output in _outputs(_prepared(probed), map(Inspection, units)):
        if output and not found.unit.timestamps.discard:
            picture = _picture(found, output, next(indices))
            yield replace(picture, seconds=time.perf_counter() - start)
            start = time.perf_counter()


def decode_inspected(
    probed: VideoCodecContext, codec: Codec, video: VideoTrack, units: Iterable[AccessUnit]
) -> Iterator[DecodedPicture]:
    """Give every picture, with its mask. What is lost is left pending."""
    context = _prepared(probed)
    # Only a picture that stands alone can be decoded again, if this makes the decoder refuse it.
    strict = context.codec.intra_only and (codec.decoder_locates or not codec.inspected)
    if strict:
        context.options["err_detect"] = "explode"
    inspections = codec.inspect(units, video, partial(strict_decoder, codec, video))
    last: DecodedPicture | None = None
    rejected: list[Inspection] = []
    indices = count()
    for found, output in _outputs(context, inspections):
        if found.unit.timestamps.discard:
            continue
        is_refused = strict and not found.unit.missing and (not output or output.is_corrupt)
        depth = context.bits_per_coded_sample
        if is_refused and (partly := partly_decoded(codec, video, depth, found.unit.data)):
            lenient, lost = partly
            found = found._replace(cause=found.cause or FLAGGED, lost=lost)
            output = output or lenient
        if not output:
            if last or rejected or found.unit.intra:
                rejected.append(found)
            continue
        picture = _picture(found, output, next(indices))
        yield from _placeholders(last or picture, [r for r in rejected if not _is_later(r, found)])
        rejected = [each for each in rejected if _is_later(each, found)]
        yield (last := picture)
    if last:
        yield from _placeholders(last, rejected)


def _prepared(context: VideoCodecContext) -> VideoCodecContext:
    context.thread_count = 1  # slice threads turn FFmpeg's concealment off
    context.options = {"max_pixels": str(MAX_PIXELS)}
    return context


def _picture(found: Inspection, output: av.VideoFrame, coded_index: int) -> DecodedPicture:
    picture = DecodedPicture.from_output(found.unit, output).with_frame(
        cause=found.cause or (FLAGGED if output.is_corrupt else None),
        keyframe=output.key_frame,
        reference=False,
        coded_index=coded_index,
    )
    if found.lost is None or found.lost.shape != picture.frame.lost.shape:
        return picture
    unit = replace(found.unit, interlaced=found.unit.interlaced or output.interlaced_frame)
    return replace(picture.with_frame(lost=found.lost), unit=unit, pending=True)


def _placeholders(like: DecodedPicture, rejected: list[Inspection]) -> Iterator[DecodedPicture]:
    for found in sorted(rejected, key=lambda each: each.unit.timestamps.pts or 0):
        unit = replace(found.unit, missing=True)
        yield like.placeholder(unit).with_frame(cause=found.cause or REJECTED)


def _is_later(one: Inspection, other: Inspection) -> bool:
    """With B pictures, a rejected one may be due after some that were decoded later."""
    mine, theirs = one.unit.timestamps.pts, other.unit.timestamps.pts
    if mine is None or theirs is None:
        return one.unit.number > other.unit.number
    return mine > theirs and other.unit.number - one.unit.number < _MAX_REORDERED


def _outputs(context: VideoCodecContext, inspections: Iterable[Inspection]) -> Iterator[_Output]:
    waiting: dict[int | None, Inspection] = {}
    unknown, failed = Inspection(AccessUnit()), False
    for found in inspections:
        unit = found.unit
        repainted = found.repainted and _decode(context, replace(unit, data=found.repainted))
        outputs = None if unit.missing else _decode(context, unit)
        if repainted and outputs:
            lost = _planes(repainted[0])[0] != _planes(outputs[0])[0]
            found = found._replace(lost=lost) if np.any(lost) else Inspection(unit)
        if outputs is None:
            yield found, None
        else:
            unit = replace(unit, after_gap=unit.after_gap or failed)
            waiting[unit.number] = found._replace(unit=unit)
        waiting.pop(unit.number - _MAX_WAITING, None)
        failed = outputs is None
        yield from ((waiting.pop(output.pts, unknown), output) for output in outputs or ())
    for output in _decode(context, None) or ():
        yield waiting.pop(output.pts, unknown), output


def _planes(output: av.VideoFrame) -> Planes:
    return buffer_of(to_planar(output)).planes


def _decode(context: VideoCodecContext, unit: AccessUnit | None) -> list[av.VideoFrame] | None:
    packet = None
    if unit:
        packet = to_av_packet(unit.data, unit.side_data)
        packet.pts, packet.is_keyframe = unit.number, unit.intra
    try:
        return context.decode(packet)
    except av.FFmpegError:
        return None
