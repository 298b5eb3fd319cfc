"""Pictures and coefficients in terms that can be compared, MCU by MCU."""

from functools import cache, cached_property

import numpy as np

from muse_video.codecs.jpeg.syntax import Header
from muse_video.frame import Planes

_EDGE_LINES = [0, 1, -2, -1]


class Picture:
    """Decoded planes, on the grid of a header's MCUs."""

    def __init__(self, header: Header, planes: Planes) -> None:
        self.header, self.planes = header, planes

    def fits(self, header: Header) -> bool:
        shapes = [plane.shape for plane in self.planes]
        return shapes == header.plane_shapes and header.sampling == self.header.sampling

    @cached_property
    def edges(self) -> np.ndarray:
        """(MCU, component, 4): the means of the two top and the two bottom lines."""
        (rows, columns), found = self.header.grid, []
        for plane, component in zip(self.planes, self.header.components, strict=True):
            height, width = 8 * component.down, 8 * component.across
            lines = height * np.arange(rows)[:, None] + np.mod(_EDGE_LINES, height)
            samples = plane.take(lines.ravel(), axis=0, mode="clip").astype(np.float32)
            if missing := columns * width - plane.shape[1]:
                samples = np.pad(samples, ((0, 0), (0, missing)), "edge")
            means = samples.reshape(-1, width) @ np.full(width, 1 / width, np.float32)
            found.append(means.reshape(rows, 4, columns).transpose(0, 2, 1).reshape(-1, 4))
        return np.stack(found, axis=1)

    @cached_property
    def coefficients(self) -> np.ndarray:
        """(MCU, block, zigzag), not quantised."""
        (rows, columns), found = self.header.grid, []
        for plane, c in zip(self.planes, self.header.components, strict=True):
            padding = (
                (0, 8 * c.down * rows - len(plane)),
                (0, 8 * c.across * columns - plane.shape[1]),
            )
            samples = np.pad(plane, padding, "edge").reshape(rows, c.down, 8, columns, c.across, 8)
            blocks = samples.transpose(0, 3, 1, 4, 2, 5).reshape(-1, 64) - np.float32(128)
            found.append((blocks @ _basis().T).reshape(rows * columns, -1, 64))
        return np.concatenate(found, axis=1)


def block_steps(header: Header) -> np.ndarray:
    """Return the quantisation table of each block of an MCU."""
    return np.array([header.components[n].steps for n in header.block_components])


def edges_of(header: Header, coefficients: np.ndarray) -> np.ndarray:
    """Return `Picture.edges` of MCUs that are given as `Picture.coefficients`."""
    line_means, found = _basis().reshape(64, 8, 8).mean(axis=2), []
    for c, blocks in zip(header.components, header.block_ranges, strict=True):
        lines = (coefficients[:, blocks] @ line_means).reshape(-1, c.down, c.across, 8).mean(axis=2)
        found.append(lines.reshape(-1, 8 * c.down)[:, _EDGE_LINES] + 128)
    return np.stack(found, axis=1)


def steps_above(edges: np.ndarray, columns: int) -> np.ndarray:
    """Return the step over each MCU's top edge that the slopes beside it do not explain."""
    above, below = edges[:-columns], edges[columns:]
    slopes = above[..., 3] - above[..., 2] + below[..., 1] - below[..., 0]
    steps = np.full(edges.shape[:2], np.nan, np.float32)
    steps[columns:] = below[..., 0] - above[..., 3] - slopes / 2
    return steps


@cache
def _basis() -> np.ndarray:
    """Return the samples of each DCT basis function, in zigzag order."""
    cosines = np.cos(np.outer(np.arange(8), np.arange(8) + 0.5) * np.pi / 8) / 2
    cosines[0] /= np.sqrt(2)
    zigzag = sorted(np.ndindex(8, 8), key=lambda f: (sum(f), f[0] if sum(f) % 2 else f[1]))
    return np.array([np.outer(cosines[v], cosines[h]).ravel() for v, h in zigzag], np.float32)
