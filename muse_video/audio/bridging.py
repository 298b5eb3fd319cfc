"""Bridge a gap in a waveform from both sides. Arrays have a row a channel.

MuSE follows tones better than linear prediction, but its model misses the samples at the edges,
which clicks. So a short gap gets that model, plus a linear prediction of what the model leaves.
"""

from collections.abc import Iterator

import numpy as np

from muse_video.audio.sinusoids import model_across

# All in seconds. benchmarks/sound.py measures them against other methods.
CONTEXT = 0.1  # that is used on each side
REACH = 0.15  # into a gap, at which a side has faded to silence
_ORDER = 0.025  # of the predictor: more than a period of any voice or bass note
_MEMORY = 0.04  # away from the gap, at which a sample counts 1/e as much
_MAX_ORDER = 1200
_NOISE_FLOOR = 1e-4  # relative; an empty band would make the predictor ill-conditioned
_HEADROOM = 1.25  # times the peak of the context
_MODEL_SHARE = 0.75  # more suits music, and less suits speech
_PIECE = 4096  # samples


class Bridge:
    """A predictor for each channel on each side of a gap."""

    def __init__(self, before: np.ndarray, after: np.ndarray, sample_rate: int) -> None:
        self._rate, self._reach = sample_rate, round(REACH * sample_rate)
        self._is_one_sided = not after.size
        self._forward = [_fit(channel, sample_rate) for channel in before]
        self._backward = [_fit(channel, sample_rate) for channel in after[:, ::-1]]

    def span(self, before: np.ndarray, after: np.ndarray, length: int) -> np.ndarray:
        """Return the samples between these, which may reach further than those it was made from."""
        context = round(CONTEXT * self._rate)
        before, after = before[:, -context:], after[:, :context]
        start, end = before.shape[1], before.shape[1] + length
        if length > self._reach or min(start, after.shape[1]) < _ORDER * self._rate:
            return self.predict(before, after, length)
        sides = zip(before, after, strict=True)
        model = np.array([_model(*pair, length, self._rate) for pair in sides])
        rest = self.predict(before - model[:, :start], after - model[:, end:], length)
        return model[:, start:end] + rest

    def predict(self, before: np.ndarray, after: np.ndarray, length: int) -> np.ndarray:
        """The same by linear prediction alone, in which each side fades into the gap."""
        gap, count = np.zeros((len(before), length)), min(length, self._reach)
        fade = _fade(count, self._reach if self._is_one_sided else count)
        for channel, known, polynomial in zip(gap, before, self._forward, strict=True):
            channel[:count] += fade * _predict(known, polynomial, count)
        for channel, known, polynomial in zip(gap, after, self._backward, strict=True):
            channel[::-1][:count] += fade * _predict(known[::-1], polynomial, count)
        return gap


def bridge(before: np.ndarray, after: np.ndarray, length: int, sample_rate: int) -> np.ndarray:
    """Return the samples between. If none come `after`, they fade no sooner for that."""
    return Bridge(before, after, sample_rate).span(before, after, length)


def bridge_in_pieces(
    before: np.ndarray, after: np.ndarray, length: int, sample_rate: int
) -> Iterator[np.ndarray]:
    """Like `bridge`, for a gap that may be too long to hold."""
    reach = round(REACH * sample_rate)
    silent = max(length - 2 * reach, 0)
    ends = bridge(before, after, length - silent, sample_rate)
    yield from _pieces(ends[:, :reach])
    for start in range(0, silent, _PIECE):
        yield np.zeros((len(ends), min(silent - start, _PIECE)))
    yield from _pieces(ends[:, reach:])


def _pieces(samples: np.ndarray) -> Iterator[np.ndarray]:
    return (samples[:, at : at + _PIECE] for at in range(0, samples.shape[1], _PIECE))


def _fade(count: int, length: int) -> np.ndarray:
    return np.cos(np.pi / 2 * (np.arange(count) + 0.5) / length) ** 2


def _model(before: np.ndarray, after: np.ndarray, length: int, sample_rate: int) -> np.ndarray:
    if not (before.any() and after.any()):  # a silent side has no predictor to mend its edge
        return np.zeros(len(before) + length + len(after))
    model = _MODEL_SHARE * model_across(before, after, length, sample_rate)
    peak = max(np.abs(before).max(), np.abs(after).max())
    return model / max(np.abs(model).max() / peak, 1)


def _fit(known: np.ndarray, sample_rate: int) -> np.ndarray:
    known = known[-round(CONTEXT * sample_rate) :]
    order = min(round(_ORDER * sample_rate), _MAX_ORDER, len(known) // 3)
    if not known.any():
        return np.ones(1)
    noise = np.random.default_rng(0).normal(0, _NOISE_FLOOR * known.std(), len(known))
    decay = np.exp(-0.5 / (_MEMORY * sample_rate))  # halved, since the errors are squared
    return _error_filter(known + noise, decay, order)


def _predict(known: np.ndarray, polynomial: np.ndarray, count: int) -> np.ndarray:
    order = len(polynomial) - 1
    if not (order and known[-order:].any()):
        return np.zeros(count)
    predicted = _continued(known, polynomial, count)
    # After an onset the model may swell. Damping holds it down without the kink of a limiter.
    steps, ceiling = np.arange(1, count + 1), _HEADROOM * np.abs(known[-3 * order :]).max()
    damping = np.max(np.log(np.maximum(np.abs(predicted) / ceiling, 1)) / steps)
    return np.asarray(predicted * np.exp(-damping * steps))


def _error_filter(samples: np.ndarray, decay: float, order: int) -> np.ndarray:
    """Return the prediction error filter by Burg's method, whose inverse is always stable.

    The error at each sample is weighted by `decay` times the weight of the next. Numba would be
    faster, but costs 120 MB and a second.
    """
    polynomial = np.zeros(order + 1)
    polynomial[0] = 1
    forward = samples * decay ** np.arange(len(samples))[::-1]
    backward = forward.copy()
    for stage in range(1, order + 1):
        forward, backward = forward[1:], backward[:-1]
        backward *= 1 / decay  # each stage delays them by a sample, which raises their weights
        if not (energy := forward @ forward + backward @ backward):
            break
        reflection = -2 * (forward @ backward) / energy
        change = reflection * backward
        backward += reflection * forward
        forward += change
        polynomial[: stage + 1] += reflection * polynomial[stage::-1]
    return polynomial


def _continued(known: np.ndarray, polynomial: np.ndarray, count: int) -> np.ndarray:
    """Return the next `count` samples, each predicted from those before it."""
    taps = -polynomial[:0:-1]
    samples = np.concatenate((known[-len(taps) :], np.zeros(count)))
    for n in range(count):
        samples[n + len(taps)] = taps.dot(samples[n : n + len(taps)])
    return samples[len(taps) :]
