"""Splicing H.264: x264 set to match the SPS, under parameter set ids of its own."""

from collections.abc import Sequence

from muse_video.codecs.access_unit import AccessUnit, RandomAccess, Slice
from muse_video.codecs.bits import BadSyntax, Reader, flag, u
from muse_video.codecs.h264 import slice_header as syntax
from muse_video.codecs.h264 import vui
from muse_video.codecs.h264.renumbering import Renumbering
from muse_video.codecs.h264.rewriting import rewritten
from muse_video.codecs.h264.slice_header import NAL_IDR, NAL_PPS, NAL_SEI, NAL_SLICE, NAL_SPS
from muse_video.codecs.nal_splicing import NalSplicing, as_params, rate_control
from muse_video.codecs.nal_units import read_array, split_packet, write_array
from muse_video.codecs.splicing import Budget, Copier, Encoder, NalCopier, Scan
from muse_video.inputs.video_track import VideoTrack

_PROFILES = {66: "baseline", 77: "main", 88: "baseline", 100: "high", 110: "high10", 122: "high422"}
_IDS = range(31, 0, -1)
_IDR_PIC_ID = 40000  # neighbouring IDR pictures must differ in it
_NO_B_SLICES = 0b100  # constraint_set5_flag


class H264Splicing(NalSplicing):
    delimiter = syntax.NAL_AUD
    sei_header = bytes([NAL_SEI])
    parameter_set_types = NAL_SPS, NAL_PPS
    record_box = b"avcC"
    in_band_tags = {b"avc1": b"avc3", b"dva1": b"dvav"}  # noqa: RUF012
    kept_tags = b"avc1", b"avc3", b"dva1", b"dvav"

    def __init__(self, video: VideoTrack) -> None:
        super().__init__(video, syntax.read_avcc)
        self._parser, self._idr_pictures = syntax.H264Parser(), 0
        self._model = b""  # the stream's SPS

    def nal_unit_type(self, nal_unit: bytes) -> int:
        return nal_unit[0] & 31

    def read_id(self, parameter_set: bytes) -> int:
        bits = Reader(parameter_set, escaped=True)
        bits.u(32 if self.nal_unit_type(parameter_set) == NAL_SPS else 8)
        return bits.ue()

    def is_private(self, nal_unit: bytes) -> bool:
        return 16 <= nal_unit[0] & 0x9F < 32  # with forbidden_zero_bit

    def can_start_with(self, key: AccessUnit) -> bool:
        return key.random_access == RandomAccess.IDR

    def copier(self, key: AccessUnit | None) -> Copier:
        if key and key.random_access != RandomAccess.IDR:
            return Renumbering(key, self)
        return NalCopier(key, self, () if key else self._configuration.parameter_sets)

    def encoder(self, like: AccessUnit, budget: Budget) -> Encoder:
        sps, self._model = like.header.sps, self._sps(like)
        depth = 0 if int.from_bytes(self._model[2:3]) & _NO_B_SLICES else self._video.reorder_depth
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
        if budget.is_intra_only:
            settings["keyint"] = 1
        if not (sps.frame_mbs_only_flag or like.interlaced):
            settings["fake-interlaced"] = 1
        return Encoder("libx264", options | {"x264-params": as_params(settings)}, like.interlaced)

    def adopt(self, packet: bytes, original: AccessUnit, key: AccessUnit) -> bytes:
        # Decoders change their behaviour by the version in x264's own SEI.
        units = [
            vui.described_like(unit, self._model) if self.nal_unit_type(unit) == NAL_SPS else unit
            for unit in split_packet(packet)
            if not _names_encoder(unit)
        ]
        first = next(
            n for n, u in enumerate(units) if self.nal_unit_type(u) in (NAL_SLICE, NAL_IDR)
        )
        is_idr = self.nal_unit_type(units[first]) == NAL_IDR
        units[first:first] = self._described(original, key if is_idr else None)
        return self.frame(units)

    def scan(self, unit: AccessUnit) -> Scan | None:
        if unit.missing or not unit.slices or not (usability := vui.read_vui(self._sps(unit))):
            return None
        pic_struct, time_codes = None, ""
        if usability.pic_struct_present_flag:
            try:
                pic_struct, time_codes = self._frame_timing(unit.fields, usability)
            except BadSyntax:
                return None
        flags = "" if pic_struct is None else u(pic_struct, 4)
        first_field = _first_field(unit.header, pic_struct) if unit.interlaced else None
        return Scan(flags, first_field, (pic_struct or 0) >= vui.TOP_BOTTOM_TOP, time_codes)

    def with_scan(self, adopted: bytes, scan: Scan) -> bytes:
        no_clock_timestamps = flag(0) * vui.NUM_CLOCK_TS[int(scan.flags, 2)] if scan.flags else ""
        return self._with_pic_timing(adopted, scan.flags + (scan.time_codes or no_clock_timestamps))

    def enter(self, keyframe: bytes) -> bytes:
        return self.frame([self._distinct(unit) for unit in self.split(keyframe)])

    def record_with(self, record: bytes, nal_units: Sequence[bytes], is_complete: bool) -> bytes:
        _, at = read_array(record, 6, record[5] & 31)
        _, end = read_array(record, at + 1, record[at])
        sps = [unit for unit in nal_units if self.nal_unit_type(unit) == NAL_SPS]
        pps = [unit for unit in nal_units if self.nal_unit_type(unit) == NAL_PPS]
        sps, pps = sps[:31], pps[:255]
        arrays = bytes([0xE0 | len(sps)]) + write_array(sps) + bytes([len(pps)]) + write_array(pps)
        return record[:5] + arrays + record[end:]

    def _sps(self, unit: AccessUnit) -> bytes:
        return self._parameter_set(unit, NAL_SPS, unit.header.sps.seq_parameter_set_id)

    def _frame_timing(
        self, fields: Sequence[Sequence[Slice]], usability: vui.Vui
    ) -> tuple[int, str]:
        """Return pic_struct and the clock timestamps. Two fields become one frame."""
        timings = [vui.read_pic_timing(self._pic_timing(each), usability) for each in fields]
        if (field := fields[0][0].field) is None or vui.NUM_CLOCK_TS[timings[0][0]] > 1:
            return timings[0]
        time_codes = "".join(each for _, each in timings)
        return vui.TOP_BOTTOM + field, time_codes if len(timings) == 2 else ""

    def _distinct(self, nal_unit: bytes) -> bytes:
        """Return a NAL unit of a new keyframe, told apart from those of the one before."""
        header = self._parser.read(nal_unit)
        if not isinstance(header, syntax.SliceHeader) or not header.is_idr:
            return nal_unit
        self._idr_pictures += not header.address
        idr_pic_id = _IDR_PIC_ID + self._idr_pictures % 2
        return rewritten(nal_unit, header, header._replace(idr_pic_id=idr_pic_id))


def _first_field(header: syntax.SliceHeader, pic_struct: int | None) -> int | None:
    """Players go by the POC first."""
    if header.field is not None:
        return header.field
    poc_cycle = header.sps.poc_cycle
    if to_bottom := header.delta_pic_order_cnt[1] + poc_cycle.offset_for_top_to_bottom_field:
        return int(to_bottom < 0)
    return None if pic_struct == 0 else int(pic_struct in (vui.BOTTOM_TOP, vui.BOTTOM_TOP_BOTTOM))


def _names_encoder(nal_unit: bytes) -> bool:
    user_data_unregistered = 5
    return nal_unit[:2] == bytes([NAL_SEI, user_data_unregistered])
