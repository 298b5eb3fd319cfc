"""Copy what a camera records in an MP4 or MOV file besides pictures and sound.

That is its data tracks (telemetry, timed metadata, timecode) and its boxes of metadata. FFmpeg's
muxer cannot write most of their sample entries, so they are added to the finished file.
"""

import logging
import struct
from collections.abc import Iterator, Mapping
from fractions import Fraction
from pathlib import Path
from typing import BinaryIO

import numpy as np

from muse_video.inputs.demuxer import is_opaque
from muse_video.inputs.file_bytes import FileBytes
from muse_video.inputs.mp4.boxes import boxes, joined, split
from muse_video.inputs.mp4.fragments import read_fragment
from muse_video.inputs.mp4.movie import EMPTY, Edit, Movie, Part, Track, ends_of
from muse_video.inputs.mp4.reading import read_movie
from muse_video.inputs.mp4.sample_table import write_tables
from muse_video.inputs.source import Source
from muse_video.outputs.moov import rewrite_moov
from muse_video.outputs.muxing import Output

_log = logging.getLogger(__name__)
_HINT = b"hint"  # a handler_type; its samples point into the input's own bytes
_NOT_METADATA = b"free", b"skip", b"chpl", b"hnti", b"hinf"  # padding, chapters, hints
# Their content is a maker's own, and may point into the input.
_NOT_COPIED = {
    b"gps ": "the GPS track of a dashcam",
    b"uuid": "a maker's own metadata",
    b"sefd": "a maker's own metadata",
}
_LONGEST = 2**32 - 1  # as a duration


class CameraData:
    """What an input holds of these.

    Attributes:
        tracks: Those that can be copied, by the index of their stream.
    """

    def __init__(self, source: Source, data: FileBytes, moov_content: bytes, movie: Movie) -> None:
        self._data, self._movie = data, movie
        self._ids: dict[int, int] = {}  # from the input's track_ID to the output's
        self._moov = split(moov_content)
        self._traks = {_track_id(trak): trak for kind, trak in self._moov if kind == b"trak"}
        usable = {t.id: t for t in movie.tracks if t.handler != _HINT and t.id in self._traks}
        streams = filter(is_opaque, source.tracks.companions)
        self.tracks = {s.index: usable[s.id] for s in streams if s.id in usable}

    @classmethod
    def of(cls, source: Source) -> "CameraData | None":
        """Return None for another container, or a pipe. The input must not be being read."""
        stream = source.tracks.stream
        if not stream or stream.feed or "mov" not in source.tracks.format.split(","):
            return None
        with stream.keeping_place():
            data = stream.anywhere()
            if not (moov := next((box for box in boxes(data) if box.type == b"moov"), None)):
                return None
            return cls(source, data, data[moov.content : moov.end], read_movie(data, moov))

    def prepare(self, output: Output) -> None:
        """Set up a muxer that has all its streams, and has not started."""
        options = output.container.container_options
        options["use_stream_ids_as_track_ids"] = "1"
        for stream, target in output.streams:
            target.id = self._ids[stream.id] = target.index + 1
        if any(track.handler == b"tmcd" for track in self.tracks.values()):
            options["write_tmcd"] = "0"  # or it would make a second timecode track

    def add_to(self, path: Path, shift: Fraction) -> None:
        """`shift` is from the input's clock to the output's."""
        kinds = {*dict(self._moov), *(box.type for box in boxes(self._data))}
        for kind in sorted(kinds & _NOT_COPIED.keys()):
            _log.warning("%s (the '%s' box) is left out", _NOT_COPIED[kind], kind.decode())
        samples = {track.id: self._samples(track) for track in self.tracks.values()}
        for index, track in self.tracks.items():
            if not len(samples[track.id]):
                _log.warning("data track %d is left out, since the file holds none of it", index)
        samples = {number: each for number, each in samples.items() if len(each)}
        if samples:
            with path.open("ab") as file:
                self._append(file, list(samples.values()))
        rewrite_moov(path, lambda moov: self._amended(split(moov), samples, shift))

    def _samples(self, track: Track) -> np.ndarray:
        """Return those that the file holds, with those of its fragments."""
        parts = [track.samples]
        end = int(track.samples["duration"].sum())
        for moof in (box for box in boxes(self._data) if box.type == b"moof"):
            fragment = read_fragment(self._data, moof, self._movie.defaults)
            for run in (r for r in (fragment.runs if fragment else []) if r.track_id == track.id):
                start = max(end, run.start or 0)
                run.samples["dts"] += start
                run.samples["pts"] += start
                parts.append(run.samples)
                end = start + int(run.samples["duration"].sum())
        samples = np.concatenate(parts)
        samples = samples[ends_of(samples) <= len(self._data)]
        return np.asarray(samples[np.cumsum(samples["size"]) <= len(self._data)])

    def _append(self, file: BinaryIO, tracks: list[np.ndarray]) -> None:
        """Write the samples as a further mdat box, and give them their new offsets."""
        size = sum(int(samples["size"].sum()) for samples in tracks)
        file.write(struct.pack(">I4sQ", 1, b"mdat", 16 + size))
        for sample in (each for samples in tracks for each in samples):
            start, sample["offset"] = int(sample["offset"]), file.tell()
            file.writelines(block for _, block in self._data.blocks(start, start + sample["size"]))

    def _amended(
        self, moov: list[Part], samples: Mapping[int, np.ndarray], shift: Fraction
    ) -> bytes:
        header = dict(moov)[b"mvhd"]
        timescale = int.from_bytes(header[20:24] if header[0] else header[12:16])
        first_id = int.from_bytes(header[-4:])  # next_track_ID
        ids = {number: first_id + n for n, number in enumerate(samples)}
        moov = _with(moov, b"mvhd", header[:-4] + (first_id + len(ids)).to_bytes(4))
        ids |= self._ids
        originals = {new: split(self._traks.get(old, b"")) for old, new in self._ids.items()}
        traks = [n for n, (kind, _) in enumerate(moov) if kind == b"trak"]
        for n in traks:
            original = originals.get(_track_id(moov[n][1]), [])
            parts = _with_references(split(moov[n][1]), original, ids)
            moov[n] = b"trak", joined(_with_metadata(parts, original))
        for track in reversed([each for each in self.tracks.values() if each.id in samples]):
            spans = _shifted_edits(track, samples[track.id], self._movie.timescale, shift)
            edits = [Edit(round(length * timescale), start) for length, start in spans]
            trak = _trak(split(self._traks[track.id]), ids[track.id], samples[track.id], edits, ids)
            moov.insert(traks[-1] + 1, (b"trak", trak))
        return joined(_with_metadata(moov, self._moov))


def _track_id(trak: bytes) -> int:
    header = dict(split(trak)).get(b"tkhd", b"")
    return int.from_bytes(header[20:24] if any(header[:1]) else header[12:16])


def _with(parts: list[Part], kind: bytes, content: bytes) -> list[Part]:
    """Replace the box of a kind, or add it."""
    if kind not in dict(parts):
        return [*parts, (kind, content)]
    return [(each, content if each == kind else old) for each, old in parts]


def _with_metadata(parts: list[Part], original: list[Part]) -> list[Part]:
    """Add the original's meta box and its user data, but for what the muxer has written."""
    own, theirs = dict(parts), dict(original)
    if b"meta" in theirs and b"meta" not in own:
        parts = _with(parts, b"meta", theirs[b"meta"])
    written = split(own.get(b"udta", b""))
    known = {*_NOT_METADATA, *dict(written)}
    more = [part for part in split(theirs.get(b"udta", b"")) if part[0] not in known]
    return _with(parts, b"udta", joined(written + more)) if more else parts


def _with_references(trak: list[Part], original: list[Part], ids: Mapping[int, int]) -> list[Part]:
    """Add the original's references to the tracks that have these new `ids`."""
    # The muxer refers to a track 0 for chapters without titles, such as a GoPro's highlights.
    references = [part for part in split(dict(trak).get(b"tref", b"")) if any(part[1])]
    for kind, listed in split(dict(original).get(b"tref", b"")):
        targets = (int.from_bytes(listed[at : at + 4]) for at in range(0, len(listed), 4))
        kept = b"".join(ids[each].to_bytes(4) for each in targets if each in ids)
        references += [(kind, kept)] if kept and kind != b"chap" else []
    return _with(trak, b"tref", joined(references)) if references or b"tref" in dict(trak) else trak


def _shifted_edits(
    track: Track, samples: np.ndarray, movie_timescale: int, shift: Fraction
) -> Iterator[tuple[Fraction, int]]:
    """Yield each edit's seconds, and its media_time from the first sample."""
    first, end = int(samples["dts"][0]), int((samples["pts"] + samples["duration"]).max())
    for duration, start in track.edits or [Edit(0, 0)]:
        length = Fraction(duration, movie_timescale)
        if start == EMPTY:
            shift += length
            continue
        length = length or Fraction(end - start, track.timescale)
        late = Fraction(max(first - start, 0), track.timescale)  # in a fragmented file
        cut = min(max(late, -shift), length)
        shift += cut
        if cut < length:
            if shift > 0:
                yield shift, EMPTY
            yield length - cut, start - first + round(cut * track.timescale)
            shift = Fraction(0)


def _trak(
    original: list[Part],
    number: int,
    samples: np.ndarray,
    edits: list[Edit],
    ids: Mapping[int, int],
) -> bytes:
    """Return a track's box, with a new ID, edit list and sample table."""
    parts = dict(original)
    header = bytearray(parts.get(b"tkhd", b"").ljust(84, b"\0"))
    at, width = (20, 8) if header[0] else (12, 4)
    duration = min(sum(edit.duration for edit in edits), _LONGEST)
    header[at : at + 8 + width] = number.to_bytes(4) + bytes(4) + duration.to_bytes(width)
    rows = [struct.pack(">IiI", min(n, _LONGEST), min(t, _LONGEST // 2), 1 << 16) for n, t in edits]
    edit_list = joined([(b"elst", len(rows).to_bytes(8) + b"".join(rows))])
    trak = _with_references([(b"tkhd", bytes(header)), (b"edts", edit_list)], original, ids)
    trak.append((b"mdia", _mdia(parts.get(b"mdia", b""), samples)))
    return joined(_with_metadata(trak, original))


def _mdia(original: bytes, samples: np.ndarray) -> bytes:
    mdia = split(original)
    header = bytearray(dict(mdia).get(b"mdhd", b"").ljust(24, b"\0"))
    at, width = (24, 8) if header[0] else (16, 4)
    length = int(samples["dts"][-1] + samples["duration"][-1] - samples["dts"][0])
    header[at : at + width] = min(length, 256**width - 1).to_bytes(width)
    minf = split(dict(mdia).get(b"minf", b""))
    entries = dict(split(dict(minf).get(b"stbl", b""))).get(b"stsd", b"")
    minf = _with(minf, b"stbl", joined([(b"stsd", entries), *write_tables(samples)]))
    return joined(_with(_with(mdia, b"mdhd", bytes(header)), b"minf", joined(minf)))
