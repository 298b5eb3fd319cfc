"""An input: probed once, and then read once from front to back."""

import os
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import av
from av.stream import Stream

from muse_video.errors import MuseVideoError, describe
from muse_video.inputs import probe
from muse_video.inputs.byte_stream import ByteStream, Input
from muse_video.inputs.capture.pcap import is_capture
from muse_video.inputs.container import read_container
from muse_video.inputs.findings import Findings
from muse_video.inputs.framing import framed
from muse_video.inputs.head import gather
from muse_video.inputs.image_sequence import numbered_images, read_images
from muse_video.inputs.latency import Latency
from muse_video.inputs.mpegts.demuxer import Demultiplexer
from muse_video.inputs.mpegts.sync import is_transport_stream
from muse_video.inputs.options import DEFAULT_RATE, InputOptions, parse_rate
from muse_video.inputs.reception import Reception, from_capture, from_socket
from muse_video.inputs.rtp.payload_format import PayloadFormats
from muse_video.inputs.rtp.session_probe import open_session
from muse_video.inputs.udp import Listener
from muse_video.inputs.video_track import VideoTrack, choose_video, describe_video, has_flag
from muse_video.packet import Packet
from muse_video.support.files import is_pipe
from muse_video.support.spool import Spool

RTP = "rtp"  # as a format
_HEAD_BYTES = 4096


class Source:
    """An open input, to be used in a `with` block.

    Attributes:
        path: Its name, for messages.
        container: FFmpeg's view of it, for its tags, chapters and streams.
        video: The chosen video track.
        companions: The streams that go with the video; in a multiplex, those of its programme.
        other_programmes: How many further programmes with video a multiplex holds.
        findings: What the read has shown so far.
        images: The frames, if it is a folder of them. `container` is then that of the first.
        probed_decoder: A decoder that the container has set up for the video.
        spools: For each track given to `keep`, the packets that reading the video has passed.
    """

    def __init__(
        self,
        source: Input | Listener,
        options: InputOptions | None = None,
        formats: PayloadFormats = (),
        latency: Latency | None = None,
    ) -> None:
        """`formats` are those of video that can be read from RTP."""
        self.options, self._formats = options or InputOptions(), formats
        self.latency = latency or Latency()
        self.spools: dict[int, Spool[Packet]] = {}
        self._lock = threading.Lock()  # one thread reads, and another may close
        self._closed, self.findings = False, Findings()
        self.images: list[Path] = []
        self.expected_frames: int | None = None
        self._is_rtp = False
        with ExitStack() as cleanup:
            try:
                self._open(source, cleanup)
            except OSError as error:
                raise MuseVideoError(describe(error)) from error
            self._cleanup = cleanup.pop_all()
        self.video: VideoTrack = replace(self.video, latency=self.latency)
        self.probed_decoder = self.video_stream.codec_context
        self.format = RTP if self._is_rtp else self.container.format.name
        self.holds_images = self.format == "image2" or self.format.endswith("_pipe")
        self.is_still = self.holds_images and not self.images
        self.has_timestamps = not has_flag(self.container, av.format.Flags.no_timestamps)
        self.clock_may_jump = self._is_rtp or has_flag(self.container, av.format.Flags.ts_discont)

    def __enter__(self) -> "Source":
        return self

    def __exit__(self, *_: object) -> None:
        self.latency.stop()  # or the thread that reads may wait for ever
        with self._lock:
            self._closed = True
            self._cleanup.close()

    @property
    def video_stream(self) -> av.VideoStream:
        stream = self.container.streams[self.video.index]
        assert isinstance(stream, av.VideoStream)
        return stream

    def keep(self, streams: Iterable[Stream]) -> None:
        self.spools.update({stream.index: self.new_spool() for stream in streams})

    def new_spool(self) -> Spool[Packet]:
        """Live input has no end, so it must not be able to fill a disk."""
        return Spool(forgets=self.latency.is_bounded)

    def video_frames(self, packets: Iterable[Packet] | None = None) -> Iterator[Packet]:
        """Like `video_packets`, but with one picture in each, as FFmpeg's parser finds them."""
        packets = self.video_packets() if packets is None else iter(packets)
        return (
            packets if self.video.framed else framed(packets, self.video.index, self.probed_decoder)
        )

    def video_packets(self) -> Iterator[Packet]:
        """Read the input. This can be done once."""
        while packet := self._next_packet():
            if packet.track == self.video.index:
                yield packet
            elif spool := self.spools.get(packet.track):
                spool.put(packet)

    def _next_packet(self) -> Packet | None:
        with self._lock:
            return None if self._closed else next(self._packets, None)

    def _open(self, source: Input | Listener, cleanup: ExitStack) -> None:
        cleanup.callback(self.latency.stop)
        if isinstance(source, Listener):
            self.path, self.latency.feed = source.path, source.feed
            self._receive(from_socket(source, self.options, self._formats, self.latency), cleanup)
            return
        if isinstance(source, str | os.PathLike):
            self.path = Path(source)
            probe.check_input(self.path, self.options)
            if self.path.is_dir() and not is_pipe(self.path):
                self._open_images(cleanup)
                return
        stream = ByteStream(source, cleanup)
        self.path, self.latency.feed = stream.path, stream.feed
        if not (head := stream.peek(_HEAD_BYTES)):
            raise MuseVideoError(f"{self.path} is empty")
        if is_capture(head):
            found = from_capture(stream, self.options, self._formats, self.latency, self.findings)
            self._receive(found, cleanup)
            return
        if self.path.suffix.lower() == ".yuv" or not is_transport_stream(head):
            self.container = cleanup.enter_context(probe.open_container(stream, head, self.options))
            if self.container.format.name != "mpegts":  # as it is where junk comes first
                stream.commit()
                self._open_container(stream, head)
                return
            stream.rewind()
        stream.commit()
        size = 0 if stream.feed else stream.size
        self._open_transport_stream(stream.blocks(), size, self.options.video, cleanup)

    def _receive(self, reception: Reception, cleanup: ExitStack) -> None:
        video, _, took_number = reception.selection
        if video.is_transport_stream:
            size = 0 if self.latency.feed else video.tally.size
            wanted = None if took_number else self.options.video
            self._open_transport_stream(reception.blocks(), size, wanted, cleanup)
            return
        self._is_rtp, self.other_programmes = True, 0
        self.container, self.video, self._packets = open_session(
            self.path, reception.selection, reception.packets(), self.latency.probe_patience
        )
        cleanup.enter_context(self.container)
        self.companions: list[Stream] = list(self.container.streams.audio)

    def _open_container(self, stream: ByteStream, head: bytes) -> None:
        streams: list[Stream] = list(self.container.streams)
        video = choose_video(self.path, streams, self.options.video)
        self.video = describe_video(video, self.options, framed=True)
        self.companions = [each for each in streams if each is not video]
        self.other_programmes = 0
        self.expected_frames = video.frames or self._frames_in_duration(1)
        self._packets = read_container(stream, self.container, self.video, head, self.findings)

    def _open_images(self, cleanup: ExitStack) -> None:
        self.images = numbered_images(self.path)
        first = cleanup.enter_context(Source(self.images[0]))
        rate = parse_rate(self.options.rate) if self.options.rate else DEFAULT_RATE
        self.container = first.container
        self.video = replace(first.video, rate=rate, coded_rate=rate, time_base=1 / rate)
        self.companions, self.other_programmes, self.expected_frames = [], 0, len(self.images)
        self._packets = read_images(self.images, self.video.index, rate)

    def _open_transport_stream(
        self, blocks: Iterator[bytes], size: int, wanted: int | None, cleanup: ExitStack
    ) -> None:
        """`size` is 0 where it is unknown."""

        def suffices(head: list[bytes], is_overdue: bool) -> bool:
            return probe.describes_streams(b"".join(head), is_overdue)

        head = b"".join(gather(blocks, len, suffices, self.latency.probe_patience))
        demultiplexer = Demultiplexer(head, blocks)
        self.container = cleanup.enter_context(probe.open_transport_stream(self.path, head))
        streams = [s for s in self.container.streams if s.id not in demultiplexer.later_pids]
        video = choose_video(self.path, streams, wanted)
        self.video = describe_video(video, self.options, framed=False)
        own = demultiplexer.programme_of(video.id)
        others = [stream for stream in streams if stream is not video]
        self.companions = [s for s in others if not own or s.id in own.streams]
        self.other_programmes = sum(s.type == "video" and s not in self.companions for s in others)
        self.expected_frames = self._frames_in_duration(size / len(head))
        self._packets = demultiplexer.packets(video, self.companions, self.spools, self.findings)

    def _frames_in_duration(self, times: float) -> int | None:
        seconds = times * (self.container.duration or 0) / av.time_base
        return round(seconds * self.video.rate) or None
