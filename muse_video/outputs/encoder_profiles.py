"""What each video encoder can hold, and how it is told."""

import logging
from fractions import Fraction

import av
from av.codec import find_best_pix_fmt_of_list

from muse_video.inputs.video_track import VideoTrack
from muse_video.outputs.formats import Encoding
from muse_video.outputs.tags import Tags

_log = logging.getLogger(__name__)
FIXED_RATE = {"mpeg1video", "mpeg2video", "rawvideo", "wrapped_avframe"}
FULL_RANGE_ONLY = {"mjpeg"}
LIMITED_RANGE_ONLY = {"libvpx", "mpeg1video", "mpeg2video", "mpeg4"}
CODES_RANGE = {"libsvtav1", "libvpx-vp9", "libx264", "libx265"}
CODES_CAPTIONS = {"libx264", "libx265", "mpeg2video"}
CAPTIONS_ADVICE = "--codec h264, hevc or mpeg2 keeps it"
CODES_FIELDS = {"libx264", "mpeg2video", "mpeg4"}
_LIVE_KEYFRAME_SECONDS = 2  # the longest that a joining player waits for a picture
_Y4M_LAYOUTS = ["yuv411p", "yuvj420p", "yuvj422p", "yuvj444p", "yuva444p"] + [
    f"{name}{depth}"
    for name in ("gray", "yuv420p", "yuv422p", "yuv444p")
    for depth in ("", "10le", "12le", "16le")
]


def tick_of(encoder: str, video: VideoTrack) -> Fraction:
    if encoder in FIXED_RATE:
        return 1 / video.rate
    if encoder == "mpeg4":  # its clock has 16 bits
        return Fraction(1, 60000)
    return fine_tick(video)


def fine_tick(video: VideoTrack) -> Fraction:
    # A container that counts whole frames has no room for a start between two of them.
    return video.time_base if video.time_base <= Fraction(1, 1000) else video.time_base / 1000


def choose_layout(codec: av.Codec, frame: av.VideoFrame, interlaced: bool) -> str:
    """Return the encoder's pixel format that loses least."""
    own = frame.format
    offered = [layout.name for layout in codec.video_formats or ()]
    if codec.name == "wrapped_avframe":
        offered = _Y4M_LAYOUTS
    if codec.name == "tiff":  # it would declare any YUV to be limited range
        offered = [name for name in offered if not name.startswith("yuv")]
    if codec.name.startswith("libx26"):  # they need whole chroma samples, in each field
        offered = [name for name in offered if _divides(name, frame, 1 + interlaced)]
    if not offered or own.name in offered:
        return own.name
    best = find_best_pix_fmt_of_list(offered, own.name, own.components[-1].is_alpha)[0]
    assert best
    is_expected = codec.name == "mjpeg" or _holds_as_rgb(codec.name, best, own)
    if _sampling(best) != _sampling(own) and not is_expected:
        _log.warning(
            "%s cannot hold %dx%d %s, so the output is %s; --codec ffv1 in .mkv keeps any layout",
            codec.name,
            frame.width,
            frame.height,
            own.name,
            best.name,
        )
    return best.name


def _holds_as_rgb(encoder: str, layout: av.VideoFormat, own: av.VideoFormat) -> bool:
    """Nobody expects YUV in these image formats, but the depth and the alpha should stay."""
    is_as_deep = layout.components[0].bits >= own.components[0].bits
    is_whole = is_as_deep and len(layout.components) >= len(own.components)
    return encoder in ("png", "tiff", "bmp") and is_whole


def _sampling(layout: av.VideoFormat) -> tuple[object, ...]:
    bits = [component.bits for component in layout.components]
    return layout.is_rgb, bits, layout.chroma_width(4), layout.chroma_height(4)


def _divides(name: str, frame: av.VideoFrame, fields: int) -> bool:
    layout = av.VideoFormat(name)
    across, down = 4 // layout.chroma_width(4), 4 // layout.chroma_height(4)
    return frame.width % across == 0 and frame.height % (down * fields) == 0


def coded_tags(encoder: str, tags: Tags) -> set[str]:
    """Return the kinds of tag that the encoder puts into the video itself."""
    coded = set()
    if encoder.startswith("libx26"):
        coded |= {"mastering_display_metadata", "content_light_level"}
    if encoder == "libx264" and _frame_packing(tags):
        coded.add("stereo_3d")
    return coded


def _frame_packing(tags: Tags) -> str | None:
    """x264 always says that the left eye comes first."""
    return None if tags.packing is None or tags.right_eye_first else str(tags.packing)


def low_delay_options(encoder: str, encoding: Encoding, rate: Fraction) -> dict[str, str]:
    """Return what makes an encoder keep up with live video, and hold back no picture."""
    options = {"g": str(max(round(_LIVE_KEYFRAME_SECONDS * rate), 1))}
    if encoder.startswith("libx26"):
        options |= {"preset": encoding.preset or "ultrafast", "tune": "zerolatency"}
    if encoder == "libx264":
        options["rc-lookahead"] = "0"
    if encoder.startswith("libvpx"):
        options |= {"deadline": "realtime", "lag-in-frames": "0", "cpu-used": "8"}
    if encoder == "libsvtav1":
        options |= {"preset": encoding.preset or "12", "svtav1-params": "pred-struct=1"}
    return options


def private_options(encoder: str, encoding: Encoding, tags: Tags) -> dict[str, str]:
    if encoder == "libx264":
        own = {
            "mastering-display": tags.mastering_display,
            "cll": tags.light_level,
            "frame-packing": _frame_packing(tags),
        }
    elif encoder == "libx265":
        own = {
            "master-display": tags.mastering_display,
            "max-cll": tags.light_level,
            "log-level": "none",
        }
    else:
        return {}
    listed = ":".join(f"{key}={value}" for key, value in (own | encoding.private).items() if value)
    options = {"a53cc": "1"}  # closed captions, which x265 leaves out unless asked
    return options | ({f"{encoder.removeprefix('lib')}-params": listed} if listed else {})
