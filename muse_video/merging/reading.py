"""Read an input's video and sound as samples."""

from collections.abc import Collection, Iterable, Iterator
from fractions import Fraction

from muse_video.audio.track import is_sound
from muse_video.audio.waveform import Coding
from muse_video.codecs.known import codec_named
from muse_video.codecs.start_code_codec import StartCodeCodec
from muse_video.inputs.source import Source
from muse_video.inputs.video_track import time_base_of
from muse_video.merging.framing import AacFraming, Framing, PcmFraming, PictureFraming
from muse_video.merging.index import Index
from muse_video.merging.nal_framing import NalFraming
from muse_video.packet import Packet
from muse_video.support.spool import Spool


def sounds_of(source: Source) -> dict[int, Coding]:
    return {each.index: Coding.of(each) for each in source.tracks.companions if is_sound(each)}


def framing_of(source: Source, track: int) -> Framing:
    if track == source.video.index:
        codec = codec_named(source.video.codec)
        if isinstance(codec, StartCodeCodec):
            return NalFraming(source.video, codec)
        return PictureFraming(track, codec)
    coding = sounds_of(source)[track]
    kind = PcmFraming if coding.is_pcm else AacFraming if coding.codec == "aac" else Framing
    return kind(track)


def tick_of(source: Source, track: int) -> Fraction:
    return time_base_of(source.tracks.container.streams[track])


def in_frames(source: Source, packets: Iterable[Packet]) -> Iterable[Packet]:
    """Return the video's packets as its framing takes them."""
    reads_byte_stream = codec_named(source.video.codec).reads_byte_stream
    return packets if reads_byte_stream else source.video_frames(packets)


def indexes_of(source: Source) -> dict[int, Index]:
    """Read a whole input, and return the index of its video and of each track of sound."""
    video, sounds = source.video.index, sounds_of(source)
    # After a loss, a parser may make one frame of sound from parts of two, and PCM can be cut
    # anywhere. So sound that is only partly the same must not be paired.
    indexes = {video: Index(), **{track: Index(has_sketches=False) for track in sounds}}
    framings = {track: framing_of(source, track) for track in indexes}

    def add(track: int, packets: Iterable[Packet]) -> None:
        for sample in framings[track].samples(packets):
            indexes[track].add(sample)

    def video_packets() -> Iterator[Packet]:
        for packet in source.demuxer.packets(sounds):
            if packet.track == video:
                yield packet
            elif packet.track in sounds:
                add(packet.track, [packet])

    add(video, in_frames(source, video_packets()))
    return indexes


class TrackReader:
    """Reads each of some tracks at its own pace. What one has passed waits for the others."""

    def __init__(self, source: Source, tracks: Collection[int]) -> None:
        self._spools = {track: Spool[Packet]() for track in tracks}
        self._packets = source.demuxer.packets(tracks)

    def packets_of(self, track: int) -> Iterable[Packet]:
        yield from iter(self._spools[track].take, None)
        for packet in self._packets:
            if packet.track in self._spools:
                self._spools[packet.track].put(packet)
            yield from iter(self._spools[track].take, None)
