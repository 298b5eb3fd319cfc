import os
import re
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.network.wire import HOST


@pytest.fixture
def listen(run, caplog):
    """Run the command, call `act` with its ports once it listens, and then send it a signal."""

    def command(act, *words, stop=signal.SIGINT, url=f"udp://{HOST}:0"):
        def drive():
            while not (found := re.search(r"listening on (\S+)", caplog.text)):
                if has_ended.wait(0.02):
                    return
            try:
                act(*map(int, re.findall(r":(\d+)", found[1])))
            finally:
                os.kill(os.getpid(), stop)

        # If the command has failed by then, the signal must not end the tests.
        usual, has_ended = signal.signal(stop, lambda *_: None), threading.Event()
        with ThreadPoolExecutor() as threads:
            driver = threads.submit(drive)
            result = run("repair", "--listen", url, *words)
            has_ended.set()
        signal.signal(stop, usual)
        driver.result()
        return result

    return command
