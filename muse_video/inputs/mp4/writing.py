"""Write a movie's boxes, for FFmpeg's demuxer to read."""

import struct

import numpy as np

from muse_video.inputs.mp4.boxes import joined
from muse_video.inputs.mp4.movie import EMPTY, Edit, Movie, Part, Track
from muse_video.inputs.mp4.sample_table import write_tables

_UNITY = struct.pack(">9i", 1 << 16, 0, 0, 0, 1 << 16, 0, 0, 0, 1 << 30)
_VERSION_1 = b"\1\0\0\0"
_LONGEST = 1 << 62


def write_head(movie: Movie, media_bytes: int) -> bytes:
    """Return all that comes before the media data, from whose start the offsets count."""
    size = len(_head(movie, media_bytes, 0))
    return _head(movie, media_bytes, size)


def _head(movie: Movie, media_bytes: int, origin: int) -> bytes:
    tracks = [track for track in movie.tracks if len(track.samples)]
    duration = max((_duration(track, movie) for track in tracks), default=0)
    times = struct.pack(">2QIQ", movie.created, movie.created, movie.timescale, duration)
    rate_and_volume, next_track_id = struct.pack(">IH10x", 1 << 16, 1 << 8), b"\xff" * 4
    header = _VERSION_1 + times + rate_and_volume + _UNITY + bytes(24) + next_track_id
    traks = [(b"trak", _trak(track, movie, origin)) for track in tracks]
    moov = joined([(b"mvhd", header), *traks, *movie.kept])
    mdat = struct.pack(">I4sQ", 1, b"mdat", 16 + media_bytes)
    return joined([(b"ftyp", movie.brands), (b"moov", moov)]) + mdat


def _trak(track: Track, movie: Movie, origin: int) -> bytes:
    samples = track.samples.copy()
    samples["offset"] += origin
    rising = np.arange(len(samples))
    samples["dts"] = np.maximum.accumulate(samples["dts"] - rising) + rising
    length = int(samples["dts"][-1] + samples["duration"][-1] - samples["dts"][0])

    def box(kind: bytes, *parts: Part) -> bytes:
        return joined([*track.kept.get(kind, []), *parts])

    stsd = struct.pack(">4xI", len(track.entries)) + joined(track.entries)
    minf = box(b"minf", (b"stbl", joined([(b"stsd", stsd), *write_tables(samples)])))
    mdhd = _VERSION_1 + struct.pack(">16xIQ2s2x", track.timescale, length, track.language)
    hdlr = track.kept.get(b"mdia") or [(b"hdlr", bytes(8) + track.handler + bytes(13))]
    mdia = joined([(b"mdhd", mdhd), *hdlr, (b"minf", minf)])
    flags, duration = 2 | track.is_enabled, _duration(track, movie)
    tkhd = struct.pack(
        ">B2xB16xI4xQ16x44s", 1, flags, track.id, duration, track.placement or _UNITY
    )
    parts = [(b"tkhd", tkhd)]
    if edits := _edits(track, movie):
        rows = b"".join(struct.pack(">QqI", *edit, 1 << 16) for edit in edits)
        parts.append((b"edts", joined([(b"elst", _VERSION_1 + len(edits).to_bytes(4) + rows)])))
    return joined([*parts, (b"mdia", mdia)]) + box(b"trak")


def _edits(track: Track, movie: Movie) -> list[Edit]:
    """Give an open edit its length, and let it wait for a track that starts late."""
    *edits, last = track.edits or [Edit(0, 0)]
    if last.duration:
        return track.edits
    first = int(track.samples["dts"][0])
    if first > last.media_time >= 0:
        edits.append(Edit(_in_movie(first - last.media_time, track, movie), EMPTY))
    start = max(first, last.media_time)
    if not edits and start == first:
        return []
    return [*edits, Edit(_in_movie(_end(track) - start, track, movie) + 1, start - first)]


def _duration(track: Track, movie: Movie) -> int:
    edited = sum(edit.duration for edit in _edits(track, movie))
    return min(edited, _LONGEST) or _in_movie(_end(track), track, movie)


def _end(track: Track) -> int:
    return int((track.samples["pts"] + track.samples["duration"]).max())


def _in_movie(ticks: int, track: Track, movie: Movie) -> int:
    return min(max(ticks * movie.timescale // track.timescale, 0), _LONGEST)
