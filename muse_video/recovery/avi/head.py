"""Keep the descriptions of the streams that are left, and make up the others."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import product
from pathlib import Path

import numpy as np

from muse_video.inputs.avi import streams
from muse_video.inputs.avi.chunks import HEADER_BYTES
from muse_video.inputs.avi.streams import AUDIO, VIDEO, Stream
from muse_video.inputs.options import DEFAULT_RATE, parse_rate
from muse_video.recovery.avi.walk import Survey
from muse_video.recovery.case import Case
from muse_video.recovery.formats import like
from muse_video.recovery.formats.sound import FRAMES_TRIED, SoundFormat, sound_formats
from muse_video.recovery.formats.trial import SAMPLES_KEPT, read
from muse_video.recovery.formats.video import no_video, video_format

_TYPES = {b"dc": VIDEO, b"db": VIDEO, b"wb": AUDIO}
_RATES = [  # the likeliest first
    Fraction(each)
    for each in "30 25 30000/1001 24 60 15 20 50 24000/1001 60000/1001 10 5".split()  # noqa: SIM905
]
_LONGEST_FRAME = 8192  # of sound, in bytes
_NEAR = 0.01
_RARITY = 2e-4  # the error that one place down a list of likely values is worth


class Head:
    """The description of each stream, by number, and what was guessed for it."""

    def __init__(self, case: Case, survey: Survey, chunks: np.ndarray, is_refused: bool) -> None:
        """The descriptions of a file that `is_refused` for no visible reason are not trusted."""
        self._case, self._chunks = case, chunks
        self._numbers = chunks["id"].astype("S2").astype(int)
        self.guessed: list[str] = []
        self.like: Path | None = None
        self._known = {} if is_refused else self._surviving(survey)
        lost = [n for n in np.unique(self._numbers).tolist() if n not in self._known]
        self.is_rebuilt = bool(lost)
        if lost and case.options.like:
            self._borrow(Path(case.options.like), lost)
        elif lost:
            self._guess(lost)
        count = max(self._known, default=0) + 1
        self.streams = [self._known.get(n, streams.ignored_stream()) for n in range(count)]

    def samples(self, number: int) -> list[range]:
        """Return the contents of a stream's first chunks."""
        own = self._chunks[(self._numbers == number) & (self._chunks["size"] > 0)][:SAMPLES_KEPT]
        return [range(at + HEADER_BYTES, at + HEADER_BYTES + size) for at, size, _ in own.tolist()]

    def _type(self, number: int) -> bytes | None:
        return _TYPES.get(self._chunks["id"][(self._numbers == number).argmax()][2:])

    def _surviving(self, survey: Survey) -> dict[int, Stream]:
        whole = [stream for stream in survey.streams if stream]
        if survey.has_all_streams:
            return dict(enumerate(whole))
        known: dict[int, Stream] = {}
        for kind in (VIDEO, AUDIO):  # a strl has no number but its place
            numbers = [n for n in np.unique(self._numbers).tolist() if self._type(n) == kind]
            described = [stream for stream in whole if stream.type == kind]
            if len(numbers) == len(described):
                known |= zip(numbers, described, strict=True)
        return known

    def _borrow(self, path: Path, lost: Sequence[int]) -> None:
        with like.healthy_clip(path) as (case, probed):
            if case.data[8:12] != b"AVI " or not (good := Survey(case)).has_all_streams:
                raise like.misfit(self._case, "it is not an AVI file")
            like.check_fit(self._case, dict(enumerate(probed)), {n: self.samples(n) for n in lost})
        described = enumerate(filter(None, good.streams))
        self._known |= {n: stream.with_length(0) for n, stream in described if n in lost}
        self.like = path

    def _guess(self, lost: Sequence[int]) -> None:
        case = self._case
        pictures = {n: self.samples(n) for n in lost if self._type(n) == VIDEO}
        videos = {n: found for n in pictures if (found := video_format(case, pictures[n]))}
        kept = [n for n, stream in self._known.items() if stream.type == VIDEO]
        if not videos and not kept:
            raise no_video(case, list(pictures.values()))
        main = [*kept, *videos][0]
        sounds = {
            n: sound_formats(read(case.data, self.samples(n), FRAMES_TRIED))
            for n in lost
            if self._type(n) == AUDIO
        }
        # Writers leave chunks empty to skip a frame, and some between all frames.
        shown = np.flatnonzero(self._chunks["size"][self._numbers == main])
        stride = int(np.median(np.diff(shown))) if len(shown) > 1 else 1
        if kept:
            rate = 1 / self._known[main].tick
        else:
            rate = stride * self._frame_rate(main, stride, videos[main].rate, sounds)
        for n, video in videos.items():
            fourcc = video.coding.fourcc
            self._known[n] = streams.video_stream(fourcc, video.size, rate, video.extradata)
            self.guessed += video.guessed
        for n in lost:
            if formats := sounds.get(n):
                amount = self._amount(n, main)
                errors = [_error(each.seconds(*amount), 1 / rate) for each in formats]
                best = formats[int(np.argmin(errors))]
                self._known[n] = _audio_stream(best)
                self.guessed += best.guessed
            elif n not in self._known:
                self._known[n] = streams.ignored_stream()
                self.guessed.append(f"nothing for stream {n}, which is left out without --like")

    def _frame_rate(
        self, main: int, stride: int, coded: Fraction | None, sounds: dict[int, list[SoundFormat]]
    ) -> Fraction:
        if self._case.options.rate:
            return parse_rate(self._case.options.rate)
        periods: list[float] = []  # of a frame, for each format that the sound may have
        for n, stream in self._known.items():
            frames, size = self._amount(n, main)
            if stream.type == AUDIO and frames:
                periods = [stride * frames * stream.ticks(round(size / frames)) * stream.tick]
        for n, formats in sounds.items():
            amount = self._amount(n, main)
            periods = periods or [stride * each.seconds(*amount) for each in formats]
        rate = coded or DEFAULT_RATE
        if periods and min(periods) > 0:
            pairs = product(enumerate([coded] * bool(coded) + _RATES), enumerate(periods))
            costs = ((_error(p, 1 / r) + _RARITY * (i + j), r) for (i, r), (j, p) in pairs if r)
            cost, rate = min(costs)
            if cost > _NEAR:
                rate = max(Fraction(1 / periods[0]).limit_denominator(100), Fraction(1, 100))
        self.guessed.append(f"the frame rate ({float(rate):.5g})")
        return rate

    def _amount(self, sound: int, video: int) -> tuple[float, float]:
        """Return how many chunks of sound, and how many bytes, come with each of the video's."""
        is_sound = (self._numbers == sound) & (self._chunks["size"] > 0)
        ticks = np.cumsum(self._numbers == video)[is_sound]
        sizes = np.cumsum(self._chunks["size"][is_sound], dtype=np.int64)
        # Leave out the sound that is stored ahead of the first picture, or after the last.
        is_inside = (ticks > 1) & (ticks < ticks.max(initial=0))
        if len(np.unique(ticks[is_inside])) < 2:
            count = max(int((self._numbers == video).sum()), 1)
            return len(sizes) / count, sizes.max(initial=0) / count
        amounts = np.column_stack([np.arange(len(sizes)), sizes])[is_inside]
        frames, size = np.polyfit(ticks[is_inside], amounts, 1)[0]
        return float(frames), float(size)


def _error(seconds: float, wanted: Fraction) -> float:
    return abs(seconds / wanted - 1)


def _audio_stream(found: SoundFormat) -> Stream:
    if found.frame_samples:
        sample_size, block_align = 0, _LONGEST_FRAME
        tick = Fraction(found.frame_samples, found.sample_rate)
    else:
        sample_size = block_align = max(found.channels * found.bits // 8, 1)
        tick = Fraction(block_align, found.byte_rate)
    layout = found.channels, found.sample_rate, found.byte_rate, block_align, found.bits
    return streams.audio_stream((found.format_tag, *layout), found.extradata, tick, sample_size)
