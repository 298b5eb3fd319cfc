"""Decide whether an output can copy the input's pictures."""

from dataclasses import dataclass
from fractions import Fraction

from muse_video.codecs.known import codec_named
from muse_video.codecs.splicing import CannotSplice, Splicing
from muse_video.concealers.guard import Guarded
from muse_video.inputs.source import Source
from muse_video.inputs.video_track import time_base_of
from muse_video.outputs.formats import Encoding, Format
from muse_video.outputs.muxing import takes
from muse_video.repairing.splice.splicer import SpliceOptions


@dataclass
class SplicePlan:
    """What a splice needs, and what came of it.

    Attributes:
        encoder: The one that would encode everything instead.
        has_new_start: The first keyframe was made to conform.
        copied: How many frames have been.
    """

    splicing: Splicing
    encoder: str
    options: SpliceOptions
    has_new_start: bool = False
    copied: int = 0


def plan_splice(source: Source, form: Format, encoding: Encoding, concealer: Guarded) -> SplicePlan:
    """Raise CannotSplice, with the reason, if everything must be encoded."""
    name, wanted = source.video.codec, encoding.for_input(source.video.codec, form).encoder(form)
    if encoding.asks_to_encode:
        raise CannotSplice("encoding was asked for")
    if wanted.canonical_name != name:
        raise CannotSplice(f"the input is {name} and the output {wanted.canonical_name}")
    if not (splicing := codec_named(name).splicing(source.video)):
        raise CannotSplice(f"{name} cannot be spliced")
    if concealer.uses_decoder:
        raise CannotSplice(f"the concealer {concealer.name} does not tell all that it changes")
    if source.options.pixel_format:
        raise CannotSplice("the pixel format is converted")
    if not takes(form, source.video_stream, is_described=False):
        raise CannotSplice(f"this container cannot hold the {name} as it is")
    hidden_before = -_sound_lead(source) if form.has_sample_entry else None  # by an edit list
    return SplicePlan(splicing, wanted.name, SpliceOptions(hidden_before))


def _sound_lead(source: Source) -> Fraction:
    """Return how long before the video the sound starts, as far as the probe can tell."""
    sounds = [stream for stream in source.tracks.companions if stream.type == "audio"]
    starts = [(s.start_time or 0) * time_base_of(s) for s in (source.video_stream, *sounds)]
    return starts[0] - min(starts)
