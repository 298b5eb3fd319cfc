import logging
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from muse_video import cli
from muse_video.concealers import registry
from muse_video.concealers.plugins import importing
from tests import streams

settings.register_profile(
    "quick",
    derandomize=True,
    max_examples=60,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


class Run(NamedTuple):
    status: int
    out: str
    err: str

    def refused(self, *words):
        """Check for status 2 and one line of error that holds all the words."""
        (line,) = [line for line in self.err.splitlines() if not line.startswith("warning")]
        assert self.status == 2
        assert line.startswith("error: ")
        assert all(word in line for word in words), line


@pytest.fixture(autouse=True)
def _isolated(tmp_path, monkeypatch):
    """Each test works in a folder of its own, and its plugins end with it."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(importing, "loads", {})
    monkeypatch.setattr(registry, "homes", {})
    yield
    logging.getLogger("muse_video").setLevel(logging.NOTSET)
    for name, entry in list(registry.entries.items()):
        if entry.origin != registry.BUILT_IN:
            del registry.entries[name]


@pytest.fixture
def run(capsys):
    def command(*words):
        return Run(cli.run(list(map(str, words))), *capsys.readouterr())

    return command


@pytest.fixture(scope="session")
def project():
    return Path(__file__).parent.parent


@pytest.fixture(scope="session")
def clip(tmp_path_factory):
    """Twelve intact frames."""
    return streams.write(tmp_path_factory.mktemp("clip") / "clip.mp4", streams.scene(12))


@pytest.fixture(scope="session")
def damaged(tmp_path_factory):
    """24 frames, of which the fifth lacks its second quarter."""
    path = tmp_path_factory.mktemp("damaged") / "damaged.ts"
    edit = streams.without_slices("h264", {4: [1]})
    return streams.write(path, codec=streams.x264("bframes=0:slices=4"), edit=edit)
