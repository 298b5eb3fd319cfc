"""Hold a repair to a latency, and let Ctrl-C complete it."""

import logging
import signal
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace

from muse_video.codecs.access_unit import MISSING
from muse_video.concealers.contract import Concealer
from muse_video.concealers.paced import Paced
from muse_video.decoding.picture import DecodedPicture
from muse_video.inputs.latency import Latency
from muse_video.inputs.udp import Listener
from muse_video.report import Report
from muse_video.verdict import count

_log = logging.getLogger(__name__)
_LISTENING_LATENCY = 0.5  # seconds, by default
_GRACE = 1.0  # seconds beyond the latency, before a picture that did arrive is left out
_MOST_SKIPPED = 8  # such pictures in a row


class Live:
    """What a job with a latency needs. With a `url`, its input is a socket."""

    def __init__(self, concealer: str | Concealer, seconds: float | None, url: str | None) -> None:
        self.latency = Latency(_LISTENING_LATENCY if seconds is None else seconds)
        self.concealer = Paced(concealer, self.latency.time_to_conceal)
        self._url = url
        self.listener: Listener | None = None
        self.failure: Exception | None = None  # that ended the pictures, but not the output

    @contextmanager
    def running(self) -> Iterator[None]:
        # The socket comes first, since a sender may be about to start.
        with Listener(self._url, self.latency.seconds) if self._url else nullcontext() as listener:
            self.listener, self.latency.feed = listener, listener.feed if listener else None
            self.concealer.rehearse()
            with _stopping_at_interrupt(self.latency):
                if listener:
                    urls = ",".join(f"udp://{address}" for address in listener.addresses)
                    _log.info("listening on %s; Ctrl-C ends the job", urls)
                yield

    def in_time(
        self, pictures: Iterable[DecodedPicture], report: Report
    ) -> Iterator[DecodedPicture]:
        """Pass on pictures that `report` has recorded, but not those that would add to a delay."""
        arrival, skipped, in_a_row = 0.0, 0, 0
        for picture in self._until_failure(pictures):
            if picture.frame.cause:
                used = self.concealer.method_of(picture.frame)
                report.frames[-1] = replace(report.frames[-1], concealer=used)
            is_first = not arrival
            if not picture.unit.missing:  # one that is missing was due after the last that came
                arrival = max(arrival, picture.unit.arrival)
            if not is_first and self._is_too_late(picture, time.monotonic() - arrival, in_a_row):
                skipped, in_a_row = skipped + 1, in_a_row + 1
                continue
            yield picture
            in_a_row = 0
            if not picture.unit.missing:
                self.latency.lateness = time.monotonic() - arrival
        if skipped:
            _log.warning("%s came too late to be written", count(skipped, "frame"))
        if self.listener and (dropped := self.listener.feed.dropped):
            _log.warning("%s could not be read in time", count(dropped, "datagram"))

    def _until_failure(self, pictures: Iterable[DecodedPicture]) -> Iterator[DecodedPicture]:
        """What has been received cannot be had again, so an error must not discard it."""
        picture = None
        try:
            for picture in pictures:
                yield picture
        except Exception as error:
            if picture is None or not self.latency.feed:
                raise
            self.failure = error

    def _is_too_late(self, picture: DecodedPicture, age: float, in_a_row: int) -> bool:
        if not self.listener:  # the writer of a pipe can wait
            return False
        if picture.frame.cause == MISSING:  # an outage, which the viewer has sat through already
            return age > self.latency.seconds + _GRACE / 2
        is_growing = age > max(self.latency.seconds + _GRACE, self.latency.lateness)
        return is_growing and in_a_row < _MOST_SKIPPED


@contextmanager
def _stopping_at_interrupt(latency: Latency) -> Iterator[None]:
    """The first Ctrl-C, SIGTERM or SIGHUP only ends the input. The next has its usual effect."""
    is_main = threading.current_thread() is threading.main_thread()
    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        numbers.append(signal.SIGHUP)
    usual = {number: signal.getsignal(number) for number in numbers if is_main}

    def restore() -> None:
        for number, handler in usual.items():
            signal.signal(number, handler)

    def stop(*_: object) -> None:
        restore()
        if not latency.feed:  # it is a file, or a FIFO that is still waiting for its writer
            raise KeyboardInterrupt
        latency.stop()

    for number in usual:
        signal.signal(number, stop)
    try:
        yield
    finally:
        restore()
