"""Frame AAC's raw_data_blocks, and put one together from elements (ISO/IEC 14496-3)."""

from collections.abc import Sequence
from typing import NamedTuple

from muse_video.codecs.bits import BadSyntax, Reader, pack, require, u, unpack

ID_SCE, ID_CPE, ID_LFE, ID_DSE, ID_PCE, ID_FIL, ID_END = 0, 1, 3, 4, 5, 6, 7
# By sampling_frequency_index
SAMPLE_RATES = 96000, 88200, 64000, 48000, 44100, 32000, 24000, 22050, 16000, 12000, 11025, 8000
_LOW_COMPLEXITY = 2  # audioObjectType


class Element(NamedTuple):
    id_syn_ele: int
    element_instance_tag: int

    @property
    def channels(self) -> int:
        return 2 if self.id_syn_ele == ID_CPE else 1


def in_adts(model: bytes, raw_data_block: bytes) -> bytes:
    """Return a frame with the adts_fixed_header of `model`, and no CRC."""
    protection_absent, variable_rate = 1, 0x7FF
    fixed_header = int.from_bytes(model[:4]) >> 4 | protection_absent << 12
    header = fixed_header << 28 | (7 + len(raw_data_block)) << 13 | variable_rate << 2
    return header.to_bytes(7) + raw_data_block


def in_loas(raw_data_block: bytes) -> bytes:
    """Return an AudioMuxElement that sets useSameStreamMux, after its sync header."""
    whole, rest = divmod(len(raw_data_block), 255)
    payload = b"\xff" * whole + bytes([rest]) + raw_data_block
    element = pack("1" + unpack(payload))
    return (0x2B7 << 13 | len(element)).to_bytes(3) + element


def low_complexity_config(sample_rate: int, channel_configuration: int) -> bytes:
    """Return an AudioSpecificConfig. Decoders find SBR in the frames by themselves."""
    bits = u(_LOW_COMPLEXITY, 5) + u(SAMPLE_RATES.index(sample_rate), 4)
    return pack(bits + u(channel_configuration, 4))


def channel_configuration(audio_specific_config: bytes) -> int:
    reader = Reader(audio_specific_config)
    reader.u(6 if reader.u(5) == 31 else 0)  # audioObjectType, and its escape
    reader.u(24 if reader.u(4) == 15 else 0)  # sampling_frequency_index, or the frequency
    return reader.u(4)


def core_sample_rate(audio_specific_config: bytes) -> int:
    """Return the rate at which a frame has 1024 samples, which is before any SBR."""
    reader = Reader(audio_specific_config)
    reader.u(6 if reader.u(5) == 31 else 0)
    index = reader.u(4)
    require(rate := reader.u(24) if index == 15 else dict(enumerate(SAMPLE_RATES)).get(index, 0))
    return rate


def first_element(raw_data_block: bytes) -> Element:
    """Return the first that is neither fill nor data."""
    reader = Reader(raw_data_block)
    while True:
        id_syn_ele, tag = reader.u(3), reader.u(4)
        if id_syn_ele == ID_FIL:
            count = tag + reader.u(8) - 1 if tag == 15 else tag
        elif id_syn_ele == ID_DSE:
            data_byte_align_flag, count = reader.flag(), reader.u(8)
            count += reader.u(8) if count == 255 else 0
            reader.u(-reader.position % 8 if data_byte_align_flag else 0)
        else:
            return Element(id_syn_ele, tag)
        reader.position += 8 * count


def elements_in_config(audio_specific_config: bytes) -> tuple[Element, ...]:
    """Return those that its program_config_element lists, if it has one."""
    return _program_config(Reader(audio_specific_config[2:]))


def elements_in_adts(frame: bytes) -> tuple[Element, ...]:
    """The same for a frame that starts with a program_config_element."""
    reader = Reader(frame[7 if frame[1] & 1 else 9 :] or b"\0")
    return _program_config(reader) if reader.u(3) == ID_PCE else ()


def joined(elements: Sequence[Element], blocks: Sequence[bytes]) -> bytes:
    """Return one raw_data_block from several, each of which holds one of the elements."""
    bits = ""
    for (id_syn_ele, tag), block in zip(elements, blocks, strict=True):
        content = unpack(block).rstrip("0")[7:-3]  # between its own tag and ID_END
        bits += u(id_syn_ele, 3) + u(tag, 4) + content
    return pack(bits + u(ID_END, 3))


def _program_config(reader: Reader) -> tuple[Element, ...]:
    try:
        reader.u(10)  # element_instance_tag, object_type, sampling_frequency_index
        front, side, back, lfe = (reader.u(bits) for bits in (4, 4, 4, 2))
        reader.u(7)  # num_assoc_data_elements, num_valid_cc_elements
        for bits in (4, 4, 3):  # the mono, stereo and matrix mixdowns
            reader.u(bits if reader.flag() else 0)
        # element_is_cpe has the values of ID_SCE and ID_CPE.
        elements = [Element(reader.u(1), reader.u(4)) for _ in range(front + side + back)]
        return *elements, *(Element(ID_LFE, reader.u(4)) for _ in range(lfe))
    except BadSyntax:
        return ()
