"""Helpers for the iterators that the pipeline is made of."""

import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from contextvars import copy_context
from itertools import islice
from typing import Any, TypeVar, overload

Item = TypeVar("Item")

_POLL_SECONDS = 0.05
_END = object()


class Mapped(Sequence[Item]):
    """A sequence whose items are made when they are asked for."""

    def __init__(self, function: Callable[[Any], Item], items: Sequence[Any]) -> None:
        self._function, self._items = function, items

    def __len__(self) -> int:
        return len(self._items)

    @overload
    def __getitem__(self, index: int) -> Item: ...
    @overload
    def __getitem__(self, index: slice) -> list[Item]: ...
    def __getitem__(self, index: int | slice) -> Item | list[Item]:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        return self._function(self._items[index])


class Peekable(Iterator[Item]):
    """An iterator whose next items can be looked at."""

    def __init__(self, items: Iterable[Item]) -> None:
        self._items = iter(items)
        self._ahead: deque[Item] = deque()

    def __next__(self) -> Item:
        return self._ahead.popleft() if self._ahead else next(self._items)

    def __getitem__(self, index: int) -> Item:
        """Return an item that is known to come."""
        self.peek(index)
        return self._ahead[index]

    def peek(self, index: int = 0) -> Item | None:
        self._ahead += islice(self._items, max(index + 1 - len(self._ahead), 0))
        return self._ahead[index] if index < len(self._ahead) else None


def drained(items: deque[Item]) -> Iterator[Item]:
    """Take what is there now. Another thread may be adding more."""
    while items:
        yield items.popleft()


def with_upcoming(items: Iterable[Item], count: int) -> Iterator[tuple[Item, deque[Item]]]:
    """Yield each item with the `count` that follow it, or as many as are left."""
    upcoming: deque[Item] = deque()
    for item in items:
        upcoming.append(item)
        if len(upcoming) > count:
            yield upcoming.popleft(), upcoming
    while upcoming:
        yield upcoming.popleft(), upcoming


def with_upcoming_until(
    items: Iterable[Item], count: int, deadline: Callable[[Item], float]
) -> Iterator[tuple[Item, deque[Item]]]:
    """Like `with_upcoming`, but yield an item at its `deadline`, with those that have come.

    Deadlines are by `time.monotonic`.
    """
    upcoming: deque[Item] = deque()
    with closing(_Producer(items, depth=2)) as producer:
        while True:
            wait = max(deadline(upcoming[0]) - time.monotonic(), 0) if upcoming else None
            try:
                if (item := producer.take(wait)) is _END:
                    break
            except queue.Empty:
                yield upcoming.popleft(), upcoming
                continue
            upcoming.append(item)
            if len(upcoming) > count:
                yield upcoming.popleft(), upcoming
    while upcoming:
        yield upcoming.popleft(), upcoming


def in_background(items: Iterable[Item], depth: int) -> Generator[Item, None, None]:
    """Yield `items`, which a thread of their own produces up to `depth` ahead."""
    with closing(_Producer(items, depth)) as producer:
        while (item := producer.take()) is not _END:
            yield item


class _Producer:
    def __init__(self, items: Iterable[Any], depth: int) -> None:
        self._ready: queue.Queue[tuple[Any, BaseException | None]] = queue.Queue(depth)
        self._abandoned = threading.Event()
        self._thread = threading.Thread(
            target=copy_context().run, args=[self._produce, items], daemon=True
        )
        self._thread.start()

    def take(self, timeout: float | None = None) -> Any:
        """Return the next item or _END. Raise `queue.Empty` if none comes in time."""
        item, error = self._ready.get(timeout=timeout)
        if error:
            raise error
        return item

    def close(self) -> None:
        self._abandoned.set()
        # Ctrl-C must not wait for a slow concealer; the thread ends by itself after this item.
        self._thread.join(timeout=0.5)

    def _produce(self, items: Iterable[Any]) -> None:
        try:
            if all(map(self._offer, items)):
                self._offer(_END)
        except BaseException as error:
            self._offer(_END, error)

    def _offer(self, item: object, error: BaseException | None = None) -> bool:
        while not self._abandoned.is_set():
            with suppress(queue.Full):
                self._ready.put((item, error), timeout=_POLL_SECONDS)
                return True
        return False
