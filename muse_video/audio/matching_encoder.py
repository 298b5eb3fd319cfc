"""Encode frames that can stand among a track's own: the same codec, format and framing."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import av
import numpy as np

from muse_video.audio import ac3_bsi, mpeg_header
from muse_video.audio.waveform import FRAMED_PCM, Coding, to_frame
from muse_video.codecs.aac import syntax as aac
from muse_video.inputs import syncframes

_SBR_DELAY = 962  # samples of the output
_OPUS_FRAMES = 960, 480, 240, 120  # samples
_OPUS_SETTLING = 960  # samples, in which a decoder's predictors come near the encoder's
_SILK_BIT_RATE = 32_000  # enough for any bandwidth, and too little for libopus to prefer CELT
_SILK_CUTOFFS = 4000, 4000, 6000, 6000, 8000, 8000, 12000, 20000  # for each two TOC configs


class Model(NamedTuple):
    """A frame of the track, and what is known about it."""

    data: bytes
    decoded: av.AudioFrame
    bit_rate: int  # the mean of the frames around it
    extradata: bytes | None  # as the decoder has it by now
    first: bytes  # the track's first frame


@dataclass(frozen=True)
class Recipe:
    encoder: str
    sample_rate: int
    layout: av.AudioLayout
    bit_rate: int
    options: dict[str, str] = field(default_factory=dict)
    wrap: Callable[[bytes], bytes] = bytes
    elements: tuple[aac.Element, ...] = ()  # where each must be encoded by itself
    upsampling: int = 1  # from the encoder's rate to the decoder's
    extra_delay: int = 0  # of the decoder, which the encoder does not know of
    extra_settling: int = 0
    sample_format: str | None = None  # where it sets the bit depth


class MatchingEncoder:
    """Lengths are in samples of the decoder's output.

    Attributes:
        overlap: How far a frame's transform or filter bank reaches beyond its end.
        settling: How long the decoder's output still depends on a frame after its end.
    """

    def __init__(self, recipe: Recipe) -> None:
        self.recipe, trial = recipe, _encoder(recipe)
        self.frame_size = trial.frame_size * recipe.upsampling
        # PyAV shows the encoder's initial_padding only in the first timestamp.
        first, *_ = _encode(trial, np.zeros((recipe.layout.nb_channels, trial.frame_size)))
        self.overlap = -(first.pts or 0) * recipe.upsampling + recipe.extra_delay
        self.settling = self.overlap + recipe.extra_settling

    def encode(self, wanted: np.ndarray) -> list[bytes]:
        """Return frames, of which the nth decodes to the nth `frame_size` samples of `wanted`."""
        recipe, samples = self.recipe, wanted[:, self.overlap :]
        if recipe.upsampling > 1:
            from scipy.signal import resample_poly  # slow to import

            samples = resample_poly(samples, 1, recipe.upsampling, axis=1)
        encode = _by_element if recipe.elements else _at_once
        return list(map(recipe.wrap, encode(recipe, samples)))


def _at_once(recipe: Recipe, samples: np.ndarray) -> list[bytes]:
    if recipe.layout.nb_channels == 1:  # parametric stereo has a mono core
        samples = samples.mean(axis=0, keepdims=True)
    return list(map(bytes, _encode(_encoder(recipe), samples)))


def _by_element(recipe: Recipe, samples: np.ndarray) -> list[bytes]:
    mono = replace(recipe, layout=av.AudioLayout("mono"), bit_rate=recipe.bit_rate // 2)
    streams = []
    for element in recipe.elements:
        own, samples = samples[: element.channels], samples[element.channels :]
        streams.append(_at_once(mono if element.channels == 1 else recipe, own))
    return [aac.joined(recipe.elements, blocks) for blocks in zip(*streams, strict=True)]


def recipe_for(coding: Coding, model: Model) -> Recipe | None:
    plain = Recipe(coding.codec, model.decoded.sample_rate, model.decoded.layout, model.bit_rate)
    if coding.codec in ("aac", "aac_latm"):
        return _aac(plain, model)
    if coding.codec in FRAMED_PCM:
        return replace(plain, sample_format=model.decoded.format.name)
    if coding.codec == "opus":
        return _opus(plain, model)
    if coding.codec in ("ac3", "eac3") and syncframes.ac3(model.data):
        return _ac3(plain, model.data)
    if coding.codec in ("mp2", "mp3") and syncframes.mpeg_audio(model.data):
        return _mpeg_audio(plain, model.data)
    return None


def pcm_encoder(codec: str, like: av.AudioFrame) -> Callable[[np.ndarray], bytes]:
    context = _encoder(Recipe(codec, like.sample_rate, like.layout, 0))

    def encode(samples: np.ndarray) -> bytes:
        packets = context.encode(to_frame(samples, like.layout, like.sample_rate))
        return b"".join(map(bytes, packets))

    return encode


def _mpeg_audio(plain: Recipe, frame: bytes) -> Recipe | None:
    wrap, layer = partial(mpeg_header.with_flags_of, frame), syncframes.mpeg_layer(frame)
    recipe = replace(plain, bit_rate=mpeg_header.bit_rate_for(frame), wrap=wrap)
    if layer == 3:
        is_joint = mpeg_header.mode_of(frame) == mpeg_header.JOINT_STEREO
        options = {"reservoir": "0", "joint_stereo": str(int(is_joint))}
        return replace(recipe, encoder="libmp3lame", options=options)
    return replace(recipe, encoder="mp2") if layer == 2 else None


def _ac3(plain: Recipe, frame: bytes) -> Recipe:
    encoder = "eac3" if syncframes.is_enhanced_ac3(frame) else "ac3"
    wrap = partial(ac3_bsi.with_bsi_of, frame)
    return replace(plain, encoder=encoder, bit_rate=ac3_bsi.bit_rate_for(frame), wrap=wrap)


def _aac(plain: Recipe, model: Model) -> Recipe:
    """FFmpeg cannot encode SBR, but a decoder of HE-AAC also takes frames of its core alone."""
    # Noise substitution would not cancel the aliasing of the frames next to these.
    recipe = replace(plain, encoder="aac", options={"aac_pns": "0"})
    config = model.extradata or b""
    channel_configuration = int.from_bytes(config[1:2]) >> 3 & 15
    elements = aac.elements_in_config(config)
    if plain.encoder == "aac_latm":
        recipe = replace(recipe, wrap=aac.in_loas)
    elif syncframes.adts(model.data):
        recipe = replace(recipe, wrap=partial(aac.in_adts, model.data))
        channel_configuration = int.from_bytes(model.data[2:4]) >> 6 & 7
        elements = aac.elements_in_adts(model.first)
    if channel_configuration == 1:
        recipe = replace(recipe, layout=av.AudioLayout("mono"))
    elif not channel_configuration and plain.layout.name.endswith(" channels"):
        # The encoder refuses a layout without a name, whose channels are in the elements' order.
        stereo_share = 2 * plain.bit_rate // plain.layout.nb_channels
        stereo = av.AudioLayout("stereo")
        recipe = replace(recipe, layout=stereo, bit_rate=stereo_share, elements=elements)
    if model.decoded.samples == 2048:
        core_rate = plain.sample_rate // 2
        recipe = replace(recipe, sample_rate=core_rate, upsampling=2, extra_delay=_SBR_DELAY)
    return recipe


def _opus(plain: Recipe, model: Model) -> Recipe:
    """Stay in the track's mode: a change resets parts of the decoder, which clicks."""
    samples = next(n for n in _OPUS_FRAMES if model.decoded.samples % n == 0)
    config, channels = model.data[0] >> 3, plain.layout.nb_channels
    options = {"frame_duration": f"{samples / 48:g}"}
    if config >= 16:  # CELT
        bit_rate = min(max(plain.bit_rate, _SILK_BIT_RATE * channels), 256_000 * channels)
        options["application"] = "lowdelay"
    else:  # at this complexity, libopus takes anything for speech
        bit_rate, cutoff = _SILK_BIT_RATE, _SILK_CUTOFFS[config // 2]
        options |= {"application": "voip", "compression_level": "5", "cutoff": str(cutoff)}
    return replace(
        plain, encoder="libopus", bit_rate=bit_rate, options=options, extra_settling=_OPUS_SETTLING
    )


def _encoder(recipe: Recipe) -> av.AudioCodecContext:
    context = av.CodecContext.create(recipe.encoder, "w")
    assert isinstance(context, av.AudioCodecContext)
    context.sample_rate, context.time_base = recipe.sample_rate, Fraction(1, recipe.sample_rate)
    context.layout, context.bit_rate = recipe.layout, recipe.bit_rate
    context.format = recipe.sample_format or (context.codec.audio_formats or [])[0]
    context.options = recipe.options | {"flags": "+bitexact"}  # or it signs its first frame
    context.open()
    return context


def _encode(context: av.AudioCodecContext, samples: np.ndarray) -> list[av.Packet]:
    frame = to_frame(samples, context.layout, context.sample_rate)
    frame.pts, frame.time_base = 0, Fraction(1, context.sample_rate)
    return [*context.encode(frame), *context.encode(None)]
