"""Write pictures to a file, with everything else that the input holds."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from fractions import Fraction
from itertools import chain
from pathlib import Path

from av.container import InputContainer, OutputContainer

from muse_video.errors import MuseVideoError
from muse_video.media import tracks
from muse_video.media.encoder import VideoEncoder
from muse_video.media.formats import Encoding, Format, mux_if_valid, open_output
from muse_video.media.picture import Picture
from muse_video.media.relay import Relay
from muse_video.media.source import Source
from muse_video.media.timeline import Timeline


def write(
    pictures: Iterator[Picture],
    source: Source,
    timeline: Timeline,
    path: Path,
    form: Format,
    encoding: Encoding,
) -> None:
    first = next(pictures)  # from now on the timeline knows where the video starts
    with ExitStack() as cleanup:
        original = cleanup.enter_context(source.open())
        others = [] if form.is_still else tracks.companions(source, original)
        lead = tracks.lead_of(others, timeline) if form.audio else Fraction(0)
        output = cleanup.enter_context(open_output(path, form))
        video = VideoEncoder(output, form, encoding, source, first, lead)
        tracks.copy_description(original.streams[source.index], video.stream)
        relays = list(tracks.add_tracks(source, others, output, form, cleanup))
        _copy_description(original, output, timeline, lead)
        output.start_encoding()
        for picture in chain([first], pictures):
            if form.is_still and picture is not first:
                raise MuseVideoError(
                    f"{source.path} has more than one frame; write it to a video format"
                )
            for packet in video.encode(picture):
                output.mux(packet)
            _relay(relays, output, picture.time, timeline, lead)
        for packet in video.flush():
            output.mux(packet)
        _relay(relays, output, None, timeline, lead)


def _relay(
    relays: Iterable[Relay],
    output: OutputContainer,
    now: Fraction | None,
    timeline: Timeline,
    lead: Fraction,
) -> None:
    for relay in relays:
        for packet in relay.due(now, timeline, lead):
            mux_if_valid(output, packet)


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
