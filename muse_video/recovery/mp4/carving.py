"""Make a movie of a file that has no index."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from muse_video.inputs.mp4.movie import Movie, Track, new_samples
from muse_video.inputs.options import parse_rate
from muse_video.recovery.case import Case
from muse_video.recovery.mp4.description import Description
from muse_video.recovery.mp4.pictures import PictureSearch, put_in_order
from muse_video.recovery.mp4.ranges import unclaimed
from muse_video.recovery.mp4.sound import Pcm, SoundFormat, sound_format
from muse_video.recovery.mp4.sound_guess import GuessedSound, guess_sound
from muse_video.recovery.mp4.sound_tracks import by_track
from muse_video.recovery.mp4.timing import Hint, Interleave, choose_period

_FOUND = np.dtype([("offset", "i8"), ("size", "i8"), ("seconds", "f8")])
_TRIED_GAPS, _TRIED_BYTES = 48, 1 << 14  # on which a format of sound is tried, and of each
_MOST_OF_THEM = 0.5
_FINE = 10_000  # as a timescale
_ALTERNATIVES = 2  # sample rates among which the frame rate may choose
_KILOBIT_RATES = 32, 48, 64, 96, 128, 192, 256, 320  # to which encoders are set
_SETTLING, _COUNTED = 4, 32  # frames before an encoder keeps its bit rate, and that tell it


def carve(case: Case, description: Description, parts: Sequence[range]) -> Movie | None:
    """What has to be guessed is added to the description."""
    data, video = case.data, description.video
    pictures = PictureSearch(data, description.form, case.reached).samples_in(parts)
    if not len(pictures):
        return None
    places = put_in_order(data, description.form, pictures)
    gaps = [gap for part in parts for gap in unclaimed(part, [pictures])]
    tracks = choose_sound(case, description, gaps)
    form = _format(tracks[0].track, description) if tracks else None
    found, *others = by_track(case, description, pictures, find_sound(case, form, gaps))
    hints = description.hints
    if case.options.rate:
        hints = [Hint(float(1 / parse_rate(case.options.rate)))]
    sound = _likeliest(tracks, pictures, places, found, hints) if len(found) else None
    if sound:
        found["seconds"] *= tracks[0].track.timescale / sound.track.timescale
    timing = Interleave(pictures, places, found["offset"], found["seconds"])
    period, is_guessed = choose_period(None if case.options.rate else timing.estimate(), hints)
    shown, heard = timing.times(period, is_fixed=bool(case.options.rate))
    video.timescale *= -(-_FINE // video.timescale)
    video.samples = timed_pictures(pictures, shown, period, video.timescale)
    description.guessed += [f"the frame rate ({1 / period:.4g})"] * is_guessed
    if not sound:
        return Movie([video], video.timescale)
    movie, scale = Movie([video], video.timescale), sound.track.timescale
    for number, each in enumerate([found, *others], video.id + 1):
        beside = found["offset"].searchsorted(each["offset"], "right") - 1
        samples = timed_sound(found[beside], heard[beside], scale)
        samples["offset"], samples["size"] = each["offset"], each["size"]
        for clock in "dts", "pts":
            samples[clock][1:] += round(description.sound_pause * scale)
        movie.tracks.append(replace(sound.track, id=number & 0xFFFF, samples=samples))
    description.guessed += [sound.words] * bool(sound.words)
    return movie


def _likeliest(
    choices: Sequence[GuessedSound],
    pictures: np.ndarray,
    places: np.ndarray,
    found: np.ndarray,
    hints: Sequence[Hint],
) -> GuessedSound:
    """Choose among formats that differ in their sample rate. `found` is timed by the first."""
    oddness = []
    for choice in choices:
        seconds = found["seconds"] * choices[0].track.timescale / choice.track.timescale
        estimate = Interleave(pictures, places, found["offset"], seconds).estimate()
        assert estimate
        if any(map(estimate.allows, hints)):
            return choice
        oddness.append(estimate.oddness - _has_usual_bit_rate(found["size"], seconds) / 2)
    # Too many frame rates and bit rates are usual for them to outweigh a rare sample rate.
    return choices[int(np.argmin(oddness[:_ALTERNATIVES]))]


def _has_usual_bit_rate(sizes: np.ndarray, seconds: np.ndarray) -> bool:
    if len(sizes) < _SETTLING + _COUNTED:
        return False
    rate = 8 * sizes[_SETTLING:].sum() / seconds[_SETTLING:].sum()
    return any(abs(rate / (1000 * each) - 1) < 0.01 for each in _KILOBIT_RATES)


def choose_sound(case: Case, description: Description, gaps: Sequence[range]) -> list[GuessedSound]:
    """Return the described sound if it explains the gaps, or else what explains them better."""
    tried = [gap[:_TRIED_BYTES] for gap in gaps[:_TRIED_GAPS]]

    def explained(choices: list[GuessedSound]) -> int:
        form = choices and _format(choices[0].track, description)
        return int(find_sound(case, form or None, tried)["size"].sum())

    described = [GuessedSound(description.sound, "")] if description.sound else []
    if explained(described) >= _MOST_OF_THEM * sum(map(len, tried)):
        return described
    guessed = guess_sound([case.data[gap.start : gap.stop] for gap in tried])
    return guessed if _MOST_OF_THEM * explained(guessed) > explained(described) else described


def _format(track: Track, description: Description) -> SoundFormat | None:
    form = sound_format(track)
    if isinstance(form, Pcm) and track is description.sound:
        form.layouts = description.layouts
    return form


def find_sound(case: Case, form: SoundFormat | None, gaps: Sequence[range]) -> np.ndarray:
    def in_gap(gap: range) -> list[tuple[int, int, float]]:
        case.reached(gap.start)
        return [tuple(each) for each in form.find(case.data, gap)] if form else []  # type: ignore[misc]

    return np.fromiter((each for gap in gaps for each in in_gap(gap)), _FOUND)


def timed_pictures(
    pictures: np.ndarray, shown: np.ndarray, period: float, timescale: int
) -> np.ndarray:
    pictures["pts"] = np.round(shown * timescale)
    pictures["dts"], pictures["duration"] = np.sort(pictures["pts"]), round(period * timescale)
    return pictures


def timed_sound(found: np.ndarray, heard: np.ndarray, timescale: int) -> np.ndarray:
    samples = new_samples(len(found))
    samples["offset"], samples["size"], samples["is_sync"] = found["offset"], found["size"], True
    samples["dts"] = samples["pts"] = np.round(heard * timescale)
    samples["duration"] = np.round(found["seconds"] * timescale)
    samples["after_gap"][1:] = np.diff(heard) > 1.5 * found["seconds"][:-1]
    return samples
