"""The codecs by FFmpeg's names. Adding one is adding its package, and a line here."""

from muse_video.codecs.anchors import Mpeg1, Mpeg4
from muse_video.codecs.codec import Codec
from muse_video.codecs.dnxhd import Dnxhd
from muse_video.codecs.dv import Dv
from muse_video.codecs.ffv1.codec import Ffv1
from muse_video.codecs.h264.codec import H264
from muse_video.codecs.h264.rtp import H264Payload
from muse_video.codecs.h264.sample_syntax import H264Samples
from muse_video.codecs.hevc.codec import Hevc
from muse_video.codecs.hevc.rtp import HevcPayload
from muse_video.codecs.hevc.sample_syntax import HevcSamples
from muse_video.codecs.jpeg.codec import Mjpeg
from muse_video.codecs.mpeg2.codec import Mpeg2
from muse_video.codecs.prores import ProRes
from muse_video.codecs.vpx.codec import Vp8, Vp9
from muse_video.codecs.vpx.rtp import Vp8Payload

PAYLOAD_FORMATS = H264Payload, HevcPayload, Vp8Payload
SAMPLE_SYNTAXES = H264Samples(), HevcSamples()


class _WithoutBlocks(Codec):
    has_blocks = False


_CLASSES: dict[str, type[Codec]] = {
    "h264": H264,
    "hevc": Hevc,
    "mpeg1video": Mpeg1,
    "mpeg2video": Mpeg2,
    "mpeg4": Mpeg4,
    "mjpeg": Mjpeg,
    "dnxhd": Dnxhd,
    "prores": ProRes,
    "dvvideo": Dv,
    "ffv1": Ffv1,
    "vp8": Vp8,
    "vp9": Vp9,
    **dict.fromkeys(("rawvideo", "png", "bmp", "tiff"), _WithoutBlocks),
}


def codec_named(name: str) -> Codec:
    return _CLASSES.get(name, Codec)(name)
