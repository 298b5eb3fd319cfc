"""Choose a video among the streams of a network, with its sound, or say why there is none."""

import logging
import re
from collections.abc import Sequence
from ipaddress import ip_address
from itertools import product
from pathlib import Path
from typing import NamedTuple

from muse_video.errors import MuseVideoError
from muse_video.inputs.datagram import Flow
from muse_video.inputs.rtp.payload_format import PayloadFormats
from muse_video.inputs.rtp.sound_payloads import sound_coding
from muse_video.inputs.rtp.stream import NetworkStream

_log = logging.getLogger(__name__)
_LISTED = 8  # streams
_FEWEST_PACKETS = 10  # of a stream that is worth a mention
_COMFORT_NOISE = 13  # a payload type (RFC 3389)
_PMT = re.compile(rb"\x47[\x40-\x5f].[\x10-\x1f]\x00\x02(.{182})", re.DOTALL)


class Selection(NamedTuple):
    video: NetworkStream
    sounds: list[NetworkStream]
    took_number: bool  # `--video` has chosen among streams, and so not among programmes


def select(path: Path, streams: Sequence[NetworkStream], wanted: int | None) -> Selection:
    """Some of `streams` must have video. Those that are left out are listed in warnings.

    Unless one is `wanted`, a video goes on with those that its sender sent after a restart.
    """
    videos = [stream for stream in streams if stream.has_video]
    took_number = len(videos) > 1 or not videos[0].is_transport_stream
    if wanted is None or not took_number:
        parts = max(_runs(videos), key=lambda run: sum(stream.tally.size for stream in run))
    elif 0 <= wanted < len(videos):
        parts = [videos[wanted]]
    else:
        raise MuseVideoError(f"{path} has no video {wanted}; it has 0 to {len(videos) - 1}")
    video = _joined(parts)
    if video.payload and (feature := _unsupported(video, [video.payload])):
        raise MuseVideoError(f"{path}: its video uses {feature}, which cannot be read")
    unused = [(number, other) for number, other in enumerate(videos) if other not in parts]
    for number, other in unused[:_LISTED]:
        _log.warning("%s also has %s; --video %d takes that", path.name, other, number)
    if len(unused) > _LISTED:
        _log.warning("%s has %d video streams in all", path.name, len(videos))
    return Selection(video, _sounds(path, streams, parts), took_number)


def _sounds(
    path: Path, streams: Sequence[NetworkStream], parts: Sequence[NetworkStream]
) -> list[NetworkStream]:
    """Return those of the video's `parts`, and name any other that no video would take."""
    videos = [stream for stream in streams if stream.has_video]
    own, left_out = [], []
    for stream in (each for each in streams if not each.has_video):
        video = _video_of(stream, videos)
        if video and video not in parts:
            continue
        if video and not video.is_transport_stream and _is_readable_sound(stream):
            own.append(stream)
        elif _may_be_sound(stream, videos):
            left_out.append(stream)
    for other in left_out[:_LISTED]:
        advice = "" if other.description else "; if it is sound, describe it with --sdp"
        _log.warning("%s: an RTP stream is left out (%s)%s", path.name, other, advice)
    return [_joined(run) for run in _runs(own)]


def _runs(streams: Sequence[NetworkStream]) -> list[list[NetworkStream]]:
    """Group the streams that are one, but for their sender's restarts."""
    runs: list[list[NetworkStream]] = []
    for stream in streams:
        if run := next((run for run in runs if _succeeds(run[-1], stream)), None):
            run.append(stream)
        else:
            runs.append([stream])
    return runs


def _succeeds(earlier: NetworkStream, later: NetworkStream) -> bool:
    def kind(stream: NetworkStream) -> object:
        return stream.id.payload_type, stream.syntax, stream.description

    def routes(stream: NetworkStream) -> set[object]:
        flows = stream.id.flow, *stream.other_paths
        return {(flow.source.host, flow.destination, flow.channel) for flow in flows}

    if earlier.tally.overlaps(later.tally) or kind(earlier) != kind(later):
        return False
    tables = _pmts(earlier), _pmts(later)
    has_same_tracks = not all(tables) or bool(tables[0] & tables[1])
    return has_same_tracks and bool(routes(earlier) & routes(later))


def _pmts(stream: NetworkStream) -> set[bytes]:
    sample = stream.tally.first if stream.is_transport_stream else []
    return set(_PMT.findall(b"".join(datagram.data for datagram in sample)))


def _joined(run: Sequence[NetworkStream]) -> NetworkStream:
    first, *later = run
    tally = sum((stream.tally for stream in later), first.tally)
    red = next((stream.red for stream in run if stream.red), None)
    return first._replace(tally=tally, red=red, successors=[stream.id for stream in later])


def why_no_video(streams: Sequence[NetworkStream], formats: PayloadFormats) -> str | None:
    """Return what completes "it holds", if there are streams and none has video."""
    others = [s for s in streams if not (s.description and s.description.media == "audio")]
    if not others:
        return "sound but no video" if streams else None
    largest = max(others, key=lambda stream: stream.tally.size)
    if feature := _unsupported(largest, formats):
        return f"video that uses {feature}, which cannot be read"
    if largest.looks_encrypted:
        return f"encrypted RTP (SRTP), which must be decrypted first ({largest})"
    names = ", ".join(each.encoding for each in formats)
    return f"RTP that cannot be read ({largest}); {names} and transport streams can be"


def _unsupported(stream: NetworkStream, formats: PayloadFormats) -> str | None:
    for payload in formats:
        if stream.description and stream.description.encoding == payload.encoding:
            return payload.unsupported(stream.description)
    return None


def _video_of(stream: NetworkStream, videos: Sequence[NetworkStream]) -> NetworkStream | None:
    """Return the nearest of the videos from the same host, to the same host or to a group."""
    flows = stream.id.flow, *stream.other_paths
    distances = [
        (not video.tally.overlaps(stream.tally), distance, -video.tally.size, index)
        for index, video in enumerate(videos)
        for one, other in product(flows, (video.id.flow, *video.other_paths))
        if (distance := _distance(one, other))
    ]
    return videos[min(distances)[-1]] if distances else None


def _distance(one: Flow, other: Flow) -> tuple[int, int] | None:
    """Return how far apart the addresses are, and the ports."""
    first, second = (ip_address(flow.destination.host) for flow in (one, other))
    are_groups = first.is_multicast and second.is_multicast
    if one.source.host != other.source.host or not (first == second or are_groups):
        return None
    ports = one.destination.port - other.destination.port, one.source.port - other.source.port
    return abs(int(first) - int(second)), sum(map(abs, ports))


def _is_readable_sound(stream: NetworkStream) -> bool:
    description = stream.description
    if not description or (description.is_secure and stream.looks_encrypted):
        return False
    return sound_coding(description) is not None


def _may_be_sound(stream: NetworkStream, videos: Sequence[NetworkStream]) -> bool:
    """What shares a video's SSRC is error correction of some kind."""
    is_described_otherwise = stream.description and stream.description.media != "audio"
    if is_described_otherwise or stream.id.payload_type == _COMFORT_NOISE:
        return False
    is_own = all(stream.id.ssrc != video.id.ssrc for video in videos)
    return is_own and stream.tally.packets >= _FEWEST_PACKETS
