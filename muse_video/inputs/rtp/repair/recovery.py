"""Keep repair packets until a hole needs them, and learn which of their senders to believe.

Most repair packets cover only packets that arrived. Those are the test of all the others.
"""

from collections import deque
from collections.abc import Sequence

from muse_video.inputs.rtp.packet import RtpPacket
from muse_video.inputs.rtp.repair.copies import Copy
from muse_video.inputs.rtp.repair.parity import Parity
from muse_video.inputs.rtp.repair.reader import PATH, Origin, Repair
from muse_video.inputs.rtp.repair.solver import Equation, Solver
from muse_video.inputs.rtp.sdp import RTX
from muse_video.inputs.rtp.stream import NetworkStream
from muse_video.inputs.rtp.window import MAX_DROPOUT, Window

_MAX_KEPT, _MAX_KEPT_BYTES = 4096, 1 << 23
_MAX_ORIGINS, _MAX_FOR_PACKET = 64, 32
_REMEMBERED = 32  # tests of an origin, of which it may fail one
_PROOFS_OF_PATH = 2


class _Record:
    """How the last packets of one origin have fared.

    Attributes:
        tests: Whether each agreed with the packets that arrived.
        forms: Whether each retransmission was well-formed, which is all that most of them show.
    """

    def __init__(self) -> None:
        self.tests: deque[bool] = deque(maxlen=_REMEMBERED)
        self.forms: deque[bool] = deque(maxlen=_REMEMBERED)

    def is_good(self, proofs: int) -> bool:
        passed, failed = self.tests.count(True), self.tests.count(False)
        is_noise = 2 * self.forms.count(False) > len(self.forms)
        return passed >= proofs and (not failed or failed == 1 < passed) and not is_noise


class Recovery:
    """Of one stream, whose packets so far are in the `window`.

    Attributes:
        offered: How many repairs have been kept, so that a caller can tell when there are new ones.
    """

    def __init__(self, stream: NetworkStream, window: Window) -> None:
        self._stream, self._window = stream, window
        self._kept: dict[Equation, list[int]] = {}  # with the numbers that it lacked on arrival
        self._by_number: dict[int, list[Equation]] = {}
        self._kept_bytes = self._next_sifting = self.offered = 0
        self._records: dict[Origin, _Record] = {}

    @property
    def is_expected(self) -> bool:
        """Whether a lost packet is worth a longer wait."""
        return self._stream.is_protected or any(map(self.believes, self._records))

    def believes(self, origin: Origin) -> bool:
        """An SSRC may be shared by chance, so a second path must first prove itself."""
        proofs = _PROOFS_OF_PATH if origin.kind == PATH else 0
        return origin in self._records and self._records[origin].is_good(proofs)

    def add(self, origin: Origin, repair: Repair) -> None:
        if self._window.highest is None:
            return
        base = self._window.extended(repair.base)
        equation = Equation([base + offset for offset in repair.offsets], repair, origin)
        if max(abs(equation.numbers[end] - self._window.highest) for end in (0, -1)) > MAX_DROPOUT:
            return
        record, own_type = self._record_of(origin), self._stream.id.payload_type
        if (
            isinstance(repair, Copy)
            and origin.kind == RTX
            and repair.packet.payload_type == own_type
        ):
            record.forms.append(self._stream.syntax.is_valid(repair.packet))
        if not self._is_spent(equation):
            self._keep(equation)

    def recover(self, hole: range) -> dict[int, RtpPacket]:
        """Return what can be had of these extended sequence numbers."""
        if not self._kept:
            return {}
        believed, known = set(filter(self.believes, self._records)), self._window.packets

        def equations_of(number: int) -> list[Equation]:
            return [each for each in self._by_number.get(number, ()) if each.origin in believed]

        found = Solver(self._stream, self._window, equations_of).solve(hole)
        for equation in {each for number in found for each in equations_of(number)}:
            if all(number in found or number in known for number in equation.numbers):
                self._drop(equation)  # or it would pass a test on the packet that it gave
        return found

    def clear(self) -> None:
        for equation in list(self._kept):
            self._drop(equation)
        for record in self._records.values():
            record.tests.clear()  # a new count's first packets were tested on the old one

    def _record_of(self, origin: Origin) -> _Record:
        records = self._records
        if origin not in records:
            if len(records) == _MAX_ORIGINS:
                del records[min(records, key=lambda each: records[each].tests.count(True))]
            records[origin] = _Record()
        return records[origin]

    def _keep(self, equation: Equation) -> None:
        lacking = [number for number in equation.numbers if number not in self._window.packets]
        lacking = [n for n in lacking if len(self._by_number.get(n, ())) < _MAX_FOR_PACKET]
        for number in lacking:
            self._by_number.setdefault(number, []).append(equation)
        self._kept[equation] = lacking
        self._kept_bytes += equation.size
        self.offered += 1
        while len(self._kept) > _MAX_KEPT or self._kept_bytes > _MAX_KEPT_BYTES:
            self._drop(next(iter(self._kept)))
        if self.offered >= self._next_sifting:
            for spent in list(filter(self._is_spent, self._kept)):
                self._drop(spent)
            self._next_sifting = self.offered + len(self._kept) // 4

    def _drop(self, equation: Equation) -> None:
        self._kept_bytes -= equation.size
        for number in self._kept.pop(equation):
            self._by_number[number].remove(equation)
            if not self._by_number[number]:
                del self._by_number[number]

    def _is_spent(self, equation: Equation) -> bool:
        """Tell whether it can recover nothing any more. If all its packets are there, test it."""
        if (holds := equation.holds(self._window.packets)) is None:
            return self._window.next is not None and equation.numbers[-1] < self._window.next
        if record := self._records.get(equation.origin):
            record.tests.append(holds)
        if holds and isinstance(equation.repair, Parity):
            self._note_alterations(equation.repair, equation.numbers)
        return True

    def _note_alterations(self, parity: Parity, numbers: Sequence[int]) -> None:
        window = self._window
        packets = [window.packets[number] for number in numbers]
        if any(packet.has_extension_or_padding for packet in packets):
            window.altered_header = max(window.altered_header, parity.differs_until(packets))
