"""Write a clip as a packet capture, with RTP packets lost."""

import logging
import tempfile
from pathlib import Path

from muse_video.api.corrupting import SPARED_TAIL, corrupt, exposed_bytes
from muse_video.codecs.known import PAYLOAD_FORMATS
from muse_video.errors import MuseVideoError
from muse_video.inputs.source import Source
from muse_video.loss import rtp_capture
from muse_video.loss.bitstream import BitstreamLoss, Datagrams, Packets
from muse_video.loss.channels import Channel
from muse_video.outputs.formats import FORMATS, Encoding
from muse_video.support.iterators import with_upcoming

_log = logging.getLogger(__name__)


def capture(
    source: Source,
    model: BitstreamLoss,
    channel: Channel,
    path: Path,
    as_pcapng: bool,
    encoding: Encoding,
) -> None:
    """A codec without a payload format of its own is sent in a transport stream."""
    codec = source.video.codec
    if encoding.codec:
        codec = encoding.for_input(codec, FORMATS[".mkv"]).encoder(FORMATS[".mkv"]).canonical_name
    is_framed = any(each.codec == codec and each.framed for each in PAYLOAD_FORMATS)
    if encoding.codec and not is_framed and codec not in FORMATS[".ts"].copies:
        raise MuseVideoError(f"a capture cannot hold {codec} video")
    loses_packets = packet_unit(model) is not None
    with tempfile.TemporaryDirectory() as folder:
        staged, form = Path(folder) / "sent", FORMATS[".webm" if is_framed else ".ts"]
        if is_framed and (model.slices or encoding != Encoding()):
            encoding = Encoding(codec, encoding.crf, encoding.preset)
        before_sending = BitstreamLoss(slices=model.slices) if loses_packets else model
        corrupt(source, before_sending, channel, staged, form, encoding)
        _send(staged, channel if loses_packets else None, path, as_pcapng)


def packet_unit(model: BitstreamLoss) -> str | None:
    """Return what a model loses in a capture, if that is not its own unit."""
    return "RTP packets" if isinstance(model, Datagrams | Packets) else None


def _send(clip: Path, channel: Channel | None, path: Path, as_pcapng: bool) -> None:
    with Source(clip) as source, clip.open("rb") as content, path.open("wb") as file:
        payload = next((each for each in PAYLOAD_FORMATS if each.codec == source.video.codec), None)
        if payload:
            if source.tracks.companions:
                _log.warning("only the video is sent in the capture")
            numbered = enumerate(with_upcoming(source.video_frames(), SPARED_TAIL))
            pictures = ((each, n > 0 and len(rest) == SPARED_TAIL) for n, (each, rest) in numbered)
            sent = rtp_capture.send_pictures(pictures, payload)
        else:
            frames = source.tracks.expected_frames or 1
            byte_rate = clip.stat().st_size * source.video.rate / frames
            sent = rtp_capture.send_transport_stream(content, exposed_bytes(clip), byte_rate)
        rtp_capture.write_capture(sent, channel, file, as_pcapng)
