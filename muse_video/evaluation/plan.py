"""Decide which cases a comparison runs."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from muse_video.api.repairing import scan
from muse_video.concealers.plugins import discovery
from muse_video.errors import MuseVideoError
from muse_video.evaluation.results import AS_IT_IS, MASKED, UNKNOWN, Case
from muse_video.evaluation.trials import HOLES, ORIGINAL, Damaged, View
from muse_video.inputs.options import InputOptions
from muse_video.inputs.source import Source
from muse_video.loss import catalogue
from muse_video.loss.bitstream import BitstreamLoss
from muse_video.loss.masks import GivenMask
from muse_video.pipeline import open_source
from muse_video.support import datasets, specs

_log = logging.getLogger(__name__)
SEEDS = 0, 1
DECODER = "ffmpeg"
_FOR_CLIPS = "auto", "dmve", "copy", "muse"
_FOR_STILLS = "muse-hq", "muse", "fse", "directional", "telea", "bilinear"


@dataclass(frozen=True)
class Plan:
    """What was asked for. Empty lists get defaults."""

    clips: Sequence[str]
    concealers: Sequence[str]
    losses: Sequence[str]
    seeds: Sequence[int]
    mask: GivenMask | None
    results: Mapping[str, Path]
    input_options: InputOptions

    def cases(self) -> Iterator[Case]:
        """Yield every case, with its error if the clip cannot be read."""
        concealers, losses = _expanded(self.concealers), _expanded(self.losses)
        for spec in concealers:
            name, options = specs.parse(spec)
            specs.bind(name, discovery.find(name).options, options)
        plugins = [] if concealers else _runnable_plugins()
        self._check_results([*concealers, *plugins], losses)
        losses += [MASKED] * bool(self.mask)
        for clip in self.clips:
            try:
                with open_source(Path(clip), self.input_options) as source:
                    only_results = self.results and not (concealers or plugins)
                    own_losses = losses or ([] if only_results else [_default_loss(source)])
                self._mask_of(clip)
            except MuseVideoError as error:
                yield Case(clip, "", self.seeds[0], "", error=str(error))
                continue
            defaults = _FOR_STILLS if source.is_still else _FOR_CLIPS
            for loss in own_losses:
                yield from self._cases_under(clip, loss, concealers or [*plugins, *defaults])
            for name in self.results:
                yield self._result(
                    Case(clip, losses[0] if losses else UNKNOWN, self.seeds[0], name)
                )

    def view_of(self, case: Case) -> View:
        mask = self._mask_of(case.clip) if case.loss == MASKED else None
        damaged = Damaged(
            Path(case.clip).absolute(), self.input_options, case.loss, case.seed, mask
        )
        if case.concealer not in self.results:
            return View(damaged, case.concealer)
        return View(damaged, result=self._partner(self.results[case.concealer], case.clip))

    def _cases_under(self, clip: str, loss: str, chosen: Sequence[str]) -> Iterator[Case]:
        model = None if loss in (AS_IT_IS, MASKED) else catalogue.create(loss)
        in_bitstream = loss == AS_IT_IS or isinstance(model, BitstreamLoss)
        if in_bitstream and DECODER not in chosen:
            chosen = [*chosen, DECODER]
        if model:
            model.channel(min(self.seeds))  # a bad trace or seed is one error, not one a case
        varies = model and not model.trace and 0 < model.rate < 1
        for seed in self.seeds if varies else self.seeds[:1]:
            yield from (Case(clip, loss, seed, concealer) for concealer in chosen)

    def _result(self, case: Case) -> Case:
        try:
            self.view_of(case)
        except MuseVideoError as error:
            return replace(case, error=str(error))
        return case

    def _check_results(self, concealers: Sequence[str], losses: Sequence[str]) -> None:
        if MASKED in losses or UNKNOWN in losses:
            catalogue.create(MASKED if MASKED in losses else UNKNOWN)  # names the mistake
        for path in [*self.results.values(), *(self.mask.paths if self.mask else [])]:
            if not path.exists():
                raise MuseVideoError(f"{path}: no such file")
        if not self.results:
            return
        defaults = () if self.concealers else (*_FOR_CLIPS, *_FOR_STILLS)
        for name in self.results:
            if not name.strip() or name in (*concealers, *defaults, DECODER, HOLES, ORIGINAL):
                raise MuseVideoError(f"a result needs a name of its own, not {name!r}")
        if AS_IT_IS in losses:
            raise MuseVideoError("a result is scored against an intact clip; leave out --loss none")
        if len(losses) + bool(self.mask) > 1 or (losses and len(self.seeds) > 1):
            raise MuseVideoError(
                "a result was made under one loss: give one --mask, or one --loss and one --seed"
            )

    def _mask_of(self, clip: str) -> GivenMask | None:
        if not self.mask or not isinstance(self.mask.source, Path):
            return self.mask
        return replace(self.mask, source=self._partner(self.mask.source, clip))

    def _partner(self, path: Path, clip: str) -> Path:
        return datasets.partner(path, Path(clip), list(map(Path, self.clips))).absolute()


def _expanded(given: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(spec for sweep in given for spec in specs.expand(sweep)))


def _runnable_plugins() -> list[str]:
    names = []
    for entry in discovery.brought():
        try:
            specs.bind(entry.name, entry.options, {})
            names.append(entry.name)
        except MuseVideoError as error:
            _log.warning("%s, so it is left out; give that with -c", error)
    return names


def _default_loss(source: Source) -> str:
    if source.is_still:
        return "isolated"
    damaged = scan(source.path, input_options=source.options).damaged_frames
    return AS_IT_IS if damaged else "udp:rate=2%"
