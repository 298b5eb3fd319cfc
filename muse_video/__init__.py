"""Repair damaged video, and write and compare error concealers.

These names, and `muse_video.testing`, are the public interface. Each is imported when it is first
used, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from muse_video.api.arrays import conceal
    from muse_video.api.repairing import damage, frames, repair, scan
    from muse_video.concealers.contract import Concealer, clip_concealer, concealer
    from muse_video.concealers.plugins.discovery import load_plugins
    from muse_video.errors import MuseVideoError, PluginError
    from muse_video.evaluation.comparing import compare
    from muse_video.evaluation.results import Comparison
    from muse_video.frame import Frame, Neighbour
    from muse_video.inputs.options import InputOptions
    from muse_video.report import Gap, Report, SoundGap

__all__ = [
    "Comparison",
    "Concealer",
    "Frame",
    "Gap",
    "InputOptions",
    "MuseVideoError",
    "Neighbour",
    "PluginError",
    "Report",
    "SoundGap",
    "clip_concealer",
    "compare",
    "conceal",
    "concealer",
    "damage",
    "frames",
    "load_plugins",
    "repair",
    "scan",
]

_MODULES = {
    "api.arrays": ["conceal"],
    "api.repairing": ["damage", "frames", "repair", "scan"],
    "concealers.contract": ["Concealer", "clip_concealer", "concealer"],
    "concealers.plugins.discovery": ["load_plugins"],
    "errors": ["MuseVideoError", "PluginError"],
    "evaluation.comparing": ["compare"],
    "evaluation.results": ["Comparison"],
    "frame": ["Frame", "Neighbour"],
    "inputs.options": ["InputOptions"],
    "report": ["Gap", "Report", "SoundGap"],
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("muse-video")
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
