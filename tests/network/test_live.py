"""Live streams over loopback. No test asks for speed, so most allow a long latency."""

import json
import os
import signal
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import av
import numpy as np
import pytest

import muse_video as mv
from muse_video.concealers.paced import Paced
from muse_video.inputs.datagram import Address, Datagram, Flow
from muse_video.inputs.latency import Latency, Patience
from muse_video.inputs.rtp.sequencing import Sequencer
from muse_video.inputs.rtp.stream import NetworkStream, StreamId, Tally
from muse_video.inputs.udp import Listener
from muse_video.support.feed import Feed
from muse_video.support.iterators import with_upcoming_until
from tests import streams
from tests.audio import sounds
from tests.network import wire
from tests.network.wire import HOST


def send_through_relay(port, muxer, path, fate):
    """Have FFmpeg's sender send a file. `fate(picture, datagrams)` returns those to pass on."""
    with socket.socket(type=socket.SOCK_DGRAM) as relay, av.open(str(path)) as source:
        relay.bind((HOST, 0))
        relay.settimeout(0.02)
        url = f"udp://{HOST}:{relay.getsockname()[1]}?pkt_size=376&localaddr={HOST}"
        options = {"rtpflags": "skip_rtcp"} if muxer == "rtp" else {"flush_packets": "1"}
        with av.open(url, "w", muxer, container_options=options) as sender:
            stream = sender.add_stream_from_template(source.streams.video[0])
            for number, packet in enumerate(p for p in source.demux(video=0) if p.size):
                packet.stream, datagrams = stream, []
                sender.mux(packet)
                with pytest.raises(TimeoutError):
                    datagrams.extend(iter(lambda: relay.recv(2000), None))
                for datagram in fate(number, datagrams):
                    relay.sendto(datagram, (HOST, port))


@pytest.mark.parametrize(("muxer", "output"), [("rtp", "out.mp4"), ("mpegts", "out.mkv")])
def test_a_late_join_a_loss_a_pause_and_a_restart(listen, muxer, output):
    path = streams.write("in.ts", streams.scene(36))

    def first_run(number, datagrams):
        time.sleep(0.5 * (number == 28))
        return [] if number < 5 else datagrams[:-2] + datagrams[-1:] if number == 18 else datagrams

    def act(port):
        send_through_relay(port, muxer, path, first_run)
        send_through_relay(port, muxer, path, lambda _, datagrams: datagrams)
        time.sleep(0.5)
        assert not Path(output).exists()

    words = "-o", output, "--latency", "5", "--report", "r.json", "-c", "auto:fast=true"
    status, _, said = listen(act, *words)
    assert status == 0, said
    assert "starts between keyframes" in said
    assert "the sender has restarted" in said
    frames = json.loads(Path("r.json").read_text())["frames"]
    assert [frame["index"] for frame in frames if frame["cause"]] == [18 - 12]
    sent, recorded = streams.read(path), streams.read(output)
    assert len(recorded) == 24 + 36
    assert streams.psnr(recorded, sent[12:] + sent) > 32


def test_pictures_come_out_while_the_sender_is_silent_and_junk_is_ignored(listen):
    packets = wire.clip("h264", "bframes=0").packets
    junk = [np.random.default_rng(n).bytes(n) for n in range(0, 900, 30)]
    os.mkfifo("out.ts")
    written = bytearray()

    def play():
        with Path("out.ts").open("rb") as pipe:
            for data in iter(pipe.read1, b""):
                written.extend(data)

    def act(port):
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            for datagram in junk + packets[: wire.of_picture(packets, 4)[0]] + junk:
                sender.sendto(datagram, (HOST, port))
        deadline = time.monotonic() + 120
        while written.count(b"\0\0\1\xe0") < 3:  # the fourth may yet go on
            assert time.monotonic() < deadline
            time.sleep(0.02)

    player = threading.Thread(target=play, daemon=True)
    player.start()
    assert (
        listen(act, "-o", "out.ts", "--latency", 1, "-c", "copy", stop=signal.SIGTERM).status == 0
    )
    player.join()
    assert len(streams.read(wire.saved(written, "played.ts"))) == 4


def test_stopping_before_any_video_leaves_no_file(listen):
    status, _, said = listen(lambda _: None, "-o", "out.ts", "-c", "copy")
    assert status == 2
    assert "received no RTP and no transport stream" in said
    assert not list(Path().iterdir())


@pytest.mark.parametrize("codec", ["hevc", "mpeg2", "vp8", "mjpeg"])
def test_a_latency_loses_no_picture_of_any_codec(codec):
    name = "in.ts" if codec in streams.PARSED else "in.mkv"
    streams.write(name, codec=streams.CODECS[codec], edit=streams.without_pictures(7))
    report = mv.repair(name, "out.y4m", "copy", latency=0.5)
    assert len(streams.read("out.y4m")) == 24
    assert [frame.cause for frame in report.frames if frame.cause][:1] == ["missing picture"]


@pytest.mark.parametrize(("latency", "filled"), [(1, False), (2, True)])
def test_gaps_in_sound_are_filled_only_if_there_is_time(latency, filled):
    path = sounds.record("in.ts", sounds.Track("mp2"), edit=sounds.without(0.7, 0.8))
    report = mv.repair(path, "out.ts", "copy", latency=latency)
    assert [gap.filled for gap in report.sound_gaps] == [filled]
    assert (len(sounds.frames_of("out.ts")) > len(sounds.frames_of(path))) == filled


def test_a_slow_concealer_gives_way_and_the_report_says_so(damaged):
    calls = []

    @mv.concealer("slow")
    def slow(plane, lost):
        calls.append(plane.shape)
        time.sleep(0.15)  # a file that is read at once leaves until the picture's turn, 0.2 s
        return plane

    report = mv.repair(damaged, "out.ts", "slow", latency=0.05)
    assert (streams.HEIGHT, streams.WIDTH) not in calls
    assert {frame.concealer for frame in report.frames if frame.cause} < {"auto:fast=true", "copy"}
    assert any("takes the place of slow" in note for note in report.notes)
    report = mv.repair(damaged, "out.ts", "slow", latency=60, overwrite=True)
    assert {frame.concealer for frame in report.frames if frame.cause} == {"slow"}


def test_an_error_does_not_discard_what_was_received():
    @mv.concealer("failing")
    def failing(plane, lost):
        if plane.shape == (streams.HEIGHT, streams.WIDTH):
            raise ValueError("no")
        return plane

    edit = streams.without_slices("h264", {20: [1]})
    path = streams.write("in.ts", codec=streams.x264("bframes=0:slices=4"), edit=edit)
    os.mkfifo("pipe")
    with ThreadPoolExecutor() as threads, pytest.raises(mv.MuseVideoError, match="came before"):
        threads.submit(Path("pipe").write_bytes, Path(path).read_bytes())
        mv.repair("pipe", "out.mp4", "failing", latency=60)
    assert 10 < len(streams.read("out.mp4")) <= 20


def test_the_report_of_a_live_stream_keeps_only_its_last_frames(run, damaged, monkeypatch):
    monkeypatch.setattr("muse_video.api.clip._LIVE_ENTRIES", 20)
    os.mkfifo("pipe")
    words = "-c", "copy", "--latency", 60, "--report", "r.json"
    with ThreadPoolExecutor() as threads:
        threads.submit(Path("pipe").write_bytes, damaged.read_bytes())
        said = run("repair", "pipe", "-o", "out.ts", *words).err
    assert "24 frames; in the last 20, 1 damaged" in said
    report = mv.Report.load("r.json")
    assert [frame.index for frame in report.frames] == list(range(4, 24))
    assert "from here on, the report keeps only the last 20 frames" in report.notes
    assert len(streams.read("out.ts")) == 24


def test_a_clip_concealer_is_refused(damaged):
    mv.clip_concealer("net")(lambda frames, lost: frames)
    with pytest.raises(mv.MuseVideoError, match="cannot keep a latency"):
        mv.repair(damaged, "out.ts", "net", latency=1)


def test_a_method_that_turns_out_slow_is_not_used_again():
    @mv.concealer("slow")
    def slow(plane, lost):
        time.sleep(0.05)
        return plane

    paced, lost = Paced("slow", lambda: 0.04), np.eye(32, dtype=bool)
    frame, used = mv.Frame((np.zeros((32, 32), np.uint8),), lost, 255), []
    for _ in range(2):
        paced.fill(frame, [])
        used.append(paced.method_of(frame))
    assert used == ["slow", "auto:fast=true"]


def test_look_ahead_ends_at_the_deadline_or_the_count():
    def items():
        yield from "abc"
        while len(seen) < 3:
            time.sleep(0.01)

    seen, later = [], time.monotonic() + 600
    for item, upcoming in with_upcoming_until(items(), 2, lambda item: later * (item == "a")):
        seen.append(item + "".join(upcoming))
    assert seen == ["abc", "bc", "c"]


def test_a_feed_that_cannot_hold_its_sender_back_drops_the_oldest():
    sent = iter([(bytes([n]) * 2**20, None) for n in range(40)])
    feed = Feed(lambda: next(sent, None), lifetime=600)
    while not feed.is_ahead:
        time.sleep(0.01)
    kept = [chunk.data[0] for chunk in feed.take(2**30)]
    assert kept == list(range(feed.dropped, 40))
    assert len(kept) <= 8


def test_a_second_sender_is_ignored_while_the_first_is_heard():
    one, other = (Flow(Address(HOST, port), Address(HOST, 1)) for port in (2, 3))
    stream = NetworkStream(StreamId(one, 7, 96), Tally())
    sequencer, taken = Sequencer(stream, Patience(0, 0), follows=True), []
    for number in range(40):
        senders = [(one, 7)] * (number < 20) + [(other, 8)]
        for flow, ssrc in senders:
            data = wire.rtp(number, number, bytes([number]), ssrc=ssrc)
            taken += sequencer.read(Datagram(number / 25, flow, data))
    expected = [(7, n) for n in range(20)] + [(8, n) for n in range(19, 40)]
    assert [(each.packet.ssrc, each.packet.payload[0]) for each in taken] == expected


def test_a_multicast_group_is_joined():
    with mock.patch("socket.socket") as made, mock.patch("selectors.DefaultSelector") as selector:
        made().getsockname.return_value = "239.1.2.3", 5000
        selector().__enter__().select.side_effect = OSError
        with Listener("udp://@239.1.2.3:5000", Latency(1).seconds):
            pass
    membership = socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, bytes([239, 1, 2, 3, 0, 0, 0, 0])
    made().setsockopt.assert_any_call(*membership)
    bound = [call.args[0] for call in made().bind.call_args_list]
    assert bound == [("239.1.2.3", port) for port in (5000, 5002, 5004)]


def test_only_listen_opens_a_socket(run):
    with socket.socket(type=socket.SOCK_DGRAM) as taken:
        taken.bind((HOST, 0))
        port = taken.getsockname()[1]
        run("repair", "--listen", f"udp://{HOST}:{port}", "-o", "out.ts").refused("in use")
        run("repair", f"udp://{HOST}:{port}", "-o", "out.ts").refused("no such file")
    with socket.create_server((HOST, 0)) as server:
        server.setblocking(False)
        url = f"http://{HOST}:{server.getsockname()[1]}/a.ts"
        playlist = f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{url}\n#EXT-X-ENDLIST\n"
        for text in playlist, f"ffconcat version 1.0\nfile {url}\n":
            with pytest.raises(mv.MuseVideoError):
                mv.frames(text.encode())
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.mark.parametrize(
    ("words", "problem"),
    [
        ("", "either"),
        ("in.ts --listen udp://127.0.0.1:0 -o out.ts", "either"),
        ("--listen udp://127.0.0.1:0", "name an output"),
        ("--listen tcp://127.0.0.1:0 -o out.ts", "such as udp://"),
        ("--listen udp://127.0.0.1:70000 -o out.ts", "such as udp://"),
        ("--listen udp://camera:0 -o out.ts", "not the IP address"),
        ("--listen udp://127.0.0.1:0 -o out.ts --latency 0", "above 0"),
        ("--listen udp://127.0.0.1:0 -o out.ts --latency nan", "above 0"),
    ],
)
def test_bad_usage_is_refused(run, words, problem):
    run("repair", *words.split()).refused(problem)
