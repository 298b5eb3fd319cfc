"""A camera's data tracks and metadata go from an MP4 or MOV file into its repair."""

import struct
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest

import muse_video as mv
from muse_video.inputs.mp4.boxes import joined, split
from tests import streams

TIMECODE = "10:11:12:13"
ENTRY = b"mebx", bytes(6) + b"\0\1" + joined([(b"keys", b"what the samples mean")])
SAMPLES = [b"position %d" % n * (n + 1) for n in range(4)]
HIGHLIGHTS = b"HMMT", b"\0\0\0\1\0\0\1\x2c"


def table(*values, skipped=4):
    return bytes(skipped) + struct.pack(f">{len(values)}I", *values)


def data_trak(offset, edits, count):
    """Return a track of the first `count` SAMPLES, a fifth of a second each, on track 1."""
    sizes = list(map(len, SAMPLES[:count]))
    stbl = [
        (b"stsd", table(1) + joined([ENTRY])),
        (b"stts", table(1, count, 120) if count else table(0)),
        (b"stsc", table(1, 1, count, 1) if count else table(0)),
        (b"stsz", table(0, count, *sizes)),
        (b"stco", table(1, offset) if count else table(0)),
    ]
    mdia = [
        (b"mdhd", table(600, 120 * count, 0x55C40000, skipped=12)),
        (b"hdlr", bytes(8) + b"meta" + bytes(13)),
        (b"minf", joined([(b"nmhd", bytes(4)), (b"stbl", joined(stbl))])),
    ]
    rows = b"".join(struct.pack(">IiI", *edit, 1 << 16) for edit in edits)
    edts = [(b"edts", joined([(b"elst", table(len(edits)) + rows)]))] if edits else []
    tkhd = b"\0\0\0\3" + table(9, skipped=8).ljust(80, b"\0")
    tref = joined([(b"cdsc", (1).to_bytes(4))])
    return joined([(b"tkhd", tkhd), *edts, (b"tref", tref), (b"mdia", joined(mdia))])


def film(path, **options):
    """Write 24 frames with a timecode, and sound that starts a fifth of a second before them."""
    with av.open(path, "w", container_options=options) as output:
        encoder, settings = streams.x264()
        picture, sound = output.add_stream(encoder, 25, settings), output.add_stream("aac", 8000)
        picture.width, picture.height, picture.metadata["timecode"] = 96, 64, TIMECODE
        silence = av.AudioFrame.from_ndarray(np.zeros((2, 9600), np.float32), "fltp", "stereo")
        silence.sample_rate, silence.pts = 8000, 0
        packets = sound.encode(silence) + sound.encode(None)
        for index, planes in enumerate(streams.scene(24, size=(96, 64)), 5):
            frame = streams.video_frame(planes)
            frame.pts, frame.time_base = index, Fraction(1, 25)
            packets += picture.encode(frame)
        output.mux(packets + picture.encode(None))
    return split(Path(path).read_bytes())


def camera_file(path, edits=()):
    *start, (_, moov) = film(path)
    data = joined([*start, (b"mdat", b"".join(SAMPLES))])
    trak = data_trak(len(data) - len(b"".join(SAMPLES)), edits, len(SAMPLES))
    parts = [part for part in split(moov) if part[0] != b"udta"]
    parts += [(b"trak", trak), (b"udta", joined([HIGHLIGHTS]))]
    Path(path).write_bytes(data + joined([(b"moov", joined(parts))]))
    return path


def telemetry(path):
    """Return each sample, with its time from the first picture."""
    with av.open(str(path)) as container:
        video = container.streams.video[0]
        (track,) = [each for each in container.streams.data if "timecode" not in each.metadata]
        start, packets = video.start_time * video.time_base, container.demux(track)
        return [(bytes(p), round(float(p.pts * p.time_base - start), 2)) for p in packets if p.size]


def traks(path):
    moov = dict(split(Path(path).read_bytes()))[b"moov"]
    return [dict(split(trak)) for kind, trak in split(moov) if kind == b"trak"]


@pytest.mark.parametrize("edits", [(), [(300, -1), (800, 0)], [(560, 240)]])
@pytest.mark.parametrize(("suffix", "codec"), [("mov", None), ("mp4", None), ("mp4", "mpeg4")])
def test_data_tracks_keep_their_samples_times_and_description(suffix, codec, edits):
    report = mv.repair(
        source := camera_file("in.mov", edits), output := f"out.{suffix}", codec=codec
    )
    assert not report.notes
    assert telemetry(output)[-2:] == telemetry(source)[-2:]
    data = Path(output).read_bytes()
    assert all(each in data for each in (joined([ENTRY]), joined([HIGHLIGHTS]), b"".join(SAMPLES)))
    video, _, timecode, track = traks(output)
    assert split(video[b"tref"]) == [(b"tmcd", timecode[b"tkhd"][12:16])]
    assert split(track[b"tref"]) == [(b"cdsc", video[b"tkhd"][12:16])]
    with av.open(output) as container:
        assert container.streams.video[0].metadata["timecode"] == TIMECODE
    assert streams.psnr(streams.read(output), streams.read(source)) > 36
    rescan = mv.scan(output)
    assert not (rescan.incidents or rescan.recovery or rescan.gaps)


def test_the_data_in_fragments_is_kept():
    parts = film(
        "in.mp4", movflags="frag_keyframe+empty_moov+skip_trailer+default_base_moof", write_tmcd="0"
    )
    at = next(n for n, (kind, _) in enumerate(parts) if kind == b"moov")
    moov = dict(boxes := split(parts[at][1]))
    mvex = moov[b"mvex"] + joined([(b"trex", table(9, 1, 120, 0, 0))])
    boxes = [box for box in boxes if box[0] != b"mvex"]
    parts[at] = b"moov", joined([*boxes, (b"trak", data_trak(0, (), 0)), (b"mvex", mvex)])

    def moof(offset):
        trun = struct.pack(">7I", 0x201, len(SAMPLES), offset, *map(len, SAMPLES))
        traf = [(b"tfhd", struct.pack(">2I", 0x20000, 9)), (b"tfdt", table(60)), (b"trun", trun)]
        return joined([(b"moof", joined([(b"mfhd", table(3)), (b"traf", joined(traf))]))])

    head = joined(parts)
    Path("in.mp4").write_bytes(
        head + moof(len(moof(0)) + 8) + joined([(b"mdat", b"".join(SAMPLES))])
    )
    mv.repair("in.mp4", "out.mp4")
    assert telemetry("out.mp4") == telemetry("in.mp4")
    assert len(telemetry("out.mp4")) == len(SAMPLES)


def test_a_track_of_which_nothing_is_left_is_named():
    *start, (_, moov) = film("in.mp4", write_tmcd="0")
    trak = joined([(b"trak", data_trak(1 << 30, (), len(SAMPLES)))])
    Path("in.mp4").write_bytes(joined([*start, (b"moov", moov + trak)]))
    assert "data track 2 is left out, since the file holds none of it" in mv.repair("in.mp4").notes


def test_a_box_that_points_into_the_input_is_named():
    *start, (_, moov) = film("in.mp4")
    Path("in.mp4").write_bytes(joined([*start, (b"moov", moov + joined([(b"gps ", bytes(8))]))]))
    assert mv.repair("in.mp4").notes == ["the GPS track of a dashcam (the 'gps ' box) is left out"]


def test_another_container_names_what_it_leaves_out():
    assert mv.repair(camera_file("in.mov"), "out.mkv").notes == [
        "data track 2 (tmcd, eng) is left out; .mov would keep it",
        "data track 3 (mebx, und) is left out; .mov would keep it",
    ]
