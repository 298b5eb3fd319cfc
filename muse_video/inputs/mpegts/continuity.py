"""Follow the continuity_counter of one PID: undo repeats and swaps, and find the gaps."""

import zlib
from collections import Counter, deque
from itertools import pairwise

import numpy as np

from muse_video.inputs.mpegts.pes import decoding_time_field
from muse_video.inputs.mpegts.sync import (
    NO_PACKETS,
    announces_discontinuity,
    has_clear_payload,
    payload_of,
    starts_payload_unit,
)

_HISTORY = 2048  # packets, of which a repeat is recognised
_LOOKAHEAD = 256  # packets, within which a late datagram is found
_MAX_LATE = 16  # packets; a datagram has 7
_MAX_LAGS = 8  # at which a repeat that the counter cannot show is looked for
_MAX_RUNS = 6  # that are put back in order at once


class Continuity:
    def __init__(self) -> None:
        self._counts = False  # some muxers leave the counter alone
        self._announced = False  # by a packet without payload
        self._excused: deque[bytes] = deque(maxlen=16)
        self._history = NO_PACKETS
        self._held = NO_PACKETS  # from a discontinuity on, until more show what it is
        self._may_restart = False
        self.repeats: dict[int, int] = {}  # how many the last `check` dropped before each row

    @property
    def last(self) -> np.ndarray:
        """The last packet, as an array of at most one."""
        return self._history[-1:]

    def restart(self, is_whole: bool) -> None:
        """Expect a new source, which counts on its own. `is_whole` tells how the last one ended."""
        self._history, self._may_restart = self.last, is_whole

    def check(self, packets: np.ndarray, flush: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Return the packets that are due, in the order sent, and how many were lost before each.

        The counter has four bits, so a loss may be larger by any multiple of 16.
        """
        packets, self.repeats = self._with_payload(packets), {}
        if self._may_restart and len(packets):
            self._may_restart = False
            if starts_payload_unit(packets[:1])[0]:
                self._history = NO_PACKETS
        fresh = 0 if flush else len(packets)  # none is held twice
        pending, self._held = np.concatenate((self._held, packets)), NO_PACKETS
        self._counts = self._counts or bool(
            (np.diff(np.append(self._history[-1:, 3], pending[:, 3])) & 0x0F).any()
        )
        if not self._counts:
            return self._accept_uncounted(pending)
        start, gaps = len(self._history), dict[int, int]()
        while len(pending := self._accept_continuous(pending)):
            if len(pending) <= min(fresh, _LOOKAHEAD):
                self._held = pending
                break
            if repeated := self._repeated(pending):
                if repeated > 1 or pending[0, 3] != self._history[-1, 3]:  # no mere duplicate
                    self.repeats[len(self._history) - start] = repeated
                pending = pending[repeated:]
            elif (restored := self._reordered(pending)) is not None:
                pending = restored
            else:
                is_excused = pending[0].tobytes() in self._excused
                if not (is_excused or _continues(self._history[-1], pending[0])):
                    step = int(pending[0, 3]) - int(self._history[-1, 3])
                    gaps[len(self._history) - start] = (step - 1) % 16
                self._history, pending = np.concatenate((self._history, pending[:1])), pending[1:]
        due, self._history = self._history[start:], self._history[-_HISTORY:]
        lost = np.zeros(len(due), int)
        lost[list(gaps)] = list(gaps.values())
        return due, lost

    def _accept_uncounted(self, pending: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        known, joined = len(self._history), np.concatenate((self._history, pending))
        # Until a second packet has come, the counter may only seem to stand still.
        if known < 2 <= len(joined) and (joined[0] == joined[1]).all():
            joined = np.delete(joined, 1, axis=0)
        self._history = joined[-2:]
        return joined[known:], np.zeros(len(joined) - known, int)

    def _with_payload(self, packets: np.ndarray) -> np.ndarray:
        """Leave out the others, and note the packets that their discontinuity_indicator is for."""
        usable = has_clear_payload(packets)
        bare = (packets[:, 3] & 0x10 == 0) & announces_discontinuity(packets)
        self._excused += [row.tobytes() for row in packets[usable][:1] if self._announced]
        self._announced &= not usable.any()
        for row in np.flatnonzero(bare):
            following = packets[row:][usable[row:]][:1]
            self._excused += [each.tobytes() for each in following]
            self._announced = not len(following)
        return packets[usable]

    def _accept_continuous(self, pending: np.ndarray) -> np.ndarray:
        """Return the rest, from the first packet that is out of turn."""
        known = min(len(self._history), 1)
        breaks = _breaks(np.concatenate((self._history[-1:], pending))) - known
        count = int(breaks[0]) if len(breaks) else len(pending)
        joined = np.concatenate((self._history, pending[:count]))
        first = len(self._history)
        for lag in _lags(joined, first) if count else ():
            count = _first_repeat(joined[: first + count], first, lag) - first
        self._history = joined[: len(self._history) + count]
        return pending[count:]

    def _repeated(self, pending: np.ndarray) -> int:
        """Return how many of the next packets have come before."""
        if payload_of(pending[0].tobytes()) == payload_of(self._history[-1].tobytes()):
            return int(
                pending[0, 3] == self._history[-1, 3]
            )  # the duplicate that the standard allows
        for row in np.flatnonzero((self._history == pending[0]).all(axis=1))[::-1][:4]:
            earlier = self._history[row : row + len(pending)]
            differing = np.flatnonzero((earlier != pending[: len(earlier)]).any(axis=1))
            count = int(differing[0]) if len(differing) else len(earlier)
            # Stuffing repeats by itself, so the counter must also go on afterwards.
            if count == len(pending) or _continues(self._history[-1], pending[count]):
                return count
        return 0

    def _reordered(self, pending: np.ndarray) -> np.ndarray | None:
        """Return the packets with a late datagram moved to the front, if that closes every gap."""
        edges = [0, *_breaks(pending[:_LOOKAHEAD])[:_MAX_RUNS].tolist()]
        for start, end in pairwise(edges[1:]):
            late, overtaking, rest = pending[start:end], pending[:start], pending[end:]
            joins = (self._history, late), (late, overtaking), (overtaking, rest)
            closes_gaps = len(late) <= _MAX_LATE and all(_continues(a[-1], b[0]) for a, b in joins)
            if closes_gaps and not _is_later(late, overtaking):
                return np.concatenate((late, overtaking, rest))
        return None


def _continues(packet: np.ndarray, following: np.ndarray) -> bool:
    return (int(following[3]) - int(packet[3])) % 16 == 1


def _breaks(packets: np.ndarray) -> np.ndarray:
    """Return the rows at which the counter jumps without a discontinuity_indicator."""
    return (
        np.flatnonzero((np.diff(packets[:, 3]) & 0x0F != 1) & ~announces_discontinuity(packets[1:]))
        + 1
    )


def _lags(packets: np.ndarray, first: int) -> list[int]:
    """Return the commonest distances, in whole rounds of the counter, at which rows come again."""
    keys = np.ascontiguousarray(packets[:, -8:]).view(np.uint64)[:, 0] ^ packets[:, 3]
    order = np.argsort(keys, kind="stable")
    earlier, later = order[:-1], order[1:]
    lags = (later - earlier)[(keys[earlier] == keys[later]) & (later >= first)]
    return [lag for lag, _ in Counter(lags[lags % 16 == 0].tolist()).most_common(_MAX_LAGS)]


def _first_repeat(packets: np.ndarray, first: int, lag: int) -> int:
    """Return the row, from `first` on, at which the last `lag` packets come again; or the end."""
    first = max(first, lag)
    own, earlier = packets[first:], packets[first - lag : max(len(packets) - lag, 0)]
    same = own[:, -1] == earlier[:, -1]  # which spares most of the comparisons
    same[same] = (own[same] == earlier[same]).all(axis=1)
    edges = np.flatnonzero(np.diff(same, prepend=False, append=False)).tolist()
    for start, end in zip(edges[::2], edges[1::2], strict=True):
        run = own[start : min(end, start + lag)]
        # Stuffing and flat pictures repeat by themselves, but a PTS and noise do not.
        is_noise = len(run) == lag and len(zlib.compress(run.tobytes())) > run.size / 2
        if is_noise or any(map(_has_pts, run[starts_payload_unit(run)])):
            return first + int(start)
    return len(packets)


def _is_later(packets: np.ndarray, others: np.ndarray) -> bool:
    """Tell whether their DTS says so. Three losses can move the counter just as a swap does."""
    own, other = (
        [_coded_dts(packet) for packet in run[starts_payload_unit(run)] if _has_pts(packet)]
        for run in (packets, others)
    )
    return bool(own and other) and own[0] > other[0]


def _coded_dts(packet: np.ndarray) -> int:
    """Return it with the marker bits left in."""
    return int.from_bytes(decoding_time_field(payload_of(packet.tobytes())) or b"") % (1 << 36)


def _has_pts(packet: np.ndarray) -> bool:
    return payload_of(packet.tobytes())[7:8] >= b"\x80"
