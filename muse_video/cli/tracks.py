"""`muse-video scan --tracks`."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

from muse_video.cli import messages
from muse_video.errors import MuseVideoError
from muse_video.support import documents

if TYPE_CHECKING:
    from muse_video.api.listing import TrackEntry
    from muse_video.inputs.options import InputOptions


def list_tracks(paths: Sequence[Path], reading: "InputOptions", as_json: bool) -> int:
    from muse_video.api.listing import tracks_of

    listed: list[dict[str, Any]] = []
    with messages.until_pipe_closes(), _without_warnings():
        for path in paths:
            try:
                entries = tracks_of(path, reading)
            except MuseVideoError as error:
                messages.error(str(error))
                listed.append({"input": str(path), "error": str(error)})
                continue
            listed.append({"input": str(path), "tracks": [each._asdict() for each in entries]})
            if not as_json:
                _print(path, entries)
        if as_json:
            print(documents.to_json("tracks", {"files": listed}), end="")
    return messages.UNUSABLE if any("error" in each for each in listed) else 0


@contextmanager
def _without_warnings() -> Iterator[None]:
    """They tell of the videos that were not taken, and each is opened in turn here."""
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)


def _print(path: Path, entries: Sequence["TrackEntry"]) -> None:
    print(messages.printable(f"{path}:"))
    in_order = sorted(entries, key=lambda each: (each.programme is None, each.programme))
    for (number, name), own in groupby(in_order, lambda e: (e.programme, e.programme_name)):
        if number is not None:
            print(messages.printable(f"  programme {number}" + (f": {name}" if name else "")))
        elif in_order[0].programme is not None:
            print("  in no programme")
        messages.print_table([_row(each) for each in own], left=range(6), indent="    ")


def _row(entry: "TrackEntry") -> list[str]:
    pid = "" if entry.pid is None else f" (PID {entry.pid})"
    what = ", ".join(filter(None, [entry.details, entry.language, entry.title]))
    choice = "" if entry.video is None else f"--video {entry.video}"
    taken = "taken" if entry.is_taken and entry.video is not None else ""
    return [f"track {entry.track}{pid}", entry.kind, entry.codec, what, choice, taken]
