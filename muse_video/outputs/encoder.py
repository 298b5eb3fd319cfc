"""Encode pictures into an output's video stream, keeping what describes them."""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import cast

import av
from av.container import OutputContainer
from av.sidedata.sidedata import Type
from av.video.frame import PictureType

from muse_video.decoding.colour import Colour, input_colour
from muse_video.decoding.picture import DecodedPicture
from muse_video.decoding.planes import FieldSetter, write_planes
from muse_video.decoding.side_data import VIEW_ID, frame_side_data, without_side_data
from muse_video.errors import MuseVideoError
from muse_video.inputs.source import Source
from muse_video.outputs import encoder_profiles as profiles
from muse_video.outputs.conversion import Converter, output_colour
from muse_video.outputs.formats import Encoding, Format
from muse_video.outputs.omissions import Omissions
from muse_video.outputs.tags import held_by, read_tags, write_tags

_FEWEST_REORDERED = 3  # a B picture needs one on each side


class VideoEncoder:
    """The first picture sets the output's size and layout; others are converted to them."""

    def __init__(
        self,
        container: OutputContainer,
        form: Format,
        encoding: Encoding,
        source: Source,
        first: DecodedPicture,
    ) -> None:
        encoding = encoding.for_input(source.video.codec, form)
        codec, frame, tags = encoding.encoder(form), first.output, read_tags(source, first.output)
        self._last_pts, self._frames = -1, 0
        self._counted = codec.name in profiles.FIXED_RATE and form.audio is None
        self._durations: dict[int, int] = {}
        self._set_fields = FieldSetter(
            source.video.first_field if source.video.interlaced else "prog"
        )
        try:
            self.stream = cast(av.VideoStream, container.add_stream(codec.name, source.video.rate))
        except ValueError:
            raise MuseVideoError(
                f"this kind of output cannot hold {codec.name} video; .mkv can"
            ) from None
        context = self.stream.codec_context
        context.width, context.height = frame.width, frame.height
        context.pix_fmt = layout = profiles.choose_layout(codec, frame, source.video.interlaced)
        context.time_base = self._tick = profiles.tick_of(codec.name, source.video)
        context.thread_type, context.thread_count = "AUTO", 0
        context.options = encoding.options(codec.name) | profiles.private_options(
            codec.name, encoding, tags
        )
        if source.latency.is_bounded:
            context.thread_type = "SLICE"  # each frame thread would hold back a frame
            context.options |= profiles.low_delay_options(codec.name, encoding, source.video.rate)
        if form.has_sample_entry and codec.canonical_name == "hevc":
            context.codec_tag = "hvc1"  # Apple's players refuse hev1
        self._first_kind = frame.format.name, frame.color_range
        self._first_colour = input_colour(frame, source.video.colour)
        colour = output_colour(self._first_colour, codec.name, av.VideoFormat(layout), form)
        self._convert = Converter((frame.width, frame.height), layout, colour)
        held = held_by(form, tags)
        write_tags(context, form, held)
        self._describe(source, colour)
        try:
            context.open()
        except av.FFmpegError as error:
            size, rate = f"{frame.width}x{frame.height}", source.video.rate
            picture = f"{size} {context.pix_fmt} at {rate} frames a second"
            raise MuseVideoError(
                f"{codec.name} cannot encode {picture}: {error.strerror}"
            ) from error
        self._omissions = Omissions(codec.name)
        self._omissions.check_stream(source)
        self._omissions.check_tags(tags, {*held, *profiles.coded_tags(codec.name, tags)})

    def packets(
        self, pictures: Iterable[DecodedPicture], lead: Fraction
    ) -> Iterator[tuple[Iterable[av.Packet], Fraction]]:
        """Yield packets for the muxer, each time with how far the video has come.

        `lead` is how long after the start of the output the first picture is shown.
        """
        now = Fraction(0)
        for picture in pictures:
            yield self._encode(picture, lead), (now := picture.time)
        yield self._flush(), now

    def _encode(self, picture: DecodedPicture, lead: Fraction) -> Iterator[av.Packet]:
        self._omissions.check_frame(picture.output)
        self._frames += 1
        frame = self._converted(self._own_frame(picture))
        due = 0 if self._counted else round((picture.time + lead) / self._tick)
        frame.pts = self._last_pts = max(due, self._last_pts + 1)
        frame.duration = self._durations[frame.pts] = max(round(picture.duration / self._tick), 1)
        frame.time_base, frame.pict_type = self._tick, PictureType.NONE
        return self._packets(frame)

    def _flush(self) -> Iterator[av.Packet]:
        for packet in self._packets(None):
            # x265 sets its decoding delay at the third frame. Until then that is stray memory.
            if self._frames < _FEWEST_REORDERED:
                packet.dts = packet.pts
            yield packet

    def _packets(self, frame: av.VideoFrame | None) -> Iterator[av.Packet]:
        for packet in self.stream.codec_context.encode_lazy(frame):  # lazily, for Ctrl-C
            packet.stream, packet.duration = self.stream, self._durations.pop(packet.pts or 0, 0)
            yield packet

    def _describe(self, source: Source, colour: Colour) -> None:
        context = self.stream.codec_context
        colour.tag(context)
        if source.video.aspect:
            context.sample_aspect_ratio = source.video.aspect
        if source.video.interlaced:
            context.field_order = source.video.field_order
            if context.name in profiles.CODES_FIELDS:
                context.options["flags"] = "+ildct+ilme"

    def _own_frame(self, picture: DecodedPicture) -> av.VideoFrame:
        """Return a frame of the picture's samples, with the decoded one's side data."""
        frame = self._set_fields(picture.output)
        if VIEW_ID in frame_side_data(frame):  # or one view would be coded as alternating eyes
            frame = without_side_data(frame, Type.STEREO3D)
        if picture.changed:
            frame.make_writable()
            write_planes(picture.frame.planes, frame)
        return frame

    def _converted(self, frame: av.VideoFrame) -> av.VideoFrame:
        # What the probe found holds only until the video changes its layout or range.
        like_first = (frame.format.name, frame.color_range) == self._first_kind
        converted = self._convert(
            frame, self._first_colour if like_first else input_colour(frame, {})
        )
        return frame if converted is frame else self._set_fields(converted)
