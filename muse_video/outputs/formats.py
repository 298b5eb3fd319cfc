"""What an output's extension means, and how its video is to be encoded."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np

from muse_video.codecs.access_unit import AccessUnit
from muse_video.codecs.known import codec_named
from muse_video.errors import MuseVideoError, unknown
from muse_video.inputs.mpegts.sync import PACKET, SYNC
from muse_video.inputs.source import Source
from muse_video.inputs.video_track import VideoTrack
from muse_video.support.files import is_pipe

REPAIRED = ".repaired"  # before the extension, where no output is named
SAME = "same"  # as a codec
DEFAULT_CRF = 18
DEFAULT_PRESET = "fast"
_LEAN_LOOKAHEAD = {"rc-lookahead": "16"}  # with the preset's 30 frames, 1080p nears 1 GB
_PRESETS = "ultrafast superfast veryfast faster fast medium slow slower veryslow placebo".split()  # noqa: SIM905
_ALIASES = {
    "h264": "libx264",
    "hevc": "libx265",
    "h265": "libx265",
    "vp8": "libvpx",
    "vp9": "libvpx-vp9",
    "av1": "libsvtav1",
    "mpeg2": "mpeg2video",
}
_ONLY_IN_MOV = {"dnxhd", "dvvideo"}
_FOR_EDITING = {*_ONLY_IN_MOV, "mjpeg", "prores"}
_QUANTISED = {"mjpeg", "mpeg1video", "mpeg2video", "mpeg4"}


_SLICED = frozenset({"h264", "hevc", "mpeg2video"})
_WEB = frozenset({"vp8", "vp9"})
# These muxers accept any codec, but no player can identify the others again.
_IN_MPEG_SYSTEMS = {*_SLICED, "mpeg1video", "mpeg4", "ac3", "dts"}
_IN_PROGRAM_STREAM = {*_IN_MPEG_SYSTEMS, "mp1", "mp2", "mp3", "pcm_dvd", "dvd_subtitle"}
_IN_M2TS = {*_IN_MPEG_SYSTEMS, "vc1", "eac3", "truehd", "pcm_bluray", "hdmv_pgs_subtitle"}
_IN_TRANSPORT_STREAM = {
    *_IN_MPEG_SYSTEMS,
    *("vc1", "vvc", "aac", "aac_latm", "eac3", "mp2", "mp3", "opus", "truehd", "s302m"),
    *("dvb_subtitle", "dvb_teletext"),
}
_DEMUXERS = {"mp4": "mov", "webm": "matroska", "vob": "mpeg", "dvd": "mpeg"}
_MPEG_SYSTEMS = "mpeg", "mpegts"
_MPEG_1_PACK = re.compile(rb"\x00\x00\x01\xba[\x20-\x2f]")
# The same seed must hit the same bytes, so simulated loss needs every run to encode alike.
REPEATABLE = {
    "libx264": {"threads": "1", "cpu-independent": "1"},
    "libx265": {"frame-threads": "1"},
}


class Format(NamedTuple):
    muxer: str
    encoder: str = "libx264"
    audio: str | None = "aac"  # what audio is converted to, if need be; None holds video alone
    copies: frozenset[str] = _SLICED  # the codecs that it takes without encoding again
    is_m2ts: bool = False  # each packet of the transport stream follows its time of arrival

    @property
    def demuxer(self) -> str:
        """FFmpeg's name for the family of containers that it belongs to."""
        return _DEMUXERS.get(self.muxer, self.muxer)

    def identifies(self, codec: str) -> bool:
        """Tell whether a codec can be written and known again, as far as its name tells."""
        if codec in _ONLY_IN_MOV:
            return self.muxer == "mov"
        if self.muxer == "mpegts":
            return codec in (_IN_M2TS if self.is_m2ts else _IN_TRANSPORT_STREAM)
        return self.demuxer != "mpeg" or codec in _IN_PROGRAM_STREAM

    @property
    def is_compressed(self) -> bool:
        return bool(self.copies)

    @property
    def tags_range(self) -> bool:
        """Whether the container can say that any video in it is full range."""
        return self.muxer in ("matroska", "webm", "yuv4mpegpipe")

    @property
    def has_sample_entry(self) -> bool:
        return self.muxer in ("mp4", "mov")

    @property
    def is_still(self) -> bool:
        return self.muxer == "image2pipe"


FORMATS = {
    **dict.fromkeys((".mp4", ".m4v"), Format("mp4")),
    ".mkv": Format("matroska", copies=_SLICED | _WEB | {"mjpeg", "mpeg1video", "mpeg4"}),
    ".mov": Format("mov"),
    **dict.fromkeys((".ts", ".m2t", ".trp", ".tp", ".rec"), Format("mpegts")),
    **dict.fromkeys((".m2ts", ".mts", ".tod"), Format("mpegts", audio="ac3", is_m2ts=True)),
    **dict.fromkeys((".mpg", ".mpeg", ".mod"), Format("vob", "mpeg2video", "ac3")),
    ".vob": Format("dvd", "mpeg2video", "ac3"),
    ".webm": Format("webm", "libvpx-vp9", "libopus", _WEB),
    ".y4m": Format("yuv4mpegpipe", "wrapped_avframe", None, frozenset()),
    ".yuv": Format("rawvideo", "rawvideo", None, frozenset()),
    **dict.fromkeys((".264", ".h264"), Format("h264", audio=None, copies=frozenset({"h264"}))),
    **dict.fromkeys(
        (".265", ".h265", ".hevc"), Format("hevc", "libx265", None, frozenset({"hevc"}))
    ),
    ".png": Format("image2pipe", "png", None),
    ".bmp": Format("image2pipe", "bmp", None),
    **dict.fromkeys((".tif", ".tiff"), Format("image2pipe", "tiff", None)),
    **dict.fromkeys((".jpg", ".jpeg"), Format("image2pipe", "mjpeg", None)),
}
IMAGE_FOLDER = Format("image2", "png", None, frozenset())


def format_of(path: Path) -> Format:
    if is_pipe(path):
        form = FORMATS.get(path.suffix.lower(), FORMATS[".ts"])
        if form.has_sample_entry:
            raise MuseVideoError(f"cannot write {path}: MP4 needs a file; a pipe takes .ts or .mkv")
        return form
    if path.suffix.lower() not in FORMATS:
        raise MuseVideoError(f"cannot write {path}: end its name in one of {' '.join(FORMATS)}")
    return FORMATS[path.suffix.lower()]


def as_input(form: Format, output: Path, source: Source) -> Format:
    """An output with the input's extension is the same kind of MPEG stream, whatever that says."""
    is_alike = output.suffix.lower() == source.path.suffix.lower() and output.suffix
    if not (is_alike and form.demuxer in _MPEG_SYSTEMS):
        return form
    if source.tracks.format == "mpegts":
        own = FORMATS[_transport_suffix(source)]
    elif source.tracks.format != "mpeg":
        return form
    elif _MPEG_1_PACK.search(source.tracks.head):
        own = FORMATS[".mpg"]._replace(muxer="mpeg")
    else:
        own = form if form.demuxer == "mpeg" else FORMATS[".mpg"]
    return own._replace(encoder=form.encoder)


def _transport_suffix(source: Source) -> str:
    marks = np.frombuffer(source.tracks.head, np.uint8) == SYNC
    plain, stamped = (np.count_nonzero(marks[n:] & marks[:-n]) for n in (PACKET, PACKET + 4))
    return ".m2ts" if stamped > plain else ".ts"


def repaired_name(source: Source) -> Path:
    """Return the name for an input's repair: in its own container, or the nearest that will do."""
    path, demuxers, codec = source.path, source.tracks.format.split(","), source.video.codec
    form = FORMATS.get(path.suffix.lower())
    form = form if form and form.identifies(codec) else None
    if path.is_dir():
        return path.resolve().with_name(f"{path.resolve().name}{REPAIRED}")
    if source.is_still:
        suffix = path.suffix if form and form.is_still else ".png"
    elif "mov" in demuxers and _has_sound_for_mov(source):
        suffix = path.suffix if form and form.muxer == "mov" else ".mov"
    elif "mov" in demuxers and source.is_mended and codec in _SLICED:  # its name may be any
        suffix = path.suffix if form and form.has_sample_entry else ".mp4"
    elif form and not form.is_still and (form.muxer in demuxers or codec in form.copies):
        suffix = path.suffix
    elif source.tracks.format in _MPEG_SYSTEMS:
        own = ".mpg" if source.tracks.format == "mpeg" else _transport_suffix(source)
        suffix = path.suffix if form and form.demuxer in _MPEG_SYSTEMS else own
    else:
        suffix = ".mov" if codec in _FOR_EDITING else ".mkv"
    return path.with_name(f"{path.stem}{REPAIRED}{suffix}")


def _has_sound_for_mov(source: Source) -> bool:
    """Tell whether an MP4 output would have to convert some."""
    sounds = (s.codec_context for s in source.tracks.companions if s.type == "audio")
    names = [each.codec.canonical_name for each in sounds if each]
    return source.video.codec in _SLICED and any(n.startswith(("pcm_", "amr_")) for n in names)


def has_encoder(codec: str) -> bool:
    try:
        av.Codec(_ALIASES.get(codec, codec), "w")
    except ValueError:
        return False
    return True


@dataclass(frozen=True)
class Encoding:
    """What the user chose.

    Attributes:
        private: Options for libx264 or libx265 themselves.
        profile: Options that give another encoder the input's profile.
    """

    codec: str | None = None
    crf: float | None = None
    preset: str | None = None
    private: dict[str, str] = field(default_factory=dict)
    reencode: bool = False
    profile: dict[str, str] = field(default_factory=dict)

    @property
    def asks_to_encode(self) -> bool:
        is_named = self.codec not in (None, SAME)
        return self.reencode or is_named or self.crf is not None or self.preset is not None

    def for_input(self, codec: str, form: Format) -> "Encoding":
        """Put the input's codec in the place of "same"."""
        if self.codec != SAME:
            return self
        if not form.is_compressed or form.is_still:
            return replace(self, codec=None)
        if not has_encoder(codec):
            raise MuseVideoError(f"there is no encoder for {codec}; choose another with --codec")
        return replace(self, codec=codec)

    def in_profile_of(self, first: AccessUnit, video: VideoTrack, form: Format) -> "Encoding":
        """Keep the input's profile, if its codec is the one that was chosen."""
        is_same = self.for_input(video.codec, form).codec == video.codec
        if not (is_same and (like := codec_named(video.codec).encoder_like(first, video))):
            return self
        fields = {"flags": "+ildct"} if like.codes_fields else {}
        return replace(self, codec=like.name, profile=like.options | fields)

    def encoder(self, form: Format) -> av.Codec:
        name = _ALIASES.get(self.codec, self.codec) if self.codec else form.encoder
        name = form.encoder if name == SAME else name  # until the input is known
        try:
            codec = av.Codec(name, "w")
        except ValueError:
            raise unknown(
                "video encoder", name, {*_ALIASES, *_ALIASES.values(), *_QUANTISED, "ffv1"}
            ) from None
        if codec.type != "video":
            raise MuseVideoError(f"{name} is not a video encoder")
        is_other = form.audio is None and codec.id != av.Codec(form.encoder, "w").id
        if is_other or not form.identifies(codec.canonical_name):
            keeper = ".mov" if codec.canonical_name in _ONLY_IN_MOV else ".mkv"
            raise MuseVideoError(f"this kind of output cannot hold {name} video; {keeper} can")
        self.options(codec.name)
        return codec

    def options(self, encoder: str) -> dict[str, str]:
        crf = DEFAULT_CRF if self.crf is None else self.crf
        if not 0 <= crf <= 63 or (encoder.startswith("libx26") and crf > 51):
            raise MuseVideoError(f"crf must be from 0 (best) to 51, not {crf:g}")
        if encoder.startswith("libx26"):
            if (preset := self.preset or DEFAULT_PRESET) not in _PRESETS:
                raise unknown("preset", preset, _PRESETS)
            lean = _LEAN_LOOKAHEAD if encoder == "libx264" and not self.preset else {}
            return {"crf": f"{crf:g}", "preset": preset} | lean
        if encoder.startswith("libvpx"):
            # Without a ceiling on the rate, VP8 assumes a very low one.
            return {"crf": f"{crf:.0f}", "b": "1G" if encoder == "libvpx" else "0", "cpu-used": "4"}
        if encoder in _QUANTISED:
            step = f"{min(max(crf / 9, 1), 31):.0f}"
            return {"qmin": step, "qmax": step}
        if encoder == "libsvtav1":
            return {"crf": f"{crf:.0f}"} | ({"preset": self.preset} if self.preset else {})
        return dict(self.profile)
