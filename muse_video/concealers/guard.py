"""Run a concealer under the contract: it sees only copies, and changes only what was lost."""

import logging
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np

from muse_video.concealers import contract, fields, registry, rgb_clip
from muse_video.concealers.contract import Concealer
from muse_video.concealers.plugins import discovery, siblings
from muse_video.errors import MuseVideoError, PluginError, describe, place_of
from muse_video.frame import Frame, Neighbour, Planes, no_preview
from muse_video.support import specs
from muse_video.support.iterators import Mapped

Result = TypeVar("Result")
_log = logging.getLogger(__name__)
_UNIT_SCALE = 1.5  # a network's output from 0 to 1 overshoots a little


class Guarded:
    """A concealer, created from a spec such as "muse:iterations=40", or the caller's own instance.

    It makes one call at a time, and has the attributes that the instance had at first.
    """

    def __init__(self, concealer: str | Concealer, **options: Any) -> None:
        self.is_given = isinstance(concealer, Concealer)
        if isinstance(concealer, Concealer):
            self._entry, self._create = contract.entry_of(concealer, options), lambda: concealer
        else:
            name, written = specs.parse(concealer)
            self._entry = discovery.find(name)
            self._create = partial(contract.create, self._entry, written | options)
        self.name, self.windows = self._entry.name, self._entry.windows
        self.spec = concealer if isinstance(concealer, str) else self.name
        self._prefer_siblings()
        self._unused = [first := self._create()]
        self.past, self.future, self.lookahead = first.past, first.future, first.lookahead
        self.uses_decoder, self.traced = first.uses_decoder, first.traced
        self._splits_fields, self._fallback = first.splits_fields, first.fallback
        self._instance: Concealer | None = None
        self._lock, self._is_closed = threading.Lock(), False
        self._has_warned = threading.Event()
        self._seconds: defaultdict[int, float] = defaultdict(float)  # by `key_of` the frame

    def __reduce__(self) -> tuple[type[Self], tuple[str]]:
        return type(self), (self.spec,)

    def renewed(self) -> Self:
        """Return one with an instance that has had no call, unless the caller gave the instance.

        They share a lock, since an abandoned job may still be inside a call.
        """
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        twin._instance, twin._is_closed, twin._seconds = None, False, defaultdict(float)
        return twin

    def second_instance(self) -> Self | None:
        """Return one that may revise while this conceals. Only ours are known to share no state."""
        if self._entry.origin != registry.BUILT_IN or self.is_given:
            return None
        twin = self.renewed()
        twin._lock, twin._seconds = threading.Lock(), self._seconds
        return twin

    def close(self) -> None:
        """Refuse further calls, which could only come from the threads of an abandoned job."""
        self._is_closed = True

    def take_seconds(self, frame: Frame) -> float:
        """Return the time that was spent on a frame, once."""
        return self._seconds.pop(key_of(frame), 0.0)

    def fill(self, frame: Frame, neighbours: list[Neighbour], lone_field: bool = False) -> Planes:
        """Return the frame's planes, concealed from the nearest of `neighbours`.

        With `lone_field`, the field that has no loss has not been decoded yet.
        """
        nearest = sorted(neighbours, key=lambda n: (abs(n.distance), n.distance))
        past = [n for n in nearest if n.distance < 0][: self.past]
        future = [n for n in nearest if n.distance > 0][: self.future]
        chosen = [n for n in nearest if n in past or n in future]
        if not self._splits(frame, needed=lone_field):
            return self._fill(frame, chosen)
        frame = replace(frame, preview=no_preview)  # a draft of one field decodes nothing
        top, bottom = (
            self._fill(fields.field_of(frame, p), [fields.neighbour_field(n, p) for n in chosen])
            for p in (0, 1)
        )
        return fields.weave(top, bottom)

    def fill_clip(self, frames: Sequence[Frame], wanted: range) -> Iterator[Planes]:
        """Yield the planes of the `wanted` frames, from one call of a clip concealer."""
        kept = [frames[index] for index in wanted]
        if not any(frame.lost.any() for frame in kept):
            yield from (frame.planes for frame in kept)
            return
        clip, lost = rgb_clip.as_clip(frames)
        filled = self._call(kept, lambda concealer: concealer.conceal_clip(clip, lost.copy()))
        self._check_scale([filled[lost]], 255)
        for index, frame in zip(wanted, kept, strict=True):
            if frame.lost.any():
                yield self._merge(frame, rgb_clip.planes_of(filled[index], frame))
            else:
                yield frame.planes

    def note_still(self) -> None:
        """Say if the concealer cannot do on a still what it is named for."""
        is_made_for_both = self.name == "auto"
        if self._entry.is_temporal and not is_made_for_both:
            _log.warning(
                "%s works from other frames, and a still has none, so it falls back on %s",
                self.name,
                self._fallback,
            )

    def revise(self, frames: Sequence[Frame]) -> Iterator[Planes]:
        if not self._splits(frames[-1]):
            return self._revise(frames)
        top, bottom = (
            self._revise(Mapped(partial(fields.field_of, parity=p), frames)) for p in (0, 1)
        )
        return map(fields.weave, top, bottom)

    def _splits(self, frame: Frame, needed: bool = False) -> bool:
        wanted = needed or self._splits_fields
        return wanted and frame.interlaced and fields.can_split(frame.planes)

    def _fill(self, frame: Frame, neighbours: list[Neighbour]) -> Planes:
        if not frame.lost.any():
            return frame.planes

        def preview(draft: Planes) -> Neighbour | None:
            ahead = frame.preview(self._merge(frame, draft))
            return ahead and _isolate(ahead)

        shown = replace(blanked(frame), preview=preview)
        others = [_isolate(neighbour) for neighbour in neighbours]
        result = self._call([frame], lambda concealer: concealer.conceal(shown, others))
        merged = self._merge(frame, result)
        if self._entry.origin != registry.BUILT_IN and frame.planes[0].dtype.kind != "f":
            self._check_scale([p[frame.lost_in(n)] for n, p in enumerate(result)], frame.peak)
        return merged

    def _revise(self, frames: Sequence[Frame]) -> Iterator[Planes]:
        sealed = Mapped(_sealed, frames)
        revised = self._call([frames[-1]], lambda concealer: iter(concealer.revise(sealed)))
        for frame in frames:
            planes = self._call([frame], lambda _: next(revised, None))
            if frame.inherited:
                yield self._checked(frame, planes)
            else:
                yield self._merge(frame, planes) if frame.cause else frame.planes

    def _call(self, frames: Sequence[Frame], work: Callable[[Any], Result]) -> Result:
        with self._lock:
            if self._is_closed:
                raise MuseVideoError("the job has ended")
            self._prefer_siblings()
            if self._instance is None:  # as late as this, since a plugin may be slow to set up
                self._instance = self._unused.pop() if self._unused else self._create()
            start = time.perf_counter()
            result = self._blaming(frames[0], partial(work, self._instance))
        for frame in frames:
            self._seconds[key_of(frame)] += (time.perf_counter() - start) / len(frames)
        return result

    def _blaming(self, frame: Frame, work: Callable[[], Result]) -> Result:
        try:
            return work()
        except PluginError:
            raise
        except rgb_clip.BadResult as error:
            raise self._blame(frame, str(error)) from error
        except MuseVideoError as error:
            raise self._blame(frame, f"refused ({error})") from error
        except (Exception, SystemExit) as error:
            place = place_of(error, self._entry.folder)
            raise self._blame(frame, f"failed ({describe(error)})", place) from error

    def _prefer_siblings(self) -> None:
        if home := registry.homes.get(self.name):
            siblings.prefer(home.parent)

    def _check_scale(self, filled: Sequence[np.ndarray], peak: float) -> None:
        """Warn, once, if the lost samples came back from 0 to 1."""
        if self._has_warned.is_set() or any(samples.dtype.kind != "f" for samples in filled):
            return
        if 0 < max(samples.max(initial=0) for samples in filled) <= _UNIT_SCALE:
            self._has_warned.set()
            _log.warning(
                "concealer %r returned values from 0 to 1, which are black; "
                "the samples run from 0 to %d",
                self.name,
                peak,
            )

    def _merge(self, frame: Frame, result: Any) -> Planes:
        merged = [plane.copy() for plane in frame.planes]
        for index, plane in enumerate(self._checked(frame, result, lost_only=True)):
            np.copyto(merged[index], plane, where=frame.lost_in(index))
        return merged

    def _checked(self, frame: Frame, result: Any, lost_only: bool = False) -> Planes:
        """Return what a concealer gave as planes of the frame's type."""
        if not isinstance(result, Sequence | np.ndarray) or len(result) != len(frame.planes):
            raise self._blame(frame, f"did not return {len(frame.planes)} planes")
        planes = []
        for index, (original, plane) in enumerate(zip(frame.planes, result, strict=True)):
            if not isinstance(plane, np.ndarray) or plane.dtype.kind not in "uif":
                raise self._blame(
                    frame, f"returned {type(plane).__name__}, not an array of numbers"
                )
            if plane.shape != original.shape:
                raise self._blame(frame, f"returned shape {plane.shape} for {original.shape}")
            if plane.dtype.kind == "f" and not (finite := np.isfinite(plane)).all():
                if not (lost_only and finite[frame.lost_in(index)].all()):
                    raise self._blame(frame, "returned NaN or infinity")
                plane = np.where(finite, plane, 0)
            if original.dtype.kind != "f" and (plane.dtype, frame.peak) != (np.uint8, 255):
                plane = np.clip(np.rint(plane, dtype=np.float32), 0, frame.peak)
            planes.append(plane.astype(original.dtype, copy=False))
        return planes

    def _blame(self, frame: Frame, problem: str, place: str = "") -> PluginError:
        return PluginError(f"concealer {self.name!r} {problem} at frame {frame.index}{place}")


def blanked(frame: Frame) -> Frame:
    """Return a copy in which the lost samples are mid-grey."""
    blank = frame.copy()
    for index, plane in enumerate(blank.planes):
        grey = frame.peak / 2 if plane.dtype.kind == "f" else (int(frame.peak) + 1) // 2
        np.copyto(plane, plane.dtype.type(grey), where=frame.lost_in(index))
    return blank


def _isolate(neighbour: Neighbour) -> Neighbour:
    frame = neighbour.frame
    return replace(neighbour, frame=frame.copy() if neighbour.concealed else blanked(frame))


def _sealed(frame: Frame) -> Frame:
    """Return views that cannot be made writable. A run of frames is too large to copy."""
    lost, *planes = (np.asarray(a.data.toreadonly()) for a in (frame.lost, *frame.planes))
    return replace(frame, planes=tuple(planes), lost=lost)


def key_of(frame: Frame) -> int:
    """Inside the decoding loop only the coded_index is final, and some frames have none."""
    return frame.coded_index if frame.coded_index >= 0 else -1 - frame.index
