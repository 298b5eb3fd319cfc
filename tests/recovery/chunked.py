"""What the tests of Matroska and of AVI share."""

from pathlib import Path

import numpy as np
import pytest

import muse_video as mv
from muse_video.pipeline import open_source
from tests import streams


def samples(source, **options):
    """Return the track, the bytes and the time of each sample, as the product reads them."""
    with open_source(source, mv.InputOptions(**options)) as opened:
        packets = list(opened.demuxer.packets(range(4)))
    times = (p.timestamps.dts if p.timestamps.pts is None else p.timestamps.pts for p in packets)
    return [(p.track, p.data, float(time)) for p, time in zip(packets, times, strict=True)]


def assert_survivors_on_time(clean, broken, slack=0.002, **options):
    found = samples(broken, **options)
    for track, data, time in samples(clean):
        if data in broken:
            times = [when for own, content, when in found if (own, content) == (track, data)]
            assert pytest.approx(time, abs=slack) in times
    assert len(found) <= len(samples(clean))


def assert_same_pictures(clean, broken, **options):
    frames = mv.frames(broken, "copy", input_options=mv.InputOptions(**options))
    np.testing.assert_equal([frame.planes for frame in frames], streams.read(clean))


def saved(data, name):
    Path(name).write_bytes(data)
    return Path(name)


def damaged(data, kind, start, size):
    noise = np.random.default_rng(start).bytes(size)
    new = {"zeroed": bytes(size), "overwritten": noise, "removed": b"", "inserted": noise}[kind]
    return data[:start] + new + data[start + size * (kind != "inserted") :]


KINDS = "zeroed", "overwritten", "removed", "inserted"
