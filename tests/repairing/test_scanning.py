"""Decoding only where there is damage finds what decoding everything does."""

import pytest

import muse_video as mv
from tests.streams import CODECS, PARSED, scene, without_pictures, write, x264


def overwritten(number, data):
    middle = len(data) // 2
    return data[:middle] + b"\x55" * 40 + data[middle + 40 :] if number == 24 else data


def findings(frames):
    return [(frame.index, frame.cause, frame.inherited) for frame in frames]


@pytest.mark.parametrize("name", PARSED)
@pytest.mark.parametrize("lost", [[13], [10, 11, 12], [22, 40], [118]], ids=str)
def test_a_scan_agrees_with_a_full_decode(name, lost):
    path = write("a.ts", scene(130, size=(64, 48)), CODECS[name], without_pictures(*lost))
    whole = findings(mv.frames(path, "copy"))
    assert sum(bool(cause) for _, cause, _ in whole) == len(lost)
    assert findings(mv.scan(path).frames) == whole
    assert findings(mv.scan(path, quick=True).frames) == whole


@pytest.mark.parametrize("name", PARSED)
def test_leading_pictures_at_the_start_are_no_frames(name):
    codec = x264("bframes=3:b-adapt=0:open-gop=1:keyint=11") if name == "h264" else CODECS[name]
    clean = write("clean.ts", scene(48), codec)
    second = [frame.coded_index for frame in mv.frames(clean, "copy") if frame.keyframe][1]
    path = write("a.ts", scene(48), codec, without_pictures(*range(second)))
    assert len(mv.scan(path).frames) == len(list(mv.frames(path, "copy"))) < 48 - second


def test_only_the_default_sees_damage_that_no_header_shows(run):
    path = write("a.ts", scene(48), x264(), overwritten)
    assert [frame.index for frame in mv.scan(path).frames if frame.cause] == [24]
    result = run("scan", path, "--quick")
    assert result.status == 0
    assert "quick mode trusted" in result.out
