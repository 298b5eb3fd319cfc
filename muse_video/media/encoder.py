"""Encode pictures into an output's video stream, keeping what describes them."""

import logging
from collections.abc import Iterator
from fractions import Fraction
from typing import cast

import av
from av.codec import find_best_pix_fmt_of_list
from av.container import OutputContainer
from av.video.frame import PictureType

from muse_video.errors import MuseVideoError
from muse_video.media.fields import FieldSetter, reformatted
from muse_video.media.formats import Encoding, Format
from muse_video.media.picture import Picture, write_planes
from muse_video.media.source import Source
from muse_video.media.tags import COLOUR_TAGS, Tags, read_tags

_log = logging.getLogger(__name__)
_BOTTOM_FIRST = (3, 5)  # AVFieldOrder, as FFmpeg's filters read it
_FIXED_RATE = {"mpeg1video", "mpeg2video", "rawvideo", "wrapped_avframe"}
_RGB, _UNSPECIFIED, _BT601, _LIMITED, _FULL = 0, 2, 6, 1, 2
_Y4M_LAYOUTS = ["yuv411p", "yuvj420p", "yuvj422p", "yuvj444p", "yuva444p"] + [
    f"{name}{depth}"
    for name in ("gray", "yuv420p", "yuv422p", "yuv444p")
    for depth in ("", "10le", "12le", "16le")
]


class VideoEncoder:
    """The first picture sets the output's size and layout; others are converted to them."""

    def __init__(
        self,
        container: OutputContainer,
        form: Format,
        encoding: Encoding,
        source: Source,
        first: Picture,
        lead: Fraction,
    ) -> None:
        """`lead` is how long after the start of the output the first picture is shown."""
        codec, frame, tags = encoding.encoder(form), first.decoded, read_tags(source)
        self._lead, self._last_pts, self._resized = lead, -1, False
        self._counted = codec.name in _FIXED_RATE and form.audio is None
        self._durations: dict[int, int] = {}
        order = "bff" if source.field_order in _BOTTOM_FIRST else "tff"
        self._set_fields = FieldSetter(order if source.interlaced else "prog")
        try:
            self.stream = cast(av.VideoStream, container.add_stream(codec.name, source.rate))
        except ValueError:
            raise MuseVideoError(
                f"this kind of output cannot hold {codec.name} video; .mkv can"
            ) from None
        context = self.stream.codec_context
        context.width, context.height = frame.width, frame.height
        context.pix_fmt = _choose_layout(codec, frame, source.interlaced)
        context.time_base = self._tick = _tick(codec.name, source)
        context.thread_type, context.thread_count = "AUTO", 0
        context.options = encoding.options(codec.name) | _private_options(
            codec.name, encoding, tags
        )
        self._describe(source, frame, tags)
        try:
            context.open()
        except av.FFmpegError as error:
            picture = (
                f"{frame.width}x{frame.height} {context.pix_fmt} at {source.rate} frames a second"
            )
            raise MuseVideoError(
                f"{codec.name} cannot encode {picture}: {error.strerror}"
            ) from error

    def encode(self, picture: Picture) -> Iterator[av.Packet]:
        frame = self._converted(self._own_frame(picture))
        due = 0 if self._counted else round((picture.time + self._lead) / self._tick)
        frame.pts = self._last_pts = max(due, self._last_pts + 1)
        frame.duration = self._durations[frame.pts] = max(round(picture.duration / self._tick), 1)
        frame.time_base, frame.pict_type = self._tick, PictureType.NONE
        return self._packets(frame)

    def flush(self) -> Iterator[av.Packet]:
        return self._packets(None)

    def _packets(self, frame: av.VideoFrame | None) -> Iterator[av.Packet]:
        for packet in self.stream.codec_context.encode_lazy(frame):  # lazily, for Ctrl-C
            packet.stream, packet.duration = self.stream, self._durations.pop(packet.pts or 0, 0)
            yield packet

    def _describe(self, source: Source, frame: av.VideoFrame, tags: Tags) -> None:
        context = self.stream.codec_context
        for name in COLOUR_TAGS:
            setattr(context, name, tags.colour[name])
        if context.format and context.format.is_rgb:
            context.colorspace, context.color_range = _RGB, _FULL
        elif frame.format.is_rgb:
            context.colorspace, context.color_range = _BT601, _LIMITED
        elif context.colorspace == _RGB:
            context.colorspace = _UNSPECIFIED
        if context.name == "mjpeg":
            context.color_range = _FULL
        if source.aspect:
            context.sample_aspect_ratio = source.aspect
        if tags.display_matrix:
            self.stream.set_display_matrix(tags.display_matrix)
        if source.interlaced:
            context.field_order = source.field_order
            if context.name in ("libx264", "mpeg2video", "mpeg4"):
                context.options["flags"] = "+ildct+ilme"

    def _own_frame(self, picture: Picture) -> av.VideoFrame:
        """Return a frame of the picture's samples, with the decoded one's side data."""
        frame = self._set_fields(picture.decoded)
        if picture.changed:
            frame.make_writable()
            write_planes(picture.frame.planes, frame)
        return frame

    def _converted(self, frame: av.VideoFrame) -> av.VideoFrame:
        context = self.stream.codec_context
        size = context.width, context.height
        if (frame.width, frame.height) != size and not self._resized:
            self._resized = True
            _log.warning(
                "the picture size changes; everything is scaled to the first, %dx%d", *size
            )
        if (frame.width, frame.height, frame.format.name) != (*size, context.pix_fmt):
            to_yuv = frame.format.is_rgb and context.colorspace != _RGB
            frame = reformatted(
                frame,
                width=context.width,
                height=context.height,
                format=context.pix_fmt,
                dst_colorspace="itu601" if to_yuv else None,
                dst_color_range=context.color_range or None,
                interpolation="BICUBIC",
            )
            frame = self._set_fields(frame)
        for name in COLOUR_TAGS:
            setattr(frame, name, getattr(context, name))
        return frame


def _tick(encoder: str, source: Source) -> Fraction:
    if encoder in _FIXED_RATE:
        return 1 / source.rate
    if encoder == "mpeg4":  # its clock has 16 bits
        return Fraction(1, 60000)
    # A container that counts whole frames has no room for a start between two of them.
    return source.time_base if source.time_base <= Fraction(1, 1000) else source.time_base / 1000


def _choose_layout(codec: av.Codec, frame: av.VideoFrame, interlaced: bool) -> str:
    """Return the encoder's pixel format that loses least."""
    own = frame.format
    offered = [layout.name for layout in codec.video_formats or ()]
    if codec.name == "wrapped_avframe":
        offered = _Y4M_LAYOUTS
    if codec.name.startswith("libx26"):  # they need whole chroma samples, in each field
        offered = [name for name in offered if _divides(name, frame, 1 + interlaced)]
    if not offered or own.name in offered:
        return own.name
    best = find_best_pix_fmt_of_list(offered, own.name, own.components[-1].is_alpha)[0]
    assert best
    if _sampling(best) != _sampling(own) and codec.name != "mjpeg":  # JPEG is expected to lose
        _log.warning(
            "%s cannot hold %dx%d %s, so the output is %s; --codec ffv1 in .mkv keeps any layout",
            codec.name,
            frame.width,
            frame.height,
            own.name,
            best.name,
        )
    return best.name


def _sampling(layout: av.VideoFormat) -> tuple[object, ...]:
    bits = [component.bits for component in layout.components]
    return layout.is_rgb, bits, layout.chroma_width(4), layout.chroma_height(4)


def _divides(name: str, frame: av.VideoFrame, fields: int) -> bool:
    layout = av.VideoFormat(name)
    across, down = 4 // layout.chroma_width(4), 4 // layout.chroma_height(4)
    return frame.width % across == 0 and frame.height % (down * fields) == 0


def _private_options(encoder: str, encoding: Encoding, tags: Tags) -> dict[str, str]:
    if encoder == "libx264":
        hdr = {"mastering-display": tags.mastering_display, "cll": tags.light_level}
    elif encoder == "libx265":
        hdr = {
            "master-display": tags.mastering_display,
            "max-cll": tags.light_level,
            "log-level": "none",
        }
    else:
        if tags.mastering_display or tags.light_level:
            _log.warning("HDR metadata is left out; --codec h264 or hevc keeps it")
        return {}
    listed = ":".join(f"{key}={value}" for key, value in (hdr | encoding.private).items() if value)
    return {f"{encoder.removeprefix('lib')}-params": listed} if listed else {}
