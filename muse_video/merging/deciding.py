"""Choose among the options wherever two copies differ. Where nothing tells, the input's stays."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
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
        self, choices: Sequence[Choice], first: Envelope, versions: Sequence[Run], judge: Judge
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
        self._most, self._most_timed = max(map(len, held)), max(map(_count_timed, held))
        if flawless := next((picks for picks in candidates if not self._flaws(picks)), None):
            self.run = self._run(self._smoothest(flawless))
        else:
            best = self._run(min([self._likely, *candidates], key=self._flaws))
            self.run = versions[0] if self._spoils(best, versions[0]) else best

    def _spoils(self, run: Run, own: Run) -> bool:
        """Tell whether a version that has flaws also changes a sample that had none."""
        kept = {sample.payload for sample in run.samples(self._first)}
        changed = (each for each in own.samples(self._first) if each.payload not in kept)
        return not own.gaps and not all(map(self._is_faulty, changed))

    @property
    def _likely(self) -> Picks:
        return tuple(choice.likely for choice in self._choices)

    def _candidates(self) -> Iterator[Picks]:
        options = [range(len(choice.options)) for choice in self._choices]
        own = tuple(0 for _ in options)
        other = tuple(1 if each.is_unmarked else len(each.options) - 1 for each in self._choices)
        return chain([own, self._likely, other], product(*options))

    def _run(self, picks: Picks) -> Run:
        """A copy that has all the bytes also knows where samples start; the other may not."""
        run = Run.joined(c.options[n] for c, n in zip(self._choices, picks, strict=True))
        if whole := next((v for v in self._versions if v.data == run.data and not v.gaps), None):
            starts = dict(whole.starts)
            return replace(run, starts=tuple(each for each in run.starts if each[0] in starts))
        return run

    def _samples(self, picks: Picks) -> list[Sample]:
        return list(self._run(picks).samples(self._first))

    def _flaws(self, picks: Picks) -> int:
        """A sample that is absent counts for more than one that is damaged."""
        samples = self._samples(picks)
        disputed = (each for each in samples if (each.payload, each.gaps) not in self._common)
        # One without a time may be a mere piece, or a frame of sound within a PES packet.
        absent = max(min(self._most - len(samples), self._most_timed - _count_timed(samples)), 0)
        return 2 * absent + sum(map(self._is_faulty, disputed))

    def _is_faulty(self, sample: Sample) -> bool:
        if sample.gaps or not sample.payload:
            return True
        if sample.payload not in self._faulty:
            versions = [each.data for each in self._versions]
            self._faulty[sample.payload] = self._judge.is_faulty(sample, versions)
        return self._faulty[sample.payload]

    def _smoothest(self, picks: Picks) -> Picks:
        """A flipped bit may leave a valid stream, and then only the picture can tell."""
        unmarked = [n for n, each in enumerate(self._choices) if _has_rival(each) and not picks[n]]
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


def _has_rival(choice: Choice) -> bool:
    """Bytes that are blank or absent can leave less detail, which would pass for smoother."""
    if not choice.is_unmarked:
        return False
    own, other = (option.data for option in choice.options[:2])
    return len(own) == len(other) and set(other) not in ({0}, {0xFF})


def _count_timed(samples: Sequence[Sample]) -> int:
    return sum(sample.envelope.is_timed for sample in samples)
