"""Find which tags a container can hold, by writing a tiny file and reading it back.

That depends on their values, on each other and on FFmpeg's version, and muxers drop the rest
without a word.
"""

import io
import struct

import av

from muse_video.decoding.side_data import read_side_data, write_side_data
from muse_video.outputs.formats import Format
from muse_video.outputs.muxing import open_in_memory
from muse_video.outputs.tags import KINDS, SideData, Tags
from muse_video.support.libav import UnknownLayout

_SIDE = 16  # of the trial picture, after cropping
_EQUIRECTANGULAR, _TILE = struct.pack("i", 0), struct.pack("i", 2)  # AVSphericalProjection
_VIEW_UNSPECIFIED = struct.pack("i", 3)  # AVStereo3DView


def held_by(form: Format, tags: Tags) -> SideData:
    """Return the tags that the container takes, for `write_tags`."""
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
    with open_in_memory(file, form) as output:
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
