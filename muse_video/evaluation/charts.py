"""The charts of the pages, as SVG."""

import io
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Concatenate, NamedTuple, ParamSpec

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, NullFormatter, PercentFormatter

from muse_video.evaluation import sweeps
from muse_video.evaluation.metrics import PSNR_CAP
from muse_video.evaluation.ranking import Standing
from muse_video.evaluation.results import Case, Comparison
from muse_video.evaluation.sweeps import Sweep
from muse_video.report import Report

Arguments = ParamSpec("Arguments")

_COLOURS = """#1f77b4 #ff7f0e #2ca02c #d62728 #9467bd #8c564b #e377c2 #7f7f7f #bcbd22 #17becf
#393b79 #637939 #8c6d31 #843c39 #7b4173 #000000"""
_MARKERS = "osD^vPX*"
_DASHES = "-", "--", ":", "-."
_LOSS, _INHERITED, _SOUND = "#d1495b", "#f6d9a8", "#30638e"
_STYLE = {
    "svg.fonttype": "none",  # the browser draws the text, in any script
    "text.parse_math": False,  # a name with $ in it is a name
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
}


class Style(NamedTuple):
    """As Matplotlib takes it."""

    color: str
    marker: str
    linestyle: str


Palette = dict[str, Style]


def palette_of(comparison: Comparison) -> Palette:
    """Return one style for each concealer and curve of a page. A sweep's points have its colour."""
    curve_of, colours = sweeps.curve_labels(comparison), _COLOURS.split()
    concealers = dict.fromkeys(case.concealer for case in comparison.cases if case.concealer)
    labels = list(dict.fromkeys(curve_of.get(concealer, concealer) for concealer in concealers))
    palette, used = {}, Counter[str]()
    for concealer in concealers:
        label = curve_of.get(concealer, concealer)
        colour = colours[labels.index(label) % len(colours)]
        marker, dashes = (kinds[used[colour] % len(kinds)] for kinds in (_MARKERS, _DASHES))
        palette[concealer] = Style(colour, marker, dashes)
        palette.setdefault(label, palette[concealer])
        used[colour] += 1
    return palette


def _chart(draw: Callable[Concatenate[Axes, Arguments], None]) -> Callable[Arguments, bytes]:
    @wraps(draw)
    def svg(*arguments: Arguments.args, **options: Arguments.kwargs) -> bytes:
        with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
            warnings.simplefilter("ignore")  # about glyphs that only the browser needs
            figure, file = Figure(figsize=(4.8, 3.1)), io.BytesIO()
            draw(figure.add_subplot(), *arguments, **options)
            figure.savefig(file, format="svg", bbox_inches="tight", metadata={"Date": None})
        return file.getvalue()

    return svg


@_chart
def spread(axes: Axes, standings: Sequence[Standing], palette: Palette) -> None:
    for row, (concealer, _, by_seed, _) in enumerate(standings):
        style, rows = palette[concealer], [row] * len(by_seed)
        axes.plot(by_seed, rows, "|-", color=style.color, alpha=0.6, markersize=9)
        axes.plot(np.mean(by_seed), row, marker=style.marker, color=style.color)
    axes.set_yticks(range(len(standings)), [_shortened(each.concealer) for each in standings])
    axes.set(ylim=(len(standings) - 0.5, -0.5), xlabel="luma PSNR (dB): the mean, and each seed")


@_chart
def speed(axes: Axes, standings: Sequence[Standing], palette: Palette) -> None:
    for concealer, scores, *_ in standings:
        if scores and scores.psnr_y is not None and scores.seconds is not None:
            place, style = (max(1000 * scores.seconds, 1e-3), scores.psnr_y), palette[concealer]
            axes.plot(*place, style.marker, color=style.color)
    axes.set(xscale="log", xlabel="time (ms/frame)", ylabel="luma PSNR (dB)")
    axes.xaxis.set(major_formatter=FormatStrFormatter("%g"), minor_formatter=NullFormatter())
    low, high = axes.get_xlim()
    axes.set_xlim(10 ** np.floor(np.log10(low)), 10 ** np.ceil(np.log10(high)))
    _legend(axes, [standing.concealer for standing in standings])


@_chart
def over_time(axes: Axes, cases: Sequence[Case], palette: Palette) -> None:
    times = cases[0].times
    curves = np.array([[frame.psnr_y for frame in case.frames] for case in cases], float)
    curves[curves >= PSNR_CAP] = np.nan
    for case, curve in zip(cases, curves, strict=True):
        axes.plot(times, curve, ms=2, linewidth=1.2, **palette[case.concealer]._asdict())
    _legend(axes, [case.concealer for case in cases])
    hits = [time for time, frame in zip(times, cases[0].frames, strict=True) if frame.lost]
    axes.vlines(hits, 0, 0.05, color=_LOSS, transform=axes.get_xaxis_transform())
    axes.set(xlim=(0, times[-1]), ylabel="luma PSNR (dB)")
    axes.set_xlabel("time (s)\nred: a loss; no line: identical to the original")


@_chart
def curves(axes: Axes, sweep: Sweep, palette: Palette) -> None:
    for label, points in sweep.curves.items():
        values, psnrs, _ = zip(*points, strict=True)
        axes.plot(values, psnrs, ms=4, **palette[label]._asdict())
    axes.set(xlabel=sweep.axis, ylabel=f"{sweep.measure} (dB)")
    if sweep.axis == "rate":
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    _legend(axes, list(sweep.curves))


@_chart
def damage(axes: Axes, report: Report) -> None:
    axes.figure.set(size_inches=(5.8, 1.7))
    for incident in report.incidents:
        axes.axvspan(incident.start, incident.end, color=_INHERITED)
    hit = [record for record in report.frames if record.cause]
    axes.vlines([record.time for record in hit], 0, [record.lost for record in hit], color=_LOSS)
    absent = [gap for gap in report.gaps if gap.is_loss]
    for gap in absent:
        axes.axvspan(gap.start, gap.end, color=_LOSS)
    for lost in report.sound_gaps:
        axes.axvspan(lost.start, lost.end, ymin=0.92, color=_SOUND)
    end = max(report.frames[-1].time, 0.04, *(gap.end for gap in absent))
    axes.set(xlim=(0, end), ylim=(0, 1), xlabel="time (s)", ylabel="lost")
    axes.yaxis.set_major_formatter(PercentFormatter(1))


def _shortened(label: str) -> str:
    """A long label would widen the chart, and so shrink its text on a phone."""
    return label if len(label) <= 26 else f"{label[:11]}…{label[-14:]}"


def _legend(axes: Axes, labels: list[str]) -> None:
    columns = 3 if max(map(len, labels)) < 12 else 2
    axes.legend(
        axes.get_lines(), map(_shortened, labels), loc=(0, 1.02), ncols=columns, frameon=False
    )
