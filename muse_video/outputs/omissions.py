"""Warn, once each, of what describes the input's video and does not reach the output."""

import logging
from collections.abc import Container

import av
from av.sidedata.sidedata import Type

from muse_video.decoding.side_data import VIEW_ID, frame_side_data, read_side_data
from muse_video.inputs.source import Source
from muse_video.outputs.encoder_profiles import CAPTIONS_ADVICE, CODES_CAPTIONS
from muse_video.outputs.formats import FORMATS
from muse_video.outputs.tags import KINDS, Tags, held_by

_log = logging.getLogger(__name__)
_DOLBY_VISION = "Dolby Vision"
_NEVER_ENCODED = {
    Type.DOVI_RPU_BUFFER: _DOLBY_VISION,
    Type.DOVI_METADATA: _DOLBY_VISION,
    Type.DYNAMIC_HDR_PLUS: "HDR10+",
    Type.DYNAMIC_HDR_VIVID: "HDR Vivid",
    Type.AFD: "the active format description (AFD)",
    Type.S12M_TIMECODE: "the pictures' SMPTE timecode",
    VIEW_ID: "the second view of multi-view video",
}


class Omissions:
    def __init__(self, encoder: str) -> None:
        self._encoder = encoder
        self._named: set[str] = set()

    def check_stream(self, source: Source) -> None:
        if read_side_data(source.probed_decoder, "dovi_conf"):
            self._never_encoded(_DOLBY_VISION)

    def check_tags(self, tags: Tags, kept: Container[str]) -> None:
        """`kept` are those that the container takes, or that the video itself carries."""
        for key, data in tags.side_data.items():
            if key in kept:
                continue
            alone = Tags({key: data})
            keeper = next((end for end in (".mkv", ".mp4") if held_by(FORMATS[end], alone)), None)
            self._warn(KINDS[key].name, f"; {keeper} can hold it" if keeper else "")

    def check_frame(self, frame: av.VideoFrame) -> None:
        for kind in frame_side_data(frame):
            if kind in _NEVER_ENCODED:
                self._never_encoded(_NEVER_ENCODED[kind])
            elif kind is Type.A53_CC and self._encoder not in CODES_CAPTIONS:
                self._warn("closed captioning", f"; {CAPTIONS_ADVICE}")

    def _never_encoded(self, name: str) -> None:
        self._warn(name, ", since re-encoding cannot keep it")

    def _warn(self, name: str, ending: str) -> None:
        if name not in self._named:
            self._named.add(name)
            _log.warning("%s is left out%s", name, ending)
