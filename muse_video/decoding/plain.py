"""Decode as any player does, with FFmpeg's own concealment and no masks."""

import time
from collections.abc import Iterator
from dataclasses import replace

import av

from muse_video.media.picture import Picture, intact_frame, to_planar
from muse_video.media.source import MAX_PIXELS, Source, read_packets

FLAGGED = "flagged by the decoder"


def decode_plain(source: Source, timed: bool = False) -> Iterator[Picture]:
    """`timed` counts all decoding as concealment, since FFmpeg does not separate the two."""
    with source.open() as container:
        stream = container.streams[source.index]
        context = stream.codec_context
        context.thread_count = 1  # slice threads turn FFmpeg's concealment off
        context.options = {"max_pixels": str(MAX_PIXELS)}
        stamped = source.has_timestamps and not (source.format == "avi" and source.reorder_depth)
        failed, serial = False, 0
        for packet in _then_flush(read_packets(container, [stream])):
            start = time.perf_counter()
            try:
                frames = context.decode(packet)  # type: ignore[attr-defined]
            except av.FFmpegError:
                failed = True
                continue
            failed |= packet is not None and packet.is_corrupt
            seconds = time.perf_counter() - start
            for decoded in frames:
                planar = to_planar(decoded)
                frame = replace(
                    intact_frame(planar),
                    cause=FLAGGED if decoded.is_corrupt else None,
                    keyframe=decoded.key_frame,
                    coded_index=serial,
                )
                yield Picture(
                    frame,
                    planar,
                    decoded.pts * source.time_base if stamped and decoded.pts is not None else None,
                    interlaced=source.interlaced,
                    near_gap=failed,
                    drained=packet is None,
                    seconds=seconds / len(frames) if timed else 0.0,
                )
                failed, serial = False, serial + 1


def _then_flush(packets: Iterator[av.Packet]) -> Iterator[av.Packet | None]:
    yield from packets
    yield None
