"""Choose what an MP4 or QuickTime file needs: a corrected index, a longer one, or a new one."""

from dataclasses import replace

from muse_video.codecs.known import SAMPLE_SYNTAXES
from muse_video.inputs.mended import Mended
from muse_video.inputs.mp4.boxes import Box
from muse_video.inputs.mp4.movie import VIDEO, Movie
from muse_video.recovery.case import Case
from muse_video.recovery.mp4 import layout
from muse_video.recovery.mp4.alignment import Alignment
from muse_video.recovery.mp4.assembly import assemble
from muse_video.recovery.mp4.candidates import candidate_at
from muse_video.recovery.mp4.carving import carve
from muse_video.recovery.mp4.description import describe_samples
from muse_video.recovery.mp4.filling import fill
from muse_video.recovery.mp4.fragmented import Walk, join_fragments, start_at_zero
from muse_video.recovery.mp4.headless import movie_for
from muse_video.recovery.mp4.ranges import unclaimed
from muse_video.recovery.mp4.survey import survey
from muse_video.recovery.mp4.video_format import main_video

_MOST_SEARCHED = 256  # stretches between fragments
_STILLS = b"meta"  # at the top of a HEIF file, whose pictures need no moov box


class _Unusable(Exception):
    """The index tells nothing about where this file's pictures are."""


def check(case: Case) -> Mended | None:
    """For a file that starts with a box, or with a picture as if its boxes were cut off."""
    data = case.data
    if data[4:8] not in layout.LEADING:
        first = (candidate_at(data, syntax, 0, len(data), None) for syntax in SAMPLE_SYNTAXES)
        is_payload = any(found and found.units > 1 and not found.is_cut for found in first)
        return search(case) if is_payload else None
    top = layout.top_level(data)
    if not (listed := layout.listed_movie(data, top)):
        return None if any(box.type == _STILLS for box in top) else search(case)
    try:
        return _with_index(case, top, *listed, rebuilt=[])
    except _Unusable:
        return _without_index(case, top, *listed)


def search(case: Case) -> Mended | None:
    """For a file in which the boxes do not lead to an index that can be used."""
    top, remains = layout.top_level(case.data), None
    for movie, moov in layout.hidden_movies(case.data, top):
        if (
            moov in top
            and not movie.is_broken
            and not any(t.handler == VIDEO for t in movie.tracks)
        ):
            return None
        try:
            is_boxed = case.data[4:8] in layout.LEADING
            return _with_index(case, top, movie, moov, ["the boxes" if is_boxed else "the head"])
        except _Unusable:
            remains = remains or (movie, moov)
    return _without_index(case, top, *remains or (None, None))


def _with_index(
    case: Case, top: list[Box], movie: Movie, moov: Box, rebuilt: list[str]
) -> Mended | None:
    data, video = case.data, main_video(movie)
    rebuilt = rebuilt or ["the boxes of the index"] * movie.is_broken
    if not any(track.handler == VIDEO for track in movie.tracks):
        if rebuilt:
            raise _Unusable
        return None
    media = layout.media_data(data, top, moov)
    structure = layout.structure(data, top, moov, media)
    alignment = video and Alignment(data, *video)
    if alignment and video and len(video[0].samples):
        tracks = [(track, track.samples) for track in movie.tracks]
        alignment.check(tracks, range(len(data)), layout.growth(top, moov) if rebuilt else None)
        if not alignment.has_match and (alignment.has_foreign or rebuilt):
            raise _Unusable
    if movie.defaults:
        start = max(
            [moov.end, *(box.end for box in top if box.type == b"mdat" and _is_listed(movie, box))]
        )
        walk = Walk(data, movie.defaults, start)
        rebuilt += _join(case, movie, walk, alignment)
        structure += walk.structure
    elif video and not len(video[0].samples):
        raise _Unusable
    elif video and fill(case, movie, video, media):
        rebuilt.append("the rest of the index")
    return _assembled(case, movie, rebuilt, structure, alignment)


def _is_listed(movie: Movie, mdat: Box) -> bool:
    offsets = (track.samples["offset"][:1] for track in movie.tracks)
    return any(mdat.content <= at < mdat.end for each in offsets for at in each)


def _join(case: Case, movie: Movie, walk: Walk, alignment: Alignment | None) -> list[str]:
    """Make one index of the fragments. Return what had to be rebuilt."""
    tracks, video = {track.id: track for track in movie.tracks}, main_video(movie)
    for placed in walk.fragments:
        runs = [(tracks[n], samples) for n, _, samples in placed.fragment.runs if n in tracks]
        if alignment:
            alignment.check(runs, placed.media, placed.growth or None)
        for _, samples in runs if placed.media.stop < len(case.data) else ():
            samples["is_lost"] |= samples["offset"] + samples["size"] > placed.media.stop
    is_broken = join_fragments(movie, walk.fragments) or walk.is_broken
    is_broken |= any(track.samples["is_lost"].any() for track in movie.tracks) and not alignment
    movie.is_broken = True  # so that sound is looked for also where there is no picture
    for part in walk.lost_fragments()[:_MOST_SEARCHED]:
        is_broken |= bool(video and fill(case, movie, video, part))
    start_at_zero(movie)
    return ["the index of the fragments"] * is_broken


def _assembled(
    case: Case,
    movie: Movie,
    rebuilt: list[str],
    structure: list[range],
    alignment: Alignment | None,
) -> Mended | None:
    if alignment and alignment.has_shift:
        rebuilt.append("the offsets of data that has moved")
    elif alignment and alignment.has_foreign and not rebuilt:
        rebuilt.append("the index around foreign data")
    if not (rebuilt and any(len(t.samples) for t in movie.tracks if t.handler == VIDEO)):
        return None
    return assemble(case.data, movie, rebuilt, structure, alignment.inserted if alignment else ())


def _without_index(
    case: Case, top: list[Box], remains: Movie | None, moov: Box | None
) -> Mended | None:
    data = case.data
    media = layout.media_data(data, top, moov)
    walk = Walk(data, remains.defaults if remains else {}, 0)
    media = range(len(data)) if walk.fragments else media
    if not (found := survey(case, media)):
        return None
    description = describe_samples(case, found, remains)
    if walk.fragments and (movie := movie_for(case, description, walk.fragments)):
        alignment = Alignment(data, description.video, description.form)
        _join(case, movie, walk, alignment)
        mended = _assembled(case, movie, ["the head"], walk.structure, alignment)
    else:
        structure = walk.structure if walk.fragments else layout.structure(data, top, moov, media)
        movie = carve(case, description, unclaimed(media, [], structure))
        mended = assemble(data, movie, ["the index"], structure) if movie else None
    return mended and replace(mended, guessed=description.guessed, like=description.like)
