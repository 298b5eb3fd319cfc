"""Build and read transport streams by hand, with what FFmpeg's muxer cannot write."""

from collections import Counter

from tests.streams import TS_PACKET


def crc(data):
    value = 0xFFFFFFFF
    for byte in data:
        value ^= byte << 24
        for _ in range(8):
            value = (value << 1 ^ (0x04C11DB7 if value >> 31 else 0)) & 0xFFFFFFFF
    return value.to_bytes(4)


def section(table_id, content):
    """Return it as a payload unit, after its pointer_field."""
    start = bytes([table_id]) + (0xB000 | len(content) + 4).to_bytes(2) + content
    return b"\0" + start + crc(start)


def table(table_id, extension, body):
    return section(table_id, extension.to_bytes(2) + b"\xc1\0\0" + body)


def loop(descriptors):
    return (0xF000 | len(descriptors)).to_bytes(2) + descriptors


def pid_field(pid):
    return (0xE000 | pid).to_bytes(2)


def pmt(number, streams, descriptors=b""):
    """`streams` are (stream_type, descriptors) by PID. The first has the PCR."""
    entries = (bytes([kind]) + pid_field(pid) + loop(own) for pid, (kind, own) in streams.items())
    return table(2, number, pid_field(next(iter(streams))) + loop(descriptors) + b"".join(entries))


def sdt(names):
    body = b"\0\x2a\xff"
    for number, name in names.items():
        service = b"\1\4Town" + bytes([len(name)]) + name
        body += number.to_bytes(2) + b"\xfc" + loop(bytes([0x48, len(service)]) + service)
    return table(0x42, 7, body)


def pes(ticks, data):
    stamp = (
        0x21_0001_0001 | ticks >> 30 << 33 | (ticks >> 15 & 0x7FFF) << 17 | (ticks & 0x7FFF) << 1
    )
    return b"\0\0\1\xbd" + (8 + len(data)).to_bytes(2) + b"\x84\x80\5" + stamp.to_bytes(5) + data


def pts_of(unit):
    bits = int.from_bytes(unit[9:14])
    return (bits >> 33 & 7) << 30 | (bits >> 17 & 0x7FFF) << 15 | bits >> 1 & 0x7FFF


def packets_of(pid, unit):
    starts = range(0, len(unit), 184)
    heads = (bytes([0x47, (not at) << 6 | pid >> 8, pid & 0xFF, 0x10]) for at in starts)
    return [
        h + unit[at : at + 184].ljust(184, b"\xff") for h, at in zip(heads, starts, strict=True)
    ]


def split(data, stride=TS_PACKET):
    return [data[at - TS_PACKET : at] for at in range(stride, len(data) + 1, stride)]


def pid_of(packet):
    return int.from_bytes(packet[1:3]) & 0x1FFF


def moved(packet, pid):
    return bytes([0x47, packet[1] & 0xE0 | pid >> 8, pid & 0xFF]) + packet[3:]


def counted(packets):
    """Set the continuity counters."""
    counters, result = Counter(), []
    for packet in packets:
        count = counters[pid_of(packet)] % 16
        result.append(packet[:3] + bytes([packet[3] & 0xF0 | count]) + packet[4:])
        counters[pid_of(packet)] += 1
    return result


def units(packets, pid):
    """Return a PID's payload units, without the stuffing that ends them."""
    found = []
    for packet in (each for each in packets if pid_of(each) == pid):
        found += [b""] if packet[1] & 0x40 else []
        found[-1] += packet[5 + packet[4] :] if packet[3] & 0x20 else packet[4:]
    return [unit.rstrip(b"\xff") for unit in found]
