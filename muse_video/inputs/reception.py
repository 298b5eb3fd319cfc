"""Open what came over a network, from a capture or from a socket."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import TypeVar

from muse_video.errors import MuseVideoError
from muse_video.findings import ENDS_EARLY, Finding, Loss
from muse_video.inputs.byte_stream import ByteStream
from muse_video.inputs.datagram import Address, Datagram
from muse_video.inputs.demuxer import Demuxer
from muse_video.inputs.latency import Latency
from muse_video.inputs.mpegts.demuxer import TransportDemuxer
from muse_video.inputs.options import InputOptions
from muse_video.inputs.probe import gather
from muse_video.inputs.rtp.demuxer import RtpDemuxer
from muse_video.inputs.rtp.mp2t import transport_blocks
from muse_video.inputs.rtp.payload_format import PayloadFormats
from muse_video.inputs.rtp.recognition import after_garbage
from muse_video.inputs.rtp.sdp import read_sdp
from muse_video.inputs.rtp.selection import Selection, select, why_no_video
from muse_video.inputs.rtp.sequencing import Sequencer
from muse_video.inputs.rtp.session import session_packets
from muse_video.inputs.rtp.survey import Survey
from muse_video.inputs.udp import Listener
from muse_video.verdict import count

Item = TypeVar("Item")

_log = logging.getLogger(__name__)
_NOTHING_KNOWN = "no RTP and no transport stream"


def from_capture(
    stream: ByteStream, options: InputOptions, formats: PayloadFormats, latency: Latency
) -> Demuxer:
    """A file is surveyed to its end and then read again. A pipe is judged by its start."""
    from muse_video.inputs.capture.traffic import Traffic  # dpkt is slow to import

    path, traffic, survey = stream.path, Traffic(stream.read), _new_survey(options, formats)
    if stream.feed:
        stream.commit()
        rest = iter(traffic)
        datagrams: Iterator[Datagram] = chain(_head(rest, survey, latency.probe_patience), rest)
    else:
        for datagram in traffic:
            survey.add(datagram)
        stream.rewind()
        datagrams = iter(Traffic(stream.read))
    streams = survey.streams()
    if not any(each.has_video for each in streams):
        raise MuseVideoError(f"{path} {traffic.why_empty(why_no_video(streams, formats))}")
    selection = select(path, streams, options.video)
    if (tally := selection.video.tally).truncated > tally.packets / 2:
        raise MuseVideoError(f"{path} {traffic.truncation}")

    findings: list[Finding] = []

    def read() -> Iterator[Datagram]:
        yield from datagrams
        if tally.truncated and traffic.snapshot_length:
            _log.warning("%s %s", path.name, traffic.truncation)
        if traffic.fault:
            _log.warning("the capture %s is %s", path.name, traffic.fault)
            findings.append(Loss(ENDS_EARLY, None, 0))

    return _demuxer(path, selection, survey, read(), options, latency, findings)


def from_socket(
    listener: Listener, options: InputOptions, formats: PayloadFormats, latency: Latency
) -> Demuxer:
    """Wait for a video, for as long as the listener is not stopped."""
    path, survey = listener.path, _new_survey(options, formats, listener.addresses)

    def explain() -> None:
        reason = why_no_video(survey.streams(), formats)
        _log.warning("%s receives %s; still listening", path, reason or _NOTHING_KNOWN)

    rest = listener.datagrams()
    head = _head(rest, survey, latency.probe_patience, explain)
    streams = survey.streams()
    if not any(each.has_video for each in streams):
        reason = why_no_video(streams, formats)
        raise MuseVideoError(f"{path} received {reason or _NOTHING_KNOWN}")
    selection = select(path, streams, options.video)
    datagrams = chain(after_garbage(head, selection.video), rest)
    return _demuxer(path, selection, survey, datagrams, options, latency, [], follows=True)


def _demuxer(
    path: Path,
    selection: Selection,
    survey: Survey,
    datagrams: Iterator[Datagram],
    options: InputOptions,
    latency: Latency,
    findings: list[Finding],
    follows: bool = False,
) -> Demuxer:
    video, sounds, took_number = selection
    patience = latency.packet_patience
    sequencers = [Sequencer(stream, patience, follows) for stream in (video, *sounds)]

    def accounted(items: Iterator[Item]) -> Iterator[Item]:
        for item in items:
            latency.held = sequencers[0].delay
            yield item
        counts = [each for sequencer in sequencers if (each := sequencer.statistics())]
        findings.extend(counts)
        if lost := sum(each.lost - each.recovered for each in counts):
            _log.warning("the sequence numbers show %s", count(lost, "lost RTP packet"))

    if not video.is_transport_stream:
        packets = accounted(session_packets(datagrams, selection, sequencers, survey.reports))
        return RtpDemuxer(path, selection, packets, latency.probe_patience, findings)
    blocks = accounted(transport_blocks(datagrams, sequencers[0], patience.reordering / 2))
    size = 0 if latency.feed else video.tally.size
    options = replace(options, video=None) if took_number else options
    return TransportDemuxer(path, blocks, size, options, latency, findings)


def _new_survey(
    options: InputOptions, formats: PayloadFormats, addresses: Sequence[Address] = ()
) -> Survey:
    return Survey(formats, read_sdp(Path(options.sdp)) if options.sdp else (), addresses)


def _head(
    datagrams: Iterator[Datagram],
    survey: Survey,
    patience: float,
    explain: Callable[[], None] | None = None,
) -> list[Datagram]:
    """Read until the survey has found a video. Return the datagrams from shortly before that.

    `explain` is called once, if data has long been coming without one.
    """

    def noted() -> Iterator[Datagram]:
        for datagram in datagrams:
            if datagram.data:
                survey.add(datagram)
            yield datagram

    def has_video(_: object = None, is_overdue: bool = False) -> bool:
        nonlocal explain
        found = any(stream.has_video for stream in survey.streams())
        if explain and is_overdue and not found:
            explain()
            explain = None
        return found

    earlier, head = list[Datagram](), list[Datagram]()
    while not has_video() and (more := gather(noted(), _size, has_video, patience)):
        earlier, head = head, more
    return earlier + head


def _size(datagram: Datagram) -> int:
    return len(datagram.data)
