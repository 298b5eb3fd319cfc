"""Which bytes of a file no sample claims."""

from collections.abc import Iterable

import numpy as np

from muse_video.inputs.mp4.movie import ends_of


def unclaimed(
    part: range, tracks: Iterable[np.ndarray], others: Iterable[range] = ()
) -> list[range]:
    """Return what is left of `part` without the samples of these tracks, and without `others`."""
    if not part:
        return []
    spans = [np.array([(each.start, each.stop) for each in others], np.int64).reshape(-1, 2)]
    for samples in tracks:
        is_inside = (samples["offset"] < part.stop) & (ends_of(samples) > part.start)
        held = samples[is_inside & ~samples["is_lost"]]
        spans.append(np.column_stack([held["offset"], ends_of(held)]))
    claimed = np.concatenate(spans).clip(part.start, part.stop)
    claimed = claimed[np.argsort(claimed[:, 0])]
    starts = np.append(part.start, np.maximum.accumulate(claimed[:, 1]))
    stops = np.append(claimed[:, 0], part.stop)
    is_free = starts < stops
    return list(map(range, starts[is_free].tolist(), stops[is_free].tolist()))
