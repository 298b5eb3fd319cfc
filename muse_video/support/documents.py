"""The JSON files that users keep. Each names its format and the version of that format."""

import json
from pathlib import Path
from typing import Any

from muse_video.errors import MuseVideoError, describe

VERSIONS = {"report": 3, "reports": 3, "comparison": 2, "case": 2, "tracks": 1}


def to_json(kind: str, content: dict[str, Any]) -> str:
    heading = {"format": f"muse-video {kind}", "version": VERSIONS[kind]}
    return json.dumps(heading | content, indent=1, allow_nan=False) + "\n"


def read_json(kind: str, path: str | Path) -> dict[str, Any]:
    try:
        content = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise MuseVideoError(describe(error)) from error
    except ValueError as error:
        raise MuseVideoError(f"{path} is not JSON: {error}") from error
    if not isinstance(content, dict) or content.pop("format", None) != f"muse-video {kind}":
        raise MuseVideoError(f"{path} is not a muse-video {kind}")
    if (version := content.pop("version", None)) not in range(1, VERSIONS[kind] + 1):
        raise MuseVideoError(f"{path} has format version {version}; it needs a newer muse-video")
    return content
