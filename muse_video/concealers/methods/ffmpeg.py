"""FFmpeg's own concealment (libavcodec/error_resilience.c), on one thread, where it is best."""

from muse_video.concealers.methods.copy import Copy


class FFmpeg(Copy):
    """Leave bitstream damage to the decoder, and freeze where it drops a picture."""

    name = "ffmpeg"
    uses_decoder = True
