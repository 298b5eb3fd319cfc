"""Add to an index the samples that it leaves out: after its end, or where a moof box is lost."""

import numpy as np

from muse_video.inputs.mp4.movie import Movie, Track, ends_of
from muse_video.recovery.case import Case
from muse_video.recovery.mp4.carving import find_sound, timed_pictures, timed_sound
from muse_video.recovery.mp4.layout import pcm_layouts
from muse_video.recovery.mp4.pictures import PictureSearch, put_in_order
from muse_video.recovery.mp4.ranges import unclaimed
from muse_video.recovery.mp4.sound import Pcm, sound_format
from muse_video.recovery.mp4.timing import Interleave, choose_period, hint_of
from muse_video.recovery.mp4.video_format import VideoFormat

_CONTEXT = 32  # pictures before, among which the first new ones may be shown
_LEAST_BYTES = 16


def fill(case: Case, movie: Movie, video: tuple[Track, VideoFormat], part: range) -> bool:
    """Search `part` from each track's last sample in it. Tell whether anything was found."""
    (track, form), sound = video, movie.sound
    known = [each.samples for each in movie.tracks]
    earlier = _before(track, part)
    context = earlier[~earlier["is_lost"]][-_CONTEXT:].copy()
    search = PictureSearch(case.data, form, case.reached)
    free = [each for each in unclaimed(_after(earlier, part), known) if len(each) >= _LEAST_BYTES]
    search.resume_after(context if free else context[:0])
    pictures = search.samples_in(free)
    if not (len(pictures) or movie.is_broken):
        return False
    gaps = unclaimed(_after(_before(sound, part), part), [*known, pictures]) if sound else []
    framing = sound_format(sound) if sound else None
    if sound and isinstance(framing, Pcm):
        framing.layouts = pcm_layouts(track, sound)
    found = find_sound(case, framing, gaps)
    if not (len(pictures) or len(found)):
        return False
    # What is missing of a stretch is missing on the side that has more junk.
    first = min([*pictures["offset"][:1], *found["offset"][:1]])
    last = max([*ends_of(pictures[-1:]), *ends_of(found[-1:])])
    is_start_lost = first - part.start > part.stop - last
    if sound and len(found):
        heard = np.cumsum(found["seconds"]) - found["seconds"]
        samples = timed_sound(found, heard, sound.timescale)
        _insert(sound, samples, _end(_before(sound, part), "pts"), part, is_start_lost)
    if len(pictures):
        samples, start = _timed(case, movie, video, context, pictures, part)
        _insert(track, samples, start, part, is_start_lost and bool(pictures["after_gap"][0]))
    return True


def _timed(
    case: Case,
    movie: Movie,
    video: tuple[Track, VideoFormat],
    context: np.ndarray,
    pictures: np.ndarray,
    part: range,
) -> tuple[np.ndarray, int]:
    """Return the pictures with times from 0, and when the first of them is shown."""
    (track, form), sound = video, movie.sound
    both = np.concatenate([context, pictures])
    places = put_in_order(case.data, form, both)
    pictures, newest = both[len(context) :], places[: len(context)].max(initial=-1)
    places = places[len(context) :]
    steps, estimate = places - places.min(), None
    later = track.samples[track.samples["offset"] >= part.stop]
    if sound and not len(later):
        heard = sound.samples[sound.samples["offset"] > pictures["offset"][0]]
        seconds = heard["duration"] / sound.timescale
        estimate = Interleave(pictures, steps, heard["offset"], seconds).estimate()
    hints = hint_of(track.samples, track.timescale)
    period, _ = choose_period(estimate, hints)
    end = _end(context, "pts")
    if len(later) and (room := (later["pts"].min() - end) / track.timescale) > 0:
        fitting = room / max(places.max() - newest, 1)
        is_steady = not hints or hints[0].is_steady
        period = min(period, fitting) if is_steady or fitting > 2 * period else fitting
    start = end + round((places.min() - newest - 1) * period * track.timescale)
    return timed_pictures(pictures, steps * period, period, track.timescale), start


def _insert(track: Track, samples: np.ndarray, start: int, part: range, at_end: bool) -> None:
    """Put samples, whose times count from `start`, before those that follow `part`."""
    earlier, later = _before(track, part), track.samples[track.samples["offset"] >= part.stop]
    length, decoded = _end(samples, "pts"), _end(earlier, "dts")
    if len(later) and later["dts"][0] == decoded:  # no fragment tells its own time
        later["pts"] += length
        later["dts"] += length
    elif len(later):
        spare = max(int(later["pts"].min()) - start - length, 0)
        is_loss = 2 * spare > samples["duration"][0]
        later["after_gap"][0] = is_loss and not at_end
        if is_loss and at_end:
            samples["after_gap"][0], start, decoded = True, start + spare, decoded + spare
    samples["pts"] += start
    samples["dts"] += decoded
    track.samples = np.concatenate([earlier, samples, later])
    track.lift_end()


def _before(track: Track, part: range) -> np.ndarray:
    earlier: np.ndarray = track.samples[track.samples["offset"] < part.stop]
    return earlier


def _after(samples: np.ndarray, part: range) -> range:
    return range(int(ends_of(samples).max(initial=part.start)), part.stop)


def _end(samples: np.ndarray, clock: str) -> int:
    return int((samples[clock] + samples["duration"]).max(initial=0))
