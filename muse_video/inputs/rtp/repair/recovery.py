"""Keep repair packets until a hole needs them, and learn which of their senders to believe.

Most repair packets cover only packets that arrived. Those are the test of all the others.
"""

from collections import deque
from collections.abc import Iterator

from muse_video.inputs.rtp.packet import RtpPacket
from muse_video.inputs.rtp.repair.reader import PATH, Origin, Repair
from muse_video.inputs.rtp.repair.solver import Equation, Solver
from muse_video.inputs.rtp.stream import NetworkStream
from muse_video.inputs.rtp.window import MAX_DROPOUT, Window

_MAX_KEPT, _MAX_KEPT_BYTES = 4096, 1 << 23
_MAX_ORIGINS = 64
_REMEMBERED_TESTS = 32  # of an origin, of which it may fail one
_PROOFS_OF_PATH = 2


class Recovery:
    """Of one stream, whose packets so far are in the `window`.

    Attributes:
        offered: How many repairs have been kept, so that a caller can tell when there are new ones.
    """

    def __init__(self, stream: NetworkStream, window: Window) -> None:
        self._stream, self._window = stream, window
        self._kept: deque[tuple[Origin, Equation]] = deque()
        self._kept_bytes = self._kept_after_sifting = self.offered = 0
        self._tests: dict[Origin, deque[bool]] = {}

    @property
    def is_expected(self) -> bool:
        """Whether a lost packet is worth a longer wait."""
        return self._stream.is_protected or any(map(self.believes, self._tests))

    def believes(self, origin: Origin) -> bool:
        """An SSRC may be shared by chance, so a second path must first prove itself."""
        tests = self._tests.get(origin, ())
        passed, failed = sum(tests), len(tests) - sum(tests)
        if origin.kind == PATH and passed < _PROOFS_OF_PATH:
            return False
        return not failed or failed == 1 < passed

    def add(self, origin: Origin, repair: Repair) -> None:
        if self._window.highest is None:
            return
        base = self._window.extended(repair.base)
        equation = Equation([base + offset for offset in repair.offsets], repair)
        if max(abs(equation.numbers[end] - self._window.highest) for end in (0, -1)) > MAX_DROPOUT:
            return
        if origin not in self._tests and len(self._tests) == _MAX_ORIGINS:
            del self._tests[min(self._tests, key=lambda each: sum(self._tests[each]))]
        self._tests.setdefault(origin, deque(maxlen=_REMEMBERED_TESTS))
        if self._is_spent(origin, equation):
            return
        self._kept.append((origin, equation))
        self._kept_bytes += equation.size
        self.offered += 1
        while len(self._kept) > _MAX_KEPT or self._kept_bytes > _MAX_KEPT_BYTES:
            self._kept_bytes -= self._kept.popleft()[1].size
        if len(self._kept) > 2 * self._kept_after_sifting:
            self._sift()

    def recover(self, hole: range) -> dict[int, RtpPacket]:
        """Return what can be had of these extended sequence numbers."""
        self._sift()
        believed = set(filter(self.believes, self._tests))
        if not (equations := [each for origin, each in self._kept if origin in believed]):
            return {}
        found = Solver(self._stream, self._window, equations).solve(hole)
        # What gave a packet must not pass a test on that packet.
        known = self._window.packets
        self._keep(
            (origin, equation)
            for origin, equation in self._kept
            if not all(number in found or number in known for number in equation.numbers)
        )
        return found

    def clear(self) -> None:
        self._keep(iter(()))

    def _sift(self) -> None:
        self._keep(each for each in self._kept if not self._is_spent(*each))

    def _keep(self, equations: Iterator[tuple[Origin, Equation]]) -> None:
        self._kept = deque(equations)
        self._kept_bytes = sum(equation.size for _, equation in self._kept)
        self._kept_after_sifting = len(self._kept)

    def _is_spent(self, origin: Origin, equation: Equation) -> bool:
        """Tell whether it can recover nothing any more. If all its packets are there, test it."""
        if (holds := equation.holds(self._window.packets)) is None:
            return self._window.next is not None and equation.numbers[-1] < self._window.next
        if origin in self._tests:
            self._tests[origin].append(holds)
        return True
