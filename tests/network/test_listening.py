"""What `--listen` makes of repair packets, and of garbage before a stream."""

import signal
import socket
import time
from contextlib import ExitStack
from random import Random

import pytest

from muse_video.inputs.udp import Listener
from tests import streams
from tests.network import protection, wire
from tests.network.protection import Sent, losing, plain
from tests.network.wire import HOST

WORDS = "-o", "out.y4m", "-c", "copy", "--latency", 30


def sending(sent):
    """Return what sends each to the command's ports: the second, if it is on the second path."""

    def act(*ports):
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            for number, each in enumerate(sent):
                is_second = each.hosts == protection.OTHER_HOSTS
                port = ports[1] if is_second else ports[0] + each.port - protection.PORT
                sender.sendto(each.data, (HOST, port))
                time.sleep(0.005 * (number % 16 == 0))  # or the socket's buffer may overflow
        time.sleep(0.3)

    return act


def assert_whole(result, codec):
    assert result.status == 0, result.err
    assert "24 frames, no damage found" in result.err
    assert streams.psnr(streams.read("out.y4m"), wire.clip(codec).frames) > 99


def free_ports():
    """Return a port that is free, as are those for its FEC."""
    while True:
        with ExitStack() as cleanup:
            first, *others = (
                cleanup.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(3)
            )
            first.bind((HOST, 0))
            port = first.getsockname()[1]
            try:
                for step, other in zip((2, 4), others, strict=True):
                    other.bind((HOST, port + step))
            except (OSError, OverflowError):
                continue
            return port


def test_rows_and_columns_come_to_the_ports_beside(listen):
    packets = wire.transport_in_rtp(wire.clip("mpeg2").content, 2)
    sent = losing(protection.with_rows_and_columns(packets), {16, 17, 21, 22})
    result = listen(sending(sent), *WORDS, url=f"udp://{HOST}:{free_ports()}", stop=signal.SIGHUP)
    assert_whole(result, "mpeg2")
    assert "4 lost, 4 recovered" in result.err


def test_two_paths_come_to_two_addresses(listen):
    sent = protection.on_two_paths(plain(wire.clip().packets), {3, 50})
    url = f"udp://{HOST}:0,udp://{HOST}:0"
    assert_whole(listen(sending(losing(sent, range(20, 40))), *WORDS, url=url), "h264")


def test_a_taken_fec_port_is_no_error_and_all_are_closed_again():
    port = free_ports()
    with socket.socket(type=socket.SOCK_DGRAM) as taken:
        taken.bind((HOST, port + 2))
        with (
            Listener(f"udp://{HOST}:{port}", 1),
            socket.socket(type=socket.SOCK_DGRAM) as other,
            pytest.raises(OSError, match="in use"),
        ):
            other.bind((HOST, port + 4))
    with socket.socket(type=socket.SOCK_DGRAM) as other:
        other.bind((HOST, port + 4))


@pytest.mark.parametrize(
    ("codec", "has_header"), [("mpeg2", False), ("mpeg2", True), ("h264", True)]
)
def test_a_stream_is_found_after_garbage_from_its_own_sender(listen, codec, has_header):
    random, content = Random(0), wire.clip(codec)
    garbage = [random.randbytes(random.randrange(1, 1400)) for _ in range(500)]
    if has_header:
        garbage = [wire.rtp(random.randrange(600), 0, data) for data in garbage]
    good = content.packets or wire.cut(content.content, 1316)
    assert_whole(listen(sending(list(map(Sent, garbage + good))), *WORDS), codec)
