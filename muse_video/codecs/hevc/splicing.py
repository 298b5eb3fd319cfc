"""Splicing HEVC: x265 set to match the SPS, and a CRA picture made a BLA picture at a join."""

from collections.abc import Sequence

from muse_video.codecs.access_unit import AccessUnit, Slice, nal_units_of
from muse_video.codecs.bits import Reader, flag, u, ue, unpack, with_head
from muse_video.codecs.hevc import slice_header as syntax
from muse_video.codecs.hevc import vui
from muse_video.codecs.hevc.parameter_sets import read_profile_tier_level, read_sps
from muse_video.codecs.hevc.slice_header import BLA_W_LP, HVCC_HEADER, NAL_PPS, NAL_SPS, NAL_VPS
from muse_video.codecs.hevc.stand_in import retyped
from muse_video.codecs.nal_splicing import NalSplicing, as_params, rate_control
from muse_video.codecs.nal_units import split_packet, write_array
from muse_video.codecs.splicing import BadJoin, Budget, Copier, Encoder, NalCopier, Scan
from muse_video.inputs.video_track import VideoTrack

_IDS = range(15, 0, -1)  # of a VPS or an SPS
_PPS_IDS = range(30, 14, -1)  # whose codes are a byte longer than that of 0, so slices stay aligned
_HEADER = 16  # bits of a NAL unit header
_TIER, _LEVEL = 2, 88  # where they are in profile_tier_level
_SCAN_BITS = 7  # pic_struct, source_scan_type and duplicate_flag


class HevcSplicing(NalSplicing):
    delimiter = syntax.NAL_AUD
    sei_header = bytes([syntax.NAL_PREFIX_SEI << 1, 1])
    parameter_set_types = NAL_VPS, NAL_SPS, NAL_PPS
    record_box = b"hvcC"
    in_band_tags = {b"hvc1": b"hev1", b"dvh1": b"dvhe"}  # noqa: RUF012
    kept_tags = b"hvc1", b"dvh1"  # Apple's players refuse the others

    def __init__(self, video: VideoTrack) -> None:
        super().__init__(video, syntax.read_hvcc)
        self._id, self._pps_id = _IDS[0], _PPS_IDS[0]
        self._level_and_tier = 0, False
        self._model = b""  # the stream's SPS
        self._rpu: list[bytes] = []

    def nal_unit_type(self, nal_unit: bytes) -> int:
        return nal_unit[0] >> 1

    def read_id(self, parameter_set: bytes) -> int | None:
        kind, bits = self.nal_unit_type(parameter_set), Reader(parameter_set, escaped=True)
        if bits.u(_HEADER) >> 3 & 63:  # nuh_layer_id
            return None
        if kind == NAL_SPS:
            return read_sps(bits).sps_seq_parameter_set_id
        return bits.u(4) if kind == NAL_VPS else bits.ue()

    def is_private(self, nal_unit: bytes) -> bool:
        return 41 <= self.nal_unit_type(nal_unit) < 64

    def copier(self, key: AccessUnit | None) -> Copier:
        if not key:
            return NalCopier(None, self, self._configuration.parameter_sets)
        if not key.header.is_irap:
            raise BadJoin
        return _BrokenLink(key, self)

    def encoder(self, like: AccessUnit, budget: Budget) -> Encoder:
        self._id = self._free_id(like, (NAL_VPS, NAL_SPS), _IDS)
        self._pps_id = self._free_id(like, (NAL_PPS,), _PPS_IDS)
        sps, depth = like.header.sps, self._video.reorder_depth
        self._level_and_tier = sps.general_level_idc, sps.general_tier_flag
        self._model = self._sps(like)
        settings = rate_control(budget) | {
            "bframes": 3 if depth else 0,
            "b-pyramid": int(depth > 1),
            "rc-lookahead": 5,  # few frames in work, for the memory
            "frame-threads": 1,
            "const-vbv": 1,  # or the rate control gives other bits each time
            "open-gop": 0,
            "high-tier": int(sps.general_tier_flag),
            "aud": int(not self._configuration.length_size),
            "repeat-headers": 1,
            "info": 0,
            "log-level": "none",
        }
        if budget.is_intra_only:
            settings["keyint"] = 1
        if min(sps.width, sps.height) < 32:
            settings["ctu"] = 16
        return Encoder("libx265", {"preset": "superfast", "x265-params": as_params(settings)})

    def adopt(self, packet: bytes, original: AccessUnit, key: AccessUnit) -> bytes:
        units = [
            vui.described_like(unit, self._model) if self.nal_unit_type(unit) == NAL_SPS else unit
            for unit in map(self._with_own_ids, split_packet(packet))
        ]
        first = next(n for n, unit in enumerate(units) if syntax.is_slice(self.nal_unit_type(unit)))
        is_irap = self.nal_unit_type(units[first]) >= BLA_W_LP
        units[first:first] = self._described(original, key if is_irap else None)
        # Dolby Vision needs an RPU for every picture, so a lost one repeats the last.
        rpu = [u for u in nal_units_of(original.slices) if self.nal_unit_type(u) == syntax.NAL_RPU]
        self._rpu = rpu or self._rpu
        return self.frame(units + self._rpu)

    def scan(self, unit: AccessUnit) -> Scan | None:
        """HEVC codes fields as pictures, so only the SEI tells them apart."""
        if unit.missing or not unit.slices or not (usability := vui.read_vui(self._sps(unit))):
            return None
        if not usability.frame_field_info_present_flag:
            return Scan("")
        payload = self._pic_timing(unit.slices)
        return Scan(unpack(payload)[:_SCAN_BITS]) if payload else None

    def with_scan(self, adopted: bytes, scan: Scan) -> bytes:
        return self._with_pic_timing(adopted, scan.flags)

    def record_with(self, record: bytes, nal_units: Sequence[bytes], is_complete: bool) -> bytes:
        arrays = []
        for kind in sorted(set(map(self.nal_unit_type, nal_units))):
            units = [unit for unit in nal_units if self.nal_unit_type(unit) == kind]
            array_completeness = is_complete and kind in self.parameter_set_types
            heading = bytes([array_completeness << 7 | kind & 63])
            arrays.append(heading + len(units).to_bytes(2) + write_array(units))
        return record[: HVCC_HEADER - 1] + bytes([len(arrays)]) + b"".join(arrays)

    def _sps(self, unit: AccessUnit) -> bytes:
        return self._parameter_set(unit, NAL_SPS, unit.header.sps.sps_seq_parameter_set_id)

    def _with_own_ids(self, nal_unit: bytes) -> bytes:
        """x265 numbers every parameter set 0. Its level is the lowest that would do."""
        kind, reader = self.nal_unit_type(nal_unit), Reader(nal_unit, escaped=True)
        bits = u(reader.u(_HEADER), _HEADER)
        if kind == NAL_VPS:
            reader.u(4)
            bits += u(self._id, 4)  # vps_video_parameter_set_id
            bits += u(reader.u(28), 28)
            bits += self._profile_tier_level(reader, sub_layers=0)
        elif kind == NAL_SPS:
            reader.u(4)
            bits += u(self._id, 4)  # sps_video_parameter_set_id
            bits += u(sps_max_sub_layers_minus1 := reader.u(3), 3)
            bits += flag(reader.flag())  # sps_temporal_id_nesting_flag
            bits += self._profile_tier_level(reader, sps_max_sub_layers_minus1)
            reader.ue()
            bits += ue(self._id)  # sps_seq_parameter_set_id
        elif kind == NAL_PPS:
            reader.ue()
            reader.ue()
            bits += ue(self._pps_id) + ue(self._id)  # its own id, and the SPS's
        elif syntax.is_slice(kind):
            flags = 2 if kind >= BLA_W_LP else 1  # with no_output_of_prior_pics_flag
            bits += u(reader.u(flags), flags)
            reader.ue()
            bits += ue(self._pps_id)  # slice_pic_parameter_set_id
        else:
            return nal_unit
        return with_head(nal_unit, reader.position, bits)

    def _profile_tier_level(self, reader: Reader, sub_layers: int) -> str:
        """Return the stream's profile and source flags, and the higher of the two levels."""
        start, model = reader.position, Reader(self._model, escaped=True)
        model.u(_HEADER + 8)
        profile = u(model.u(_LEVEL), _LEVEL)
        own_tier, own_level = read_profile_tier_level(reader, sub_layers)
        level, tier = max((own_level, own_tier), self._level_and_tier)
        general = profile[:_TIER] + flag(tier) + profile[_TIER + 1 :] + u(level, 8)
        return general + reader.since(start + len(general))


class _BrokenLink(NalCopier):
    """A BLA picture starts a coded video sequence, and so may activate another SPS."""

    def rewritten(self, unit: AccessUnit) -> Sequence[Slice]:
        if unit is not self.key:
            return unit.slices
        kind = unit.header.nal_unit_type if unit.header.is_idr else syntax.BLA_N_LP
        return [retyped(each, kind) for each in unit.slices]
