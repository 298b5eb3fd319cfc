"""Write a programme's tables, and move the timestamps in its data (ISO/IEC 13818-1)."""

from collections.abc import Iterable, Iterator, Mapping

from muse_video.inputs.mpegts.payload_units import START_CODE, crc_of, section_spans
from muse_video.inputs.mpegts.sections import PAT, PMT
from muse_video.inputs.mpegts.services import SDT, SDT_PID, Component, Service
from muse_video.inputs.mpegts.sync import PACKET, PAT_PID, SYNC, payload_of

CLOCK_PERIOD = 1 << 33  # ticks
NULL_PACKET = b"\x47\x1f\xff\x10".ljust(PACKET, b"\xff")
_PAYLOAD = PACKET - 4
_STREAM_TYPES = {
    **{"mpeg1video": 0x01, "mpeg2video": 0x02, "mpeg4": 0x10, "h264": 0x1B, "hevc": 0x24},
    **{"mp2": 0x03, "mp3": 0x03, "aac": 0x0F, "aac_latm": 0x11, "ac3": 0x81, "eac3": 0x87},
}
_VIDEO_TYPES = {0x01, 0x02, 0x10, 0x1B, 0x24}
_PRIVATE_DATA = 0x06  # a stream_type
_CONDITIONAL_ACCESS = 0x09  # a descriptor_tag; nothing in the output is scrambled
_OF_ANY_CODEC = {0x0A, 0x52}  # the tags of the language and of the stream identifier
_WITHOUT_PES_HEADER = {0xBC, 0xBE, 0xBF, 0xF0, 0xF1, 0xF2, 0xF8, 0xFF}  # stream_id
_SCTE_35, _SPLICE_INFO = 0x86, 0xFC  # a stream_type, and its table_id


def component(original: Component | None, codec: str, is_copy: bool) -> Component:
    """Return the PMT's entry for a stream, which describes the input's coding only if copied."""
    original = original or Component(_STREAM_TYPES.get(codec, _PRIVATE_DATA), ())
    stream_type = _STREAM_TYPES.get(codec, original.stream_type)
    if not is_copy:
        kept = tuple(each for each in original.descriptors if each[0] in _OF_ANY_CODEC)
        return Component(stream_type, kept)
    # A probe finds the video's codec even where the input's PMT is wrong about it.
    return original._replace(stream_type=stream_type) if stream_type in _VIDEO_TYPES else original


def pat(service: Service) -> list[bytes]:
    listed = {0: service.network_pid, service.number: service.pmt_pid}
    body = b"".join(number.to_bytes(2) + _pid_field(pid) for number, pid in listed.items() if pid)
    return _section(PAT_PID, PAT, service.transport_stream_id, body)


def pmt(service: Service, components: Mapping[int, Component], pcr_pid: int) -> list[bytes]:
    body = _pid_field(pcr_pid) + _loop(service.descriptors)
    for pid, (stream_type, descriptors) in components.items():
        body += bytes([stream_type]) + _pid_field(pid) + _loop(descriptors)
    return _section(service.pmt_pid, PMT, service.number, body)


def sdt(service: Service) -> list[bytes]:
    return _section(SDT_PID, SDT, service.transport_stream_id, service.sdt)


def pid_of(packet: bytes) -> int:
    return int.from_bytes(packet[1:3]) % (1 << 13)


def timestamps_of(pes: bytes | bytearray) -> list[int]:
    """Return the PTS and the DTS, as far as a PES header has them."""
    fields = [int.from_bytes(pes[span]) for span in _timestamp_spans(pes)]
    return [(n >> 33 & 7) << 30 | (n >> 17 & 0x7FFF) << 15 | n >> 1 & 0x7FFF for n in fields]


def shifted(unit: bytes, ticks: int, components: Mapping[int, Component]) -> Iterator[bytes]:
    """Yield a payload unit's packets, with the timestamps in it so much later."""
    packets = [unit[at : at + PACKET] for at in range(0, len(unit), PACKET)]
    payload = bytearray().join(map(payload_of, packets))
    if payload.startswith(START_CODE):
        _shift_pes(payload, ticks)
    elif (listed := components.get(pid_of(unit))) and listed.stream_type == _SCTE_35:
        _shift_cues(payload, ticks)
    at = 0
    for packet in packets:
        size = len(payload_of(packet))
        yield packet[: PACKET - size] + payload[at : at + size]
        at += size


def _shift_pes(pes: bytearray, ticks: int) -> None:
    for span, time in zip(_timestamp_spans(pes), timestamps_of(pes), strict=True):
        moved = (time + ticks) % CLOCK_PERIOD
        parts = moved >> 30 << 33 | (moved >> 15 & 0x7FFF) << 17 | (moved & 0x7FFF) << 1
        prefix, markers = pes[span.start] >> 4 << 36, 1 << 32 | 1 << 16 | 1
        pes[span] = (prefix | parts | markers).to_bytes(5)


def _shift_cues(payload: bytearray, ticks: int) -> None:
    """The times in a splice_info_section (SCTE 35) all count from its pts_adjustment."""
    for span in section_spans(payload):
        section = payload[span]
        if section[0] == _SPLICE_INFO and len(section) > 13 and not any(crc_of(section)):
            flags, adjustment = divmod(int.from_bytes(section[4:9]), CLOCK_PERIOD)
            section[4:9] = (flags * CLOCK_PERIOD + (adjustment + ticks) % CLOCK_PERIOD).to_bytes(5)
            payload[span] = section[:-4] + crc_of(section[:-4])


def _timestamp_spans(pes: bytes | bytearray) -> list[slice]:
    if len(pes) < 9 or pes[3] in _WITHOUT_PES_HEADER:
        return []
    spans = [slice(9, 14), slice(14, 19)][: max((pes[7] >> 6) - 1, 0)]
    return [span for span in spans if span.stop <= min(9 + pes[8], len(pes))]


def _pid_field(pid: int) -> bytes:
    return (0xE000 | pid).to_bytes(2)


def _loop(descriptors: Iterable[bytes]) -> bytes:
    data = b"".join(each for each in descriptors if each[0] != _CONDITIONAL_ACCESS)
    return (0xF000 | len(data)).to_bytes(2) + data


def _section(pid: int, table_id: int, extension: int, body: bytes) -> list[bytes]:
    """Return the packets of a table's only section."""
    flags = 0xF000 if table_id == SDT else 0xB000
    section = bytes([table_id]) + (flags | len(body) + 9).to_bytes(2) + extension.to_bytes(2)
    section += b"\xc1\0\0" + body  # version 0 and current, section 0 of 0
    payload = b"\0" + section + crc_of(section)
    return [
        bytes([SYNC, (not at) << 6 | pid >> 8, pid & 0xFF, 0x10])
        + payload[at : at + _PAYLOAD].ljust(_PAYLOAD, b"\xff")
        for at in range(0, len(payload), _PAYLOAD)
    ]
