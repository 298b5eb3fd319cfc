"""Small MP4 files, ways to break them, and what a mended one must hold."""

import io
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import av

import muse_video as mv
from muse_video.inputs.file_bytes import FileBytes, Patchwork
from muse_video.inputs.mp4.boxes import boxes
from muse_video.recovery import mending
from muse_video.recovery.case import Case
from tests import streams
from tests.recordings import record

COUNT = 48
FRAGMENTS = "frag_keyframe+empty_moov+default_base_moof"


@cache
def recording(codec="h264", audio="aac", suffix=".mp4", **options):
    with TemporaryDirectory() as folder:
        path = Path(folder, "clip" + suffix)
        return record(path, COUNT, streams.CODECS[codec], audio, **options).read_bytes()


def saved(data, name="broken.mp4"):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_bytes(data)
    return Path(name)


def top(data, kind):
    return [box for box in boxes(data) if box.type == kind]


def unfinished(data):
    (mdat,) = top(data, b"mdat")
    return data[: mdat.start] + bytes(4) + data[mdat.start + 4 : mdat.end]


def spliced(data, start, end, new):
    return data[:start] + new + data[end:]


def packets(data, kind):
    with av.open(io.BytesIO(data)) as container:
        found = [p for p in container.demux(**{kind: 0}) if p.size > 1]
        return [(bytes(p), float(p.pts * p.time_base), p.is_keyframe, p.pos) for p in found]


def mended(data, **options):
    case = Case(FileBytes.of(data), None, mv.InputOptions(**options))
    result = mending.mend(case, False) or mending.mend(case, True)
    return result, Patchwork(case.data, result.pieces, "").read()


def assert_holds(data, intact, lost=0):
    """All samples but some `lost` pictures, and their sound, come out at their times."""
    for kind, slack in ("video", 0.002), ("audio", 0.03):
        start, right_start = (min(p[1] for p in packets(d, "video")) for d in (data, intact))
        ours, right = packets(data, kind), {p[0]: p for p in packets(intact, kind)}
        kept = [(p, right[p[0]]) for p in ours if p[0] in right]
        assert len(ours) <= len(right)
        assert len(kept) >= len(right) - lost * (1 if kind == "video" else 3)
        assert all(abs(p[1] - start - q[1] + right_start) < slack for p, q in kept)
        assert all(p[2] == q[2] for p, q in kept)
