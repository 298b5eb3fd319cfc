"""Whatever goes wrong, the input stays as it was and nothing is half-written."""

import errno
import os
import resource
import shutil
import signal
import socket
import struct
import subprocess
import sys
import time
import wave

import numpy as np
import pytest

import muse_video as mv
from tests import streams

COMMAND = [sys.executable, "-m", "muse_video", "repair"]
STALLING = """
import pathlib, time, muse_video
@muse_video.concealer("stall")
def stall(plane, lost):
    pathlib.Path("stalled").touch()
    time.sleep(600)
"""


def test_unusable_inputs_are_named(run, clip, tmp_path):
    (tmp_path / "empty.ts").touch()
    (tmp_path / "text.txt").write_text("words " * 999)
    (tmp_path / "noise.mkv").write_bytes(np.random.default_rng(0).bytes(9999))
    (tmp_path / "cut.mp4").write_bytes(clip.read_bytes()[:300])
    (tmp_path / "huge.y4m").write_bytes(b"YUV4MPEG2 W60000 H60000 F25:1\nFRAME\n")
    with wave.open("sound.wav", "w") as sound:
        sound.setparams((1, 2, 8000, 0, "NONE", ""))
        sound.writeframes(bytes(8000))
    for name, words in {
        "absent.ts": "no such file",
        "empty.ts": "is empty",
        "text.txt": "not a video",
        "noise.mkv": "not a video",
        "cut.mp4": "no video can be found",
        "huge.y4m": "limit",
        "sound.wav": "no video stream",
    }.items():
        run("repair", name, "-o", "out.mp4").refused(name, words)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    "header",
    [
        ("IHH2I2I", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1),
        ("IHH2I2I", 0xA1B23C4D, 2, 4, 0, 0, 65535, 1),
        ("3I2HqI", 0x0A0D0D0A, 28, 0x1A2B3C4D, 1, 0, -1, 28),
    ],
    ids=["pcap", "nanoseconds", "pcapng"],
)
def test_a_packet_capture_is_not_taken_for_a_transport_stream(
    run, damaged, tmp_path, order, header
):
    layout, *fields = header
    (tmp_path / "in.ts").write_bytes(struct.pack(order + layout, *fields) + damaged.read_bytes())
    run("scan", "in.ts").refused("in.ts is a packet capture")
    run("repair", "in.ts", "-o", "out.mp4").refused("in.ts is a packet capture")


def test_8k_is_within_the_limit():
    plane, chroma = np.zeros((4320, 7680), np.uint8), np.zeros((2160, 3840), np.uint8)
    streams.write("8k.y4m", [(plane, chroma, chroma)], ("rawvideo", {}))
    assert len(mv.scan("8k.y4m").frames) == 1


def test_an_existing_output_needs_y(run, clip, tmp_path):
    (output := tmp_path / "out.mp4").write_text("precious")
    run("repair", clip, "-o", output).refused("-y")
    run("repair", clip, "-o", output, "-y", "--mask", "absent.png").refused("absent.png")
    assert output.read_text() == "precious"
    assert run("repair", clip, "-o", output, "-y").status == 0


def test_the_input_is_never_the_output(run, clip, tmp_path):
    shutil.copy(clip, source := tmp_path / "in.mp4")
    (tmp_path / "soft.mp4").symlink_to(source), (tmp_path / "hard.mp4").hardlink_to(source)
    (tmp_path / "report.json").symlink_to(source)
    for output in ("in.mp4", f"../{tmp_path.name}/in.mp4", "soft.mp4", "hard.mp4", "."):
        run("repair", source, "-y", "-o", output).refused("is an input")
    run("repair", source, "-y", "-o", "out.mp4", "--report", "report.json").refused("is an input")
    run("damage", source, "-y", "-o", "hard.mp4", "--loss", "bits").refused("is an input")
    assert source.read_bytes() == clip.read_bytes()


@pytest.mark.parametrize("name", ["list.m3u8", "list.mp4"])
def test_a_playlist_cannot_open_a_connection(run, tmp_path, name):
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"http://127.0.0.1:{server.getsockname()[1]}/a.ts"
        lines = "#EXTM3U", "#EXT-X-TARGETDURATION:1", "#EXTINF:1,", address, "#EXT-X-ENDLIST"
        (tmp_path / name).write_text("\n".join(lines))
        run("repair", name, "-o", "out.mp4").refused(name)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGKILL])
def test_a_stopped_process_leaves_no_output(tmp_path, stop):
    edit = streams.without_slices("h264", {50: [1]})
    streams.write("in.ts", streams.scene(60), streams.x264("slices=4"), edit)
    (tmp_path / "stall.py").write_text(STALLING)
    arguments = "in.ts", "-o", "out.ts", "--plugin", "stall.py", "-c", "stall"
    process = subprocess.Popen(
        [*COMMAND, *arguments],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: [
            signal.signal(n, signal.SIG_DFL) for n in (signal.SIGINT, signal.SIGHUP)
        ],
    )
    while not (tmp_path / "stalled").exists() and process.poll() is None:
        time.sleep(0.02)
    process.send_signal(stop)
    said = process.communicate(timeout=60)[1]
    assert not (tmp_path / "out.ts").exists()
    if stop != signal.SIGKILL:
        assert (process.returncode, said) == (130, b"error: interrupted\n")
        assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGHUP])
def test_a_terminals_signal_under_jobs_leaves_no_partial_file(damaged, tmp_path, stop):
    shutil.copy(damaged, "a.ts"), shutil.copy(damaged, "b.ts")
    (tmp_path / "stall.py").write_text(STALLING)
    arguments = "a.ts", "b.ts", "-o", "out", "--masks", "masks", "--jobs", "2"
    process = subprocess.Popen(
        [*COMMAND, *arguments, "--plugin", "stall.py", "-c", "stall"],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(stop, signal.SIG_DFL),
        start_new_session=True,
    )
    while not (tmp_path / "stalled").exists() and process.poll() is None:
        time.sleep(0.02)
    assert list(tmp_path.rglob("*.partial"))
    os.killpg(process.pid, stop)  # as a terminal does
    said = process.communicate(timeout=60)[1]
    assert (process.returncode, said) == (130, b"error: interrupted\n")
    assert not [*tmp_path.glob("out/*"), *tmp_path.glob("masks/*")]


@pytest.mark.parametrize("output", ["out.y4m", "out.mp4"])
def test_a_full_disk_leaves_no_output(clip, tmp_path, output):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))

    result = subprocess.run([*COMMAND, clip, "-o", output], preexec_fn=limit, capture_output=True)
    assert result.returncode == 2
    assert result.stderr.decode() == f"error: cannot write {output}: File too large\n"
    assert not list(tmp_path.iterdir())


def test_a_terminal_that_hangs_up_counts_as_an_interrupt(run, clip, monkeypatch):
    def hang_up(*_, **__):
        try:
            raise KeyboardInterrupt
        finally:
            raise OSError(errno.EIO, "Input/output error")

    monkeypatch.setattr("muse_video.cli.batch.run_each", hang_up)
    assert run("scan", clip).status == 130
