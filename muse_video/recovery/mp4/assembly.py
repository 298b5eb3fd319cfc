"""Make the pieces of a sound MP4 from a movie and the file that holds its samples."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from muse_video.inputs.file_bytes import FileBytes, Piece
from muse_video.inputs.mended import Mended
from muse_video.inputs.mp4.movie import VIDEO, Movie, Track
from muse_video.inputs.mp4.writing import write_head
from muse_video.recovery.mp4.ranges import unclaimed

_STUB = 1  # byte of a lost picture, too few to decode. It keeps the picture's place and time.


def assemble(
    data: FileBytes,
    movie: Movie,
    rebuilt: list[str],
    structure: Sequence[range],
    inserted: Sequence[range] = (),
) -> Mended:
    """`structure` are the file's sound boxes, and `inserted` foreign bytes within samples."""
    whole, inserted = range(len(data)), sorted(inserted, key=lambda part: part.start)
    kept = unclaimed(whole, [], inserted)
    size = sum(map(len, kept))
    tracks = [replace(track, samples=_moved(track, inserted, size)) for track in movie.tracks]
    head = write_head(replace(movie, tracks=tracks), size)
    gaps = sorted(len(head) + at for track in tracks for at in _gaps(track))
    claimed = [_spanning(track.samples, inserted) for track in movie.tracks]
    unused = sorted([*inserted, *unclaimed(whole, claimed, structure)], key=lambda part: part.start)
    is_complete = not any(t.samples["after_gap"].any() for t in tracks if t.handler == VIDEO)
    pieces: list[Piece] = [head, *kept]
    return Mended("mov", pieces, rebuilt, unused=unused, gaps=gaps, lists_lost_pictures=is_complete)


def _inserted_before(offsets: np.ndarray, inserted: Sequence[range]) -> np.ndarray:
    totals = np.cumsum([0, *map(len, inserted)])
    before: np.ndarray = totals[np.searchsorted([part.start for part in inserted], offsets)]
    return before


def _moved(track: Track, inserted: Sequence[range], size: int) -> np.ndarray:
    samples = track.samples.copy()
    samples["offset"] = (samples["offset"] - _inserted_before(samples["offset"], inserted)).clip(0)
    samples["entry"] = samples["entry"].clip(0, len(track.entries) - 1)
    is_lost = samples["is_lost"]
    samples["size"][is_lost] = _STUB if track.handler == VIDEO else 0
    if track.handler == VIDEO:
        samples["size"][_orphans(samples)] = 0
    samples["offset"][is_lost] = samples["offset"][is_lost].clip(0, size - _STUB)
    samples["is_sync"][1:] &= ~is_lost[1:] | (track.handler != VIDEO)
    return samples


def _orphans(samples: np.ndarray) -> np.ndarray:
    """Mark the pictures that cannot be shown because the start is lost, and must not be copied."""
    keys = samples[samples["is_sync"] & ~samples["is_lost"]]
    if not (len(keys) and samples["is_lost"][0]):
        return np.zeros(len(samples), bool)
    orphans: np.ndarray = samples["dts"] < keys["dts"][0]
    return orphans


def _spanning(samples: np.ndarray, inserted: Sequence[range]) -> np.ndarray:
    """Return the samples with sizes that count the foreign bytes within them."""
    samples = samples.copy()
    for part in inserted:
        holds = (samples["offset"] < part.start) & (
            part.start < samples["offset"] + samples["size"]
        )
        samples["size"][holds] += len(part)
    return samples


def _gaps(track: Track) -> list[int]:
    samples = track.samples
    follows_loss = samples["after_gap"] | np.append(False, samples["is_lost"][:-1])[: len(samples)]
    offsets: list[int] = samples["offset"][follows_loss & ~samples["is_lost"]].tolist()
    return offsets
