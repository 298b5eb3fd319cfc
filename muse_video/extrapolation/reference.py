"""FSE and MuSE as the paper writes them, on arrays of any rank. Plain and slow.

The names follow the paper: f is the signal, w the weighting function, g the model, r the
residual, phi a basis function and p a projection coefficient.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from muse_video.extrapolation.settings import Settings

# Neighbouring frequencies are nearly dependent under a narrow or one-sided window. This share of
# the total weight, added to the diagonal, keeps the small system solvable.
RIDGE = 1e-3


def isotropic_weights(shape: Sequence[int], decay: float) -> np.ndarray:
    """Return rho: `decay` to the power of the distance from the centre."""
    offsets = np.meshgrid(*(np.arange(n) - (n - 1) / 2 for n in shape), indexing="ij")
    return decay ** np.sqrt(sum(offset**2 for offset in offsets))


def frequency_prior(shape: Sequence[int], lowpass: float) -> np.ndarray:
    """Return the factor on each frequency's energy decrement, from the last two axes."""
    rows, columns = (np.fft.fftfreq(n) for n in shape[-2:])
    radius = np.sqrt(2) * np.hypot(rows[:, None], columns)
    return np.broadcast_to(np.maximum(1 - radius, 1e-3) ** lowpass, shape)


def one_of_each_pair(shape: Sequence[int]) -> np.ndarray:
    """Mark one frequency of each conjugate pair, and those that are their own conjugate."""
    order = np.arange(np.prod(shape)).reshape(shape)
    conjugate = order[np.ix_(*(-np.arange(n) % n for n in shape))]
    return order <= conjugate


class FourierBasis:
    """A frequency is selected with its conjugate, so it contributes a cosine and a sine."""

    def __init__(self, w: np.ndarray, lowpass: float) -> None:
        self.w = w
        self.prior = one_of_each_pair(w.shape) * (
            frequency_prior(w.shape, lowpass) if lowpass else 1.0
        )

    def decrements(self, r: np.ndarray) -> np.ndarray:
        return self.prior * np.abs(np.fft.fftn(r * self.w)) ** 2 / self.w.sum()

    def functions(self, k: Sequence[int]) -> list[np.ndarray]:
        waves = [
            np.exp(2j * np.pi * u * np.arange(n) / n) for u, n in zip(k, self.w.shape, strict=True)
        ]
        phi = reduce(np.multiply.outer, waves)
        return [phi.real, phi.imag]


class CosineBasis:
    """The functions of the DCT-II."""

    def __init__(self, w: np.ndarray) -> None:
        self.w = w
        self.waves = [
            np.cos(np.pi * np.outer(np.arange(n), np.arange(n) + 0.5) / n) for n in w.shape
        ]
        self.norms = _transform(w, [wave**2 for wave in self.waves])

    def decrements(self, r: np.ndarray) -> np.ndarray:
        return _transform(r * self.w, self.waves) ** 2 / np.maximum(self.norms, 1e-30)

    def functions(self, k: Sequence[int]) -> list[np.ndarray]:
        return [reduce(np.multiply.outer, [wave[u] for wave, u in zip(self.waves, k, strict=True)])]


def _transform(array: np.ndarray, matrices: Sequence[np.ndarray]) -> np.ndarray:
    for matrix in matrices:
        array = np.tensordot(array, matrix, axes=(0, 1))
    return array


def extrapolate(f: np.ndarray, w: np.ndarray, settings: Settings) -> np.ndarray:
    """Return the model g of the signal `f`. The weights `w` are 0 where `f` is lost."""
    basis = FourierBasis(w, settings.lowpass) if settings.basis == "fourier" else CosineBasis(w)
    g = np.zeros(f.shape)
    r = np.where(w > 0, f, 0.0)
    for _ in range(settings.iterations):
        if np.sum(r**2 * w) <= settings.residual * w.sum():
            break
        decrements = basis.decrements(r).ravel()
        largest = np.argsort(-decrements, kind="stable")[: settings.functions]
        selected = largest[decrements[largest] >= settings.tau * decrements.max()]
        phi = np.array(
            [
                function.ravel()
                for k in zip(*np.unravel_index(selected, f.shape), strict=True)
                for function in basis.functions(k)
            ]
        )
        weighted = phi * w.ravel()
        system = weighted @ phi.T + RIDGE * w.sum() * np.eye(len(phi))
        p = np.linalg.solve(system, weighted @ r.ravel())
        update = (settings.gamma * p @ phi).reshape(f.shape)
        g += update
        r -= update
    return g
