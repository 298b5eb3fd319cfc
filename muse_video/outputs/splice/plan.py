"""Decide whether an output can copy the input's pictures."""

from dataclasses import dataclass, field

import av

from muse_video.codecs.known import codec_named
from muse_video.codecs.splicing import Splicing
from muse_video.concealers.guard import Guarded
from muse_video.inputs.source import Source
from muse_video.outputs.formats import Encoding, Format
from muse_video.outputs.muxing import rehearsal
from muse_video.outputs.splice.spliced_packet import CannotSplice
from muse_video.outputs.splice.unit_queue import UnitQueue


@dataclass
class SplicePlan:
    """What a splice needs, and what came of it.

    Attributes:
        encoder: The one that would encode everything instead.
        units: Must be given the input's, as they are read.
        keeps_start: The start is copied as it is, even if no conforming stream starts like that.
        has_new_start: It was made to conform.
        copied: How many frames have been.
    """

    splicing: Splicing
    encoder: str
    units: UnitQueue = field(default_factory=UnitQueue)
    keeps_start: bool = False
    has_new_start: bool = False
    copied: int = 0


def plan_splice(source: Source, form: Format, encoding: Encoding, concealer: Guarded) -> SplicePlan:
    """Raise CannotSplice, with the reason, if everything must be encoded."""
    name, wanted = source.video.codec, encoding.for_input(source.video.codec, form).encoder(form)
    if encoding.asks_to_encode:
        raise CannotSplice("encoding was asked for")
    splicing = codec_named(name).splicing(source.video)
    if wanted.canonical_name != name:
        advice = "; --codec same would copy" if splicing else ""
        raise CannotSplice(f"the input is {name} and the output {wanted.canonical_name}{advice}")
    if not splicing:
        raise CannotSplice(f"{name} cannot be spliced")
    if concealer.concealer.uses_decoder:
        raise CannotSplice(f"the concealer {concealer.name} does not tell all that it changes")
    if source.options.pixel_format:
        raise CannotSplice("the pixel format is converted")
    if not _holds(form, source):
        raise CannotSplice(f"this container cannot hold the {name} as it is")
    return SplicePlan(splicing, wanted.name)


def _holds(form: Format, source: Source) -> bool:
    try:
        with rehearsal(form) as trial:
            trial.add_stream_from_template(source.video_stream, opaque=True)
    except (ValueError, av.FFmpegError):
        return False
    return True
