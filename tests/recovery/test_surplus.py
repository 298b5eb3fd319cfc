"""A file that is too long by a stretch that comes twice is read without the second copy."""

from pathlib import Path

import av
import pytest
from hypothesis import given
from hypothesis import strategies as st

import muse_video as mv
from muse_video.inputs.file_bytes import FileBytes, Patchwork
from muse_video.recovery import surplus
from muse_video.recovery.case import Case
from tests.inputs.test_parsing import noise
from tests.recordings import record

MPEG2 = "mpeg2video", {"bf": "2", "qmax": "2"}


@pytest.mark.parametrize("suffix", ["mkv", "avi", "asf", "mxf", "mov"])
def test_a_repeated_stretch_costs_nothing(suffix):
    clean = record(f"clean.{suffix}", 36, MPEG2, "pcm_s16le")
    data, path = clean.read_bytes(), Path(f"in.{suffix}")
    third = len(data) // 3
    path.write_bytes(data[: 2 * third] + data[third:])
    report = mv.repair(path, "out.y4m", "copy")
    assert (report.incidents, report.gaps, report.sound_gaps) == ([], [], [])
    assert [end - start for start, end in report.recovery.unused] == [third]
    with av.open(str(clean)) as container:
        assert len(report.frames) == len(list(container.decode(video=0))) == 36


def riff(content):
    return b"RIFF" + len(content).to_bytes(4, "little") + content


@given(st.integers(8, 9000), st.integers(4096, 20000))
def test_the_file_comes_back_exactly_wherever_the_repeat_lies(start, size):
    clean = riff(noise(0, 30000))
    data = FileBytes.of(clean[: start + size] + clean[start:])
    assert Patchwork(data, surplus.check(Case(data), []).pieces, "").readall() == clean


@pytest.mark.parametrize("content", [bytes(30000), noise(0, 96) * 300], ids=["silence", "tone"])
def test_junk_after_a_file_takes_nothing_from_what_repeats_by_nature(content):
    assert surplus.check(Case(FileBytes.of(riff(content) + noise(1, 9600))), []) is None
