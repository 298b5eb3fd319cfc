"""Compare what a container's header and index promise with what could be read."""

import io
import re
import struct
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from types import SimpleNamespace

import av
from av.container import InputContainer

from muse_video.findings import ENDS_EARLY, ENDS_IN_FILLER, NEVER_CLOSED, UNREADABLE, Loss
from muse_video.inputs.byte_stream import ByteStream
from muse_video.inputs.declared import FLV_SIZE, MATROSKA, asf_duration, declared_size
from muse_video.inputs.junk import trailing_zeros
from muse_video.inputs.probe import open_bytes
from muse_video.inputs.video_track import VideoTrack, has_flag, time_base_of

_MP4 = "mov,mp4,m4a,3gp,3g2,mj2"
_CONTIGUOUS = {MATROSKA, "flv", "nut"}  # one packet follows another, and the demuxer skips junk
_OVERHEAD = 128  # bytes between two of their packets, such as a cluster's header
_MATROSKA_DURATION = re.compile(b"\x44\x89(\x84|\x88)[\x40-\x4f]")  # its ID, and a float
_SPARE_FRAMES = 2  # by which a declared duration may be too long
_FLV_END = b"\x17\x02\0\0\0\0\0\0\x10"  # the tag that ends an AVC sequence, and its size
_FLV_AVC = b"\0\x0cvideocodecid\0" + struct.pack(">d", 7)  # in onMetaData
_OPEN_ENDED = {"mpeg", "flv", "ivf", "ogg", "asf", "mxf"}  # they need not say where they end
_LONGEST_PADDING = 4096  # zeros, such as those that fill a last sector
# A program's end code, a sequence's, and the boxes that hold nothing.
_BEFORE_PADDING = b"\0\0\1\xb9", b"\0\0\1\xb7", b"free", b"skip"

_NO_FRAME_CODE = b"N"  # the one byte that cannot start a frame of NUT


class IndexCheck:
    def __init__(
        self, source: ByteStream, container: InputContainer, video: VideoTrack, head: bytes
    ) -> None:
        self._source, self._container, self._video, self._head = source, container, video, head
        self._format = container.format.name
        self._samples = 0  # of the video
        self._offset = 0  # the end of the last packet, in bytes
        self._end = Fraction(0)  # of the last to end, in seconds
        self._broke_off = False

    @property
    def _size(self) -> int:
        return self._source.size

    def note(self, packet: av.Packet, tick: Fraction) -> bool:
        """Count a packet, and tell whether the demuxer skipped bytes to get to it."""
        self._samples += packet.stream_index == self._video.index
        self._broke_off = packet.is_corrupt
        if (time := packet.dts if packet.pts is None else packet.pts) is not None:
            self._end = max(self._end, (time + (packet.duration or 0)) * tick)
        if packet.pos is None:
            return False
        skipped = packet.pos - self._offset if self._offset else 0
        extra = sum(item.data_size for item in packet.iter_sidedata())
        self._offset = max(self._offset, packet.pos + packet.size + extra)
        return self._format in _CONTIGUOUS and skipped > _OVERHEAD

    def data_of(self, packet: av.Packet) -> bytes:
        """Return a packet's bytes, with zeros for those that the file does not hold."""
        if self._format == "dv" and packet.stream_index == self._video.index:
            # Its demuxer completes a last frame with what is left of the one before.
            return bytes(packet)[: self._size - (packet.pos or 0) or None].ljust(packet.size, b"\0")
        return bytes(packet)

    def broken(self, after_error: bool) -> Loss | None:
        """Return what is missing at the end, where reading may have stopped `after_error`."""
        missing = self._missing_frames()
        if self._broke_off or self._promised_bytes() > self._size or self._last_frame_is_cut():
            return Loss(ENDS_EARLY, None, missing or 0)
        if missing is None:
            return Loss(UNREADABLE, None, 0) if after_error else None
        if self._format == _MP4:
            return Loss(UNREADABLE, None, missing) if missing else None
        # A last picture may just be shown for long, so the bytes must be there too.
        usual_bytes = self._offset / max(self._samples, 1)
        is_unread = self._size - self._offset > missing * usual_bytes / 4
        return Loss(UNREADABLE, None, missing) if missing > _SPARE_FRAMES and is_unread else None

    def unfinished(self) -> Loss | None:
        """Return what shows that more was to come, in a file that promises no length."""
        is_fragmented = self._format == _MP4 and b"mvex" in self._head
        is_image = self._format == "image2" or self._format.endswith("_pipe")
        is_raw = has_flag(self._container, av.format.Flags.no_timestamps) and not is_image
        if self._source.feed or not (is_raw or is_fragmented or self._format in _OPEN_ENDED):
            return None
        if self._format == "flv" and self._promised_bytes():
            return None
        with self._source.keeping_place():
            data = self._source.anywhere()
            end = len(data) - trailing_zeros(data)
            last = data[max(end - len(_FLV_END), 0) : end]
        # Silence in a last packet is zeros too, but a raw stream's takes all that follows it.
        if not (is_raw or self._format == "ivf"):
            end = max(end, self._offset)
        if self._size - end > _LONGEST_PADDING and not last.endswith(_BEFORE_PADDING):
            return Loss(ENDS_IN_FILLER, None, 0)
        # A muxer that writes to a pipe leaves the size at 0 too, but it does end the sequence.
        has_no_size = self._format == "flv" and FLV_SIZE.search(self._head)
        if has_no_size and _FLV_AVC in self._head and last != _FLV_END:
            return Loss(NEVER_CLOSED, None, 0)
        return None

    def _last_frame_is_cut(self) -> bool:
        if self._format == "nut":  # whose index, if it has one, comes last
            may_be_cut = self._source.is_file and self._offset >= self._size > 0
            return may_be_cut and _nut_ends_within_frame(self._source.path)
        return self._format == "dv" and self._offset > self._size > 0

    def _missing_frames(self) -> int | None:
        stream = self._container.streams[self._video.index]
        if self._format == _MP4:
            return max(len(stream.index_entries) - self._samples, 0) + self._unindexed_frames()
        if self._format == "avi" and stream.frames:
            promised = stream.frames * time_base_of(stream)
        elif self._format == "asf" and (duration := asf_duration(self._head)):
            promised = duration
        elif self._container.duration and self._declares_duration():
            promised = Fraction(self._container.duration, av.time_base)
        else:
            return None
        return max(round((promised - self._end) * self._video.rate), 0)

    def _declares_duration(self) -> bool:
        """Otherwise FFmpeg guesses one from the bit rate."""
        if self._format == MATROSKA and _MATROSKA_DURATION.search(self._head):
            return True
        if self._format == "mxf":
            return bool(self._promised_bytes())
        is_guessed = self._container.streams[self._video.index].duration  # only then has it one
        return self._format in (MATROSKA, "flv") and not is_guessed

    def _unindexed_frames(self) -> int:
        """Return how many samples a damaged MP4 table leaves out. An edit list may do so too."""
        stream = self._container.streams[self._video.index]
        entries, tick = stream.index_entries, time_base_of(stream)
        if not len(entries) or not stream.duration:
            return 0
        unindexed = stream.duration - (entries[-1].timestamp - entries[0].timestamp)
        by_time = round(unindexed * tick * self._video.rate) - 1
        by_count = stream.frames - len(entries)
        return by_count if 0 < by_count == by_time else 0

    def _promised_bytes(self) -> int:
        if self._format == _MP4:
            indexed = [s.index_entries for s in self._container.streams if len(s.index_entries)]
            return max((entries[-1].pos + entries[-1].size for entries in indexed), default=0)
        if self._format == "yuv4mpegpipe" and self._offset < self._size:
            return self._size + 1  # its demuxer drops a part of a frame in silence
        return declared_size(self._head)


def _nut_ends_within_frame(path: Path) -> bool:
    """NUT's demuxer just makes a cut frame shorter. So add a byte, and see if a frame takes it."""
    return _bytes_in_frames(path, _NO_FRAME_CODE) > _bytes_in_frames(path, b"")


def _bytes_in_frames(path: Path, padding: bytes) -> int:
    total, tail = 0, io.BytesIO(padding)
    with suppress(OSError, av.FFmpegError), path.open("rb") as file:
        padded = SimpleNamespace(read=lambda size: file.read(size) or tail.read(size))
        with open_bytes(padded, "nut") as container:
            for packet in container.demux():
                total += packet.size
    return total
