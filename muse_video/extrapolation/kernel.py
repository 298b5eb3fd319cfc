"""MuSE in the frequency domain: the fast twin of `reference`, for pictures and stacks of them.

With R = DFT(r * w) and W = DFT(w), projections are read from R, the small system from W, and
adding c at frequency u subtracts c * W[k - u] from R[k]. So the loop needs no transform.

The functions stay in one file because Numba's cache only notices changes to a caller's own file.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from muse_video.extrapolation.compiling import compiled, inner
from muse_video.extrapolation.reference import RIDGE
from muse_video.extrapolation.settings import LANES
from muse_video.extrapolation.simd import lanes_at_least, largest_lane, load, maximum, splat, store
from muse_video.extrapolation.workspace import Workspace


@compiled
def fill_blocks(
    samples: np.ndarray,
    trust: np.ndarray,
    layer: int,
    corners: np.ndarray,
    rho: np.ndarray,
    space: Workspace,
    iterations: int,
    tau: float,
    gamma: float,
    target: float,
    reuse: float,
    complete: float,
) -> None:
    """Conceal, in order, the blocks of `samples[layer]` whose areas start at `corners`.

    `samples` and `trust` are (layers, height, width), padded so that every area lies inside.
    Samples of trust 0 are filled and get the trust `reuse`. An area that weighs less than
    `complete` has its mean removed first.
    """
    block = space.model.shape[0]
    support = (rho.shape[1] - block) // 2
    for index in range(len(corners)):
        top, left = corners[index, 0], corners[index, 1]
        if _weigh(trust, rho, top, left, space.weights):
            _transform(space.weights, space)
            _unfold_window(space.residual, space.window)
        total = space.window[0, 0, 0, 0]
        centre = total < complete
        mean, energy = _gather(samples, top, left, centre, total, space.weights, space.signal)
        _transform(space.signal, space)
        for y in range(block):
            for x in range(block):
                space.model[y, x] = mean
        peak = _measure(space.residual, space.prior, space.energy)
        for _ in range(iterations):
            if peak <= 0 or (target > 0 and energy <= target * total):
                break
            count = _select(space.energy, tau * peak, space.selected, space.strengths)
            energy -= gamma * (2 - gamma) * _project(space, count)
            for pair in range(count):
                cosine = gamma * space.solution[2 * pair]
                sine = gamma * space.solution[2 * pair + 1]
                _subtract(space.residual, space.window, space.selected, pair, cosine, sine)
                _add_to_model(space, pair, layer, support, cosine, sine)
            peak = _measure(space.residual, space.prior, space.energy)
        for y in range(block):
            for x in range(block):
                at = layer, top + support + y, left + support + x
                if trust[at] == 0:
                    samples[at], trust[at] = space.model[y, x], reuse


@inner
def _weigh(trust: np.ndarray, rho: np.ndarray, top: int, left: int, weights: np.ndarray) -> bool:
    """Set the area's weights, and tell whether they differ from the last block's."""
    changed = False
    for t in range(rho.shape[0]):
        for y in range(rho.shape[1]):
            row = trust[t, top + y, left:]
            for x in range(rho.shape[2]):
                weight = max(row[x], np.float32(0)) * rho[t, y, x]
                changed |= weight != weights[t, y, x]
                weights[t, y, x] = weight
    return changed


@inner
def _gather(
    samples: np.ndarray,
    top: int,
    left: int,
    centre: bool,
    total: float,
    weights: np.ndarray,
    signal: np.ndarray,
) -> tuple[float, float]:
    """Set the weighted signal, and return the mean taken from it and its energy."""
    layers, area = weights.shape[0], weights.shape[1]
    first = second = 0.0
    for t in range(layers):
        for y in range(area):
            row = samples[t, top + y, left:]
            for x in range(area):
                signal[t, y, x] = weights[t, y, x] * row[x]
                first += signal[t, y, x]
                second += signal[t, y, x] * row[x]
    mean = first / total if centre and total > 0 else 0.0
    for at in range(0, signal.size, LANES):
        store(signal, at, load(signal, at) - splat(mean) * load(weights, at))
    return mean, second - mean * first


@inner
def _transform(source: np.ndarray, space: Workspace) -> None:
    """Put the DFT of `source` into `space.residual`. At these sizes matrix products beat an FFT."""
    waves, partial, spectrum = space.waves, space.partial, space.residual
    layers, area, size = source.shape
    depth, rows = spectrum.shape[1], spectrum.shape[2]
    imaginary, stride, sines = spectrum.size // 2, waves.shape[2], waves.size // 2
    zero = splat(0.0)
    for at in range(0, spectrum.size, LANES):
        store(spectrum, at, zero)
    for t in range(layers):
        for row in range(rows):
            for x in range(0, area, LANES):
                re = im = zero
                for y in range(area):
                    values = load(source, (t * area + y) * size + x)
                    re = re + values * splat(waves[0, row, y])
                    im = im - values * splat(waves[1, row, y])
                store(partial, x, re)
                store(partial, size + x, im)
            for column in range(0, size, LANES):
                re_cos = im_sin = im_cos = re_sin = zero
                for x in range(area):
                    re, im = splat(partial[0, x]), splat(partial[1, x])
                    cos = load(waves, x * stride + column)
                    sin = load(waves, sines + x * stride + column)
                    re_cos, im_sin = re_cos + re * cos, im_sin + im * sin
                    im_cos, re_sin = im_cos + im * cos, re_sin + re * sin
                re, im = re_cos + im_sin, im_cos - re_sin
                for k in range(depth):
                    cos, sin = splat(space.time_waves[0, k, t]), splat(space.time_waves[1, k, t])
                    at = (k * rows + row) * size + column
                    store(spectrum, at, load(spectrum, at) + re * cos + im * sin)
                    at += imaginary
                    store(spectrum, at, load(spectrum, at) + im * cos - re * sin)


@inner
def _unfold_window(half: np.ndarray, window: np.ndarray) -> None:
    _, depth, rows, size = half.shape
    for part in range(2):
        sign = np.float32(1 - 2 * part)
        for k in range(depth):
            for row in range(size):
                line = window[part, k, row]
                if row < rows:
                    for column in range(size):
                        line[column] = half[part, k, row, column]
                else:
                    mirror = half[part, -k, size - row]
                    line[0] = sign * mirror[0]
                    for column in range(1, size):
                        line[column] = sign * mirror[size - column]
                for column in range(0, size, LANES):
                    store(line, size + column, load(line, column))


@inner
def _measure(residual: np.ndarray, prior: np.ndarray, energy: np.ndarray) -> float:
    """Set each frequency's energy decrement, and return the largest."""
    peak = splat(0.0)
    for at in range(0, energy.size, LANES):
        re, im = load(residual, at), load(residual, energy.size + at)
        decrement = (re * re + im * im) * load(prior, at)
        store(energy, at, decrement)
        peak = maximum(peak, decrement)
    return largest_lane(peak)


@inner
def _select(energy: np.ndarray, floor: float, selected: np.ndarray, strengths: np.ndarray) -> int:
    """List the strongest frequencies that reach `floor`, and return how many there are."""
    _, rows, size = energy.shape
    most, count, threshold = len(strengths), 0, splat(floor)
    for at in range(0, energy.size, LANES):
        lanes = lanes_at_least(load(energy, at), threshold)
        while lanes:
            index = at + trailing_zeros(lanes)
            lanes &= lanes - 1
            strength = energy.flat[index]
            if count == most and strength <= strengths[most - 1]:
                continue
            count = min(count + 1, most)
            place = count - 1
            while place and strengths[place - 1] < strength:
                strengths[place], selected[place, 0] = strengths[place - 1], selected[place - 1, 0]
                place -= 1
            strengths[place], selected[place, 0] = strength, index
            if count == most:
                threshold = splat(strengths[most - 1])
    for place in range(count):
        line, selected[place, 2] = divmod(selected[place, 0], size)
        selected[place, 0], selected[place, 1] = divmod(line, rows)
    return count


@inner
def _project(space: Workspace, count: int) -> float:
    """Fit a cosine and a sine at each selected frequency, and return the energy they explain."""
    window, selected, system, solution = space.window, space.selected, space.system, space.solution
    depth, size = window.shape[1], window.shape[2]
    for i in range(count):
        t, y, x = selected[i, 0], selected[i, 1], selected[i, 2]
        solution[2 * i] = space.residual[0, t, y, x]
        solution[2 * i + 1] = -space.residual[1, t, y, x]
        for j in range(i + 1):
            u, v, w = selected[j, 0], selected[j, 1], selected[j, 2]
            apart = t - u, y - v, size + x - w  # negative indices wrap, as frequencies do
            together = t + u - depth, y + v - size, x + w
            apart_re, apart_im = window[0][apart], window[1][apart]
            together_re, together_im = window[0][together], window[1][together]
            system[2 * i, 2 * j] = (apart_re + together_re) / 2
            system[2 * i, 2 * j + 1] = (apart_im - together_im) / 2
            system[2 * i + 1, 2 * j] = -(apart_im + together_im) / 2
            system[2 * i + 1, 2 * j + 1] = (apart_re - together_re) / 2
    return _solve(system, solution, 2 * count, RIDGE * window[0, 0, 0, 0])


@inner
def _solve(system: np.ndarray, solution: np.ndarray, size: int, ridge: float) -> float:
    """Solve the lower-triangle `system` in place by LDL elimination; return b . x."""
    explained = 0.0
    for k in range(size):
        system[k, k] = 1 / (system[k, k] + ridge)
        explained += solution[k] * solution[k] * system[k, k]
        for i in range(k + 1, size):
            factor = system[i, k] * system[k, k]
            solution[i] -= factor * solution[k]
            for j in range(k + 1, i + 1):
                system[i, j] -= factor * system[j, k]
    for k in range(size - 1, -1, -1):
        rest = solution[k]
        for i in range(k + 1, size):
            rest -= system[i, k] * solution[i]
        solution[k] = rest * system[k, k]
    return explained


@inner
def _subtract(
    residual: np.ndarray,
    window: np.ndarray,
    selected: np.ndarray,
    pair: int,
    cosine: float,
    sine: float,
) -> None:
    """R[k] -= c * W[k - u] + conj(c) * W[k + u], where c = (cosine - i sine) / 2."""
    _, depth, rows, size = residual.shape
    t, y, x = selected[pair, 0], selected[pair, 1], selected[pair, 2]
    a, b = splat(cosine / 2), splat(sine / 2)
    residual_im, window_im = residual.size // 2, window.size // 2
    at = 0
    for k in range(depth):
        before, after = _wrap(k - t, depth) * size, _wrap(k + t, depth) * size
        for row in range(rows):
            below = (before + _wrap(row - y, size)) * 2 * size + size - x
            above = (after + _wrap(row + y, size)) * 2 * size + x
            for column in range(0, size, LANES):
                p_re, p_im = load(window, below + column), load(window, window_im + below + column)
                q_re, q_im = load(window, above + column), load(window, window_im + above + column)
                re, im = load(residual, at), load(residual, residual_im + at)
                store(residual, at, re - a * (p_re + q_re) - b * (p_im - q_im))
                store(residual, residual_im + at, im - a * (p_im + q_im) + b * (p_re - q_re))
                at += LANES


@inner
def _add_to_model(
    space: Workspace, pair: int, layer: int, support: int, cosine: float, sine: float
) -> None:
    waves, model = space.waves, space.model
    t, y, x = space.selected[pair, 0], space.selected[pair, 1], space.selected[pair, 2]
    cos, sin = space.time_waves[0, t, layer], space.time_waves[1, t, layer]
    a, b = splat(cosine * cos + sine * sin), splat(sine * cos - cosine * sin)
    for column in range(0, model.shape[1], LANES):
        at = x * waves.shape[2] + support + column
        cos, sin = load(waves, at), load(waves, waves.size // 2 + at)
        even, odd = a * cos + b * sin, b * cos - a * sin
        for row in range(model.shape[0]):
            cos, sin = splat(waves[0, y, support + row]), splat(waves[1, y, support + row])
            at = row * model.shape[1] + column
            store(model, at, load(model, at) + even * cos + odd * sin)


@inner
def _wrap(index: int, size: int) -> int:
    return index + size if index < 0 else index - size if index >= size else index
