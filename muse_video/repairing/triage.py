"""Run the decoding loop only where there is damage. Elsewhere, pictures come without samples."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace

from muse_video.codecs.access_unit import AccessUnit
from muse_video.codecs.codec import Codec
from muse_video.decoding.decoder import TappedDecoder
from muse_video.decoding.picture import DecodedPicture
from muse_video.decoding.replay import Replay
from muse_video.decoding.shadow import Step
from muse_video.inputs.source import Source
from muse_video.repairing.checking import checked
from muse_video.repairing.gops import Gop, gops
from muse_video.repairing.in_loop import Filler
from muse_video.repairing.loop import DecodingLoop
from muse_video.support.iterators import Peekable

_NEIGHBOURS = 8  # pictures before a loss that concealment may look at


class Triage:
    """`quick` trusts every GOP in which the container and the headers show no damage."""

    def __init__(self, source: Source, codec: Codec, filler: Filler, quick: bool) -> None:
        self._source, self._codec, self._filler, self._quick = source, codec, filler, quick
        self._last: Gop | None = None
        self._models: dict[Hashable, DecodedPicture | None] = {}

    def run(self, units: Iterable[AccessUnit]) -> Iterator[DecodedPicture]:
        """Yield the pictures in display order."""
        found = gops(units)
        upcoming = Peekable(
            found if self._quick else checked(found, self._codec, self._source.video)
        )
        while gop := upcoming.peek():
            if not gop.is_suspect and (model := self._model(gop.units[0])):
                yield from self._without_samples(gop, model)
                self._last = next(upcoming)
            else:
                yield from self._decoded(upcoming)

    def _model(self, key: AccessUnit) -> DecodedPicture | None:
        """Return a picture of a GOP's size and layout, if its keyframe decodes."""
        if (sequence := self._codec.sequence_header(key)) not in self._models:
            decoder = TappedDecoder(self._codec, self._source.video)
            outputs = decoder.pass_over(key).outputs + decoder.drain()
            model = DecodedPicture.from_output(key, outputs[0]) if outputs else None
            self._models = {sequence: model}
        return self._models[sequence]

    def _without_samples(self, gop: Gop, model: DecodedPicture) -> Iterator[DecodedPicture]:
        before = self._last.entered() if self._last and gop.is_open else []
        backlog = [Step(unit) for unit in before if unit.is_reference and unit.slices]
        origin = Replay(self._codec, self._source.video, backlog, steps=map(Step, gop.units))
        shown = [unit for unit in gop.units if not unit.timestamps.discard]
        if self._quick:
            self._source.findings.trusted += len(shown)
        for unit in sorted(shown, key=lambda unit: unit.position or 0):
            yield model.undecoded(unit, origin)

    def _decoded(self, upcoming: Peekable[Gop]) -> Iterator[DecodedPicture]:
        """Decode from a suspect GOP on, until no reference is spoilt."""
        first = upcoming[0]
        needs_past = first.is_open or (first.first_suspect or 0) < _NEIGHBOURS
        lead_in = self._last.entered() if self._last and needs_past else []
        start = (lead_in or first.units)[0].number if self._last else None
        loop = DecodingLoop(self._source, self._codec, self._filler, resumed_at=start)

        def units() -> Iterator[AccessUnit]:
            yield from map(_hidden, lead_in)
            for gop in upcoming:
                yield from gop.units
                self._last, following = gop, upcoming.peek()
                goes_on = following and following.is_suspect
                if not (gop.is_suspect or goes_on or loop.has_spoilt_references):
                    return

        return loop.run(units())


def _hidden(unit: AccessUnit) -> AccessUnit:
    return replace(unit, timestamps=unit.timestamps._replace(discard=True))
