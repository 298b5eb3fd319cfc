"""A model of the decoded picture buffer: the POC (8.3.1) and marking by the RPS (8.3.2)."""

from dataclasses import dataclass, field

from muse_video.codecs.hevc.parameter_sets import LongTermPicture
from muse_video.codecs.hevc.slice_header import RADL_N, RASL_R, SliceHeader
from muse_video.support.serials import unwrap

GENERATED = -1  # the number of a picture that an RPS lists and the stream never had


@dataclass
class HevcDpb:
    """Holds the reference pictures only. Output order is the decoder's business."""

    numbers: dict[int, int] = field(default_factory=dict)  # of their access units, by POC
    prev_tid0_poc: int = 0

    def restart(self, header: SliceHeader) -> None:
        """Prepare for a picture that starts a coded video sequence."""
        self.numbers = {}
        self.prev_tid0_poc = header.slice_pic_order_cnt_lsb

    def poc_of(self, header: SliceHeader) -> int:
        modulus = header.sps.max_pic_order_cnt_lsb
        return unwrap(header.slice_pic_order_cnt_lsb, self.prev_tid0_poc, modulus)

    def rps_of(self, header: SliceHeader) -> dict[int, bool]:
        """Return the POCs that the next picture lists, and whether it uses each."""
        poc = self.poc_of(header)
        rps = {poc + delta: used for delta, used in header.short_term.items()}
        for picture in header.long_term:
            rps[self._long_term_poc(picture, header, poc)] = picture.used_by_curr_pic_lt
        return rps

    def decode(self, header: SliceHeader, number: int) -> tuple[int, frozenset[int]]:
        """Store a picture. Return its POC, and the numbers of the units that it uses."""
        poc, rps = self.poc_of(header), self.rps_of(header)
        self.numbers = {listed: self.numbers.get(listed, GENERATED) for listed in rps}
        references = frozenset(self.numbers[listed] for listed, used in rps.items() if used)
        self.numbers[poc] = number
        is_leading = RADL_N <= header.nal_unit_type <= RASL_R
        if header.temporal_id == 0 and not (is_leading or header.is_sub_layer_non_reference):
            self.prev_tid0_poc = poc
        return poc, references - {GENERATED}

    def _long_term_poc(self, picture: LongTermPicture, header: SliceHeader, poc: int) -> int:
        modulus = header.sps.max_pic_order_cnt_lsb
        if (cycles := picture.delta_poc_msb_cycle_lt) is not None:
            return poc - cycles * modulus - header.slice_pic_order_cnt_lsb + picture.poc_lsb_lt
        latest = poc - 1 - (poc - 1 - picture.poc_lsb_lt) % modulus
        return next((held for held in self.numbers if held % modulus == picture.poc_lsb_lt), latest)
