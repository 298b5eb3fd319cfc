"""Threads, local processes or a Dask cluster, behind one way to hand them tasks."""

import logging
import os
import pickle
import secrets
import shutil
import signal
import tempfile
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import cloudpickle

from muse_video.errors import MuseVideoError

Item = TypeVar("Item")
Result = TypeVar("Result")

_LARGE_TASK_WARNING = "distributed.admin.large-graph-warning-threshold"
_ATTEMPTS = 3  # at a task during which a process dies
_BYTES_A_WORKER = 32 << 20  # of the items that wait for it
_CONNECT_SECONDS, _WATCH_SECONDS = 10, 0.2
_QUIET = logging.NullHandler()  # a worker's warnings travel with its results


class Workers(ExitStack, ABC):
    """Leaving the `with` block abandons their tasks."""

    count: int

    @abstractmethod
    def submit(self, task: Callable[[], Item]) -> Future[Item]: ...

    def collector(self) -> Callable[[Iterable[Item]], Iterable[Item]]:
        """Return how a task should hold many results, to return them."""
        return list

    def ahead(
        self,
        items: Iterable[Item],
        start: Callable[[Item], Future[Result] | None],
        size_of: Callable[[Item], float],
    ) -> Iterator[tuple[Item, Future[Result] | None]]:
        """Yield the items in order, each with its task, while those of later ones are in work."""
        waiting: deque[tuple[Item, Future[Result] | None, float]] = deque()

        def is_due() -> bool:
            if not (oldest := waiting[0][1]) or oldest.done():
                return True
            tasks = sum(outcome is not None for _, outcome, _ in waiting)
            size = sum(size for _, _, size in waiting)
            return tasks > 2 * self.count or size > (self.count + 1) * _BYTES_A_WORKER

        for item in items:
            waiting.append((item, start(item), size_of(item)))
            while waiting and is_due():
                yield waiting.popleft()[:2]
        while waiting:
            yield waiting.popleft()[:2]


def start_workers(jobs: int, scheduler: str | None) -> Workers | None:
    """Return None if the work is to stay in this process."""
    if jobs < 1:
        raise MuseVideoError(f"jobs must be at least 1, not {jobs}")
    if scheduler:
        return Cluster(scheduler)
    return Processes(jobs) if jobs > 1 else None


class Threads(Workers):
    def __init__(self, count: int) -> None:
        super().__init__()
        self.count, self._pool = count, ThreadPoolExecutor(count)
        self.callback(self._pool.shutdown, wait=False, cancel_futures=True)

    def submit(self, task: Callable[[], Item]) -> Future[Item]:
        return self._pool.submit(task)


class Processes(Threads):
    """Each thread has a process of its own, so that one that dies disturbs no other."""

    def __init__(self, count: int) -> None:
        super().__init__(count)
        self._folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
        self._processes: dict[int, Any] = {}  # by thread
        self._lock, self._has_ended = threading.Lock(), False
        self.callback(self._kill)

    def submit(self, task: Callable[[], Item]) -> Future[Item]:
        return super().submit(partial(self._run, cloudpickle.dumps(task)))

    def collector(self) -> Callable[[Iterable[Item]], Iterable[Item]]:
        return partial(_Stored, path=self._folder / secrets.token_hex(8))

    def _kill(self) -> None:
        with self._lock:
            self._has_ended = True
            for process in self._processes.values():
                process.shutdown(kill_workers=True)

    def _run(self, parcel: bytes) -> Any:
        import loky

        thread = threading.get_ident()
        for _ in range(_ATTEMPTS):
            try:
                with self._lock:
                    if self._has_ended:
                        break
                    _block_terminal_signals()
                    if thread not in self._processes:
                        self._processes[thread] = loky.ProcessPoolExecutor(
                            1, initializer=_serve, initargs=(os.getpid(), self._folder)
                        )
                    _block_terminal_signals()  # again, since starting a tracker may undo it
                    outcome = self._processes[thread].submit(_unpack, parcel)
                return outcome.result()
            except BrokenExecutor:
                with self._lock:
                    del self._processes[thread]
        raise MuseVideoError("its process crashed")


class Cluster(Workers):
    """Dask itself gives the task of a worker that dies to another."""

    def __init__(self, address: str) -> None:
        super().__init__()
        try:
            import dask
            import distributed
        except ImportError:
            raise MuseVideoError(
                "a scheduler needs Dask: install muse-video with its [cluster] extra"
            ) from None
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise MuseVideoError(f"cannot reach a Dask scheduler at {address}") from error
        self._client = self.enter_context(client)
        self.count = max(sum(client.nthreads().values()), 1)
        # Tasks carry video on purpose.
        self.enter_context(dask.config.set({_LARGE_TASK_WARNING: "1TB"}))

    def submit(self, task: Callable[[], Item]) -> Future[Item]:
        return self._client.submit(_unpack, cloudpickle.dumps(task), pure=False)


def _block_terminal_signals() -> None:
    """The workers and resource trackers that this thread starts leave them to their parent."""
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGHUP])


def _unpack(parcel: bytes) -> Any:
    logging.getLogger("muse_video").addHandler(_QUIET)
    return cloudpickle.loads(parcel)()


class _Stored(Iterable[Any]):
    """Items in a file, so that neither process holds them all. They can be read once."""

    def __init__(self, items: Iterable[Any], path: Path) -> None:
        self._path = path
        try:
            with path.open("wb") as file:
                for item in items:
                    pickle.dump(item, file, pickle.HIGHEST_PROTOCOL)
        except OSError as error:
            raise MuseVideoError(f"cannot write in {path.parent}: {error.strerror}") from error

    def __iter__(self) -> Iterator[Any]:
        with self._path.open("rb") as file:
            while file.peek(1):
                yield pickle.load(file)
        self._path.unlink()


def _serve(parent: int, folder: Path) -> None:
    """Make a worker ignore Ctrl-C, which is for its parent to act on, and end with that parent."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
