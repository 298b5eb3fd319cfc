"""How a video is to be displayed, by its tags, and which of those an output keeps."""

import io
import struct
from dataclasses import dataclass, field
from typing import NamedTuple

import av
from av.packet import PktSideDataT
from av.sidedata.sidedata import Type

from muse_video.decoding.side_data import VIEW_ID, frame_side_data, read_side_data, write_side_data
from muse_video.inputs.source import Source
from muse_video.outputs.formats import Format
from muse_video.outputs.muxing import rehearsal
from muse_video.support.libav import UnknownLayout

SideData = dict[PktSideDataT, bytes]
_SIDE = 16  # of the trial picture, after cropping
_EQUIRECTANGULAR, _TILE = struct.pack("i", 0), struct.pack("i", 2)  # AVSphericalProjection
_VIEW_UNSPECIFIED = struct.pack("i", 3)  # AVStereo3DView


class Kind(NamedTuple):
    name: str  # for the user
    in_frame: Type | None  # the same, where a coded picture can say it too
    exact_bytes: int = 0  # how many leading bytes a container must not change; it rounds others


# Where a container has room for only one of two, the earlier is kept.
KINDS: dict[PktSideDataT, Kind] = {
    "spherical": Kind("the 360-degree projection", Type.SPHERICAL, 16),  # with yaw, pitch, roll
    "stereo_3d": Kind("the stereo 3D layout", Type.STEREO3D, 8),  # packing, and order of the eyes
    "display_matrix": Kind("the rotation", Type.DISPLAYMATRIX),
    "frame_cropping": Kind("the container's cropping", None, 16),
    "mastering_display_metadata": Kind("HDR metadata", Type.MASTERING_DISPLAY_METADATA),
    "content_light_level": Kind("HDR metadata", Type.CONTENT_LIGHT_LEVEL),
    "ambient_viewing_environment": Kind(
        "the ambient viewing environment", Type.AMBIENT_VIEWING_ENVIRONMENT
    ),
    "icc_profile": Kind("the ICC profile", Type.ICC_PROFILE),
}
_UPRIGHT = struct.pack("9i", 1 << 16, 0, 0, 0, 1 << 16, 0, 0, 0, 1 << 30)
# How a tag starts that says only what holds without it
_DEFAULTS: SideData = {
    "display_matrix": _UPRIGHT,
    "stereo_3d": struct.pack("i", 0),  # AV_STEREO3D_2D
    "spherical": struct.pack("i", 4),  # AV_SPHERICAL_RECTILINEAR
    "frame_cropping": bytes(16),
}
# From AVStereo3DType to H.264's frame_packing_arrangement_type
_PACKINGS = {1: 3, 2: 4, 3: 5, 4: 0, 6: 2, 7: 1}


@dataclass(frozen=True)
class Tags:
    side_data: SideData = field(default_factory=dict)

    @property
    def mastering_display(self) -> str | None:
        """In the notation of x264 and x265, as is `light_level`."""
        data = self.side_data.get("mastering_display_metadata")
        return _mastering_display(data) if data else None

    @property
    def light_level(self) -> str | None:
        data = self.side_data.get("content_light_level")
        return "{},{}".format(*struct.unpack_from("2I", data)) if data else None

    @property
    def packing(self) -> int | None:
        """How the two views of stereo video share the frames, as frame packing SEI says it."""
        data = self.side_data.get("stereo_3d")
        return _PACKINGS.get(struct.unpack_from("i", data)[0]) if data else None

    @property
    def right_eye_first(self) -> bool:
        data = self.side_data.get("stereo_3d")
        return bool(data and struct.unpack_from("2i", data)[1] & 1)  # AV_STEREO3D_FLAG_INVERT


def read_tags(source: Source, first: av.VideoFrame) -> Tags:
    """Merge the container's tags with those of the first frame, as a player would."""
    if source.is_still:
        return Tags()
    own, found = frame_side_data(first), SideData()
    for key, kind in KINDS.items():
        in_frame = own.get(kind.in_frame) if kind.in_frame else None
        for data in (read_side_data(source.probed_decoder, key), in_frame):
            if data and not (key in _DEFAULTS and data.startswith(_DEFAULTS[key])):
                found[key] = data
    if VIEW_ID in own:  # only one view is decoded, so the output is not stereo
        found.pop("stereo_3d", None)
    return Tags(found)


def _mastering_display(data: bytes) -> str | None:
    *ratios, has_primaries, has_luminance = struct.unpack_from("22i", data)
    if not (has_primaries and has_luminance and all(ratios[1::2])):
        return None
    values = [top / bottom for top, bottom in zip(ratios[::2], ratios[1::2], strict=True)]
    red, green, blue, white = (
        f"({round(values[n] * 50000)},{round(values[n + 1] * 50000)})" for n in (0, 2, 4, 6)
    )
    return f"G{green}B{blue}R{red}WP{white}L({round(values[9] * 1e4)},{round(values[8] * 1e4)})"


def held_by(form: Format, tags: Tags) -> SideData:
    """Return the tags that the container takes, by writing a tiny file and reading it back.

    That depends on their values and on FFmpeg's version, and muxers drop the rest without a word.
    """
    held = SideData()
    if form.audio is None:  # a bare stream
        return held
    for key, data in tags.side_data.items():
        # Stereo without a known packing would be written as a tag that tells a player nothing.
        if key == "stereo_3d" and tags.packing is None:
            continue
        if _survives(form, held | {key: data}):
            held[key] = data
    return held


def write_tags(context: av.CodecContext, form: Format, side_data: SideData) -> None:
    for key, data in (_without_vexu(side_data) if form.muxer == "mp4" else side_data).items():
        write_side_data(context, key, data)


def _without_vexu(side_data: SideData) -> SideData:
    """Say the same in a way for which FFmpeg writes only the boxes sv3d and st3d.

    It would add a vexu box, which lacks the yaw and the packing, and which it prefers on reading.
    """
    said = dict(side_data)
    if (sphere := said.get("spherical")) and sphere.startswith(_EQUIRECTANGULAR):
        said["spherical"] = _TILE + sphere[4:]  # a tile with no margins
    if stereo := said.get("stereo_3d"):
        said["stereo_3d"] = stereo[:8] + _VIEW_UNSPECIFIED + stereo[12:]
    return said


def _survives(form: Format, side_data: SideData) -> bool:
    try:
        with av.open(_trial_file(form, side_data), "r") as container:
            context = container.streams.video[0].codec_context
            found = {key: read_side_data(context, key) for key in side_data}
    except (av.FFmpegError, UnknownLayout):
        return False
    return all(
        data and data.startswith(side_data[key][: KINDS[key].exact_bytes])
        for key, data in found.items()
    )


def _trial_file(form: Format, side_data: SideData) -> io.BytesIO:
    top, bottom, left, right = struct.unpack_from("<4I", side_data.get("frame_cropping", bytes(16)))
    width, height = (_SIDE + margin + margin % 2 for margin in (left + right, top + bottom))
    file = io.BytesIO()
    with rehearsal(form, file) as output:
        stream = output.add_stream(form.encoder)
        assert isinstance(stream, av.VideoStream)
        stream.codec_context.width, stream.codec_context.height = width, height
        write_tags(stream.codec_context, form, side_data)
        frame = av.VideoFrame(width, height, "yuv420p")
        for plane in frame.planes:
            plane.update(bytes(plane.buffer_size))
        output.mux(stream.encode(frame) + stream.encode(None))
    file.seek(0)
    return file
