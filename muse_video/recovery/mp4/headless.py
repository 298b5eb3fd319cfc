"""Describe the tracks of fragments whose moov box is gone."""

from collections import Counter

import numpy as np

from muse_video.codecs.sample_syntax import LENGTH_SIZE
from muse_video.inputs.mp4.movie import Movie, Track, new_samples
from muse_video.inputs.options import parse_rate
from muse_video.recovery.case import Case
from muse_video.recovery.mp4.carving import choose_sound, find_sound
from muse_video.recovery.mp4.description import Description
from muse_video.recovery.mp4.fragmented import Placed
from muse_video.recovery.mp4.sound import sound_format
from muse_video.recovery.mp4.timing import Estimate, Hint, choose_period

_TRIED = 48  # samples
_USUAL_TIMESCALES = 600, 1000, 90_000, 1_000_000, 10_000_000


def movie_for(case: Case, description: Description, fragments: list[Placed]) -> Movie | None:
    """Return tracks without samples, or None if the fragments lean on defaults that are lost."""
    runs = [run for placed in fragments for run in placed.fragment.runs if len(run.samples)]
    if not all(run.samples["size"].any() and run.samples["duration"].any() for run in runs):
        return None
    ids = dict.fromkeys(run.track_id for run in runs)
    tracks = {n: np.concatenate([run.samples for run in runs if run.track_id == n]) for n in ids}
    pattern, video = description.form.syntax.start, description.video
    votes = Counter(
        track_id
        for track_id, samples in tracks.items()
        for at in samples["offset"][:_TRIED].tolist()
        if at >= 0 and pattern.match(case.data[at : at + 2 * LENGTH_SIZE])
    )
    if not votes:
        return None
    video.id = votes.most_common(1)[0][0]
    pictures = tracks.pop(video.id)
    sound, heard = _sound(case, description, tracks)
    ticks, estimate = float(pictures["duration"].mean()), None
    if sound:  # the last chunks of the two may end a frame or two apart
        period = heard["duration"].sum() / sound.timescale / len(pictures)
        estimate = Estimate(period, 3 * period / len(pictures))
    usual = [Hint(ticks / timescale) for timescale in _USUAL_TIMESCALES if estimate]
    hints = [Hint(ticks / video.timescale)] * bool(description.like) + description.hints + usual
    if case.options.rate:
        estimate, hints = None, [Hint(float(1 / parse_rate(case.options.rate)))]
    period, is_guessed = choose_period(estimate, hints)
    video.timescale = min(max(round(ticks / period), 1), 2**31 - 1)
    description.guessed += [f"the frame rate ({1 / period:.4g})"] * is_guessed
    return Movie([video, *filter(None, [sound])])


def _sound(
    case: Case, description: Description, tracks: dict[int, np.ndarray]
) -> tuple[Track | None, np.ndarray]:
    for track_id, samples in tracks.items():
        tried = samples[:_TRIED][samples["offset"][:_TRIED] >= 0]
        parts = [range(at, at + size) for at, size in tried[["offset", "size"]].tolist()]
        for track, words in choose_sound(case, description, parts)[:1]:
            if len(found := find_sound(case, sound_format(track), parts)):
                ticks = np.median(tried["duration"]) / np.median(found["seconds"])
                if abs(ticks / track.timescale - 1) > 0.05:  # so that is not the sample rate
                    track.timescale = min(max(round(ticks), 1), 2**31 - 1)
                track.id = track_id
                description.guessed += [words] * bool(words)
                return track, samples
    return None, new_samples()
