"""An input: probed once, and then read once from front to back."""

import os
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import av
from av.container import InputContainer
from av.stream import Stream

from muse_video.errors import MuseVideoError, describe
from muse_video.inputs import probe
from muse_video.inputs.byte_stream import ByteStream, Input
from muse_video.inputs.capture.pcap import is_capture
from muse_video.inputs.container import ContainerDemuxer
from muse_video.inputs.demuxer import Demuxer
from muse_video.inputs.file_bytes import Patchwork
from muse_video.inputs.framing import framed
from muse_video.inputs.image_sequence import ImageDemuxer, numbered_images
from muse_video.inputs.latency import Latency
from muse_video.inputs.mended import MendedDemuxer, Mender
from muse_video.inputs.mpegts.demuxer import TransportDemuxer
from muse_video.inputs.mpegts.sync import is_transport_stream
from muse_video.inputs.options import InputOptions
from muse_video.inputs.program_stream import with_late_subtitles
from muse_video.inputs.reception import from_capture, from_socket
from muse_video.inputs.rtp.payload_format import PayloadFormats
from muse_video.inputs.udp import Listener
from muse_video.packet import Packet
from muse_video.support.files import is_pipe
from muse_video.support.spool import Spool


class Source:
    """An open input, to be used in a `with` block. It chooses the demuxer that can read it.

    Attributes:
        path: Its name, for messages.
        images: The frames, if it is a folder of them.
        probed_decoder: A decoder that the container has set up for the video.
        spools: For each track given to `keep`, the packets that reading the video has passed.
    """

    def __init__(
        self,
        source: Input | Listener,
        options: InputOptions | None = None,
        formats: PayloadFormats = (),
        latency: Latency | None = None,
        mender: Mender | None = None,
    ) -> None:
        """`formats` are those of video that can be read from RTP."""
        self.options, self.latency = options or InputOptions(), latency or Latency()
        self.spools: dict[int, Spool[Packet]] = {}
        self.images: list[Path] = []
        self.is_capture = False
        self._mender = mender
        self._lock = threading.Lock()  # one thread reads, and another may close
        with ExitStack() as cleanup:
            cleanup.callback(self.latency.stop)
            try:
                self.demuxer = self._open(source, formats, cleanup)
            except OSError as error:
                raise MuseVideoError(describe(error)) from error
            self.tracks = tracks = self.demuxer.tracks
            cleanup.enter_context(tracks.container)
            self._cleanup = cleanup.pop_all()
        self._packets = self.demuxer.packets(self.spools)
        self.video = replace(tracks.video, name=self.path.name, latency=self.latency)
        self.probed_decoder = self.video_stream.codec_context
        self.holds_images = tracks.format == "image2" or tracks.format.endswith("_pipe")
        self.is_mended = isinstance(self.demuxer, MendedDemuxer)
        self.is_still = self.holds_images and not self.images

    def __enter__(self) -> "Source":
        return self

    def __exit__(self, *_: object) -> None:
        self.latency.stop()  # or the thread that reads may wait for ever
        with self._lock:
            self._packets = iter(())
            self._cleanup.close()

    @property
    def video_stream(self) -> av.VideoStream:
        stream = self.tracks.container.streams[self.video.index]
        assert isinstance(stream, av.VideoStream)
        return stream

    def read_through(self, demuxer: Demuxer) -> None:
        """Put a demuxer in front of the present one, before any packet is read."""
        self.demuxer, self._packets = demuxer, demuxer.packets(self.spools)

    def closing(self, other: "Source") -> "Source":
        """Close another input with this one."""
        return self._cleanup.enter_context(other)

    def keep(self, streams: Iterable[Stream]) -> None:
        for stream in streams:
            self.spools.setdefault(stream.index, self.new_spool())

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
            return next(self._packets, None)

    def _open(
        self, source: Input | Listener, formats: PayloadFormats, cleanup: ExitStack
    ) -> Demuxer:
        options, latency = self.options, self.latency
        if isinstance(source, Listener):
            self.path, latency.feed = source.path, source.feed
            return from_socket(source, options, formats, latency)
        if isinstance(source, str | os.PathLike):
            self.path = Path(source)
            probe.check_input(self.path, options)
            if self.path.is_dir() and not is_pipe(self.path):
                self.images = numbered_images(self.path)
                first = cleanup.enter_context(Source(self.images[0]))
                return ImageDemuxer(self.images, first.tracks, options)
        stream = ByteStream(source, cleanup)
        self.path, latency.feed = stream.path, stream.feed
        if not (head := stream.peek(probe.HEAD_BYTES)):
            raise MuseVideoError(f"{self.path} is empty")
        if is_capture(head):
            self.is_capture = True
            return from_capture(stream, options, formats, latency)
        if self.path.suffix.lower() == ".yuv" or not is_transport_stream(head):
            if demuxer := self._mended_or_as_it_is(stream, head, cleanup):
                return demuxer
            stream.rewind()
        stream.commit()
        size = 0 if stream.feed else stream.size
        return TransportDemuxer(self.path, stream.blocks(), size, options, latency, [])

    def _mended_or_as_it_is(
        self, stream: ByteStream, head: bytes, cleanup: ExitStack
    ) -> Demuxer | None:
        """Return None for a transport stream, which FFmpeg has found behind junk."""
        if demuxer := self._mended(stream, cleanup, is_refused=False):
            return demuxer
        try:
            container = cleanup.enter_context(probe.open_container(stream, head, self.options))
            if container.format.name == "mpegts":
                return None
            stream.commit()
            plain = self._as_it_is(stream, container, head, cleanup)
        except MuseVideoError:
            if demuxer := self._mended(stream, cleanup, is_refused=True):
                return demuxer
            raise
        if probe.may_be_misread(container, head):
            return self._mended(stream, cleanup, is_refused=True) or plain
        return plain

    def _as_it_is(
        self, stream: ByteStream, container: InputContainer, head: bytes, cleanup: ExitStack
    ) -> Demuxer:
        if container.format.name == "mpeg" and not stream.feed:
            with stream.keeping_place():
                pieces = with_late_subtitles(data := stream.anywhere(), container)
            if pieces:
                stream = ByteStream(Patchwork(data, pieces, str(self.path)), cleanup)  # type: ignore[arg-type]
                container = probe.open_container(stream, head, self.options, "mpeg")
                cleanup.enter_context(container)
        return ContainerDemuxer(stream, container, head, self.options)

    def _mended(self, stream: ByteStream, cleanup: ExitStack, is_refused: bool) -> Demuxer | None:
        if not self._mender or stream.feed or self.path.suffix.lower() == ".yuv":
            return None
        data, path = stream.anywhere(), self.path if stream.is_file else None
        with stream.keeping_place():
            mended = self._mender(data, path, self.options, is_refused)
        return MendedDemuxer(data, mended, self.path, self.options, cleanup) if mended else None
