"""Splicing H.264: x264 set to match the SPS, under parameter set ids of its own."""

from collections.abc import Sequence

from muse_video.codecs.access_unit import AccessUnit, RandomAccess
from muse_video.codecs.bits import Reader
from muse_video.codecs.h264 import slice_header as syntax
from muse_video.codecs.h264.renumbering import Renumbering
from muse_video.codecs.h264.rewriting import rewritten
from muse_video.codecs.h264.slice_header import NAL_IDR, NAL_PPS, NAL_SEI, NAL_SLICE, NAL_SPS
from muse_video.codecs.nal_splicing import Identifier, NalSplicing, as_params, rate_control
from muse_video.codecs.nal_units import read_array, split_packet, write_array
from muse_video.codecs.splicing import Budget, Copier, Encoder, NalCopier
from muse_video.inputs.video_track import VideoTrack

_PROFILES = {66: "baseline", 77: "main", 88: "baseline", 100: "high", 110: "high10", 122: "high422"}
_IDS = range(31, 0, -1)
_IDR_PIC_ID = 40000  # neighbouring IDR pictures must differ in it


class H264Splicing(NalSplicing):
    delimiter = syntax.NAL_AUD
    sei_header = bytes([NAL_SEI])
    record_box = b"avcC"
    in_band_tags = {b"avc1": b"avc3", b"dva1": b"dvav"}  # noqa: RUF012

    def __init__(self, video: VideoTrack) -> None:
        super().__init__(video, syntax.read_avcc)
        self._parser, self._idr_pictures = syntax.H264Parser(), 0

    def nal_unit_type(self, nal_unit: bytes) -> int:
        return nal_unit[0] & 31

    def identifier(self, nal_unit: bytes) -> Identifier | None:
        if (kind := self.nal_unit_type(nal_unit)) not in (NAL_SPS, NAL_PPS):
            return None
        bits = Reader(nal_unit, escaped=True)
        bits.u(32 if kind == NAL_SPS else 8)
        return kind, bits.ue()

    def can_start_with(self, key: AccessUnit) -> bool:
        return key.random_access == RandomAccess.IDR

    def copier(self, key: AccessUnit | None) -> Copier:
        if key and key.random_access != RandomAccess.IDR:
            return Renumbering(key, self)
        return NalCopier(key, self, () if key else self._configuration.parameter_sets)

    def encoder(self, like: AccessUnit, budget: Budget) -> Encoder:
        sps, depth = like.header.sps, self._video.reorder_depth
        settings = rate_control(budget) | {
            "sps-id": self._free_id(like, (NAL_SPS, NAL_PPS), _IDS),  # and the PPS's
            "level": sps.level_idc,
            "ref": min(max(sps.max_num_ref_frames, 1), 2),
            "bframes": 3 if depth else 0,
            "b-pyramid": "normal" if depth > 1 else "none",
            "rc-lookahead": 4,  # each frame in work costs 15 MB at 1080p
            "sync-lookahead": 0,
            "threads": 1,  # with more, the rate control gives other bits each time
            "cpu-independent": 1,  # and so does the assembly for macroblock trees
            "psy": 0,
            "aud": int(not self._configuration.length_size),
            "stitchable": 1,  # the same parameter sets for every stretch
        }
        options = {"preset": "veryfast"}
        if sps.profile_idc in _PROFILES:
            options["profile"] = _PROFILES[sps.profile_idc]
        if not (sps.frame_mbs_only_flag or like.interlaced):
            settings["fake-interlaced"] = 1
        return Encoder("libx264", options | {"x264-params": as_params(settings)}, like.interlaced)

    def adopt(self, packet: bytes, original: AccessUnit, key: AccessUnit) -> bytes:
        # Decoders change their behaviour by the version in x264's own SEI.
        units = [unit for unit in split_packet(packet) if not _names_encoder(unit)]
        first = next(
            n for n, u in enumerate(units) if self.nal_unit_type(u) in (NAL_SLICE, NAL_IDR)
        )
        is_idr = self.nal_unit_type(units[first]) == NAL_IDR
        units[first:first] = self._described(original, key if is_idr else None)
        return self.frame(units)

    def record_with(self, record: bytes, parameter_sets: Sequence[bytes]) -> bytes:
        sps, at = read_array(record, 6, record[5] & 31)
        pps, end = read_array(record, at + 1, record[at])
        sps += [unit for unit in parameter_sets if self.nal_unit_type(unit) == NAL_SPS]
        pps += [unit for unit in parameter_sets if self.nal_unit_type(unit) == NAL_PPS]
        sps, pps = sps[:31], pps[:255]
        arrays = bytes([0xE0 | len(sps)]) + write_array(sps) + bytes([len(pps)]) + write_array(pps)
        return record[:5] + arrays + record[end:]

    def _distinct(self, nal_unit: bytes) -> bytes:
        header = self._parser.read(nal_unit)
        if not isinstance(header, syntax.SliceHeader) or not header.is_idr:
            return nal_unit
        self._idr_pictures += not header.address
        idr_pic_id = _IDR_PIC_ID + self._idr_pictures % 2
        return rewritten(nal_unit, header, header._replace(idr_pic_id=idr_pic_id))


def _names_encoder(nal_unit: bytes) -> bool:
    user_data_unregistered = 5
    return nal_unit[:2] == bytes([NAL_SEI, user_data_unregistered])
