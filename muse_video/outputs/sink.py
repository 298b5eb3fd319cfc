"""Write pictures to a file, with everything else that the input holds."""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from fractions import Fraction
from itertools import chain, filterfalse
from pathlib import Path

from av.container import InputContainer, OutputContainer

from muse_video.audio.track import SoundTrack, checking_sound
from muse_video.decoding.picture import DecodedPicture
from muse_video.errors import MuseVideoError
from muse_video.inputs.demuxer import is_opaque
from muse_video.inputs.mpegts.opaque import OPAQUE
from muse_video.inputs.source import Source
from muse_video.outputs import tracks
from muse_video.outputs.camera_data import CameraData
from muse_video.outputs.encoder import VideoEncoder
from muse_video.outputs.encoder_profiles import FIXED_RATE
from muse_video.outputs.formats import IMAGE_FOLDER, Encoding, Format
from muse_video.outputs.images import keep_icc_profile, name_as_input
from muse_video.outputs.muxing import Output, current_tags, mux_if_valid, open_output
from muse_video.outputs.splice.plan import SplicePlan
from muse_video.outputs.splice.sample_entry import amend_sample_entry
from muse_video.outputs.splice.video import SplicedVideo
from muse_video.outputs.transport import TransportOutput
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
    camera = CameraData.of(source)
    is_remux = form.muxer == "mpegts" and source.tracks.service is not None
    if is_remux:
        source.spools[OPAQUE] = source.new_spool()
    if form.audio:
        source.keep(filterfalse(is_opaque, source.tracks.companions))
    else:
        pictures = checking_sound(pictures, sounds, timeline)
    first = next(pictures)  # from now on the timeline knows where the video starts
    with ExitStack() as cleanup:
        output: Output
        if is_remux:
            output = TransportOutput(path, form, source, timeline)
        else:
            output = Output(open_output(path, form, source.latency.is_bounded))
        cleanup.callback(output.close)
        container = output.container
        video: VideoEncoder | SplicedVideo
        if isinstance(encoding, SplicePlan):
            video = SplicedVideo(container, form, source, first, encoding)
        else:
            encoding = encoding.in_profile_of(first.unit, source.video, form)
            video = VideoEncoder(container, form, encoding, source, first)
        output.describe(source.video_stream, video.stream, isinstance(video, SplicedVideo))
        added = tracks.add_tracks(source, output, form, sounds, camera, cleanup)
        relays = [] if form.is_still else list(added)
        lead, rate = tracks.lead_of(relays, timeline), source.video.rate
        if isinstance(video, VideoEncoder) and video.stream.codec_context.name in FIXED_RATE:
            lead = math.ceil(lead * rate) / rate  # its pictures cannot start between two frames
        output.lead = lead
        shift = timeline.place(Fraction(0), Fraction(0)) + lead
        _copy_description(source.tracks.container, container, shift)
        if camera and form.has_sample_entry:
            camera.prepare(output)
        container.start_encoding()
        if form.is_still and next(pictures, None):
            raise MuseVideoError(
                f"{source.path} has more than one frame; write it to a video format"
            )
        steps = video.packets(chain([first], pictures), lead)
        for packets, now in chain(steps, [((), None)]):  # the other tracks may go on for longer
            output.mux_video(packets)
            for packet in (each for relay in relays for each in relay.due(now, timeline, lead)):
                mux_if_valid(container, packet)
            output.flush()
    if isinstance(encoding, SplicePlan) and form.has_sample_entry:
        amend_sample_entry(path, encoding.splicing.sample_entry)
    if camera and form.has_sample_entry:
        camera.add_to(path, shift)
    if form.is_still:
        keep_icc_profile(path, form, first.output)
    if form == IMAGE_FOLDER:
        name_as_input(path, source)


def _copy_description(original: InputContainer, output: OutputContainer, shift: Fraction) -> None:
    output.metadata.update(current_tags(original.metadata))
    chapters = original.chapters()
    for chapter in chapters:
        chapter["time_base"] = tick = Fraction(str(chapter["time_base"]))
        chapter["start"] = max(chapter["start"] + round(shift / tick), 0)
        chapter["end"] = max(chapter["end"] + round(shift / tick), 0)
    output.set_chapters(chapters)
