"""A video that shows every view of a scene at once, each under its name."""

import math
from contextlib import ExitStack
from fractions import Fraction
from pathlib import Path
from typing import cast

import av
import cv2
import numpy as np

from muse_video.evaluation.gallery import Scene, as_shown
from muse_video.evaluation.trials import Player
from muse_video.outputs.formats import FORMATS, Encoding
from muse_video.outputs.muxing import open_output
from muse_video.support import files

_FORMAT = FORMATS[".mp4"]
_WIDEST = 1920
_LABEL_HEIGHT = 26
_TICK = Fraction(1, 90000)


def write(path: Path, scene: Scene) -> None:
    columns = math.ceil(math.sqrt(len(scene.views)))
    with ExitStack() as cleanup:
        partial = cleanup.enter_context(files.staged(path))
        damages = {view.damaged for view in scene.views.values()}
        clips = {damaged: cleanup.enter_context(damaged.open()) for damaged in damages}
        players = {
            label: Player(view.pictures(clips[view.damaged])) for label, view in scene.views.items()
        }
        source = next(iter(clips.values())).source
        output = cleanup.enter_context(open_output(partial, _FORMAT))
        options = Encoding().options(_FORMAT.encoder)
        stream = cast(
            av.VideoStream, output.add_stream(_FORMAT.encoder, source.video.rate, options)
        )
        stream.codec_context.time_base = _TICK
        for time in scene.cases[0].times:
            tiles = {
                label: as_shown(player.at(time).frame, float(source.video.aspect or 1))
                for label, player in players.items()
            }
            frame = av.VideoFrame.from_ndarray(_sheet(tiles, columns), "rgb24")
            if not stream.codec_context.is_open:
                stream.codec_context.width, stream.codec_context.height = frame.width, frame.height
            frame.pts, frame.time_base = round(time / _TICK), _TICK
            output.mux(stream.encode(frame))
        output.mux(stream.encode(None))


def _sheet(tiles: dict[str, np.ndarray], columns: int) -> np.ndarray:
    shape = next(iter(tiles.values())).shape[:2]
    scale = min(_WIDEST // columns / shape[1], 1)
    height, width = (2 * math.ceil(side * scale / 2) for side in shape)
    rows, pitch = math.ceil(len(tiles) / columns), height + _LABEL_HEIGHT
    sheet = np.zeros((rows * pitch, columns * width, 3), np.uint8)
    for number, (label, tile) in enumerate(tiles.items()):
        top, left = number // columns * pitch, number % columns * width
        cell = np.zeros((pitch, width, 3), np.uint8)
        cell[_LABEL_HEIGHT:] = cv2.resize(tile, (width, height), interpolation=cv2.INTER_AREA)
        cv2.putText(cell, label, (6, 19), cv2.FONT_HERSHEY_SIMPLEX, 0.6, (255,) * 3, 1, cv2.LINE_AA)
        sheet[top : top + pitch, left : left + width] = cell
    return sheet
