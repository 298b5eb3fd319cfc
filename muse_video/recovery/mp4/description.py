"""Learn how a file without an index was coded: from a healthy clip, or else from its samples."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path

import av

from muse_video.codecs.h264.sample_syntax import H264Samples
from muse_video.codecs.nal_units import Configuration
from muse_video.errors import MuseVideoError, describe
from muse_video.inputs.file_bytes import FileBytes
from muse_video.inputs.mp4.boxes import boxes
from muse_video.inputs.mp4.fragments import read_fragment
from muse_video.inputs.mp4.movie import EMPTY, SOUND, VIDEO, Edit, Movie, Track, new_samples
from muse_video.inputs.mp4.reading import read_movie
from muse_video.inputs.mp4.sample_entry import read_sound_entry, visual_entry
from muse_video.inputs.options import parse_size
from muse_video.recovery.case import Case
from muse_video.recovery.guessing.h264 import guess_parameter_sets
from muse_video.recovery.mp4.layout import pcm_layouts
from muse_video.recovery.mp4.survey import Survey
from muse_video.recovery.mp4.timing import Hint, hint_of
from muse_video.recovery.mp4.video_format import VideoFormat, main_video

_SUFFIXES = {".mp4", ".mov", ".m4v", ".3gp", ".3g2", ".lrv", ".insv"}
_NEIGHBOURS = 100  # that are tried
_TRIED, _MAY_FAIL = 6, 1  # pictures
_LONGEST_PRIMING = 0.15  # seconds; an edit that skips more is not the encoder's delay
_LONGEST_PAUSE = 0.5  # seconds
_TIMESCALE = 360_000  # which counts the usual periods exactly


@dataclass
class Description:
    """The tracks have no samples yet. `layouts` are those of `Pcm`."""

    video: Track
    form: VideoFormat
    hints: list[Hint]
    sound: Track | None = None
    sound_tracks: int = 1  # that are coded alike
    layouts: dict[int, range] = field(default_factory=dict)
    sound_pause: float = 0.0  # seconds after its first sample: how Android starts a track late
    like: Path | None = None
    guessed: list[str] = field(default_factory=list)


def describe_samples(case: Case, found: Survey, own: Movie | None) -> Description:
    """`own` is what is left of the file's moov box."""
    if like := case.options.like:
        return _given(case, found, Path(like))
    if own and (description := _described_by(own, found)):
        return description
    for path in _neighbours(case.path):
        with suppress(OSError):
            movie = _healthy(path)
            description = _described_by(movie, found) if movie else None
            if description and _has_wanted_size(case, description):
                return replace(description, like=path)
    return _from_parameter_sets(found, found.parameter_sets) or _guessed(case, found)


def _given(case: Case, found: Survey, like: Path) -> Description:
    try:
        movie = _healthy(like)
    except OSError as error:
        raise MuseVideoError(describe(error)) from error
    if not movie:
        raise MuseVideoError(f"{like} is not a healthy MP4 or MOV, which --like needs")
    if not (description := _described_by(movie, found)):
        raise MuseVideoError(
            f"{like} does not fit {case.name}, whose {found.syntax.title} was recorded with other "
            "settings; --like needs a clip from the same camera in the same mode"
        )
    if not _has_wanted_size(case, description):
        raise MuseVideoError(f"{like} is not {case.options.size}; leave out --size or --like")
    return replace(description, like=like)


def _has_wanted_size(case: Case, description: Description) -> bool:
    return not case.options.size or parse_size(case.options.size) == description.form.size


def _neighbours(path: Path | None) -> Iterator[Path]:
    """Yield the clips beside a file, those recorded nearest in time first."""
    if not path:
        return
    with suppress(OSError):
        clips = [p for p in path.parent.iterdir() if p.suffix.lower() in _SUFFIXES and p != path]
        clips = [p for p in clips if p.is_file() and not p.stem.endswith(".repaired")]
        written = path.stat().st_mtime
        clips.sort(key=lambda p: (abs(p.stat().st_mtime - written), p))
        yield from clips[:_NEIGHBOURS]


def _healthy(path: Path) -> Movie | None:
    """Read a clip's index. Of a fragmented one, the first fragment stands for all."""
    if path.exists() and not path.is_file():
        return None
    with path.open("rb") as file:
        data = FileBytes(file, file.seek(0, 2))
        top = {box.type: box for box in reversed(list(islice(boxes(data), 32)))}
        if b"moov" not in top or (movie := read_movie(data, top[b"moov"])).is_broken:
            return None
        fragment = b"moof" in top and read_fragment(data, top[b"moof"], movie.defaults)
        runs = {run.track_id: run.samples for run in fragment.runs} if fragment else {}
        for track in movie.tracks:
            track.samples = (
                track.samples if len(track.samples) else runs.get(track.id, track.samples)
            )
        return movie


def _described_by(movie: Movie, found: Survey) -> Description | None:
    if not (video := main_video(movie)) or not _fits(video[1], found):
        return None
    (track, form), sound = video, movie.sound
    hints = hint_of(track.samples, track.timescale) + _coded_rate(form, found)
    description = Description(_emptied(track), form, hints)
    if sound:
        description.sound, description.layouts = _emptied(sound), pcm_layouts(track, sound)
        configs = [_aac_config(each) for each in movie.tracks if each.handler == SOUND]
        description.sound_tracks = configs.count(configs[0]) if configs[0] else 1
        skipped = next((each.media_time for each in sound.edits if each.media_time != EMPTY), 0)
        if 0 < skipped < _LONGEST_PRIMING * sound.timescale:
            description.sound.edits = [Edit(0, skipped)]
        if len(durations := sound.samples["duration"]) > 2:
            pause = (durations[0] - durations[1:3].max()) / sound.timescale
            description.sound_pause = pause if 0 < pause < _LONGEST_PAUSE else 0
    return description


def _aac_config(track: Track) -> bytes:
    return read_sound_entry(track.entries[0]).audio_specific_config


def _emptied(track: Track) -> Track:
    """Keep what the camera gives every clip, and drop what belongs to one recording."""
    return replace(track, entries=track.entries[:1], samples=new_samples(), edits=[], kept={})


def _fits(form: VideoFormat, found: Survey) -> bool:
    if form.syntax is not found.syntax:
        return False
    key, in_band = found.samples[0], found.parameter_sets
    listed = form.sps_for([unit for unit in key if unit not in in_band])
    if listed and listed != form.sps_for(key):
        return False
    tried, failures = found.samples[:_TRIED], 0
    for units in tried:
        failures += not form.is_exact([*in_band, *units])
        if failures > min(_MAY_FAIL, len(tried) - 2):
            break
    return failures <= max(min(_MAY_FAIL, len(tried) - 2), 0)


def _coded_rate(form: VideoFormat, found: Survey) -> list[Hint]:
    _, rate = form.first_frame(found.samples[0]) or (None, None)
    return [Hint(float(1 / rate))] if rate and 1 <= rate <= 300 else []


def _from_parameter_sets(found: Survey, units: list[bytes]) -> Description | None:
    syntax, bare = found.syntax, VideoFormat(found.syntax, b"")
    bare.configuration = Configuration(0, units)
    if not (bare.sps_for(found.samples[0]) and (first := bare.first_frame(found.samples[0]))):
        return None
    frame: av.VideoFrame = first[0]
    record, size = syntax.record(units, frame.format), (frame.width, frame.height)
    track = Track(
        1, VIDEO, _TIMESCALE, [visual_entry(syntax.tags[0], size, (syntax.record_box, record))]
    )
    form = VideoFormat(syntax, record, size)
    return Description(track, form, _coded_rate(form, found))


def _guessed(case: Case, found: Survey) -> Description:
    advice = "name a healthy clip from the same camera with --like"
    if not isinstance(found.syntax, H264Samples):
        title = found.syntax.title
        raise MuseVideoError(f"{case.name} is {title} that has lost its parameter sets; {advice}")
    size = parse_size(case.options.size) if case.options.size else None
    sets = guess_parameter_sets(found.samples, size)
    units = found.syntax.codec.configuration(sets.avcc).parameter_sets if sets else []
    if not (sets and (description := _from_parameter_sets(found, units))):
        if size:
            advice = f"--size {case.options.size} may be wrong: it is the size before any rotation"
        raise MuseVideoError(f"{case.name} has lost its parameter sets, and none fit; {advice}")
    description.hints = [Hint(float(1 / sets.rate))] if sets.rate else []
    sides = "" if size else " ({}x{})".format(*sets.size)
    description.guessed.append(f"the parameter sets{sides}")
    description.guessed += [*sets.unsure, "no rotation"]
    return description
