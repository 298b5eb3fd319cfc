"""Write pictures to a file, with everything else that the input holds."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from fractions import Fraction
from itertools import chain
from pathlib import Path

import av
from av.container import InputContainer, OutputContainer

from muse_video.audio.track import SoundTrack, checking_sound
from muse_video.decoding.picture import DecodedPicture
from muse_video.errors import MuseVideoError
from muse_video.inputs.source import Source
from muse_video.outputs import tracks
from muse_video.outputs.encoder import VideoEncoder
from muse_video.outputs.formats import IMAGE_FOLDER, Encoding, Format
from muse_video.outputs.images import keep_icc_profile, name_as_input
from muse_video.outputs.muxing import mux_if_valid, open_output
from muse_video.outputs.splice.plan import SplicePlan
from muse_video.outputs.splice.sample_entry import amend_sample_entry
from muse_video.outputs.splice.video import SplicedVideo
from muse_video.timing.timeline import Timeline


def write(
    pictures: Iterator[DecodedPicture],
    source: Source,
    timeline: Timeline,
    path: Path,
    form: Format,
    encoding: Encoding | SplicePlan,
    sounds: Sequence[SoundTrack],
) -> None:
    """`pictures` must not have started yet, since the other tracks come from the same read."""
    if form.audio:
        source.keep(source.tracks.companions)
    else:
        pictures = checking_sound(pictures, sounds, timeline)
    first = next(pictures)  # from now on the timeline knows where the video starts
    with ExitStack() as cleanup:
        output = cleanup.enter_context(open_output(path, form, source.latency.is_bounded))
        video: VideoEncoder | SplicedVideo
        if isinstance(encoding, SplicePlan):
            video = SplicedVideo(output, form, source, first, encoding)
        else:
            encoding = encoding.in_profile_of(first.unit, source.video, form)
            video = VideoEncoder(output, form, encoding, source, first)
        tracks.copy_description(source.video_stream, video.stream)
        added = tracks.add_tracks(source, output, form, sounds, cleanup)
        relays = [] if form.is_still else list(added)
        lead = tracks.lead_of(relays, timeline)
        _copy_description(source.tracks.container, output, timeline, lead)
        output.start_encoding()
        if form.is_still and next(pictures, None):
            raise MuseVideoError(
                f"{source.path} has more than one frame; write it to a video format"
            )
        steps = video.packets(chain([first], pictures), lead)
        for packets, now in chain(steps, [((), None)]):  # the other tracks may go on for longer
            _mux_video(output, packets)
            for packet in (each for relay in relays for each in relay.due(now, timeline, lead)):
                mux_if_valid(output, packet)
    if isinstance(encoding, SplicePlan) and form.has_sample_entry:
        amend_sample_entry(path, encoding.splicing.sample_entry)
    if form.is_still:
        keep_icc_profile(path, form, first.output)
    if form == IMAGE_FOLDER:
        name_as_input(path, source)


def _mux_video(output: OutputContainer, packets: Iterable[av.Packet]) -> None:
    for packet in packets:
        try:
            output.mux(packet)
        except av.ArgumentError as error:
            raise MuseVideoError(
                "this kind of output cannot hold the video's timestamps; try .mkv"
            ) from error


def _copy_description(
    original: InputContainer, output: OutputContainer, timeline: Timeline, lead: Fraction
) -> None:
    output.metadata.update(tracks.current_tags(original.metadata))
    chapters = original.chapters()
    for chapter in chapters:
        chapter["time_base"] = tick = Fraction(str(chapter["time_base"]))
        shift = round((timeline.place(Fraction(0), Fraction(0)) + lead) / tick)
        chapter["start"], chapter["end"] = (
            max(chapter["start"] + shift, 0),
            max(chapter["end"] + shift, 0),
        )
    output.set_chapters(chapters)
