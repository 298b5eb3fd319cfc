"""Read what was sent as far as RTP goes, without decoding it."""

import io
from pathlib import Path

from muse_video.codecs.known import PAYLOAD_FORMATS
from muse_video.inputs.capture.traffic import Traffic
from muse_video.inputs.latency import Latency
from muse_video.inputs.rtp.sdp import parse_sdp
from muse_video.inputs.rtp.selection import select
from muse_video.inputs.rtp.sequencing import Sequencer
from muse_video.inputs.rtp.survey import Survey
from tests.network.protection import capture


def payloads(packets, without=()):
    return [packet[12:] for index, packet in enumerate(packets) if index not in without]


def received(sent, latency=None, sdp=b"", interval=0.001):
    """Return the video's payloads, its counts, and the longest that a packet was held."""
    datagrams = list(Traffic(io.BytesIO(capture(sent, interval)).read))
    survey = Survey(PAYLOAD_FORMATS, parse_sdp(sdp), ())
    for datagram in datagrams:
        survey.add(datagram)
    video = select(Path("in.pcap"), survey.streams(), None).video
    sequencer = Sequencer(video, Latency(latency).packet_patience, follows=False)
    timed = [(each, sequencer.delay) for d in datagrams for each in sequencer.read(d)]
    ordered = [each for each, _ in timed] + list(sequencer.flush())
    kept = [each.packet.payload for each in ordered if each.packet.payload]
    return kept, sequencer.statistics(), max((delay for _, delay in timed), default=0)
