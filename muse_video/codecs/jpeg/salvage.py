"""Put the true MCUs of a damaged scan back in their places, at their levels."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from muse_video.codecs.jpeg.dc_offsets import Offset, measure_offset, sudden_offset
from muse_video.codecs.jpeg.huffman import ac_codes, write_image
from muse_video.codecs.jpeg.likeness import Likeness
from muse_video.codecs.jpeg.mcu_samples import Picture, block_steps, edges_of, steps_above
from muse_video.codecs.jpeg.placement import Run, Stretch, misfits, readings, stretches, without
from muse_video.codecs.jpeg.syntax import Header, Interval

_MOST_OFFSETS = 4  # that are looked for in a frame, after the errors that its syntax shows
_AROUND_OFFSET = 1  # MCUs that are lost on each side of where one seems to start
_MISPLACED = 20.0  # the evidence that shows a shift
_ROUGHER, _SMOOTH = 1.5, 0.5  # times the steps between the MCUs of a neighbour, plus levels
_BLOCKING = 0.1  # levels, for each of the quantiser step of the lowest frequencies
_SEAM = 2.0  # times the usual step between MCUs
_MOST_GARBAGE = 0.75  # rows of MCUs, that an error leaves without changing their number
_PAINT = 512  # the DC coefficient of lost blocks, or its negative


class Salvage:
    """Of one image. `neighbours` are the frames before and after it, if there are any."""

    def __init__(
        self, header: Header, intervals: list[Interval], neighbours: Sequence[Picture]
    ) -> None:
        self._header, self._neighbours, self._steps = header, neighbours, block_steps(header)
        self._likeness = Likeness(header, neighbours) if neighbours else None
        self._stretches = stretches(header, intervals, self._likeness)

    @cached_property
    def runs(self) -> list[Run]:
        header = self._header
        runs = [run for each in self._stretches for run in self._runs_of(each)]
        if not (likeness := self._likeness):
            return runs
        # Motion that was misjudged fits no better than garbage does, but it has no seams.
        broken = [each.mcus for each in self._stretches if not each.is_whole(header)]
        doubted = [run for run in runs if any(run.mcus is each for each in broken)]
        seams = self._seams(runs)
        for places in (places for run in doubted for places in misfits(run, likeness)):
            runs = without(runs, places) if self._has_seams(seams, places) else runs
        for _ in range(_MOST_OFFSETS):
            offset = sudden_offset(header, self._levelled(runs)[1], self._neighbours)
            if not offset or not (onset := self._onset(runs, offset, likeness)):
                break
            runs = without(runs, onset)
        return runs

    def finds_damage(self, may_have_junk: bool) -> bool:
        """Junk before EOI may read as MCUs. Then the picture must show that they belong to it."""
        header, (*others, last) = self._header, self._stretches
        addresses = last.addresses(header)
        is_surplus = not last.is_whole(header) and last.mcus.reaches(len(addresses))
        if not (may_have_junk and is_surplus and all(each.is_whole(header) for each in others)):
            is_whole = all(each.is_whole(header) for each in self._stretches)
            return not is_whole or sum(run.stop - run.start for run in self.runs) < header.mcus
        if not (likeness := self._likeness):
            return False
        as_it_is = likeness.scores(last.mcus.coefficients[: len(addresses)], addresses.start).sum()
        own = [run for run in self.runs if run.mcus is last.mcus]
        moved = any(run.address - run.start != addresses.start for run in own)
        placed = sum(likeness.scores(run.coefficients, run.address).sum() for run in own)
        return moved and bool(placed > as_it_is + _MISPLACED)

    def is_credible(self) -> bool:
        """Tell whether the runs make a picture, as they do not if a table is damaged."""
        columns = self._header.grid[1]
        seams = self._seams(self.runs)
        known = ~np.isnan(seams)
        usual = [np.abs(steps_above(each.edges, columns))[known].sum() for each in self._neighbours]
        # Moving the neighbours has hidden the blocking that quantisation gives to this frame too.
        blocking = _BLOCKING * float(np.median(self._steps[:, 1:3]))
        most = _ROUGHER * max(usual, default=np.inf) + max(blocking, _SMOOTH) * known.sum()
        return bool(self.runs and seams[known].sum() <= most)

    def images(self) -> tuple[bytes, bytes]:
        """Return the image twice, with its lost MCUs dark and bright."""
        dc = self._levelled(self.runs)[0]
        codes = {id(each.mcus): ac_codes(each.mcus) for each in self._stretches}
        ac_bits: list[list[str] | None] = [None] * self._header.mcus
        for run in self.runs:
            if not np.isnan(dc[run.address, 0]):
                ac_bits[run.places] = codes[id(run.mcus)][run.start : run.stop]
        paint = np.ceil(_PAINT / self._steps[:, 0])
        dark, bright = (np.where(np.isnan(dc), shade, dc).astype(int) for shade in (-paint, paint))
        return write_image(self._header, dark, ac_bits), write_image(self._header, bright, ac_bits)

    def _runs_of(self, stretch: Stretch) -> list[Run]:
        if stretch.is_whole(self._header):
            addresses = stretch.addresses(self._header)
            return [Run(stretch.mcus, 0, len(addresses), addresses.start)]
        simple, *others = readings(self._header, stretch, self._likeness)
        if not others or [run.places for run in simple] == [run.places for run in others[0]]:
            return simple
        # In a jerky pan, MCUs may fit the neighbours better at a wrong shift. That adds seams.
        added = np.nansum(self._seams(others[0]) - self._seams(simple))
        return simple if added > 0 else others[0]

    def _seams(self, runs: list[Run]) -> np.ndarray:
        return np.abs(steps_above(self._levelled(runs)[1], self._header.grid[1]))

    def _has_seams(self, seams: np.ndarray, places: slice) -> bool:
        columns = self._header.grid[1]
        edges = np.concatenate(
            [seams[places], seams[places.start + columns : places.stop + columns]]
        )
        known, all_known = (each[~np.isnan(each[:, 0])] for each in (edges, seams))
        if not len(known):
            return True
        return bool((known.mean(axis=0) > _SEAM * all_known.mean(axis=0) + _SMOOTH).any())

    def _onset(self, runs: list[Run], offset: Offset, likeness: Likeness) -> slice | None:
        """Return the places of the error that starts an offset, if more than its seam shows one."""
        at, columns = offset.address, self._header.grid[1]
        run = next((run for run in runs if run.address <= at < run.places.stop), None)
        if not run or self._is_painted_over(run, at):
            return None
        found = misfits(run, likeness)
        # The top row has no seam above it, so an offset seems to start below that.
        first = 0 if at <= columns + _AROUND_OFFSET else at - columns // 2
        near = [each for each in found if first < each.stop and each.start < at + columns // 2]
        # Light that changes from one row on makes misfits of the rows after it too.
        misfitting = sum(each.stop - each.start for each in found if first < each.stop)
        if near and misfitting < columns * _MOST_GARBAGE:
            return slice(min(at, *(each.start for each in near)), max(each.stop for each in near))
        return slice(at - _AROUND_OFFSET, at + _AROUND_OFFSET) if offset.has_corner else None

    def _is_painted_over(self, run: Run, address: int) -> bool:
        """An offset keeps the detail of the row that it starts. A caption or a wipe does not."""
        length = min(self._header.grid[1], run.places.stop - address)
        own = run.coefficients[address - run.address :][:length] * self._steps
        others = (each.coefficients[address : address + length] for each in self._neighbours)
        detail, *usual = (np.median(np.abs(c[..., 1:]).max(axis=(1, 2))) for c in (own, *others))
        return bool(detail <= min(usual) / 2)

    def _levelled(self, runs: list[Run]) -> tuple[np.ndarray, np.ndarray]:
        """Return each MCU's quantised DC coefficients and its edges; NaN where it is lost."""
        header = self._header
        dc = np.full((header.mcus, len(header.block_components)), np.nan)
        edges = np.full((header.mcus, len(header.components), 4), np.nan, np.float32)
        levels = np.array([c.steps[0] / 8 for c in header.components])  # of one step of DC
        for run in sorted(runs, key=self._is_adrift):
            coefficients = run.coefficients.astype(np.float32)
            for blocks in header.block_ranges:
                differences = coefficients[:, blocks, 0]
                coefficients[:, blocks, 0] = differences.cumsum().reshape(differences.shape)
            own, offsets = edges_of(header, coefficients * self._steps), np.zeros(len(levels))
            if self._is_adrift(run):
                found = measure_offset(header, edges, run.places, own, self._neighbours)
                if found is None:
                    continue
                offsets = np.rint(found / levels)
            dc[run.places] = coefficients[..., 0] + offsets[header.block_components]
            edges[run.places] = own + (offsets * levels)[:, None]
        return dc, edges

    def _is_adrift(self, run: Run) -> bool:
        """Tell whether its first DC coefficients are predicted from lost ones."""
        return bool(run.start or run.address % self._header.interval)
