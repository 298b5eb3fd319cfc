import numpy as np
from muse_video.concealers.contract import Concealer
from muse_video.concealers.tune import P
from muse_video.motion import temporal
from muse_video.motion.flow import Grid, spread

F = np.float32


class Auto(Concealer):
    name = "auto"
    past = 5
    future = 1

    def conceal(self, frame, neighbours):
        l = frame.planes[0].astype(F)
        if not neighbours:
            return [spread(l, (~frame.lost).astype(F)), *frame.planes[1:]]

        def preview(d):
            n = frame.preview([d, *frame.planes[1:]])
            return n and (n.distance, n.frame.planes[0].astype(F), n.frame.lost, n.frame.keyframe)

        return [
            temporal.conceal(
                Grid(l.shape, l.shape),
                l,
                frame.lost,
                [(n.distance, n.frame.planes[0].astype(F)) for n in neighbours],
                preview,
            ),
            *frame.planes[1:],
        ]
