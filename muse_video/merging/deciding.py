"""Choose among the options wherever two copies differ. Where nothing tells, the input's stays."""

from collections.abc import Iterator, Sequence
from itertools import chain, islice, product

from muse_video.merging.differences import Choice
from muse_video.merging.judging import Judge, roughness
from muse_video.merging.sample import Envelope, Run, Sample

_MOST_TRIED = 18  # versions of one stretch
_MOST_LOOKED_AT = 4  # differences that decode either way
_SMOOTHER = 0.6  # above this share of the roughness, the smoother picture is at times the wrong one

Picks = tuple[int, ...]  # an option of each choice


class Decision:
    """Attributes:
    run: The best version.
    is_in_doubt: The other copy's decodes as well as that, but to something else.
    """

    def __init__(
        self, choices: Sequence[Choice], first: Envelope, versions: Sequence[bytes], judge: Judge
    ) -> None:
        self._choices, self._first, self._versions, self._judge = choices, first, versions, judge
        self._faulty: dict[bytes, bool] = {}
        self.is_in_doubt = False
        candidates = list(dict.fromkeys(islice(self._candidates(), _MOST_TRIED)))
        if len(candidates) == 1:
            self.run = self._run(candidates[0])
            return
        held = [self._samples(picks) for picks in candidates]
        self._common = set.intersection(*({(s.payload, s.gaps) for s in each} for each in held))
        self._most_timed = max(map(_count_timed, held))
        if flawless := next((picks for picks in candidates if not self._flaws(picks)), None):
            self.run = self._run(self._smoothest(flawless))
        else:
            self.run = self._run(min([self._likely, *candidates], key=self._flaws))

    @property
    def _likely(self) -> Picks:
        return tuple(choice.likely for choice in self._choices)

    def _candidates(self) -> Iterator[Picks]:
        options = [range(len(choice.options)) for choice in self._choices]
        own, other = (tuple(each[end] for each in options) for end in (0, -1))
        return chain([own, self._likely, other], product(*options))

    def _run(self, picks: Picks) -> Run:
        return Run.joined(c.options[n] for c, n in zip(self._choices, picks, strict=True))

    def _samples(self, picks: Picks) -> list[Sample]:
        return list(self._run(picks).samples(self._first))

    def _flaws(self, picks: Picks) -> int:
        """A sample that is absent counts for more than one that is damaged."""
        samples = self._samples(picks)
        disputed = (each for each in samples if (each.payload, each.gaps) not in self._common)
        absent = max(self._most_timed - _count_timed(samples), 0)
        return 2 * absent + sum(map(self._is_faulty, disputed))

    def _is_faulty(self, sample: Sample) -> bool:
        if sample.gaps or not sample.payload:
            return True
        if sample.payload not in self._faulty:
            self._faulty[sample.payload] = self._judge.is_faulty(sample, self._versions)
        return self._faulty[sample.payload]

    def _smoothest(self, picks: Picks) -> Picks:
        """A flipped bit may leave a valid stream, and then only the picture can tell."""
        unmarked = [n for n, each in enumerate(self._choices) if each.is_unmarked and not picks[n]]
        for n in unmarked[:_MOST_LOOKED_AT]:
            rival = (*picks[:n], 1, *picks[n + 1 :])
            if not self._flaws(rival) and self._is_smoother(rival, picks):
                picks = rival
        return picks

    def _is_smoother(self, rival: Picks, picks: Picks) -> bool:
        pairs = zip(self._samples(rival), self._samples(picks), strict=False)
        differing = next((pair for pair in pairs if pair[0].payload != pair[1].payload), ())
        one, other = map(self._judge.decoded, differing) if differing else (None, None)
        if not (one and other) or one[0].shape != other[0].shape:
            self.is_in_doubt = True
            return False
        steps, own_steps = roughness(one, other)
        self.is_in_doubt |= min(steps, own_steps) > _SMOOTHER * max(steps, own_steps)
        return steps < _SMOOTHER * own_steps


def _count_timed(samples: Sequence[Sample]) -> int:
    return sum(sample.envelope.is_timed for sample in samples)
