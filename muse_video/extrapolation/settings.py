"""The parameters of an extrapolation. The defaults are the paper's."""

from dataclasses import dataclass

from muse_video.errors import MuseVideoError

MAX_AREA = 256
MAX_FUNCTIONS = 64
LANES = 16  # the kernel works on rows of whole vectors


@dataclass(frozen=True)
class Settings:
    iterations: int = 40
    functions: int = 5  # the paper's N_BF; 1 gives FSE
    tau: float = 0.9
    gamma: float = 0.2
    decay: float = 0.8
    block: int = 16
    support: int = 16
    transform: int = 64
    reuse: float = 0.1  # weight of concealed samples, relative to received ones
    basis: str = "fourier"
    residual: float = 0.0  # stop at this weighted mean squared error
    lowpass: float = 0.0  # not in the paper: how strongly selection favours low frequencies

    def __post_init__(self) -> None:
        rules = {
            "iterations must be at least 1": self.iterations >= 1,
            f"functions must be from 1 to {MAX_FUNCTIONS}": 1 <= self.functions <= MAX_FUNCTIONS,
            "tau must be above 0 and at most 1": 0 < self.tau <= 1,
            "gamma must be above 0 and at most 1": 0 < self.gamma <= 1,
            "decay must be above 0 and at most 1": 0 < self.decay <= 1,
            "reuse must be above 0 and at most 1": 0 < self.reuse <= 1,
            "block and support must be at least 1": min(self.block, self.support) >= 1,
            f"transform must be a multiple of {LANES} from block + 2 * support to {MAX_AREA}": (
                self.transform % LANES == 0 and self.area <= self.transform <= MAX_AREA
            ),
            "basis must be 'fourier' or 'dct'": self.basis in ("fourier", "dct"),
            "residual must not be negative": self.residual >= 0,
        }
        for message, holds in rules.items():
            if not holds:
                raise MuseVideoError(message)

    @property
    def area(self) -> int:
        """The side of a lost block with its support."""
        return self.block + 2 * self.support
