"""Read Packets with one of FFmpeg's demuxers."""

from collections.abc import Container, Iterator
from fractions import Fraction

import av
from av.container import InputContainer

from muse_video.findings import Finding
from muse_video.inputs.byte_stream import ByteStream
from muse_video.inputs.demuxer import Tracks, frames_in
from muse_video.inputs.index_check import IndexCheck
from muse_video.inputs.options import InputOptions
from muse_video.inputs.repeated_frames import without_repeats
from muse_video.inputs.repeats import Mark, digest_of
from muse_video.inputs.video_track import choose_video, describe_video, has_flag, time_base_of
from muse_video.packet import Packet, Timestamps

_MAX_READ_ERRORS = 1000  # in a row; a demuxer that fails this often is not advancing
_PULLDOWN = 1, Fraction(3, 2), 2, 3  # frame periods for which a header can have a picture shown


class ContainerDemuxer:
    def __init__(
        self, stream: ByteStream, container: InputContainer, head: bytes, options: InputOptions
    ) -> None:
        """`head` is how the file starts."""
        chosen = choose_video(stream.path, list(container.streams), options.video)
        video = describe_video(chosen, options, framed=True)
        companions = [each for each in container.streams if each is not chosen]
        expected = chosen.frames or frames_in(container, video)
        self.tracks = Tracks(
            container, container.format.name, video, companions, expected, head, stream
        )
        self._is_pipe = stream.feed is not None
        self.findings: list[Finding] = []
        self._video_delay: Fraction | None = None if container.format.name == "mxf" else Fraction(0)
        self._index_check = IndexCheck(stream, container, video, head)

    def packets(self, wanted: Container[int]) -> Iterator[Packet]:
        video = self.tracks.video.index
        return without_repeats(self._marked_packets(), video, self.findings, self._is_pipe)

    def _marked_packets(self) -> Iterator[tuple[Packet, Mark | None]]:
        container, index_check = self.tracks.container, self._index_check
        ticks = [time_base_of(each) for each in container.streams]
        after_gap: set[int] = set()  # the tracks whose next packet is
        failed = False
        for packet in _demux(container):
            failed = packet is None
            if packet is None or index_check.note(packet, ticks[packet.stream_index]):
                after_gap = set(range(len(ticks)))
            if packet is None or not packet.size:
                continue
            track, data = packet.stream_index, index_check.data_of(packet)
            read = Packet(
                track,
                data,
                self._timestamps(packet, ticks[track]),
                self._follows_gap(packet) or track in after_gap,
                packet.is_keyframe,
                tuple((item.data_type, bytes(item)) for item in packet.iter_sidedata()),  # type: ignore[misc]
            )
            yield read, self._mark(read, packet)
            after_gap.discard(track)
        if loss := index_check.broken(after_error=failed) or index_check.unfinished():
            self.findings.append(loss)

    def _mark(self, packet: Packet, raw: av.Packet) -> Mark | None:
        pts, dts, _, discard, *_ = packet.timestamps or Timestamps()
        if pts is None:
            return None
        # Frames of silence that are shorter than a tick can be alike in all but their place.
        is_sound = raw.stream.type == "audio" and (raw.duration or 0) > 1
        is_unique = (is_sound or packet.track == self.tracks.video.index) and not discard
        digest = digest_of(packet.track, float(pts), packet.data)
        return Mark(float(pts if dts is None else dts), digest, is_unique)

    def _follows_gap(self, packet: av.Packet) -> bool:
        return packet.is_corrupt

    def _timestamps(self, packet: av.Packet, tick: Fraction) -> Timestamps:
        stamps = _timestamps(self.tracks, packet, tick)
        pts, dts, *_ = stamps
        if packet.stream_index != self.tracks.video.index or pts is None or dts is None:
            return stamps
        if self._video_delay is None:
            # Without an MXF's index, FFmpeg decodes the first picture when it should be shown.
            self._video_delay = pts if dts == 0 else Fraction(0)
        return stamps._replace(pts=pts - self._video_delay, dts=dts - self._video_delay)


def _timestamps(tracks: Tracks, packet: av.Packet, tick: Fraction) -> Timestamps:
    container, video = tracks.container, tracks.video
    duration = packet.duration * tick if packet.duration else None
    if has_flag(container, av.format.Flags.no_timestamps):
        return Timestamps(duration=duration if (duration or 0) * video.rate in _PULLDOWN else None)
    pts = None if packet.pts is None else packet.pts * tick
    dts = None if packet.dts is None else packet.dts * tick
    if container.format.name == "avi" and packet.stream_index == video.index:
        pts = None if video.reorder_depth else dts  # it stores no others, and FFmpeg guesses them
        duration = None  # it is one chunk's, and empty chunks may follow
    return Timestamps(pts, dts, duration, packet.is_discard)


def _demux(container: InputContainer) -> Iterator[av.Packet | None]:
    """Read on past damage, and yield None for each error."""
    failures = 0
    while failures < _MAX_READ_ERRORS:
        try:
            for packet in container.demux():
                if packet.size or packet.dts is not None:  # the others only flush decoders
                    failures = 0
                    yield packet
            return
        except IndexError:  # PyAV 18 trips, at the end, over a stream that appeared mid-file
            return
        except (av.FFmpegError, MemoryError):
            failures += 1
            yield None
